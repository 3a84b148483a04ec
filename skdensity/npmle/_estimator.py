"""The Kiefer-Wolfowitz estimator of a mixing distribution, and empirical Bayes from it."""

from __future__ import annotations

import copy
import numbers
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import Estimator, atomic_fit
from .._core.runtime import progress, row_chunks, warn
from .._core.scores import information_criterion
from .._core.stored_state import public
from .._core.validation import (
    as_generator,
    check_int,
    check_option,
    check_real,
    check_solver_controls,
)
from .._likelihoods import (
    FamilySettings,
    Likelihood,
    bounds_in_order,
    find_family,
    is_nonnegative,
    values_in_order,
)
from .._tables.features import check_X
from .._tables.per_column import check_feature, column_labels
from .._tables.per_row import PerRowMixin, given_keywords
from .._tables.sample_weight import check_sample_weight, mean_score, total_score
from ._bayes_rule import log_marginals
from ._bounds.confidence import confidence_bounds
from ._certificate.gradient_function import gradient_function
from ._components import MatrixColumns, ParameterAtoms, components_of
from ._data.atom_region import AtomRegion, read_points
from ._distribution import AtomicDistribution
from ._misfit import checked_rows, warn_if_ruled_out
from ._posterior import Posterior
from ._solvers.prior import DEFAULT_TOL, PriorSolver


