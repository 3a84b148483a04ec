"""The kinds of stored objects, and the data that several packages fit them to.

A package's tests folder lists its own in `stored_cases.py`, as `CASES`: a case for each name.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import clone

from skdensity import datasets

SNOW = datasets.load_buffalo_snowfall().data
CRABS = datasets.load_crabs(as_frame=True).data
SHELLS = CRABS.iloc[:, :2]
HITS = datasets.load_batting_1970().data[:, :1]
COUNTS = np.round(SNOW / 3)
SPREAD = np.linspace(5, 15, len(SNOW))


@dataclass
class Case:
    """Any object. `build()` makes it, and `outputs(stored)` is a dict of the numbers it computes.

    A `foreign` object is one of scikit-learn's that holds ours, so its layout is not ours to keep.
    """

    build: Callable[[], Any]
    outputs: Callable[[Any], dict]
    foreign: bool = False


@dataclass
class Model:
    """A fitted estimator, with the methods of a `Case`. `keywords` are its per-row keywords."""

    estimator: Any
    X: Any
    keywords: dict = field(default_factory=dict)
    foreign = False

    def build(self):
        return clone(self.estimator).fit(self.X, **self.keywords)

    def outputs(self, model):
        """What the model computes from the first rows of its data, and its numeric attributes."""
        results = {"score": model.score(self.X, **self.keywords)}
        for method in ("transform", "score_samples", "predict", "cumulative", "outlier_scores"):
            if hasattr(model, method):
                limits = {"upper", "truncated_below"} & set(self.keywords)
                accepted = {} if limits and method == "transform" else self.keywords
                results[method] = getattr(model, method)(self.X, **accepted)[:5]
        if hasattr(model, "inverse_transform"):
            results["inverse_transform"] = model.inverse_transform(results["transform"])
        for attribute, value in vars(model).items():
            public = attribute.endswith("_") and not attribute.startswith("_")
            if (
                public
                and isinstance(value, int | float | np.ndarray)
                and np.asarray(value).dtype.kind in "biuf"
            ):
                results[attribute] = value
        return results

    def derived(self, make, outputs):
        """The case of what `make` returns for the fitted model."""
        return Case(lambda: make(self.build()), outputs)

    def posterior(self):
        """The case of the posterior of the training rows."""
        return self.derived(
            lambda model: model.posterior(self.X, **self.keywords), posterior_outputs
        )

    def prior(self):
        """The case of the fitted prior."""
        return self.derived(lambda model: model.prior(), distribution_outputs)


def distribution_outputs(distribution):
    quantiles = distribution.ppf([0.01, 0.5, 0.99])
    return {"ppf": quantiles, "cdf": distribution.cdf(quantiles), "moments": distribution.stats()}


def posterior_outputs(posterior):
    results = {"mean": posterior.mean()[:5], "std": posterior.std()[:5]}
    if hasattr(posterior, "atoms"):
        results |= {"atoms": posterior.atoms, "weights": posterior.weights[:5]}
        return results | {"cdf": posterior.cdf(posterior.atoms.mean())[:5]}
    return results | {"top": posterior.probability_in_top(0.3)[:5]}
