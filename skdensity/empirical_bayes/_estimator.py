"""Empirical Bayes with a smooth prior, a point null and side information."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import Estimator, atomic_fit
from .._core.runtime import progress, single_threaded_blas, warn
from .._core.stored_state import public
from .._core.validation import (
    as_generator,
    check_bool,
    check_int,
    check_real,
    check_solver_controls,
)
from .._likelihoods import FamilySettings, Student, bounds_in_order, is_nonnegative, values_in_order
from .._tables.features import check_X
from .._tables.per_column import check_feature, column_labels
from .._tables.per_row import PerRowMixin, given_keywords
from .._tables.sample_weight import check_sample_weight, mean_score
from .._tables.table import column_names, open_table
from ..exceptions import MisfitWarning
from ..npmle._mixing_solver import PriorSolver, confidence_bounds
from ._covariates import CovariateEncoder, Design
from ._decisions import s_values
from ._distribution import SmoothDistribution
from ._fit.error_model import fit_null, fit_variances, warn_if_null_is_off
from ._fit.settings import ColumnSettings
from ._fit.table import FittedRowPrior, fit_table
from ._input import draw_rows, read_measurements, unmeasured_rows
from ._model.errors import ErrorModel, draw_errors, z_values
from ._model.measurements import Measurements
from ._model.prior import RowPrior
from ._parameters import check_error_settings, column_settings
from ._posterior import SmoothPosterior
from ._results import own_estimates, table_of_cells

# Weights whose mean is this far from 1 draw a warning, unless they are counts. A lower ratio would
# warn of weights that do little harm.
_WEIGHT_RATIO = 4.0
# On 4 degrees of freedom, raw standard errors can make half of the discoveries false. By this many
# the excess is about gone (benchmarks/bayes/replicates.py).
_FEW_DF = 20.0


@public("skdensity")
class EmpiricalBayes(PerRowMixin, Estimator):
    """Shrinkage of many noisy estimates, with intervals that cover and discoveries that hold.

    Row i is drawn from a known family with its own parameter θ_i, and the θ_i from an unknown
    distribution, the prior. The prior is fitted as a mixture of smooth components, as wide as the
    data allow. `transform` returns each row's posterior mean, `posterior` its intervals, ranks and
    error rates, and `discoveries` the rows that differ from a null.

    Parameters
    ----------
    family : {"normal", "poisson", "binomial", "t", "variance"} or Family, default="normal"
        What a row of `X` holds. All columns share one joint prior.

        - "normal": estimates, with `scale` or `covariance`.
        - "poisson": counts, with `exposure`.
        - "binomial": successes, with `trials`.
        - "t": estimates with Student's t errors, with `scale` and `df`.
        - "variance": sample variances of normal values, with `df`.
        - An object that follows `skdensity.npmle.Family`, with one parameter.
    null : float, array-like of shape (n_features,) or dict by column, default=None
        A value that many rows may have exactly, such as 0. The prior gets a point mass there, which
        the fit favours over very small effects. `discoveries` needs it.
    shape : {None, "unimodal"}, default=None
        "unimodal" gives the prior of one column a single peak.
    mode : float, default=None
        Where that peak lies. None is `null` if that is given, and otherwise estimates it.
    smoothing : "auto" or float, default="auto"
        The width of the prior's components where the rows are densest; they widen in the tails. It
        is a standard deviation: of θ for estimates, √θ for rates, arcsin √θ for probabilities and
        log θ for variances. "auto" is the widest that the data allow, and 0 is the NPMLE.
    precision_dependence : bool, default=False
        Whether the prior's centre and log spread may be linear in the logarithm of the row's
        standard error, exposure, trials or, for variances, degrees of freedom.
    pool_variances : bool, default=False
        For the t family: whether each `scale` was estimated on `df` degrees of freedom, as from a
        few replicates. The variances then get a prior of their own, which `covariates` may move.
    empirical_null : bool, default=False
        With `null`: whether to estimate how far the errors are shifted and inflated, from the bulk
        of the rows. It needs 200 rows or more, of which about nine in ten are null.
    scale : float, array-like of shape (n_features,) or dict by column, default=1.0
        The scale of the errors of the normal and t families, for rows that come without their own.
    df : float, default=4.0
        The degrees of freedom of the t family, for rows that come without their own.
    bounds : tuple (lower, upper) or dict, default=None
        Limits of the parameter. Each is None, a number, or one number per column. A dict gives
        such a pair for each column that it names.
    solver : {"auto", "ipm", "cvxpy"}, default="auto"
        What solves the last program, for the weights of the chosen components: the constrained
        Newton method, the interior-point core, or Clarabel.
    solver_options : dict, default=None
        Settings for "ipm" or "cvxpy".
    tol : float, default=None
        The `dual_gap_` per row at which to stop. None is 1e-8, or 1e-6 for "cvxpy".
    max_iter : int, default=None
        The most iterations of that program. None is 200.
    verbose : int, default=0
        Whether to show a progress bar.

    Attributes
    ----------
    null_proportion_ : ndarray of shape (n_features,)
        The prior probability of the null in each column, or 0 without one.
    null_loc_, null_scale_ : ndarray of shape (n_features,)
        With `empirical_null`: the mean and the deviation of the errors, in stated standard errors.
    null_correlation_ : ndarray of shape (n_features, n_features)
        With `empirical_null` and several columns: the correlation of the errors. It is estimated
        for the normal family without `bounds`, unless `covariance` states one.
    sharing_ : ndarray of shape (n_features, n_features)
        With `null` and several columns: of the rows with an effect in either of two columns, the
        share that have one in both, of the same sign.
    smoothing_ : ndarray of shape (n_features,)
        The width of the components of each column's own prior.
    mode_ : float or None
        The peak of a unimodal prior.
    coef_ : ndarray of shape (n_features, n_covariates)
        How far a unit of each covariate moves the prior: its mean for estimates, and its log for
        rates and variances, or its log odds for probabilities. All are 0 if the side information
        does not improve Akaike's criterion. A label has a coefficient for each of its values,
        which is the difference from an average row.
    coef_std_ : ndarray of shape (n_features, n_covariates)
        The standard errors of `coef_`. They are infinite for constant or collinear covariates.
        Where `coef_` was set to 0 they also count the estimate that this dropped.
    covariate_names_ : ndarray of shape (n_covariates,)
        The names of the columns of `coef_`, such as "age" or "region=north".
    precision_coef_ : ndarray of shape (n_features, 2)
        How far a unit of the log standard error, exposure or trials moves the prior, on the same
        scale, and the log of its spread. They are 0 without `precision_dependence`.
    log_likelihood_ : float
        The total log-likelihood of the training data, with all constants.
    dual_gap_ : float
        A proven bound on what other weights of the same components could gain, in the penalised
        log-likelihood. It does not cover the choice of components or of `coef_`.
    converged_ : bool
        Whether `dual_gap_` is within `tol` per row.
    n_iter_ : int
        The number of iterations of the last program.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if `X` had any.

    See Also
    --------
    KieferWolfowitzNPMLE : The prior of highest likelihood, which is discrete.

    Examples
    --------
    >>> import numpy as np
    >>> from skdensity import EmpiricalBayes
    >>> rng = np.random.default_rng(0)
    >>> effects = np.repeat([0.0, 4.0], [900, 100])
    >>> X = rng.normal(effects)[:, None]
    >>> model = EmpiricalBayes(null=0).fit(X)
    >>> model.null_proportion_.round(1)
    array([0.9])
    >>> found = model.discoveries(X, level=0.05)[:, 0]
    >>> bool(found.sum() > 80), bool((effects[found] == 0).mean() < 0.1)
    (True, True)
    """

    def __init__(
        self,
        family: Any = "normal",
        *,
        null: Any = None,
        shape: str | None = None,
        mode: float | None = None,
        smoothing: float | str = "auto",
        precision_dependence: bool = False,
        pool_variances: bool = False,
        empirical_null: bool = False,
        scale: Any = 1.0,
        df: float = 4.0,
        bounds: Any = None,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.family = family
        self.null = null
        self.shape = shape
        self.mode = mode
        self.smoothing = smoothing
        self.precision_dependence = precision_dependence
        self.pool_variances = pool_variances
        self.empirical_null = empirical_null
        self.scale = scale
        self.df = df
        self.bounds = bounds
        self.solver = solver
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
        covariates: Any = None,
    ) -> EmpiricalBayes:
        """Estimate the prior.

        `scale`, `exposure`, `trials` and `df` are each one number, one per row, or one per cell. A
        model fitted with a keyword needs it in every method that reads rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations. NaN is a missing cell.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        scale : float or array-like, default=None
            Standard errors, for the normal and t families. Infinity marks a missing cell, and 0 an
            exact one or, with `pool_variances`, tied replicates. None is the constructor's.
        covariance : array-like of shape (d, d) or (n_samples, d, d), default=None
            Covariances of the errors, for the normal family, in place of `scale`. Correlated
            errors cannot be combined with `bounds`, or with both `null` and side information.
        exposure : float or array-like, default=None
            What multiplies the rate of the Poisson family. None is 1.
        trials : int or array-like, default=None
            The number of trials, which the binomial family needs.
        df : float or array-like, default=None
            Degrees of freedom, which the variance family needs. For the t family, None is the
            constructor's.
        covariates : array-like of shape (n_samples, n_covariates), default=None
            What else is known of each row. The prior's centre is linear in them. They need no
            intercept and no scaling, and may be collinear. Text and category dtypes are labels.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_parameters()
        known = given_keywords(
            scale=scale, covariance=covariance, exposure=exposure, trials=trials, df=df
        )
        X = check_X(self, X, reset=True, allow_nan=True)
        weights = check_sample_weight(sample_weight, len(X))
        encoder = CovariateEncoder.learn(covariates, weights * ~np.isnan(X).all(axis=1))
        design = encoder.encode(covariates, len(X), warn_if_unseen=False)
        data = read_measurements(X, self._settings(), known, design, self._with_sizes_)
        _check_evidence(data, weights)
        telling = data.without_vague_cells(weights)
        with progress(self.verbose, description="Fitting the prior") as bar, single_threaded_blas():
            errors = fit_variances(telling, weights) if self.pool_variances else ErrorModel()
            corrected = errors.apply(telling)
            settings = self._column_settings(corrected)
            if self.empirical_null:
                null = fit_null(*corrected.merged(weights), settings)
                errors, corrected = errors._replace(null=null), null.apply(corrected)
            distinct, counts = corrected.merged(weights)
            solver = self._solver(bar.update, self.tol, self.max_iter)
            fit = fit_table(distinct, counts, settings, solver)
            measured = (distinct, counts) if telling is data else errors.apply(data).merged(weights)
            self.log_likelihood_ = float(measured[1] @ fit.prior.log_marginal(measured[0]))
        self._store(fit, errors, corrected)
        self._covariate_names_, self._encoder_ = column_names(covariates), encoder.to_state()
        self.covariate_names_ = encoder.names(covariates, len(data.covariates))
        self._remember_keywords(y, **known, covariates=covariates)
        corrected.warn_if_implausible(weights, [own.null or 0.0 for own in settings])
        if self.null is not None and not self.empirical_null:
            warn_if_null_is_off(distinct, counts, settings)
        if not self.converged_:
            warn(
                f"solver={self.solver!r} did not converge in {self.n_iter_} iterations: the "
                f"objective may be {self.dual_gap_:.3g} below its maximum, and tol asks for "
                f"{solver.tol * counts.sum():.3g}. Raise max_iter or tol.",
                ConvergenceWarning,
            )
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
        covariates: Any = None,
    ) -> np.ndarray:
        """Return the posterior mean of each cell's parameter, for missing cells too.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations. NaN is a missing cell.
        scale, covariance, exposure, trials, df, covariates : default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Means, rates, probabilities or variances.
        """
        known = given_keywords(
            scale=scale, covariance=covariance, exposure=exposure, trials=trials, df=df
        )
        data = self._read(X, known, covariates)
        return SmoothPosterior(self._row_prior(), data).mean()

    def posterior(self, X: Any, **keywords: Any) -> SmoothPosterior:
        """Return the posterior distribution of each cell's parameter.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations. NaN is a missing cell.
        **keywords
            The per-row keywords of `fit`.

        Returns
        -------
        SmoothPosterior
            Its moments, quantiles, intervals, error rates, ranks and draws.
        """
        data = self._read(X, *_split(keywords))
        # The posterior is computed on demand, so it must not share memory with the caller.
        return SmoothPosterior(self._row_prior(), copy.deepcopy(data))

    def discoveries(
        self,
        X: Any,
        *,
        level: float = 0.05,
        threshold: Any = 0.0,
        sample_weight: Any = None,
        **keywords: Any,
    ) -> np.ndarray:
        """Return the largest set of cells whose expected share of false claims is within `level`.

        Each claim is that θ lies on one side of `null`, by more than `threshold`. It is false if θ
        is null, too small, or on the other side. The side is the likelier one, which is that of
        the posterior mean in all but borderline cases. All columns form one list.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations. A missing cell is never a discovery.
        level : float, default=0.05
            The share of false claims to accept.
        threshold : float or array-like, default=0.0
            The least distance from `null` that matters, in the units of θ.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts in the list.
        **keywords
            The per-row keywords of `fit`.

        Returns
        -------
        ndarray of bool, of shape (n_samples, n_features)
            Which cells are discoveries.
        """
        data, prior = self._read(X, *_split(keywords)), self._row_prior()
        level = check_real(level, "level", above=0, below=1)
        if prior.columns[0].null is None:
            raise ValueError(
                "discoveries needs a null: the value that means no effect. Fit with "
                "EmpiricalBayes(null=0), or with another such value. Without a point mass there, "
                "rows that have no effect would be claimed as small ones."
            )
        _warn_if_errors_are_raw(data)
        posterior = SmoothPosterior(prior, data)
        return posterior.s_value(threshold=threshold, sample_weight=sample_weight) <= level

    def summary(
        self,
        X: Any,
        *,
        level: float = 0.95,
        discovery_level: float = 0.05,
        threshold: Any = 0.0,
        **keywords: Any,
    ) -> Any:
        """Return the table of results, with one row for each cell of `X`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations. NaN is a missing cell.
        level : float, default=0.95
            The probability that each interval holds.
        discovery_level, threshold : default=0.05 and 0.0
            The `level` and the `threshold` of `discoveries`.
        **keywords
            The per-row keywords of `fit`.

        Returns
        -------
        data frame
            Of the library of `X`, and with its index. For an array it is of the first of pandas,
            polars and Arrow that is installed, or else a record array. Its columns are:

            - `row` and `feature`, if `X` has several columns. An index takes the place of `row`.
            - `estimate` and `std_error`, from the cell alone. With `pool_variances` or
              `empirical_null`, `corrected_std_error` is the one that the model uses.
            - `posterior_mean`, `posterior_std`, and the interval, `lower` and `upper`.
            - With `null`: `local_false_discovery_rate`, `local_false_sign_rate`, `s_value` and
              `discovery`.
        """
        table, prior = open_table(X), self._row_prior()
        discovery_level = check_real(discovery_level, "discovery_level", above=0, below=1)
        stated, errors = self._read_stated(table, *_split(keywords)), self._errors()
        data = errors.apply(stated)
        posterior = SmoothPosterior(prior, data)
        columns = dict(zip(("estimate", "std_error"), own_estimates(stated), strict=True))
        if not errors.is_stated:
            columns["corrected_std_error"] = own_estimates(data)[1]
        columns["posterior_mean"], columns["posterior_std"] = posterior.mean(), posterior.std()
        columns["lower"], columns["upper"] = posterior.interval(level)
        if prior.columns[0].null is not None:
            _warn_if_errors_are_raw(data)
            columns["local_false_discovery_rate"] = posterior.local_false_discovery_rate()
            rates = posterior.local_false_sign_rate(threshold=threshold)
            columns["local_false_sign_rate"] = rates
            columns["s_value"] = s_values(rates, data.missing.T, np.ones(len(data)))
            columns["discovery"] = columns["s_value"] <= discovery_level
        return table_of_cells(columns, table.names or range(data.n_columns), table)

    def score_samples(self, X: Any, **keywords: Any) -> np.ndarray:
        """Return the log of the marginal density, or probability, of each row's measured cells.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations. NaN is a missing cell.
        **keywords
            The per-row keywords of `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log-likelihoods, with all constants.
        """
        data = self._read(X, *_split(keywords))
        with single_threaded_blas():
            return self._row_prior().log_marginal(data)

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
        covariates: Any = None,
    ) -> float:
        """Return the mean log-likelihood per row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations. NaN is a missing cell.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        scale, covariance, exposure, trials, df, covariates : default=None
            As in `fit`.

        Returns
        -------
        float
            The weighted mean of `score_samples`.
        """
        known = given_keywords(
            scale=scale, covariance=covariance, exposure=exposure, trials=trials, df=df
        )
        return mean_score(self.score_samples(X, covariates=covariates, **known), sample_weight)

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

        These are the bounds of `KieferWolfowitzNPMLE.confidence_bounds`. They assume no smoothness,
        shape or null, and so show how much `transform` owes to those. They need one column of a
        built-in family, without side information or missing or exact cells.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The whole sample.
        rows : array-like of int or bool, default=None
            The positions in `X` of the rows to bound, or a mask. None is all. Each distinct row
            takes a few tenths of a second.
        level : float, default=0.95
            The confidence level, for all rows at once.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        **keywords
            The per-row keywords of `fit`.

        Returns
        -------
        lower, upper : ndarray of shape (n_rows, 1)
            The bounds.
        """
        data = self._read(X, *_split(keywords))
        weights = check_sample_weight(sample_weight, len(data))
        # Zero exposure or trials are missing too, but need no stand-in.
        stand_ins = data.exact | (data.missing & (data.rows.precision > 0))
        if data.has_side_information or stand_ins.any() or self.pool_variances:
            raise ValueError(
                "confidence_bounds compares one prior for all rows with their noisy measurements. "
                "Fit without covariates, precision_dependence and pool_variances, and leave out "
                "the missing and the exact cells."
            )
        with progress(self.verbose, description="Bounding rows") as bar:
            solver = self._solver(bar.update)
            return confidence_bounds(data.rows, weights, rows, level, self._bounds(), solver)

    def prior(self, feature: int | str = 0) -> SmoothDistribution:
        """Return the fitted prior of one column.

        With side information it is the prior of a row with the mean covariates and log size. For
        any other row's prior, ask `posterior` about a row of NaN.

        Parameters
        ----------
        feature : int or str, default=0
            The position or the name of the column.

        Returns
        -------
        SmoothDistribution
            A frozen `scipy.stats` distribution, with `pdf`, `cdf`, `ppf`, `mean`, `rvs` and the
            rest. Its `pmf` gives the mass at the null.
        """
        d = len(self._row_prior().columns)
        position = check_feature(feature, column_labels(self)[:d], d)
        return SmoothDistribution({"prior": self._prior_, "feature": position})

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
        prior, (known, covariates) = self._row_prior(), _split(keywords)
        settings = self._settings()
        self._require_keywords(**known, covariates=covariates)
        shape = check_int(n_samples, "n_samples"), len(prior.columns)
        rng = as_generator(random_state)
        if not shape[0]:
            return np.empty((0, self.n_features_in_))
        design, errors = self._design(covariates, shape[0]), self._errors()
        if errors.is_stated:
            rows = unmeasured_rows(shape, settings, known, design, self._with_sizes_)
            parameters = SmoothPosterior(prior, rows).sample(random_state=rng)
            return draw_rows(parameters, settings, known, rng)
        # Rows of zeros are corrected to minus the shift of their errors.
        zeros = read_measurements(np.zeros(shape), settings, known, design, self._with_sizes_)
        zeros = errors.apply(zeros)
        nothing = np.zeros(zeros.missing.shape, dtype=bool)
        rows = dataclasses.replace(zeros, missing=~nothing, exact=nothing)
        parameters = SmoothPosterior(prior, rows).sample(random_state=rng)
        draws = parameters - zeros.rows.centre.T + draw_errors(zeros, rng)
        return np.where(zeros.missing.T, np.nan, draws)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the columns of `X`, which must match those seen in `fit`.

        Returns
        -------
        ndarray of str
            Those same names, unless a family of your own reads several columns for one parameter.
        """
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        same = len(names) == len(self.smoothing_)
        return names if same else np.array([f"{type(self).__name__.lower()}0"], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "density_estimator"
        tags.input_tags.allow_nan = True
        tags.input_tags.positive_only = is_nonnegative(self.family)
        return tags

    def _check_parameters(self) -> None:
        check_solver_controls(self, ("auto", "ipm", "cvxpy"))
        self._with_sizes_ = check_bool(self.precision_dependence, "precision_dependence")
        check_error_settings(
            self.family, self.null, self.smoothing, self.pool_variances, self.empirical_null
        )
        if self.solver == "auto" and self.solver_options:
            raise ValueError(
                "solver='auto' takes no solver_options. Drop them, or choose solver='ipm' or "
                "'cvxpy'."
            )

    def _settings(self) -> FamilySettings:
        scale = values_in_order(self.scale, "scale", column_labels(self), 1.0)
        return FamilySettings(self.family, scale, check_real(self.df, "df", above=0))

    def _bounds(self) -> Any:
        return bounds_in_order(self.bounds, column_labels(self))

    def _solver(
        self, on_iteration: Any, tol: float | None = None, max_iter: int | None = None
    ) -> PriorSolver:
        options = self.solver_options
        return PriorSolver.named(
            self.solver, tol, max_iter=max_iter, options=options, on_iteration=on_iteration
        )

    def _column_settings(self, data: Measurements) -> list[ColumnSettings]:
        return column_settings(
            data,
            null=values_in_order(self.null, "null", column_labels(self)),
            shape=self.shape,
            mode=self.mode,
            smoothing=self.smoothing,
            bounds=self._bounds(),
        )

    def _errors(self) -> ErrorModel:
        return ErrorModel.from_state(getattr(self, "_errors_", None))

    def _z_values(self, X: Any, **keywords: Any) -> np.ndarray:
        """Return the z-values before and after the empirical null, as (2, d, n), with NaN gaps."""
        errors, nulls = self._errors(), [[column.null] for column in self._row_prior().columns]
        data = errors._replace(null=None).apply(self._read_stated(X, *_split(keywords)))
        stages = data, data if errors.null is None else errors.null.apply(data)
        scores = [z_values(stage, np.array(nulls)) for stage in stages]
        return np.where(data.missing | data.exact, np.nan, scores)

    def _read(self, X: Any, known: dict[str, Any], covariates: Any) -> Measurements:
        return self._errors().apply(self._read_stated(X, known, covariates))

    def _read_stated(self, X: Any, known: dict[str, Any], covariates: Any) -> Measurements:
        X = check_X(self, X, reset=False, allow_nan=True)
        self._require_keywords(**known, covariates=covariates)
        design = self._design(covariates, len(X))
        return read_measurements(X, self._settings(), known, design, self._with_sizes_)

    def _design(self, covariates: Any, n_rows: int) -> Design:
        names = column_names(covariates)
        if names and self._covariate_names_ and names != self._covariate_names_:
            raise ValueError(
                f"covariates has the columns {names}, but fit saw {self._covariate_names_}. Pass "
                "the same ones in the same order."
            )
        encoder = CovariateEncoder.from_state(getattr(self, "_encoder_", None))
        design = encoder.encode(covariates, n_rows)
        if (found := len(design.values)) != (fitted := len(self.coef_.T)):
            raise ValueError(
                f"covariates has {found} column(s), but this EmpiricalBayes was fitted with "
                f"{fitted}. Pass the same covariates as in fit."
            )
        return design

    def _store(self, fit: FittedRowPrior, errors: ErrorModel, data: Measurements) -> None:
        columns = fit.prior.columns
        self._prior_, self._errors_ = fit.prior.to_state(), errors.to_state()
        if errors.null is not None:
            self.null_loc_, self.null_scale_ = errors.null.loc.copy(), errors.null.scale.copy()
            if len(columns) > 1:
                used = data.correlation
                self.null_correlation_ = np.eye(len(columns)) if used is None else used.mean(axis=2)
        if len(columns) > 1 and columns[0].null is not None:
            self.sharing_ = fit.prior.sharing()
        self.smoothing_, self.mode_ = fit.widths, fit.modes[0]
        self.dual_gap_, self.converged_, self.n_iter_ = fit.certificate
        self.null_proportion_ = np.zeros(len(columns))
        self.coef_, self.coef_std_ = np.zeros(fit.coef_std.shape), fit.coef_std
        self.precision_coef_ = np.zeros((len(columns), 2))
        for j, column in enumerate(columns):
            if column.null is not None:
                self.null_proportion_[j] = fit.prior.marginal(j).mass(np.array([column.null]))[0]
            if (side := column.side) is not None:
                self.coef_[j] = side.coef
                self.precision_coef_[j] = side.centre_slope, side.spread_slope

    def _row_prior(self) -> RowPrior:
        check_is_fitted(self)
        return RowPrior.from_state(self._prior_)


def _split(keywords: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """Return the family's keywords, and the covariates."""
    known = given_keywords(**keywords)
    return known, known.pop("covariates", None)


def _warn_if_errors_are_raw(data: Measurements) -> None:
    rows = data.rows
    if (
        isinstance(rows, Student)
        and np.ptp(rows.scale, axis=1).any()
        and np.median(rows.df) < _FEW_DF
    ):
        warn(
            f"These rows have about {np.median(rows.df):g} degrees of freedom. If their standard "
            "errors were estimated, as from replicates, the rows whose errors came out too small "
            "become discoveries, and far too many are false. Set pool_variances=True.",
            MisfitWarning,
        )


def _check_evidence(data: Measurements, weights: np.ndarray) -> None:
    totals = ~data.missing @ weights
    if not totals.all():
        raise ValueError(
            f"Column {int(totals.argmin())} of X says nothing about the prior: every cell is "
            "missing, or has an infinite scale, or zero exposure, trials or weight. Drop it."
        )
    n_rows, total = np.count_nonzero(weights), weights.sum()
    are_counts = np.allclose(weights, weights.round(), 1e-12, 1e-6)
    if total < n_rows / _WEIGHT_RATIO or (total > n_rows * _WEIGHT_RATIO and not are_counts):
        fault = "long" if total < n_rows else "short"
        warn(
            f"The weights of {n_rows:,} rows sum to {total:.3g}, and the fit takes that for the "
            f"number of observations, so its intervals will be too {fault}. "
            "Rescale survey or importance weights w to their effective number of rows, "
            "w * w.sum() / (w**2).sum(), or round them if they do count observations."
        )
