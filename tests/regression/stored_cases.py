"""The stored objects of DensityRegressor. tests/stored_models.py says how they are kept."""

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from skdensity import DensityRegressor
from skdensity.metrics import neg_crps_scorer

from ..stored_kinds import Case
from .conftest import simulate


def table(n):
    """Dates, labels and gaps, and an amount that is often zero."""
    X, y = simulate("claim", n)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.round(99 * X[:, 2]), "D")
    size = np.where(np.arange(n) % 9, X[:, 0], np.nan)
    return pd.DataFrame({"day": days, "size": size, "side": np.where(X[:, 1] > 0, "a", "b")}), y


def distribution_outputs(each, y):
    return {"mean": each.mean(), "ppf": each.ppf([[0.1], [0.8]]), "cdf": each.cdf(y[:5])}


def model(X, y, *regressor):
    return Case(
        lambda: DensityRegressor(*regressor, random_state=0).fit(X, y),
        lambda stored: {
            "score_samples": stored.score_samples(X[:5], y[:5]),
            **distribution_outputs(stored.predict_distribution(X[:5]), y),
        },
        foreign=bool(regressor),
    )


AMOUNTS, COUNTS = table(60), simulate("count", 60)
CASES = {
    "regressor_mixed": model(*AMOUNTS),
    "regressor_discrete": model(*COUNTS),
    "regressor_shape_and_repeats": model(
        *(each[:, :2] if each.ndim > 1 else each for each in simulate("list price", 200))
    ),
    "regressor_given": model(*simulate("excess zeros", 100), Ridge()),
    "regressor_distribution": Case(
        lambda: CASES["regressor_mixed"].build().predict_distribution(AMOUNTS[0][:5]),
        lambda stored: distribution_outputs(stored, AMOUNTS[1]),
    ),
    "regressor_scorer": Case(
        lambda: neg_crps_scorer,
        lambda stored: {"is_crps": float(repr(stored) == "neg_crps_scorer")},
    ),
}
