"""Shrinkage of Poisson rates under a gamma prior with mean ``m`` and scale ``b``.

The method of moments sets Pearson's statistic to its degrees of freedom,

    sum_i (x_i - e_i m)**2 / (e_i m (1 + e_i b)) = n - 1,

where ``m`` is the mean rate under the same weights. With unit exposures this is the
classical rule ``(1 - mean / var) x + mean**2 / var``. Maximum likelihood profiles the
negative binomial likelihood over the shape ``m / b``.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from .._core.estimator import atomic_fit
from .._core.stored_state import public
from .._core.validation import check_option
from .._likelihoods import vague_cells
from .._tables.features import check_X
from .._tables.sample_weight import check_sample_weight, mean_score
from ._base import Shrinkage
from ._counts import (
    LEAST_RATE,
    CountRows,
    GammaPrior,
    check_exposed,
    count_rows,
    negative_binomial,
)
from ._posterior import ConjugatePosterior


@public("skdensity.shrinkage")
class PoissonGammaShrinkage(Shrinkage):
    """Shrink Poisson rates toward their common mean, under a gamma prior for each column.

    A row with little exposure is shrunk further, and one with none gets the prior's mean.

    Parameters
    ----------
    method : {"moments", "mle"}, default="moments"
        How the prior is estimated: from the mean and the variance of the counts, or by
        maximising their negative binomial likelihood.

    Attributes
    ----------
    prior_mean_ : ndarray of shape (n_features,)
        The mean of the true rates.
    prior_variance_ : ndarray of shape (n_features,)
        Their variance. It is zero if the counts vary no more than Poisson noise explains.
    prior_shape_, prior_scale_ : ndarray of shape (n_features,)
        The same prior in the terms of ``scipy.stats.gamma``: infinity and zero if the
        variance is zero.
    log_likelihood_ : float
        The total marginal log-likelihood of the training rows.
    n_iter_ : int
        The iterations of the search for the prior's spread; the most over the columns.
    converged_ : bool
        True: that search brackets its answer.
    dual_gap_ : float
        NaN: this rule solves no convex program, and has no certificate.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if `X` had names that are all strings.

    See Also
    --------
    TweedieShrinkage : Robbins's formula, for rates that are not gamma.
    skdensity.KieferWolfowitzNPMLE : Shrinkage under a prior of any form.

    Examples
    --------
    >>> from skdensity.shrinkage import PoissonGammaShrinkage
    >>> counts = [[0], [1], [2], [3], [9]]
    >>> PoissonGammaShrinkage().fit_transform(counts).ravel().round(2).tolist()
    [0.72, 1.48, 2.24, 3.0, 7.56]
    """

    def __init__(self, method: str = "moments") -> None:
        self.method = method

    @atomic_fit
    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, exposure: Any = None
    ) -> PoissonGammaShrinkage:
        """Estimate the prior.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The counts.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        exposure : float or array-like of shape (n_samples,) or (n_samples, n_features)
            The time or the population behind each count, 1 by default.

        Returns
        -------
        PoissonGammaShrinkage
            This estimator.
        """
        method = _METHODS[check_option(self.method, "method", _METHODS)]
        rows = count_rows(check_X(self, X, reset=True), exposure)
        weights = check_sample_weight(sample_weight, len(rows.X))
        rows, weights = rows.take(weights > 0).merged(weights[weights > 0])
        check_exposed(rows)
        columns = zip(rows.X.T, np.broadcast_to(rows.exposure, rows.X.shape).T, strict=True)
        fits = [_fit_column(method, *column, weights) for column in columns]
        mean, scale, n_iter = np.array(fits).T

        self._record_solve(int(n_iter.max()))
        self.prior_mean_, self.prior_scale_ = mean, scale
        self.prior_variance_ = mean * scale
        self.prior_shape_ = np.divide(mean, scale, out=np.full(len(mean), np.inf), where=scale > 0)
        self.log_likelihood_ = float(weights @ rows.log_marginal(self._prior()))
        rows.warn_if_implausible(weights)
        self._remember_keywords(y, exposure=exposure)
        return self

    def transform(self, X: Any, *, exposure: Any = None) -> np.ndarray:
        """Return the shrunk rates.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The counts.
        exposure : array-like, default=None
            Their exposure, as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The posterior mean rates, per unit of exposure.
        """
        rows = self._rows(X, exposure)
        return self._shrunk(rows, rows.posterior_mean(self._prior()))

    def posterior(self, X: Any, *, exposure: Any = None) -> ConjugatePosterior:
        """Return the posterior of each cell's rate, taking the fitted prior as known.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The counts.
        exposure : array-like, default=None
            Their exposure, as in `fit`.

        Returns
        -------
        ConjugatePosterior
            Gamma distributions, with their moments, quantiles, intervals and draws.

        Warns
        -----
        NarrowPosteriorWarning
            If `prior_variance_` is zero, which gives the intervals no width.
        """
        rows = self._rows(X, exposure)
        self._warn_if_posterior_is_a_point(self.prior_variance_)
        # SciPy's gamma distribution cannot be a single point.
        shape = np.minimum(self.prior_shape_, 1e20) + rows.X
        scale = (
            np.maximum(self._shrunk(rows, rows.posterior_mean(self._prior())), LEAST_RATE) / shape
        )
        return ConjugatePosterior({"name": "gamma", "args": [shape], "keywords": {"scale": scale}})

    def score_samples(self, X: Any, *, exposure: Any = None) -> np.ndarray:
        """Return the marginal log probability of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The counts.
        exposure : array-like, default=None
            Their exposure, as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log probabilities.
        """
        return self._rows(X, exposure).log_marginal(self._prior())

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, exposure: Any = None
    ) -> float:
        """Return the mean marginal log-likelihood per row.

        Parameters
        ----------
        X, y, sample_weight, exposure
            As in `fit`.

        Returns
        -------
        float
            Higher is better.
        """
        return mean_score(self.score_samples(X, exposure=exposure), sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def _rows(self, X: Any, exposure: Any) -> CountRows:
        X = check_X(self, X, reset=False)
        self._require_keywords(exposure=exposure)
        return count_rows(X, exposure)

    def _prior(self) -> GammaPrior:
        return GammaPrior(self.prior_mean_, self.prior_scale_)


def _fit_column(
    method: Any, counts: np.ndarray, exposure: np.ndarray, weights: np.ndarray
) -> tuple[float, float, int]:
    """Return the prior's mean and scale, fitted in units of the largest exposure, and the steps."""
    seen, unit = exposure > 0, exposure.max()
    counts, exposure, weights = counts[seen], exposure[seen] / unit, weights[seen]
    telling = ~vague_cells(np.sqrt(counts / exposure), 0.5 / np.sqrt(exposure), weights)
    counts, exposure, weights = counts[telling], exposure[telling], weights[telling]
    if np.ptp(counts / exposure) == 0:
        return counts[0] / exposure[0] / unit, 0.0, 0
    mean, scale, n_iter = method(counts, exposure, weights)
    return mean / unit, scale / unit, n_iter


