"""Tables that are not ours to ship, read from the folder that the tests use."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from .._harness import MissingPeer, import_peer

_DEFAULT = Path(__file__).parents[3] / "shared" / "data" / "external"


def external_table(name: str) -> Any:
    """Return a table as a data frame, or raise `MissingPeer`."""
    path = Path(os.environ.get("SKDENSITY_EXTERNAL_DATA", _DEFAULT)) / f"{name}.csv"
    if not path.exists():
        raise MissingPeer(path.name, "export SKDENSITY_EXTERNAL_DATA=<its folder>")
    return import_peer("pandas").read_csv(path)
