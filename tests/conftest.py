import os
from pathlib import Path

import pandas as pd
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

DEFAULT_EXTERNAL = Path(__file__).parents[2] / "shared" / "data" / "external"


@pytest.fixture(scope="session")
def external_table():
    """Read a reference table that is not ours to ship, or skip the test where it is absent."""
    folder = Path(os.environ.get("SKDENSITY_EXTERNAL_DATA", DEFAULT_EXTERNAL))

    def read(name):
        path = folder / f"{name.removesuffix('.csv')}.csv"
        if not path.exists():
            pytest.skip(f"{path.name} is not shipped; set SKDENSITY_EXTERNAL_DATA to its folder")
        header = None if name.startswith("likelihoods_") else "infer"
        return pd.read_csv(path, header=header)

    return read
