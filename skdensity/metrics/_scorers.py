"""Scorers that see the whole predicted distribution, which `make_scorer` cannot pass on."""

from __future__ import annotations

from typing import Any

from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRequest

from .._core.stored_state import public
from .._core.wrappers import final_regressor
from .._tables.sample_weight import mean_score
from ._crps import crps


@public("skdensity.metrics")
class DistributionScorer:
    """Called as `scorer(estimator, X, y)`. Higher is better.

    With metadata routing on, it requests `sample_weight`.
    """

    def __init__(self, name: str, weight_request: Any = True) -> None:
        self.name, self.weight_request = name, weight_request

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        model, X = final_regressor(estimator, X)
        if self.name == "neg_crps":
            return -float(crps(y, model.predict_distribution(X), sample_weight=sample_weight))
        return mean_score(model.score_samples(X, y), sample_weight)

    def __repr__(self) -> str:
        return f"{self.name}_scorer"

    def set_score_request(self, *, sample_weight: Any) -> DistributionScorer:
        """Return a scorer that requests the weights (True), does not (False), or by an alias."""
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError("First call sklearn.set_config(enable_metadata_routing=True).")
        return DistributionScorer(self.name, sample_weight)

    def get_metadata_routing(self) -> MetadataRequest:
        """Tell scikit-learn what to pass on."""
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=self.weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        # Without routing, a search asks this of each scorer in a dict, though no document says so.
        return True


neg_crps_scorer = DistributionScorer("neg_crps")
"""Minus the mean `crps`, for `scoring=`."""
log_likelihood_scorer = DistributionScorer("log_likelihood")
"""The mean log-likelihood per row, for `scoring=`. It compares models of the same target type."""
