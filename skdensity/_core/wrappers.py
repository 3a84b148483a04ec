"""The way into scikit-learn's pipelines and searches, which pass on only methods that they know."""

from __future__ import annotations

from typing import Any

from sklearn.pipeline import Pipeline


def final_regressor(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Return the model of distributions inside searches and pipelines, and `X` as it gets it."""
    while True:
        if hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        elif hasattr(estimator, "predict_distribution"):
            return estimator, X
        else:
            raise TypeError(
                f"{type(estimator).__name__} predicts no distribution. Wrap it, as in "
                "DensityRegressor(estimator)."
            )
