"""Posterior means straight from the marginal density ``f`` of the observations.

For normal errors with covariance ``S``, Tweedie's formula is ``x + S grad log f(x)``.
For Poisson counts with exposure ``e``, Robbins's is ``(x + 1) f(x + 1) / (e f(x))``.
In both, ``f`` is the marginal of rows that have that same noise.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.estimator import atomic_fit
from .._core.runtime import single_threaded_blas, warn
from .._core.stored_state import public
from .._core.validation import check_int, check_option
from .._likelihoods import find_family, values_in_order
from .._mixtures import fit_by_splitting, memberships_of
from .._tables.features import check_X
from .._tables.per_column import column_labels
from .._tables.per_row import given_keywords
from .._tables.sample_weight import check_sample_weight, mean_score
from . import _given_marginal
from ._base import Shrinkage
from ._counts import CountRows, check_exposed, count_rows
from ._marginal_mixture import ObservedRows, for_mixture, mixture_from_state, priors_to_state
from ._normal import normal_rows


@public("skdensity.shrinkage")
class TweedieShrinkage(Shrinkage):
    """Shrink estimates or counts by Tweedie's formula, from their marginal density.

    Each row moves uphill on the marginal density, by as much as its noise warrants. The
    rule is nonlinear: it can pull small estimates to zero and leave large ones alone. For
    counts it is Robbins's formula. Several columns have one joint marginal.

    Parameters
    ----------
    family : {"normal", "poisson"}, default="normal"
        Whether `X` holds estimates with normal errors, or counts.
    scale : float or array-like of shape (n_features,), default=1.0
        The standard error of every normal row, where a method is given no `scale` or
        `covariance`.
    marginal : str, estimator, distribution or callable, default="mixture"
        The marginal density of the rows.

        - ``"mixture"``: a small mixture of normal or negative binomial densities, each of
          which widens with the noise of the row.
        - ``"empirical"``: each column's table of frequencies, as Robbins proposed. For
          counts only, and erratic where they are sparse: the largest is shrunk to zero.
        - A density estimator with ``score_samples``, such as ``PolyBaseDensity()``. A clone
          is fitted; wrap it in ``FrozenEstimator`` if it is fitted already.
        - A ``scipy.stats`` distribution, frozen or of the kind of ``scipy.stats.Normal``, or a
          function from an array of rows to their log densities.

        Rows with different noise have different marginals. So all rows must share their
        noise, unless the marginal is ``"mixture"`` or takes it as a keyword: `covariance` or
        `exposure`, or an estimator's `scale`.
    max_components : int, default=10
        The most components that ``marginal="mixture"`` may have.

    Attributes
    ----------
    n_components_ : int
        The number of components. Only with ``marginal="mixture"``.
    marginal_ : estimator
        The fitted clone. Only if `marginal` is an estimator.
    log_likelihood_ : float
        The total marginal log-likelihood of the training rows.
    n_iter_ : int
        The EM steps of the mixture, or 1 for another marginal.
    converged_ : bool
        Whether EM settled. A fitted `marginal_` reports for itself.
    dual_gap_ : float
        NaN: this rule solves no convex program, and has no certificate.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if `X` had names that are all strings.

    See Also
    --------
    JamesSteinShrinkage : Linear shrinkage, which needs fewer rows.
    skdensity.KieferWolfowitzNPMLE : The whole posterior, under a prior of any form.

    Examples
    --------
    Nine in ten of these means are zero:

    >>> import numpy as np
    >>> from skdensity.shrinkage import TweedieShrinkage
    >>> means = np.repeat([0.0, 5.0], [900, 100])[:, None]
    >>> X = np.random.default_rng(0).normal(means)
    >>> shrunk = TweedieShrinkage().fit_transform(X)
    >>> bool(np.mean((shrunk - means) ** 2) < 0.15 * np.mean((X - means) ** 2))
    True
    """

    def __init__(
        self,
        family: str = "normal",
        *,
        scale: Any = 1.0,
        marginal: Any = "mixture",
        max_components: int = 10,
    ) -> None:
        self.family = family
        self.scale = scale
        self.marginal = marginal
        self.max_components = max_components

    @atomic_fit
    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        scale: Any = None,
        covariance: Any = None,
        exposure: Any = None,
    ) -> TweedieShrinkage:
        """Estimate the marginal density.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The estimates or the counts.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        scale : float or array-like of shape (n_samples,) or (n_samples, n_features), default=None
            The standard errors of normal rows.
        covariance : array-like of shape (d, d) or (n_samples, d, d), default=None
            The covariance of their errors, in place of `scale`.
        exposure : float or array-like of shape (n_samples,) or (n_samples, n_features)
            The time or the population behind each count, 1 by default.

        Returns
        -------
        TweedieShrinkage
            This estimator.
        """
        self._check_parameters()
        keywords = {"scale": scale, "covariance": covariance, "exposure": exposure}
        rows = self._attach_noise(check_X(self, X, reset=True), **keywords)
        weights = check_sample_weight(sample_weight, len(rows.X))
        rows, weights = rows.take(weights > 0), weights[weights > 0]
        if isinstance(rows, CountRows):
            check_exposed(rows)

        if self._is("mixture"):
            self._fit_mixture(rows, weights)
        else:
            self._fit_given_marginal(rows, weights)
        self.log_likelihood_ = float(weights @ self._log_marginal(rows))
        rows.warn_if_implausible(weights)
        self._remember_keywords(y, **keywords)
        return self

    def transform(
        self, X: Any, *, scale: Any = None, covariance: Any = None, exposure: Any = None
    ) -> np.ndarray:
        """Return the shrunk estimates, or the shrunk rates per unit of exposure.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The estimates or the counts.
        scale, covariance, exposure : array-like, default=None
            Their noise, as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The posterior means.
        """
        rows = self._rows(X, scale=scale, covariance=covariance, exposure=exposure)
        if self._is("mixture"):
            return self._shrunk(rows, for_mixture(rows).posterior_mean(self._mixture()))
        if not isinstance(rows, CountRows):
            return _given_marginal.tweedie(self._log_density(rows), rows)
        if self._is("empirical"):
            return _given_marginal.robbins_from_tables(self._tables_, rows)
        return _given_marginal.robbins(self._log_density(rows), rows)

    def score_samples(
        self, X: Any, *, scale: Any = None, covariance: Any = None, exposure: Any = None
    ) -> np.ndarray:
        """Return the marginal log density of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The estimates or the counts.
        scale, covariance, exposure : array-like, default=None
            Their noise, as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log densities.
        """
        rows = self._rows(X, scale=scale, covariance=covariance, exposure=exposure)
        return self._log_marginal(rows)

    def score(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        scale: Any = None,
        covariance: Any = None,
        exposure: Any = None,
    ) -> float:
        """Return the mean marginal log-likelihood per row.

        Parameters
        ----------
        X, y, sample_weight, scale, covariance, exposure
            As in `fit`.

        Returns
        -------
        float
            Higher is better.
        """
        scores = self.score_samples(X, scale=scale, covariance=covariance, exposure=exposure)
        return mean_score(scores, sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.family == "poisson"
        return tags

    def _is(self, name: str) -> bool:
        return isinstance(self.marginal, str) and self.marginal == name

    def _check_parameters(self) -> None:
        check_option(self.family, "family", ["normal", "poisson"])
        check_int(self.max_components, "max_components", 1)
        if self._is("empirical") and self.family != "poisson":
            raise ValueError("marginal='empirical' tabulates counts. Use it with family='poisson'.")

    def _attach_noise(self, X: np.ndarray, **keywords: Any) -> ObservedRows:
        find_family(self.family, given_keywords(**keywords))
        if self.family == "poisson":
            return count_rows(X, keywords["exposure"])
        default = values_in_order(self.scale, "scale", column_labels(self), 1.0)
        return normal_rows(X, default, keywords["scale"], keywords["covariance"])

    def _rows(self, X: Any, **keywords: Any) -> ObservedRows:
        X = check_X(self, X, reset=False)
        self._require_keywords(**keywords)
        rows = self._attach_noise(X, **keywords)
        if hasattr(self, "_common_noise_"):
            _check_common_noise(rows, self._common_noise_)
        return rows

    def _fit_mixture(self, rows: ObservedRows, weights: np.ndarray) -> None:
        if isinstance(rows, CountRows):
            rows, weights = rows.merged(weights)
        with single_threaded_blas():
            fit = fit_by_splitting(for_mixture(rows), weights, self.max_components)
        self._record_solve(fit.n_iter, fit.converged)
        if not fit.converged:
            warn(
                f"EM on the marginal mixture did not settle in {fit.n_iter} steps, so its best "
                "iterate is used. Lower max_components, or use KieferWolfowitzNPMLE.",
                ConvergenceWarning,
            )
        self._proportions_, self._priors_ = fit.mixture.proportions, priors_to_state(fit.mixture)
        self.n_components_ = len(self._priors_)

    def _mixture(self) -> Any:
        return mixture_from_state(self.family, self._proportions_, self._priors_)

    def _fit_given_marginal(self, rows: ObservedRows, weights: np.ndarray) -> None:
        self._record_solve(1)
        if self._is("empirical") or not _given_marginal.noise_keywords(self.marginal, rows):
            self._common_noise_ = _noise(rows.take(slice(1)))[0].copy()
            _check_common_noise(rows, self._common_noise_)
        if self._is("empirical"):
            self._tables_ = _given_marginal.tabulate(rows.X, weights)
        elif _given_marginal.is_estimator(self.marginal):
            self.marginal_ = _given_marginal.fit_marginal(self.marginal, rows, weights)

    def _log_density(self, rows: ObservedRows) -> _given_marginal.LogDensity:
        return _given_marginal.log_density_of(getattr(self, "marginal_", self.marginal), rows)

    def _log_marginal(self, rows: ObservedRows) -> np.ndarray:
        if self._is("mixture"):
            log_marginals = for_mixture(rows).log_marginals(self._mixture())
            return memberships_of(log_marginals, self._proportions_)[1]
        if self._is("empirical"):
            with np.errstate(divide="ignore"):
                return np.asarray(
                    np.log(_given_marginal.frequencies(self._tables_, rows.X)).sum(axis=1)
                )
        return self._log_density(rows)(rows.X)


def _noise(rows: ObservedRows) -> np.ndarray:
    return rows.exposure if isinstance(rows, CountRows) else rows.noise()


def _check_common_noise(rows: ObservedRows, common: np.ndarray) -> None:
    if not np.allclose(_noise(rows), common, rtol=1e-6, atol=0.0):
        noise = "exposure" if isinstance(rows, CountRows) else "scale or covariance"
        raise ValueError(
            f"This marginal is one density, which is right only if every row has the same {noise}, "
            "in fit and afterwards. Use marginal='mixture', which follows the noise of each row."
        )
