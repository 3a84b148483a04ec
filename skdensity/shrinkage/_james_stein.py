"""The positive-part James-Stein estimator, for equal or unequal standard errors.

The prior variance ``A`` of a column solves

    sum_i (x_i - m)**2 / (A + s_i**2) = n - 3,

where ``m`` is the mean under the same weights; ``A`` is 0 if the sum is too small
already. With one standard error this is the classical rule,
``m + (1 - (n - 3) s**2 / sum (x - m)**2)_+ (x - m)``. The joint prior does the same to
the scatter matrix with ``n - d - 2``, which is the rule of Efron and Morris.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.estimator import atomic_fit
from .._core.stored_state import public
from .._core.validation import check_option
from .._likelihoods import values_in_order
from .._tables.features import check_X
from .._tables.numbers import as_float_array
from .._tables.per_column import column_labels
from .._tables.sample_weight import check_sample_weight, mean_score
from ._base import Shrinkage
from ._normal import NormalPrior, NormalRows, normal_rows, weighted_mean, widened
from ._posterior import ConjugatePosterior


@public("skdensity.shrinkage")
class JamesSteinShrinkage(Shrinkage):
    """Shrink normal estimates linearly toward their common mean.

    The true means get a normal prior, estimated from the rows. With equal standard errors
    this is the positive-part James-Stein estimator, whose expected total squared error is
    below that of the raw estimates whatever the true means. With unequal ones, noisier rows
    count for less in the prior and are shrunk further.

    Parameters
    ----------
    scale : float or array-like of shape (n_features,), default=1.0
        The standard error of every row, where a method is given no `scale` or `covariance`.
    loc : float or array-like of shape (n_features,), default=None
        The point to shrink toward. None estimates it.
    dependence : {"independent", "joint"}, default="independent"
        Whether each column has its own prior, or the columns share one with a full
        covariance, so that each borrows from the others.

    Attributes
    ----------
    prior_mean_ : ndarray of shape (n_features,)
        The point that rows are shrunk toward.
    prior_variance_ : ndarray of shape (n_features,)
        The variance of the true means. Zero shrinks every row all the way.
    prior_covariance_ : ndarray of shape (n_features, n_features)
        The covariance of the true means. Only with ``dependence="joint"``.
    log_likelihood_ : float
        The total marginal log-likelihood of the training rows.
    n_iter_ : int
        The Newton steps on the prior's variance.
    converged_ : bool
        True: those steps always reach their root.
    dual_gap_ : float
        NaN: this rule solves no convex program, and has no certificate.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if `X` had names that are all strings.

    See Also
    --------
    TweedieShrinkage : Nonlinear shrinkage, for true means that are not normal.
    skdensity.KieferWolfowitzNPMLE : Shrinkage under a prior of any form.

    Examples
    --------
    >>> from skdensity.shrinkage import JamesSteinShrinkage
    >>> X = [[-2.0], [-1.0], [0.0], [1.0], [2.0]]
    >>> JamesSteinShrinkage().fit_transform(X).ravel().round(2).tolist()
    [-1.6, -0.8, 0.0, 0.8, 1.6]
    """

    def __init__(
        self, scale: Any = 1.0, *, loc: Any = None, dependence: str = "independent"
    ) -> None:
        self.scale = scale
        self.loc = loc
        self.dependence = dependence

    @atomic_fit
    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        scale: Any = None,
        covariance: Any = None,
    ) -> JamesSteinShrinkage:
        """Estimate the prior.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The estimates.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        scale : float or array-like of shape (n_samples,) or (n_samples, n_features), default=None
            The standard errors.
        covariance : array-like of shape (d, d) or (n_samples, d, d), default=None
            The covariance of the errors, in place of `scale`.

        Returns
        -------
        JamesSteinShrinkage
            This estimator.
        """
        joint = check_option(self.dependence, "dependence", ["independent", "joint"]) == "joint"
        rows = self._attach_noise(check_X(self, X, reset=True), scale, covariance)
        weights = check_sample_weight(sample_weight, len(rows.X))
        rows, weights = rows.take(weights > 0), weights[weights > 0]
        prior, n_iter = _fit_prior(rows, weights, self._fixed_mean(), joint)

        self._record_solve(n_iter)
        self.prior_mean_ = prior.mean
        self.prior_variance_ = np.diag(prior.covariance).copy() if joint else prior.covariance
        if joint:
            self.prior_covariance_ = prior.covariance
        self.log_likelihood_ = float(weights @ rows.log_marginal(prior))
        rows.warn_if_implausible(weights)
        self._remember_keywords(y, scale=scale, covariance=covariance)
        return self

    def transform(self, X: Any, *, scale: Any = None, covariance: Any = None) -> np.ndarray:
        """Return the shrunk estimates.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The estimates.
        scale, covariance : array-like, default=None
            Their noise, as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The posterior means.
        """
        rows = self._rows(X, scale, covariance)
        return self._shrunk(rows, rows.posterior_mean(self._prior()))

    def posterior(self, X: Any, *, scale: Any = None, covariance: Any = None) -> ConjugatePosterior:
        """Return the posterior of each cell, taking the fitted prior as known.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The estimates.
        scale, covariance : array-like, default=None
            Their noise, as in `fit`.

        Returns
        -------
        ConjugatePosterior
            Normal distributions, with their moments, quantiles, intervals and draws.

        Warns
        -----
        NarrowPosteriorWarning
            If `prior_variance_` is zero, which gives the intervals no width.
        """
        rows, prior = self._rows(X, scale, covariance), self._prior()
        self._warn_if_posterior_is_a_point(self.prior_variance_)
        # SciPy's normal distribution cannot have a scale of exactly 0.
        spread = np.maximum(np.sqrt(rows.posterior_variance(prior)), 1e-100 * rows.variances**0.5)
        means = self._shrunk(rows, rows.posterior_mean(prior))
        return ConjugatePosterior({"name": "norm", "args": [means, spread], "keywords": {}})

    def score_samples(self, X: Any, *, scale: Any = None, covariance: Any = None) -> np.ndarray:
        """Return the marginal log density of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The estimates.
        scale, covariance : array-like, default=None
            Their noise, as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log densities.
        """
        return self._rows(X, scale, covariance).log_marginal(self._prior())

    def score(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        scale: Any = None,
        covariance: Any = None,
    ) -> float:
        """Return the mean marginal log-likelihood per row.

        Parameters
        ----------
        X, y, sample_weight, scale, covariance
            As in `fit`.

        Returns
        -------
        float
            Higher is better.
        """
        return mean_score(self.score_samples(X, scale=scale, covariance=covariance), sample_weight)

    def _fixed_mean(self) -> np.ndarray | None:
        if self.loc is None:
            return None
        loc = as_float_array(values_in_order(self.loc, "loc", column_labels(self)), "loc")
        if loc.shape not in ((), (self.n_features_in_,)):
            raise ValueError(f"loc must be one number, or one for each column; got {self.loc!r}.")
        return np.full(self.n_features_in_, loc)

    def _rows(self, X: Any, scale: Any, covariance: Any) -> NormalRows:
        X = check_X(self, X, reset=False)
        self._require_keywords(scale=scale, covariance=covariance)
        return self._attach_noise(X, scale, covariance)

    def _attach_noise(self, X: np.ndarray, scale: Any, covariance: Any) -> NormalRows:
        default = values_in_order(self.scale, "scale", column_labels(self), 1.0)
        return normal_rows(X, default, scale, covariance)

    def _prior(self) -> NormalPrior:
        covariance = getattr(self, "prior_covariance_", self.prior_variance_)
        return NormalPrior(self.prior_mean_, covariance)


def _fit_prior(
    rows: NormalRows, weights: np.ndarray, mean: np.ndarray | None, joint: bool
) -> tuple[NormalPrior, int]:
    total = weights.sum()
    # Stein's constant for one column; each further column of a joint prior costs one more.
    cost = 2 + (mean is None)
    needed = cost + (rows.X.shape[1] - 1 if joint else 0)
    if total <= needed:
        raise ValueError(
            f"James-Stein shrinkage needs more than {needed} rows here, but X has {total:g} "
            "sample(s). A sample_weight counts as that many rows, so do not normalise it."
        )
    # A cell that says nothing must not count as one that lies on the mean.
    cell_weights = weights[:, None] * ~rows.placeholders(weights)
    targets = np.maximum(cell_weights.sum(axis=0) - cost, min(total - cost, 1.0))
    prior, n_iter = _solve_moment_equation(rows, cell_weights, mean, targets)
    return _joint_prior(rows, weights, prior, total / (total - needed)) if joint else prior, n_iter


def _joint_prior(
    rows: NormalRows, weights: np.ndarray, prior: NormalPrior, inflation: float
) -> NormalPrior:
    """Extend the columns' own priors to one with a full covariance."""
    shares = np.sqrt(weights[:, None] / (prior.covariance + rows.variances))
    covariance = rows.excess_scatter(prior.mean, shares, inflation)
    if len(rows.variances) == 1 or rows.X.shape[1] == 1:
        return NormalPrior(prior.mean, covariance)
    # Noisy rows can leave the prior too thin for the precise ones, which would then be dragged
    # onto it from many standard errors away. The likelihood tells how much to widen it.
    ridges = np.r_[0.0, np.logspace(-12, 0, 13)]
    candidates = (NormalPrior(prior.mean, widened(covariance, ridge)) for ridge in ridges)
    return max(candidates, key=lambda candidate: weights @ rows.log_marginal(candidate))


def _solve_moment_equation(
    rows: NormalRows, weights: np.ndarray, fixed_mean: np.ndarray | None, target: np.ndarray
) -> tuple[NormalPrior, int]:
    """Apply Newton's method to the sum's reciprocal, which is concave: no step overshoots."""
    variance = np.zeros(rows.X.shape[1])
    n_iter = 0
    while True:
        n_iter += 1
        totals = variance + rows.variances
        precision = weights / totals
        mean = weighted_mean(rows.X, precision) if fixed_mean is None else fixed_mean
        terms = precision * (rows.X - mean) ** 2
        sums = terms.sum(axis=0)
        rising = np.flatnonzero(sums > target * (1 + 1e-12))
        slopes = (terms / totals).sum(axis=0)
        before = variance.copy()
        variance[rising] += (sums[rising] / target[rising] - 1) * (sums[rising] / slopes[rising])
        if not (variance > before).any():
            return NormalPrior(mean, variance), n_iter
