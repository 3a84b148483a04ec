"""How `DensityRegressor` and its peers are scored on the same rows."""

from __future__ import annotations

import contextlib
import io
import warnings
from typing import Any, NamedTuple

import numpy as np

from skdensity import DensityRegressor

from .._harness import processor_timed, remembered
from ..peers import regressors
from ._tables import Problem


class Scores(NamedTuple):
    """Means over the test rows, or NaN for what a method does not give."""

    pinball: float
    log_probability: float
    squared_error: float
    coverage: float
    seconds: float


def covered(distribution: Any, y: np.ndarray) -> np.ndarray:
    """Return each row's share in its central 90%. A point mass counts as spread over its step."""
    top, mass = distribution.cdf(y), distribution.pmf(y) + 1e-300
    below = [(1 + (level - top) / mass).clip(0, 1) for level in (0.05, 0.95)]
    return np.asarray(below[1] - below[0])


def own_scores(problem: Problem) -> tuple[Scores, Any]:
    """Fit with default settings. Return the scores, and the test rows' distributions."""
    _, X, y, X_test, y_test = problem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seconds, model = processor_timed(lambda: DensityRegressor(random_state=0).fit(X, y))
        each = model.predict_distribution(X_test)
    logs = regressors.log_probability(each, y_test, regressors.cell_width(y))
    forecast = regressors.Forecast(
        each.mean(), each.ppf(regressors.LEVELS[:, None]).T, logs, seconds
    )
    return _scores(forecast, y_test)._replace(coverage=covered(each, y_test).mean()), each


def peer_scores(problem: Problem, peers: dict[str, Any]) -> dict[str, Scores]:
    """Return the scores of each peer."""
    name, X, y, X_test, y_test = problem
    if hasattr(X, "columns"):
        X, X_test = regressors.as_numbers(X, X_test)

    def forecast(peer: Any) -> regressors.Forecast:
        with contextlib.redirect_stdout(io.StringIO()):
            return peer(X, y, X_test, y_test)

    return {
        key: _scores(remembered(f"{key} {name}", lambda peer=peer: forecast(peer)), y_test)
        for key, peer in peers.items()
    }


def _scores(forecast: regressors.Forecast, y: np.ndarray) -> Scores:
    mean, quantiles, logs, seconds = forecast
    return Scores(
        np.nan if quantiles is None else regressors.pinball_loss(y, quantiles),
        np.nan if logs is None else float(logs.mean()),
        np.nan if mean is None else float(np.mean((mean - y) ** 2)),
        np.nan if quantiles is None else np.mean((quantiles[:, 0] <= y) & (y <= quantiles[:, -1])),
        seconds,
    )
