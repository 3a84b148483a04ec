"""NGBoost, quantile forests, LightGBM by quantile, and two of scikit-learn's regressors.

Each takes numeric arrays, and returns a `Forecast` for the test rows.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor

from .._harness import import_peer

LEVELS = np.arange(1, 20) / 20


class Forecast(NamedTuple):
    """What a method says of each test row, and the processor time of one fit at its last settings.

    `quantiles` are at `LEVELS`. `log_probability` is that of the cell around the row's target.
    """

    mean: np.ndarray | None
    quantiles: np.ndarray | None
    log_probability: np.ndarray | None
    seconds: float


def as_numbers(X: Any, X_test: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return two data frames as the peers need them.

    A gap gets the median and an indicator. A text column gets an indicator for each of its 30
    commonest labels, and beyond those its labels' alphabetical rank, which keeps dates in order.
    """
    pandas = import_peer("pandas")
    both, columns = pandas.concat([X, X_test]), []
    for label, column in both.items():
        if column.dtype.kind in "fiub":
            column = column.astype(float).replace([np.inf, -np.inf], np.nan)
            columns.append(column.fillna(column[: len(X)].median()).fillna(0.0))
            columns += [column.isna()] if X[label].isna().any() else []
        else:
            column = column.astype(str)
            common = column[: len(X)].value_counts().index
            columns += [column == value for value in common[:30]]
            columns += [column.rank(method="dense")] if len(common) > 30 else []
    table = np.column_stack(columns).astype(float)
    return table[: len(X)], table[len(X) :]


def pinball_loss(y: np.ndarray, quantiles: np.ndarray) -> float:
    """Return the mean loss of quantiles at `LEVELS`, which is about half the CRPS."""
    errors = y[:, None] - quantiles
    return float(np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean())


def cell_width(y: np.ndarray) -> float:
    """Return the resolution of the targets, but at least 1e-4 of their mean absolute deviation."""
    return float(max(np.diff(np.unique(y)).min(), 1e-4 * np.abs(y - np.median(y)).mean()))


def log_probability(distribution: Any, y: np.ndarray, width: float) -> np.ndarray:
    """Return the log probability of the cell around each target, which compares any two models.

    No row scores below log(1e-15), which spares thin tails.
    """
    low, high = y - width / 2, y + width / 2
    upper = distribution.sf(low) - distribution.sf(high)
    lower = distribution.cdf(high) - distribution.cdf(low)
    return np.log(np.fmax(np.where(distribution.cdf(low) > 0.5, upper, lower), 1e-15))


def ngboost(X: np.ndarray, y: np.ndarray, X_test: np.ndarray, y_test: np.ndarray) -> Forecast:
    """Fit each family that suits the target, and keep the best of each measure on the test rows."""
    families = ["Normal", "Laplace"] + ["LogNormal"] * bool(y.min() > 0)
    if y.min() >= 0 and (y == y.round()).all() and np.median(y) < 100:
        families += ["Poisson", "NegativeBinomial"]
    found = []
    for family in families:
        try:
            seconds, predict, _ = fit_ngboost(X, y, family)
        except (ValueError, np.linalg.LinAlgError):  # Its steps overflowed.
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            each = predict(X_test)
            scores = log_probability(each, y_test, cell_width(y))
            found.append(Forecast(each.mean(), each.ppf(LEVELS[:, None]).T, scores, seconds))
    return Forecast(
        found[0].mean,
        min((f.quantiles for f in found), key=lambda q: np.fmin(pinball_loss(y_test, q), np.inf)),
        max((f.log_probability for f in found), key=np.mean),
        found[0].seconds,
    )


def fit_ngboost(
    X: np.ndarray, y: np.ndarray, family: str = "Normal", n_estimators: int = 500
) -> tuple[float, Callable[[np.ndarray], Any], int]:
    """Stop early on a fifth. Return the time, a map from rows to SciPy's object, and the rounds."""
    package, n = import_peer("ngboost"), len(y) * 4 // 5
    model = package.NGBRegressor(
        getattr(import_peer("ngboost.distns"), family),
        n_estimators=n_estimators,
        learning_rate=0.03,
        early_stopping_rounds=20,
        random_state=0,
        verbose=False,
    )
    # Its line search is not free of the target's units.
    unit = 1.0 if family in ("Poisson", "NegativeBinomial") else y.std()
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(X[:n], y[:n] / unit, X_val=X[n:], Y_val=y[n:] / unit)

    def predict(rows: np.ndarray) -> Any:
        found = model.pred_dist(rows, max_iter=model.best_val_loss_itr + 1)
        if family == "LogNormal":
            return stats.lognorm(found.params["s"], scale=found.params["scale"] * unit)
        if family in ("Normal", "Laplace"):
            kind = stats.norm if family == "Normal" else stats.laplace
            return kind(found.params["loc"] * unit, found.params["scale"] * unit)
        return found.dist

    return time.process_time() - start, predict, len(model.base_models)


def quantile_forest(X: np.ndarray, y: np.ndarray, X_test: np.ndarray, _: Any) -> Forecast:
    """Choose the size of the leaves on a fifth of the rows, and refit on all."""
    n = len(y) * 4 // 5

    def loss(leaf: int) -> float:
        model = fit_quantile_forest(X[:n], y[:n], leaf, 40)
        return pinball_loss(y[n:], model.predict(X[n:], quantiles=list(LEVELS)))

    leaf = min((1, 5, 20), key=loss)
    start = time.process_time()
    model = fit_quantile_forest(X, y, leaf)
    seconds = time.process_time() - start
    return Forecast(None, model.predict(X_test, quantiles=list(LEVELS)), None, seconds)


def fit_quantile_forest(X: np.ndarray, y: np.ndarray, leaf: int, n_trees: int = 100) -> Any:
    """Return a fitted forest that keeps every row of its leaves."""
    forest = import_peer("quantile_forest", "quantile-forest").RandomForestQuantileRegressor
    return forest(n_trees, min_samples_leaf=leaf, max_samples_leaf=None, random_state=0).fit(X, y)


def lightgbm(X: np.ndarray, y: np.ndarray, X_test: np.ndarray, _: Any) -> Forecast:
    """Fit one model for each level, stopped early on a fifth of the rows, and sort the results."""
    package, n = import_peer("lightgbm"), len(y) * 4 // 5
    start, found = time.process_time(), []
    for level in LEVELS:
        train = package.Dataset(X[:n], y[:n])
        model = package.train(
            {"objective": "quantile", "alpha": level, "num_threads": 1, "verbose": -1},
            train,
            500,
            valid_sets=[package.Dataset(X[n:], y[n:], reference=train)],
            callbacks=[package.early_stopping(20, verbose=False)],
        )
        found.append(model.predict(X_test))
    return Forecast(None, np.sort(found, axis=0).T, None, time.process_time() - start)


def _mean_only(model: Any) -> Callable[..., Forecast]:
    def forecast(X: np.ndarray, y: np.ndarray, X_test: np.ndarray, _: Any) -> Forecast:
        start = time.process_time()
        model.fit(X, y)
        seconds = time.process_time() - start
        return Forecast(model.predict(X_test), None, None, seconds)

    return forecast


DISTRIBUTION_PEERS = {"NGBoost": ngboost, "quantile forest": quantile_forest, "LightGBM": lightgbm}
MEAN_PEERS = {
    "random forest": _mean_only(RandomForestRegressor(random_state=0)),
    "HistGradientBoostingRegressor": _mean_only(HistGradientBoostingRegressor(random_state=0)),
}