def _by_moments(
    counts: np.ndarray, exposure: np.ndarray, weights: np.ndarray
) -> tuple[float, float, int]:
    freedom = weights.sum() - 1
    if freedom <= 1e-9:
        raise ValueError(
            f"The method of moments needs more than 1 sample, but sample_weight sums to "
            f"{weights.sum():g}. A weight counts as that many rows, so do not normalise it."
        )

    def mean_at(scale: float) -> float:
        shares = weights / (1 + exposure * scale)
        return float(shares @ counts / (shares @ exposure))

    def surplus(scale: float) -> float:
        expected = exposure * mean_at(scale)
        pearson = (counts - expected) ** 2 / (expected * (1 + exposure * scale))
        return float(weights @ pearson - freedom)

    if surplus(0.0) <= 0:
        return mean_at(0.0), 0.0, 0
    upper = 1.0
    while surplus(upper) > 0:
        upper *= 8
    scale, search = brentq(surplus, 0.0, upper, xtol=1e-14, rtol=1e-14, full_output=True)
    return mean_at(scale), scale, search.iterations


def _by_likelihood(
    counts: np.ndarray, exposure: np.ndarray, weights: np.ndarray
) -> tuple[float, float, int]:
    pooled = float(weights @ counts / (weights @ exposure))
    highest = (counts / exposure).max()

    def prior_at(log_shape: float) -> tuple[float, float]:
        shape = np.exp(log_shape)

        def slope(mean: float) -> float:
            return float(weights @ ((counts - exposure * mean) / (shape + exposure * mean)))

        mean = brentq(slope, 0.0, 2 * highest, xtol=1e-14 * pooled, rtol=1e-14)
        return mean, mean / shape

    def loss(prior: tuple[float, float]) -> float:
        return float(-weights @ negative_binomial(counts, exposure, *prior))

    # Unequal exposures can give the profile several peaks, so scan it before polishing.
    grid = np.arange(-18.0, np.log(counts.max()) + 12.0, 1.5)
    start = min(grid, key=lambda log_shape: loss(prior_at(log_shape)))
    polished = minimize_scalar(
        lambda log_shape: loss(prior_at(log_shape)),
        bounds=(start - 1.5, start + 1.5),
        options={"xatol": 1e-9},
    )
    return *min((pooled, 0.0), prior_at(polished.x), key=loss), polished.nit


_METHODS = {"moments": _by_moments, "mle": _by_likelihood}
