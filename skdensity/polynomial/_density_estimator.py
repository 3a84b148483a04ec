"""`PolyBaseDensity`: maximum likelihood over nonnegative polynomials times a base density."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import atomic_fit
from .._core.runtime import warn
from .._core.scores import information_criterion
from .._core.stored_state import public
from .._core.validation import as_generator, check_bool, check_int, check_option
from .._tables.features import check_transformed, check_X
from .._tables.per_column import check_feature, column_labels, per_column
from .._tables.per_row import RoutingMixin, given_keywords, routing_hint
from .._tables.sample_weight import check_sample_weight
from ._densities.column_density import column_density
from ._densities.independent import IndependentDensity
from ._densities.scipy_distribution import PolyBaseDistribution
from ._diagnostics import warn_if_not_counts, warn_not_converged
from ._input_rows import RowEnds, read_histogram, read_rows
from ._joint.density import JointDensity
from ._model.constraints import DensityConstraints
from ._parameters import read_constraints, read_settings, read_shape
from ._refits import WarmStarted
from ._table_fit import fit_independently, fit_jointly


@public("skdensity")
class PolyBaseDensity(
    RoutingMixin, OneToOneFeatureMixin, TransformerMixin, DensityMixin, WarmStarted
):
    """Density estimation by a nonnegative polynomial times a base density.

    The model is f(x) = p(x) K(x; β). For a given β, maximum likelihood over p is a semidefinite
    program, with or without a shape, and `dual_gap_` certifies its solution. β is found by a
    global search of the profile likelihood, and the degree by an information criterion.

    For the most accurate density, with nothing else to choose, use `base="adaptive"`. Several
    columns are independent, unless `dependence="joint"`.

    Parameters
    ----------
    degree : int or "auto", default="auto"
        The degree of p, at most 40. "auto" takes the best `criterion` up to `max_degree`, and gives
        a `MisfitWarning` if that density is far from the data. On the whole line, and for a
        symmetric density, an odd degree fits as the even one below. With a positive `smoothing`,
        "auto" is simply high enough for more terms to change little.
    base : str, default="normal"
        The base K: "adaptive", "normal", "exponential", "uniform", "lognormal", "logitnormal" or
        "auto". "adaptive" fits the base to the column too, as an average of small mixtures, and
        makes p a polynomial in that base's distribution function. It follows heavy tails, sharp
        peaks and hard edges, and takes no `loc`, `scale`, `shape` or `symmetric`. "lognormal" is
        the normal model of log x, and "logitnormal" that of the logit of x on `support`. "auto"
        takes the best `criterion` among the bases, other than "adaptive", that the data and the
        other parameters allow. It tries the uniform base only if `support` has a finite upper end,
        or the shape is "increasing".
    loc, scale : float, array-like of shape (n_features,), dict or None, default=None
        β. A number fixes it, and `None` estimates it. They are the mean and standard deviation of
        the normal base (of the log or the logit for those bases), the origin and 1/λ of the
        exponential base, and the lower end and width of the uniform one. With
        `dependence="joint"`, `scale` may also be a covariance matrix. Here and in `support` and
        `mode`, a dict gives values by a column's name or position, and others get `None`.
    support : (a, b), a list of one such pair per column, dict or None, default=None
        For the uniform base, an end that is `None` is estimated. The logit-normal base needs both.
        For the exponential and lognormal bases, `a` is the origin, 0 by default, and `b` is `None`
        or infinite. For the adaptive base, an end that is `None` is infinite.
    shape : {None, "unimodal", "decreasing", "increasing"}, default=None
        A shape that the density has exactly, everywhere on its support.
    mode : float, array-like of shape (n_features,), dict or None, default=None
        The peak of a unimodal density. `None` estimates it.
    symmetric : bool, default=False
        Whether the density is symmetric, about `loc` for the normal base and about the middle of
        the support for the uniform and logit-normal ones.
    boundary : {"free", "zero", "flat"}, default="free"
        At each finite end of the support the density is free, or 0, or 0 with slope 0.
    smoothing : float, "auto" or None, default=None
        The weight of a roughness penalty, which shrinks the term of degree k in p by about
        1 / (1 + smoothing k³ / 2). Useful values lie between 1e-5 and 10, and "auto" takes the best
        `criterion`. `None` means "auto" for the adaptive base, and 0 for the others.
    criterion : {"aic", "bic"}, default="aic"
        What an automatic degree, smoothing or base minimises. With the adaptive base, "bic" raises
        the cost of every parameter, and so gives a smoother density.
    max_degree : int or None, default=None
        The highest degree that "auto" tries. `None` means the square root of the number of rows,
        plus the degrees that `boundary` and `mode` use up, going past 20 only while the criterion
        is near its best. Either way, tied values cannot raise the degree past half the number of
        distinct values, with ties discounted: only the other rows can.
    average : bool, default=False
        Whether to average the densities of the models tried, instead of keeping only the best. The
        weights are exp(-Δ / 6), with Δ a model's `criterion` less the best. This predicts new rows
        better, and is slower to evaluate. `support_` and `log_likelihood_` are then those of the
        average, `dual_gap_` is the largest among its models, and the other attributes describe
        the best model. The adaptive base is an average either way.
    dependence : {"independent", "joint"}, default="independent"
        For several columns: one model each, or, for two to four, one sum of squares of total
        degree `degree` times a multivariate normal. The joint model takes exact rows, and no
        support, shape, boundary or smoothing.
    solver : {"auto", "ipm", "cvxpy"}, default="auto"
        What solves the convex problem of the returned model: Newton's method on a low-rank
        factor, the interior-point core, or Clarabel through CVXPY. The search for β and the
        degree is the same for all three.
    solver_options : dict or None, default=None
        Passed to that solver.
    tol : float or None, default=None
        The largest duality gap per row that counts as converged. `None` means 1e-8, or 1e-6 for
        "cvxpy".
    max_iter : int or None, default=None
        The most iterations of that solve. `None` leaves it to the solver.
    verbose : int, default=0
        Whether to show a progress bar.
    n_jobs : int or None, default=None
        How many columns to fit at once. `None` means 1, and -1 all cores.

    Attributes
    ----------
    degree_ : ndarray of shape (n_features,)
        The degree of each column's polynomial.
    base_ : ndarray of shape (n_features,)
        The name of each column's base.
    loc_, scale_ : ndarray of shape (n_features,)
        β of each column. For the adaptive base, about its median and interquartile range.
    smoothing_ : ndarray of shape (n_features,)
        The weight of each column's roughness penalty.
    support_ : ndarray of shape (n_features, 2)
        The ends of each column's support, infinite where there is none.
    mode_ : ndarray of shape (n_features,)
        Where each column's density is highest.
    polynomial_ : list of numpy.polynomial series
        Each column's p, as a function of x (of log(x - a) for the lognormal base, of the logit for
        the logit-normal one, and of the base's distribution function for the adaptive one). For a
        joint fit, this and the attributes above describe the marginal densities.
    base_covariance_ : ndarray of shape (n_features, n_features)
        The covariance of the normal base. Only a joint fit has it.
    n_parameters_ : int or float
        The number of free parameters, over all columns. With a penalty or the adaptive base, their
        effective number.
    log_likelihood_ : float
        The total log-likelihood of the training data, without any penalty.
    dual_gap_ : float
        How much higher `log_likelihood_` could be at this degree, β and mode. With a penalty, that
        is said of the penalised log-likelihood. With truncated rows, whose likelihood is not
        concave, it is the gap of the convex problem that touches it at the fit.
    converged_ : bool
        Whether the gap per row is within `tol`.
    n_iter_ : int
        The iterations of the final solve; the largest over the columns.
    selection_results_ : dict of ndarrays
        One entry per model tried, ready for `pandas.DataFrame`: "feature", "base", "degree", "loc",
        "scale", "log_likelihood", "n_parameters", "aic", "bic" and "selected", and with `average`
        "weight". Models far from winning get a shorter search, so their likelihoods may be low.
        With a penalty there is one entry per base and "smoothing". With the adaptive base there is
        one per mixture, with its "warp", "kernel", "n_components" and "weight".
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had string names.

    See Also
    --------
    PolyIntensity : The same polynomials as the intensity of a Poisson process.

    Examples
    --------
    >>> from skdensity import PolyBaseDensity
    >>> from skdensity.datasets import load_buffalo_snowfall
    >>> snow = load_buffalo_snowfall().data
    >>> model = PolyBaseDensity(4).fit(snow)
    >>> round(model.log_likelihood_, 3)
    -283.995
    >>> bool(model.dual_gap_ < 1e-6)
    True
    >>> round(float(model.distribution().mean()), 1)
    80.3
    >>> adaptive = PolyBaseDensity(base="adaptive").fit(snow)
    >>> round(float(adaptive.distribution().median()))
    80
    """

    def __init__(
        self,
        degree: int | str = "auto",
        *,
        base: str = "normal",
        loc: Any = None,
        scale: Any = None,
        support: Any = None,
        shape: str | None = None,
        mode: Any = None,
        symmetric: bool = False,
        boundary: str = "free",
        smoothing: float | str | None = None,
        criterion: str = "aic",
        max_degree: int | None = None,
        average: bool = False,
        dependence: str = "independent",
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.degree = degree
        self.base = base
        self.loc = loc
        self.scale = scale
        self.support = support
        self.shape = shape
        self.mode = mode
        self.symmetric = symmetric
        self.boundary = boundary
        self.smoothing = smoothing
        self.criterion = criterion
        self.max_degree = max_degree
        self.average = average
        self.dependence = dependence
        self.solver = solver
        self.solver_options = solver_options
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.n_jobs = n_jobs

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "degree_" in state:
            state = {"smoothing_": np.zeros(len(state["degree_"])), **state}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        from_zero = self.support is None and (self.base == "lognormal" or self.loc is None)
        tags.input_tags.positive_only = from_zero and self.base in ("exponential", "lognormal")
        return tags

    @atomic_fit
    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        upper: Any = None,
        truncated_below: Any = None,
        truncated_above: Any = None,
    ) -> PolyBaseDensity:
        """Fit the density by maximum likelihood.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations, or with `upper` their lower ends, which may then be `-inf`.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts. Rescale survey weights w to their effective number of
            rows, `w * w.sum() / (w**2).sum()`.
        upper : array-like of shape (n_samples,) or (n_samples, n_features), default=None
            Row i lies in `[X[i], upper[i]]`: equal ends mean an exact value, and `inf` a
            right-censored one.
        truncated_below, truncated_above : float or array-like, default=None
            Row i was seen only because it lay between them, as with an age at entry or a
            deductible. They have the shapes of `upper`, and may be infinite. The fit is of the
            whole population, the unseen rows included.

        Returns
        -------
        self
        """
        rows = self._read_rows(X, upper, truncated_below, truncated_above, reset=True)
        weights = (
            None if sample_weight is None else check_sample_weight(sample_weight, len(rows[0]))
        )
        self._expects_upper_ = rows.is_censored
        limits = {"truncated_below": rows.below, "truncated_above": rows.above}
        if rows.is_truncated:
            given = given_keywords(**limits).items()
            self._limits_ = [name for name, ends in given if np.isfinite(ends).any()]
        return self._fit(rows, weights)

    @atomic_fit
    def fit_histogram(
        self,
        counts: Any,
        bin_edges: Any,
        *,
        truncated_below: Any = None,
        truncated_above: Any = None,
    ) -> PolyBaseDensity:
        """Fit one column to a histogram, by the exact probability of each bin.

        Parameters
        ----------
        counts : array-like of shape (n_bins,)
            The number of observations in each bin (not a normalised density).
        bin_edges : array-like of shape (n_bins + 1,)
            The edges, ascending. The outer ones may be infinite.
        truncated_below, truncated_above : float, default=None
            Values beyond them were not counted.

        Returns
        -------
        self
        """
        counts, edges = read_histogram(counts, bin_edges)
        self.n_features_in_, self._expects_upper_ = 1, False
        lower, upper = edges[:-1, None][counts > 0], edges[1:, None][counts > 0]
        rows = read_rows(lower, upper, truncated_below, truncated_above)
        return self._fit(rows, counts[counts > 0])

    def _fit(self, rows: RowEnds, weights: np.ndarray | None) -> PolyBaseDensity:
        settings = read_settings(self, self.base)._replace(
            average=check_bool(self.average, "average")
        )
        warn_if_not_counts(weights, settings)
        dependence = check_option(self.dependence, "dependence", ["independent", "joint"])
        names, starts = column_labels(self), self._take_starts()
        modes = per_column(self.mode, "mode", names)
        if dependence == "joint" and len(names) > 1:
            self._check_joint(rows)
            loc, scale = (
                per_column(value, name, names) if isinstance(value, dict) else value
                for name, value in (("loc", self.loc), ("scale", self.scale))
            )
            fitted, found = fit_jointly(
                rows.lower, weights, names, settings, loc, scale, self.n_jobs, starts
            )
        else:
            constraints = self._read_constraints(names, modes)
            fitted, found = fit_independently(
                rows, weights, names, settings, constraints, self.n_jobs, starts
            )
        self._offer_starts(found)
        for name, value in fitted.items():
            setattr(self, name, value)
        self._describe_columns(np.array(modes, dtype=float))
        if not self.converged_:
            warn_not_converged(self.solver, self.n_iter_, self.dual_gap_)
        return self

    def _read_constraints(self, names: list[Any], modes: list[Any]) -> list[DensityConstraints]:
        columns = zip(
            [read_shape(self.shape, mode, self.symmetric, self.boundary) for mode in modes],
            per_column(self.loc, "loc", names),
            per_column(self.scale, "scale", names),
            per_column(self.support, "support", names, pairs=True),
            strict=True,
        )
        return [read_constraints(self.base, self.average, *column) for column in columns]

    def _check_joint(self, rows: RowEnds) -> None:
        asked = {
            "support": self.support is not None,
            "shape": self.shape is not None,
            "mode": self.mode is not None,
            "symmetric": self.symmetric,
            "boundary": self.boundary != "free",
            "average": self.average,
            "a loc or scale for some columns only": any(
                isinstance(value, dict) and len(value) < self.n_features_in_
                for value in (self.loc, self.scale)
            ),
            f"base={self.base!r}": self.base not in ("normal", "auto"),
            "smoothing": self.smoothing,
            "upper": rows.is_censored,
            "truncated rows": rows.is_truncated,
        }
        if given := [name for name, is_given in asked.items() if is_given]:
            raise ValueError(
                "dependence='joint' is a polynomial times a multivariate normal, fitted to exact "
                f"rows. It does not take {', '.join(given)}. Use dependence='independent' for that."
            )

    def _describe_columns(self, modes: np.ndarray) -> None:
        densities = [column_density(state) for state in self._columns_]
        columns = [density.describe() for density in densities]
        self.degree_ = np.array([column.degree for column in columns])
        self.base_ = np.array([column.base for column in columns], dtype=object)
        self.loc_ = np.array([column.loc for column in columns])
        self.scale_ = np.array([column.scale for column in columns])
        self.support_ = np.array([(density.start, density.end) for density in densities])
        self.mode_ = np.where(np.isnan(modes), [column.mode for column in columns], modes)
        self.polynomial_ = [column.polynomial for column in columns]

    def _fitted_density(self) -> IndependentDensity | JointDensity:
        check_is_fitted(self)
        if self._joint_ is not None:
            return JointDensity.from_state(self._joint_)
        densities = [column_density(state) for state in self._columns_]
        return IndependentDensity(densities, self._estimated_ends_, column_labels(self))

    def _read_rows(
        self, X: Any, upper: Any, below: Any, above: Any, reset: bool = False
    ) -> RowEnds:
        X = check_X(self, X, reset=reset, allow_inf=upper is not None)
        self._check_column_order(
            {"upper": upper, "truncated_below": below, "truncated_above": above}
        )
        return read_rows(X, upper, below, above)

    def _log_likelihoods(self, rows: RowEnds) -> np.ndarray:
        density = self._fitted_density()
        if isinstance(density, IndependentDensity):
            return density.logpdf(rows)
        if rows.is_censored or rows.is_truncated:
            raise ValueError(
                "A joint model scores exact rows only, without truncation. Use "
                "dependence='independent'."
            )
        return density.logpdf(rows.lower)

    def _require_limits(self, below: Any, above: Any) -> None:
        for name, ends in (("truncated_below", below), ("truncated_above", above)):
            if ends is None and name in getattr(self, "_limits_", ()):
                raise ValueError(
                    f"This model was fitted with `{name}`, so it needs `{name}` for these rows "
                    "too. Pass an infinite one if they are not truncated. " + routing_hint(name)
                )

    def _total_log_likelihood(self, rows: RowEnds, sample_weight: Any) -> tuple[float, float]:
        """Return the total log-likelihood, and the number of rows by weight."""
        self._require_limits(rows.below, rows.above)
        if rows.upper is None and self._expects_upper_:
            warn(
                "This model was fitted with `upper`, but these rows come without it and count as "
                "exact. Pass upper=... here too (upper=X for exact rows). " + routing_hint("upper"),
            )
        weights = check_sample_weight(sample_weight, len(rows.lower))
        if not (kept := weights > 0).all():
            rows, weights = rows.take(kept), weights[kept]
        return float(weights @ self._log_likelihoods(rows)), float(weights.sum())

    def score_samples(
        self, X: Any, *, upper: Any = None, truncated_below: Any = None, truncated_above: Any = None
    ) -> np.ndarray:
        """Return the log-density of each row, or the log-probability of its interval.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The points, or the intervals' lower ends.
        upper : array-like of shape (n_samples,) or (n_samples, n_features), default=None
            The intervals' upper ends, as in `fit`.
        truncated_below, truncated_above : float or array-like, default=None
            With these, a row is scored given that it lies between them. Without, it is scored as
            one of the whole population.

        Returns
        -------
        ndarray of shape (n_samples,)
            `-inf` outside the support, with an `OutsideSupportWarning` if that was estimated.
        """
        return self._log_likelihoods(self._read_rows(X, upper, truncated_below, truncated_above))

    def score(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        upper: Any = None,
        truncated_below: Any = None,
        truncated_above: Any = None,
    ) -> float:
        """Return the mean log-likelihood per row. The parameters are those of `fit`.

        Returns
        -------
        float
            Higher is better.
        """
        rows = self._read_rows(X, upper, truncated_below, truncated_above)
        log_likelihood, n_rows = self._total_log_likelihood(rows, sample_weight)
        return log_likelihood / n_rows

    def aic(
        self,
        X: Any,
        sample_weight: Any = None,
        *,
        upper: Any = None,
        truncated_below: Any = None,
        truncated_above: Any = None,
    ) -> float:
        """Return Akaike's criterion on these rows. The parameters are those of `fit`.

        Returns
        -------
        float
            -2 log-likelihood + 2 `n_parameters_`. Lower is better.
        """
        rows = self._read_rows(X, upper, truncated_below, truncated_above)
        log_likelihood, n_rows = self._total_log_likelihood(rows, sample_weight)
        return information_criterion("aic", log_likelihood, n_rows, self.n_parameters_)

    def bic(
        self,
        X: Any,
        sample_weight: Any = None,
        *,
        upper: Any = None,
        truncated_below: Any = None,
        truncated_above: Any = None,
    ) -> float:
        """Return the Bayesian criterion on these rows. The parameters are those of `fit`.

        Returns
        -------
        float
            -2 log-likelihood + `n_parameters_` log(rows). Lower is better.
        """
        rows = self._read_rows(X, upper, truncated_below, truncated_above)
        log_likelihood, n_rows = self._total_log_likelihood(rows, sample_weight)
        return information_criterion("bic", log_likelihood, n_rows, self.n_parameters_)

    def transform(self, X: Any) -> np.ndarray:
        """Return each column's distribution function, which makes it uniform on [0, 1].

        For a joint fit each column is conditioned on those before it (the Rosenblatt transform).

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The points.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Probabilities.
        """
        X = check_X(self, X, reset=False)
        return self._fitted_density().rosenblatt(X)

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Invert `transform`: return each column's quantiles.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Probabilities, from 0 to 1.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The points.
        """
        density, X = self._fitted_density(), check_transformed(self, X)
        if X.min(initial=0) < 0 or X.max(initial=1) > 1:
            raise ValueError(
                "inverse_transform takes probabilities, but X has values outside [0, 1]."
            )
        return density.inverse_rosenblatt(X)

    def sample(self, n_samples: int = 1, random_state: Any = None) -> np.ndarray:
        """Draw rows from the fitted density.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        random_state : int, RandomState, Generator or None, default=None
            The source of randomness.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Independent draws.
        """
        return self._fitted_density().sample(
            check_int(n_samples, "n_samples"), as_generator(random_state)
        )

    def distribution(self, feature: int | str = 0) -> PolyBaseDistribution:
        """Return the (marginal) density of one column as a frozen `scipy.stats` distribution.

        Parameters
        ----------
        feature : int or str, default=0
            The column's position or name.

        Returns
        -------
        PolyBaseDistribution
            With `pdf`, `cdf`, `sf`, `ppf`, `rvs`, `mean`, `interval` and the rest, and `hazard`.
        """
        check_is_fitted(self)
        position = check_feature(feature, column_labels(self), self.n_features_in_)
        return PolyBaseDistribution(self._columns_[position])
