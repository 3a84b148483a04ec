"""Keywords with one value per row, and how they travel through scikit-learn's meta-estimators.

Without metadata routing, `GridSearchCV` hands such a keyword to `fit` and never to `score`, which
would then use a default without notice. So a model remembers which keywords it was fitted with,
and refuses to go on without them.
"""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin

from .._core.runtime import called_by_meta_estimator, warn
from .row_order import check_row_order_in
from .table import column_names

# What the families know of each row besides its value.
FAMILY_KEYWORDS = ("scale", "covariance", "exposure", "trials", "df")
_ROUTED = (
    "sample_weight",
    *FAMILY_KEYWORDS,
    "covariates",
    "upper",
    "truncated_below",
    "truncated_above",
)

# Either one states the noise of a normal row, so one may stand in for the other.
_NOISE = {"scale", "covariance"}


def routing_hint(keyword: str) -> str:
    """Say how `keyword` reaches a method that one of scikit-learn's meta-estimators calls."""
    if not get_config()["enable_metadata_routing"]:
        return (
            "Inside Pipeline, GridSearchCV or cross_validate, turn on metadata routing first, with "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    return (
        "Metadata routing is on, but scikit-learn does not carry it everywhere. A search's "
        f"transform and score_samples drop `{keyword}`: call them on its best_estimator_. "
        "A pipeline's score_samples takes none: call it on the last step, pipeline[-1]. A "
        "FrozenEstimator in a pipeline is given none: call it before the pipeline. "
        "cross_val_predict and a scorer that calls predict drop it: loop over the folds, and pass "
        f"`{keyword}` to each call yourself. With scoring=None, a recent scikit-learn routes it."
    )


def given_keywords(**keywords: Any) -> dict[str, Any]:
    """Return the keywords that are not None."""
    return {name: value for name, value in keywords.items() if value is not None}


def fitted_keywords(estimator: PerRowMixin) -> tuple[str, ...]:
    """Return the names of the per-row keywords that `estimator` was fitted with."""
    return estimator._row_keywords_


def _could_be_noise(y: Any) -> bool:
    """Return whether a user gave positive numbers for `y`, as R's `ash(x, s)` takes errors."""
    if y is None or called_by_meta_estimator():
        return False
    values = np.asarray(y)
    return values.dtype.kind in "fiu" and values.size > 0 and bool((values > 0).all())


def _declared_requests(cls: type, method: str) -> set[str]:
    """Return the keywords of `method` whose routing `cls` or a parent has already declared."""
    return {
        keyword
        for parent in cls.__mro__
        for attribute, requests in vars(parent).items()
        if attribute.endswith(f"__metadata_request__{method}")
        for keyword in requests
    }


class RoutingMixin:
    """Request the per-row keywords of `fit`, `transform` and `score`, unless a subclass says no.

    Every public method that takes `X` also warns of a pandas argument in another order of rows.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        for method in ("fit", "transform", "score"):
            if hasattr(cls, method):
                accepted = inspect.signature(getattr(cls, method)).parameters
                declared = _declared_requests(cls, method)
                requests = {name: True for name in _ROUTED if name in set(accepted) - declared}
                setattr(cls, f"_default__metadata_request__{method}", requests)
        check_row_order_in(cls)
        super().__init_subclass__(**kwargs)

    def _check_column_order(self, keywords: dict[str, Any]) -> None:
        """Refuse a table that names the columns of `X` in another order: cells match by place."""
        names = list(getattr(self, "feature_names_in_", getattr(self, "_integer_labels_", ())))
        for name, value in keywords.items():
            columns = column_names(value) or []
            if columns != names and sorted(map(str, columns)) == sorted(map(str, names)):
                raise ValueError(
                    f"{name} has the columns of X in another order: {columns}, not {names}. "
                    "Reorder it to match X."
                )


class PerRowMixin(RoutingMixin, TransformerMixin):
    """A transformer whose `fit` and `transform` take the same per-row keywords.

    `fit` calls `_remember_keywords`, and every method that reads rows calls `_require_keywords`.
    """

    def fit_transform(
        self, X: Any, y: Any = None, sample_weight: Any = None, **keywords: Any
    ) -> Any:
        """Fit to `X`, and return its shrunk estimates.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts in the fit.
        **keywords
            The per-row keywords of `fit`, which go to `transform` too.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The result of `transform`.
        """
        return self.fit(X, y, sample_weight=sample_weight, **keywords).transform(X, **keywords)

    def _remember_keywords(self, y: Any, **keywords: Any) -> None:
        self._check_column_order(keywords)
        self._row_keywords_ = tuple(given_keywords(**keywords))
        if not set(self._row_keywords_) & set(FAMILY_KEYWORDS) and _could_be_noise(y):
            warn(
                f"The second argument of fit is y, which {type(self).__name__} ignores. If it "
                "holds the rows' standard errors or exposures, name it: fit(X, scale=...) or "
                "fit(X, exposure=...). Otherwise leave it out."
            )

    def _require_keywords(self, **keywords: Any) -> None:
        self._check_column_order(keywords)
        given = set(given_keywords(**keywords))
        if given & _NOISE:
            given |= _NOISE
        for name in self._row_keywords_:
            if name not in given:
                raise ValueError(
                    f"This {type(self).__name__} was fitted with `{name}`, so it needs `{name}` "
                    f"for these rows too: pass {name}=... to this method. " + routing_hint(name)
                )
