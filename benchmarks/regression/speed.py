"""Time, memory and the size of a pickle, against NGBoost and the quantile forest."""

from __future__ import annotations

import pickle

import numpy as np

from skdensity import DensityRegressor

from .._harness import Report, Table, peak_memory, processor_timed
from ..peers.regressors import LEVELS, fit_ngboost, fit_quantile_forest, pinball_loss

METHOD = """Twenty uniform features, of which ten set the mean and one the spread. Times are
processor time on one thread. NGBoost stops early, at a learning rate of 0.03. At 100,000 rows it
is stopped after 20 rounds, and its time is scaled to the rounds that it needed at 1,000, which
favours it. The quantile forest has 100 trees with leaves of 5 rows."""


def _table(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n, 20))
    mean = np.sin(2.5 * X[:, 0]) + X[:, 1] * (X[:, 2] + 0.5) + 0.3 * np.abs(X[:, 4:11]).sum(axis=1)
    return X, mean + 0.5 * np.exp(X[:, 3]) * rng.normal(size=n)


def run(quick: bool) -> Report:
    X_test, y_test = _table(2000 if quick else 100_000, 1)
    fits, predictions, n_rounds = [], [], 0
    for n in (1000,) if quick else (1000, 10_000, 100_000, 1_000_000):
        X, y = _table(n, 0)

        def fit(X: np.ndarray = X, y: np.ndarray = y) -> DensityRegressor:
            return DensityRegressor(random_state=0).fit(X, y)

        row: dict[str, object] = dict.fromkeys(["rows", "seconds", "NGBoost's", "ratio", "peak MB"])
        if n < 1_000_000:
            seconds, model = processor_timed(fit, repeats=3)
        else:
            seconds, (row["peak MB"], model) = processor_timed(lambda: peak_memory(fit))
        row |= {"rows": n, "seconds": seconds}
        if n in (1000, 100_000):
            theirs, _, grown = fit_ngboost(X, y, n_estimators=20 if n_rounds else 500)
            n_rounds = n_rounds or grown
            row |= {
                "NGBoost's": theirs * n_rounds / grown,
                "ratio": seconds * grown / (theirs * n_rounds),
            }
        fits.append(row)
        if n == 10_000 or quick:
            forest = fit_quantile_forest(X, y, 5)
            calls = {
                "ours": (model, lambda rows, q, m=model: m.predict_quantiles(rows, q)),
                "quantile forest": (forest, lambda rows, q, m=forest: m.predict(rows, quantiles=q)),
            }
            for name, (fitted, call) in calls.items():
                predictions.append(
                    {
                        "rows fitted": n,
                        "model": name,
                        "seconds": processor_timed(
                            lambda call=call: call(X_test, [0.05, 0.5, 0.95])
                        )[0],
                        "pickle, MB": len(pickle.dumps(fitted)) / 1e6,
                        "pinball loss": pinball_loss(
                            y_test[:2000], call(X_test[:2000], list(LEVELS))
                        ),
                    }
                )
    tables = [
        Table(fits, "Fits:"),
        Table(predictions, f"Three quantiles of {len(X_test):,} new rows:"),
    ]
    return Report("Distributions of a target: speed and memory", METHOD, tables)
