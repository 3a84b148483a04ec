"""The posterior under a conjugate prior: one of SciPy's distributions, with our methods too."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from .._core.stored_state import public
from .._distributions.frozen import FrozenContinuous, StoredDistribution
from .._distributions.posterior import CellPosteriors


@public("skdensity.shrinkage")
class ConjugatePosterior(StoredDistribution, FrozenContinuous, CellPosteriors):
    """The posterior of each cell, from the `posterior` of a shrinkage rule.

    It is a frozen `scipy.stats.norm` or `scipy.stats.gamma` with parameters in the shape of `X`,
    and also has the methods that all our posteriors share. The argument of `cdf` broadcasts as in
    SciPy, so give one threshold per row as a column. `sample` draws each cell on its own.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        super().__init__(getattr(stats, state["name"]), *state["args"], **state["keywords"])

    def _to_state(self) -> dict[str, Any]:
        return {"name": self.dist.name, "args": list(self.args), "keywords": self.kwds}

    def interval(self, level: Any = 0.95, *, confidence: Any = None) -> tuple[Any, Any]:
        """Return the lower and the upper ends of equal-tailed intervals.

        Parameters
        ----------
        level : float or array-like, default=0.95
            The share of each posterior that they hold.
        confidence : float or array-like, default=None
            SciPy's name for `level`.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_features)
            The ends.
        """
        return super().interval(level if confidence is None else confidence)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.args[0].shape

    def _quantiles(self, levels: np.ndarray) -> np.ndarray:
        return self.ppf(levels[:, None, None])

    def _smaller_tail(self, centres: np.ndarray, margins: np.ndarray) -> np.ndarray:
        return np.minimum(self.sf(centres - margins), self.cdf(centres + margins))

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.rvs((count, *self._shape), rng)