@public("skdensity")
class KieferWolfowitzNPMLE(PerRowMixin, Estimator):
    """The nonparametric maximum likelihood estimate of a prior, and empirical Bayes from it.

    Row i is drawn from a known family with its own parameter θ_i, and the θ_i from an unknown
    distribution G. The G of highest likelihood is discrete, and needs no tuning. `transform`
    returns each row's posterior mean under it.

    Parameters
    ----------
    family : {"normal", "poisson", "binomial", "t", "variance", "precomputed"} or Family
        What a row of `X` holds; "normal" by default. All columns share one joint prior.

        - "normal": estimates, with `scale` or `covariance`.
        - "poisson": counts, with `exposure`.
        - "binomial": successes, with `trials`.
        - "t": estimates with independent Student's t errors in each column, with `scale` and `df`.
        - "variance": sample variances of normal values, with `df`.
        - "precomputed": likelihoods, with one column for each component.
        - An object that follows `skdensity.npmle.Family`.
    scale : float, array-like of shape (n_features,) or dict by column, default=1.0
        The scale of the errors of the normal and t families, for rows that come without their own.
    df : float, default=4.0
        The degrees of freedom of the t family, for rows that come without their own. 1 gives Cauchy
        errors.
    grid : {"auto", "adaptive"}, int or array-like of shape (n_points, n_dimensions), default="auto"
        Where atoms may lie.

        - "auto": anywhere.
        - "adaptive": on a grid that is pruned and doubled until it is as good as no grid.
        - An int: on that many evenly spaced points per dimension, between `bounds` where they are
          given and otherwise over the range of the rows' own estimates.
        - An array: on these points. For "precomputed", the point of each column.
    bounds : tuple (lower, upper) or dict, default=None
        Limits of the atoms. Each is None, a number, or one number per dimension. A dict gives
        such a pair for each column that it names.
    solver : {"auto", "cnm", "em", "ipm", "cvxpy"}, default="auto"
        "cnm" is the constrained Newton method, and "auto" also moves the atoms by Newton steps,
        which makes them few and sharp. "em" is slow. "ipm" is the interior-point core and "cvxpy"
        is Clarabel; both suit grids of up to a few thousand points.
    formulation : {"auto", "primal", "dual"}, default="auto"
        The program that "ipm" and "cvxpy" solve. "auto" is the dual on the adaptive grid and the
        primal elsewhere. The dual has a variable for each row, so it suits small data.
    solver_options : dict, default=None
        Settings for "ipm" or "cvxpy". The other solvers have none.
    tol : float, default=None
        The `dual_gap_` per row at which to stop. None is 1e-8, or 1e-6 for "cvxpy".
    max_iter : int, default=None
        The most iterations. None is 200, or 10,000 for "em" on a fixed grid.
    verbose : int, default=0
        Whether to show a progress bar.

    Attributes
    ----------
    atoms_ : ndarray of shape (n_atoms, n_dimensions)
        The support of the prior, sorted. For "precomputed", the number of each column, or `grid`.
    weights_ : ndarray of shape (n_atoms,)
        The probability of each atom. They are positive, except that "precomputed" has one for each
        column, and most of those are 0.
    log_likelihood_ : float
        The total log-likelihood of the training data, with all constants.
    dual_gap_ : float
        The largest value of `gradient_function` on the training data, which no prior can beat
        `log_likelihood_` by. On a fixed grid it is taken over the grid. Otherwise it is a proven
        bound in one dimension; in more, and for a family of your own, it is found by search.
    converged_ : bool
        Whether `dual_gap_` is within `tol` per row.
    n_iter_ : int
        The number of iterations.
    n_grid_points_ : int
        The size of the largest grid that was solved on, or 0 if there was none.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if `X` had any.

    References
    ----------
    Kiefer and Wolfowitz (1956) proposed the estimator, Koenker and Mizera (2014) its convex
    programs, and Wang (2007) the constrained Newton method.

    Examples
    --------
    >>> from skdensity.npmle import KieferWolfowitzNPMLE
    >>> counts = [[1], [2], [1], [2], [11], [12], [13]]
    >>> model = KieferWolfowitzNPMLE("poisson").fit(counts)
    >>> model.atoms_.round(1).ravel(), model.weights_.round(2)
    (array([ 1.5, 12. ]), array([0.57, 0.43]))
    >>> model.transform([[0], [5], [20]]).round(1).ravel()
    array([ 1.5,  5.8, 12. ])
    """

    def __init__(
        self,
        family: Any = "normal",
        *,
        scale: Any = 1.0,
        df: float = 4.0,
        grid: Any = "auto",
        bounds: Any = None,
        solver: str = "auto",
        formulation: str = "auto",
        solver_options: dict[str, Any] | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.family = family
        self.scale = scale
        self.df = df
        self.grid = grid
        self.bounds = bounds
        self.solver = solver
        self.formulation = formulation
        self.solver_options = solver_options
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose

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
        trials: Any = None,
        df: Any = None,
    ) -> KieferWolfowitzNPMLE:
        """Estimate the prior.

        `scale`, `exposure`, `trials` and `df` are each one number, one per row, or one per cell. A
        model fitted with a keyword needs it in every method that reads rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        scale : float or array-like, default=None
            Standard errors, for the normal and t families. None is the constructor's.
        covariance : array-like of shape (d, d) or (n_samples, d, d), default=None
            Covariances of the errors, for the normal family, in place of `scale`.
        exposure : float or array-like, default=None
            What multiplies the rate of the Poisson family. None is 1.
        trials : int or array-like, default=None
            The number of trials, which the binomial family needs.
        df : float or array-like, default=None
            Degrees of freedom, which the variance family needs. For the t family, None is the
            constructor's.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_parameters()
        known = given_keywords(
            scale=scale, covariance=covariance, exposure=exposure, trials=trials, df=df
        )
        rows = self._read(X, known, reset=True)
        weights = check_sample_weight(sample_weight, len(rows))
        adaptive = isinstance(self.grid, str) and self.grid == "adaptive"
        with progress(self.verbose, description="Fitting the prior") as bar:
            solver = PriorSolver.named(
                self.solver,
                self.tol,
                max_iter=self.max_iter,
                dual=self.formulation == "dual" or (self.formulation == "auto" and adaptive),
                options=self.solver_options,
                on_iteration=bar.update,
            )
            prior = self._components().fit(rows, weights, solver, self._bounds())

        self.atoms_, self.weights_ = prior.atoms, prior.weights
        self.log_likelihood_, self.dual_gap_ = prior.log_likelihood, prior.gap
        self.n_iter_, self.converged_ = prior.n_iter, prior.converged
        self.n_grid_points_ = prior.n_grid_points
        self._remember_keywords(y, **known)
        rows.warn_if_filtered(weights)
        rows.warn_if_underdispersed(weights)
        self._warn_if_ruled_out(rows, weights)
        if not self.converged_:
            self._warn_unconverged(solver.tol * prior.total_weight)
        return self

    def transform(
        self,
        X: Any,
        *,
        scale: Any = None,
        covariance: Any = None,
        exposure: Any = None,
        trials: Any = None,
        df: Any = None,
    ) -> np.ndarray:
        """Return the posterior mean of each row's parameter.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.
        scale, covariance, exposure, trials, df : default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_dimensions)
            Means, rates or probabilities. For "precomputed" without a `grid`, whose components
            have no values, the posterior probability of each column.
        """
        known = given_keywords(
            scale=scale, covariance=covariance, exposure=exposure, trials=trials, df=df
        )
        posterior = self._posterior(self._read(X, known))
        return posterior.mean() if self._components().have_values else posterior.weights

    def posterior(
        self,
        X: Any,
        *,
        scale: Any = None,
        covariance: Any = None,
        exposure: Any = None,
        trials: Any = None,
        df: Any = None,
    ) -> Posterior:
        """Return the posterior distribution of each row's parameter.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.
        scale, covariance, exposure, trials, df : default=None
            As in `fit`.

        Returns
        -------
        Posterior
            Its weights, moments, quantiles, intervals, sign rates and draws.
        """
        known = given_keywords(
            scale=scale, covariance=covariance, exposure=exposure, trials=trials, df=df
        )
        # The posterior is computed on demand, so it must not share memory with the caller.
        return self._posterior(copy.deepcopy(self._read(X, known)))

    def score_samples(
        self,
        X: Any,
        *,
        scale: Any = None,
        covariance: Any = None,
        exposure: Any = None,
        trials: Any = None,
        df: Any = None,
    ) -> np.ndarray:
        """Return the log of the marginal density, or probability, of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.
        scale, covariance, exposure, trials, df : default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log-likelihoods, with all constants.
        """
        known = given_keywords(
            scale=scale, covariance=covariance, exposure=exposure, trials=trials, df=df
        )
        rows = self._read(X, known)
        scores = log_marginals(rows, self._working_atoms(rows), self.weights_)
        for span in row_chunks(len(rows)):
            scores[span] += rows.take(span).log_peak()
        return scores

    def score(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        scale: Any = None,
        covariance: Any = None,
        exposure: Any = None,
        trials: Any = None,
        df: Any = None,
    ) -> float:
        """Return the mean log-likelihood per row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        scale, covariance, exposure, trials, df : default=None
            As in `fit`.

        Returns
        -------
        float
            The weighted mean of `score_samples`.
        """
        known = given_keywords(
            scale=scale, covariance=covariance, exposure=exposure, trials=trials, df=df
        )
        return mean_score(self.score_samples(X, **known), sample_weight)

    def aic(self, X: Any, sample_weight: Any = None, **keywords: Any) -> float:
        """Return Akaike's criterion, -2 LL + 2 p, with p the free weights and coordinates.

        The number of atoms is itself fitted, so this is a guide and no more.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        **keywords
            The per-row keywords of `fit`.

        Returns
        -------
        float
            The criterion. Lower is better.
        """
        totals = total_score(self.score_samples(X, **keywords), sample_weight)
        return information_criterion("aic", *totals, self._n_parameters())

    def bic(self, X: Any, sample_weight: Any = None, **keywords: Any) -> float:
        """Return Schwarz's criterion, -2 LL + p log n, with p as in `aic`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        **keywords
            The per-row keywords of `fit`.

        Returns
        -------
        float
            The criterion. Lower is better.
        """
        totals = total_score(self.score_samples(X, **keywords), sample_weight)
        return information_criterion("bic", *totals, self._n_parameters())

    def gradient_function(
        self, points: Any, X: Any, sample_weight: Any = None, **keywords: Any
    ) -> np.ndarray:
        """Return Σ_i w_i (L_i(θ) / f_i - 1): how fast a little mass at θ raises the likelihood.

        On the training data it is 0 at the atoms and at most `dual_gap_` elsewhere.

        Parameters
        ----------
        points : array-like of shape (n_points, n_dimensions), or (n_points,) in one dimension
            Values of θ. For "precomputed", rows of `atoms_`.
        X : array-like of shape (n_samples, n_features)
            The observations.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        **keywords
            The per-row keywords of `fit`.

        Returns
        -------
        ndarray of shape (n_points,)
            The directional derivatives of the total log-likelihood.
        """
        rows = self._read(X, given_keywords(**keywords))
        points = read_points(points, "points", self.atoms_.shape[1], rows.limits)
        points = self._components().working_points(rows, self.atoms_, points)
        weights = check_sample_weight(sample_weight, len(rows))
        log_marginal = log_marginals(rows, self._working_atoms(rows), self.weights_)
        return gradient_function(rows, weights, log_marginal, points)

    def confidence_bounds(
        self,
        X: Any,
        *,
        rows: Any = None,
        level: float = 0.95,
        sample_weight: Any = None,
        **keywords: Any,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the range of each posterior mean over all priors that the sample does not reject.

        These say how well the sample determines `transform`, whatever the true prior within
        `bounds`. They hold for all rows at once. They bound the posterior mean of a row, and not
        its own parameter, which is far less certain. They need one column and a built-in family.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The whole sample.
        rows : array-like of int or bool, default=None
            The positions in `X` of the rows to bound, or a mask. None is all. Each distinct row
            takes three convex programs, or a few tenths of a second.
        level : float, default=0.95
            The confidence level.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts. A row of weight 0 gets bounds, and is no evidence.
        **keywords
            The per-row keywords of `fit`, for all of `X`.

        Returns
        -------
        lower, upper : ndarray of shape (n_rows, 1)
            The bounds.
        """
        sample = self._read(X, given_keywords(**keywords))
        weights = check_sample_weight(sample_weight, len(sample))
        with progress(self.verbose, description="Bounding rows") as bar:
            options = self.solver_options
            solver = PriorSolver.named(self.solver, options=options, on_iteration=bar.update)
            return confidence_bounds(sample, weights, rows, level, self._bounds(), solver)

    def prior(self, feature: int | str = 0) -> Any:
        """Return the fitted prior of one coordinate.

        Parameters
        ----------
        feature : int or str, default=0
            The position of the coordinate, or the name of its column.

        Returns
        -------
        frozen scipy.stats distribution
            Discrete, with `pmf`, `cdf`, `ppf`, `mean`, `var`, `rvs` and the rest.
        """
        check_is_fitted(self)
        n_dimensions = self.atoms_.shape[1]
        names = column_labels(self)[:n_dimensions]
        position = check_feature(feature, names, n_dimensions)
        used = self.weights_ > 0
        return AtomicDistribution(
            {"values": self.atoms_[used, position], "weights": self.weights_[used]}
        )

    def sample(self, n_samples: int = 1, random_state: Any = None, **keywords: Any) -> np.ndarray:
        """Draw observations from the fitted model: a parameter from the prior, then a row.

        Parameters
        ----------
        n_samples : int, default=1
            How many rows.
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness.
        **keywords
            The per-row keywords of `fit`, for the new rows.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The rows.
        """
        check_is_fitted(self)
        known = given_keywords(**keywords)
        family = find_family(self.family, known)
        self._require_keywords(**known)
        rng = as_generator(random_state)
        chosen = rng.choice(len(self.weights_), check_int(n_samples, "n_samples"), p=self.weights_)
        return family.draw(self.atoms_[chosen], self._settings(), rng, **known)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the columns of `X`, which must match those seen in `fit`.

        Returns
        -------
        ndarray of str
            Those same names, unless the parameter has another number of dimensions.
        """
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        n_dimensions = self.atoms_.shape[1]
        if not self._components().have_values or n_dimensions == len(names):
            return names
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{position}" for position in range(n_dimensions)], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "density_estimator"
        tags.input_tags.positive_only = is_nonnegative(self.family)
        return tags

    def _check_parameters(self) -> None:
        check_solver_controls(self, DEFAULT_TOL)
        check_option(self.formulation, "formulation", ("auto", "primal", "dual"))
        if isinstance(self.grid, str):
            check_option(self.grid, "grid", ("auto", "adaptive"))
        elif self.grid is None or isinstance(self.grid, numbers.Number):
            check_int(self.grid, "grid", 1)
        if self.solver not in ("ipm", "cvxpy") and (
            self.solver_options or self.formulation == "dual"
        ):
            raise ValueError(
                f"solver={self.solver!r} takes no solver_options, and has no dual formulation. "
                "Leave both at their defaults, or choose solver='ipm' or 'cvxpy'."
            )

    def _settings(self) -> FamilySettings:
        scale = values_in_order(self.scale, "scale", column_labels(self), 1.0)
        return FamilySettings(self.family, scale, check_real(self.df, "df", above=0))

    def _bounds(self) -> Any:
        return bounds_in_order(self.bounds, column_labels(self))

    def _read(self, X: Any, known: dict[str, Any], reset: bool = False) -> Likelihood:
        family = find_family(self.family, known)
        X = check_X(self, X, reset=reset)
        if not reset:
            self._require_keywords(**known)
        return family.read(X, self._settings(), **known)

    def _components(self) -> ParameterAtoms | MatrixColumns:
        return components_of(self.family, self.grid)

    def _working_atoms(self, rows: Likelihood) -> np.ndarray:
        return self._components().working_atoms(rows, self.atoms_)

    def _posterior(self, rows: Likelihood) -> Posterior:
        points = self._working_atoms(rows).copy()
        posterior = Posterior(self.atoms_.copy(), self.weights_.copy(), rows, points)
        posterior.is_narrow = not (rows.fixed_components or np.ndim(self.grid))
        return posterior

    def _n_parameters(self) -> int:
        moving = self._components().positions_are_fitted
        return int(np.count_nonzero(self.weights_)) * (1 + moving * self.atoms_.shape[1]) - 1

    def _warn_if_ruled_out(self, rows: Likelihood, weights: np.ndarray) -> None:
        """Check a prior that `bounds`, or the ends of a given grid, kept from some rows."""
        if rows.fixed_components or (self.bounds is None and not np.ndim(self.grid)):
            return
        used = np.flatnonzero((weights > 0) & rows.informative())
        used = used[checked_rows(len(used))]
        rows = rows.take(used)
        ends, restriction = AtomRegion(rows, self._bounds()).ends, f"bounds={self.bounds!r}"
        if np.ndim(self.grid):
            grid, restriction = read_points(self.grid, "grid", ends.shape[1]), "this grid"
            ends = np.array([grid.min(axis=0), grid.max(axis=0)])
        low, high = rows.to_working(ends)[:, :, None]
        outside = ((rows.centre < low) | (rows.centre > high)).any(axis=0)
        logs = log_marginals(rows, self._working_atoms(rows), self.weights_) + rows.log_peak()
        warn_if_ruled_out(rows, weights[used], logs, restriction, outside)

    def _warn_unconverged(self, wanted: float) -> None:
        remedies = {
            "auto": "Raise max_iter, or tol if rounding is the limit.",
            "em": "EM converges slowly: raise max_iter or tol, or use solver='auto'.",
        }
        remedy = remedies.get(self.solver, "Raise max_iter or tol, or use solver='auto'.")
        if "time_limit" in (self.solver_options or {}):
            remedy = f"Clarabel may have reached time_limit, which you can raise. {remedy}"
        warn(
            f"solver={self.solver!r} did not converge in {self.n_iter_} iterations: the "
            f"log-likelihood may be {self.dual_gap_:.3g} below its maximum, and tol asks for "
            f"{wanted:.3g}. {remedy}",
            ConvergenceWarning,
        )
