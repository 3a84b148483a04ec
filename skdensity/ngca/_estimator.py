"""The estimator."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import Estimator, atomic_fit
from .._core.runtime import progress, row_chunks, single_threaded_blas
from .._core.scores import information_criterion
from .._core.stored_state import public
from .._core.validation import as_generator
from .._tables.features import check_X
from .._tables.numbers import as_float_array
from .._tables.per_row import RoutingMixin
from .._tables.sample_weight import mean_score, total_score
from .._tables.table import column_names
from ._limits import check_shape
from ._linear_algebra import projector_on
from ._parameters import check_parameters, check_sizes, given_size, is_share, plan_stages
from ._refinement.signal_density import SignalDensity, whole_log_density
from ._structures.finder import ClusterFinder, OutlierFinder, StructureFinder
from ._structures.outlier_scores import OrdinaryRows
from ._subspace import Subspace, SubspaceFinder
from ._warnings import warn_if_few_rows, warn_if_no_signal, warn_if_not_converged
from ._whitening import Whitening, whiten

# In standard deviations. A row further out is infinitely far, since its squares could overflow.
_FARTHEST = 1e100


@public("skdensity")
class SparseNGCA(RoutingMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Find the subspace in which the data are not Gaussian.

    The model is a low-dimensional signal of any distribution, linearly mixed with independent
    Gaussian noise of any covariance. Unlike in independent component analysis, the signal's
    coordinates may depend on each other.

    A fit whitens the data, proposes directions by projection pursuit, fuses them into a subspace
    by the semidefinite relaxation of Diederichs, Juditsky, Nemirovski and Spokoiny (2011), and
    refines that subspace by likelihood. `whiten=False, init="random", refine=False` is the
    paper's Algorithm 1.

    Parameters
    ----------
    n_components : int, float, "auto" or "trace", default="auto"
        The dimension of the subspace, at most the rank of the data. "auto" keeps the components
        that pass the test at level `alpha`, and at least one. A float between 0 and 1 keeps the
        fewest of those that hold that share of their `non_gaussianity_`. "trace" solves the paper's
        problem (15): the least dimension that leaves no more than `residual_tolerance` outside.
    structure : {"any", "clusters", "outliers"}, default="any"
        What to look for. "any" takes every departure from the normal distribution, which in real
        tables is mostly skew and heavy tails. "clusters" takes the directions that show groups; if
        `n_components` asks for more, the rest show faint groups or else principal components.
        "outliers" takes the directions in which at most a tenth of the rows stand out.
    n_test_functions : int or "auto", default="auto"
        The number of test functions in each relaxation. "auto" is 10 per dimension of the data
        with `init="random"`. With "pursuit" it grows with `n_components` instead.
    n_stages : int, default=3
        The number of relaxations. Each aims its test functions at the subspace of the last.
    whiten : bool, default=True
        State the relaxation on whitened data, with sinusoids of several frequencies as test
        functions. If False, state it on standardised columns with the paper's damped tanh. The
        other steps do not depend on the coordinates, and the scores are white either way.
    init : {"pursuit", "random"}, default="pursuit"
        Where the first test functions point: near the results of projection pursuit, or anywhere.
    refine : bool, default=True
        Refine the relaxation's subspace by likelihood, and keep the likeliest of it and the
        subspaces from pursuit.
    alpha : float, default=0.05
        The level of the test of dimension, at most 0.5. It assumes independent rows.
    constraint_tolerance : float or None, default=None
        The bound ρ on `|G c|` in the paper's problem (11). `None` asks for `G c = 0`, which
        whitening can build into each test function: that relaxation is by far the fastest.
    residual_tolerance : float or None, default=None
        The bound of problem (15), which `n_components="trace"` needs. It should lie a little
        above the sampling noise: with `whiten=True`, try `sqrt((2 d + 100) / n)`
        for n rows and d columns.
    solver : {"auto", "dual_extrapolation", "ipm", "cvxpy"}, default="auto"
        The route for the relaxation: the fastest in-house method, the paper's method, the
        general interior-point core, or CVXPY with Clarabel. The last two refuse large problems.
    solver_options : dict or None, default=None
        Passed to that route. The first two take "tol" and "max_iter".
    tol : float or None, default=None
        The largest `dual_gap_ / objective_`. `None` is 1e-4 for interior-point methods, 2e-3 for
        "auto" with `whiten=False` or a `constraint_tolerance`, and 1e-2 for dual extrapolation.
    max_iter : int or None, default=None
        The limit on iterations in each relaxation. `None` is the route's own.
    n_jobs : int or None, default=None
        The number of parallel jobs in pursuit. The result does not depend on it. The searches for
        clusters and outliers use one job.
    verbose : int, default=0
        Show a progress bar.
    random_state : int, Generator, RandomState or None, default=None
        The source of the starts and the test functions.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features_in_)
        The filters. They give uncorrelated scores of unit variance, the least Gaussian first.
        Each is signed so that its largest weight on a standardised column is positive.
    mixing_ : ndarray of shape (n_features_in_, n_components_)
        The loadings: the covariances of the columns with the scores.
    mean_ : ndarray of shape (n_features_in_,)
        The columns' means.
    projector_ : ndarray of shape (n_features_in_, n_features_in_)
        The orthogonal projector on the span of `components_`. It is computed each time it is read.
    n_components_ : int
        The number of components.
    non_gaussianity_ : ndarray of shape (n_components_,)
        A lower estimate of each score's negentropy, in nats per row: how much better than the
        normal density its own density fits. With a `structure`, only what that structure gains.
    threshold_ : ndarray of shape (n_components_,)
        The non-Gaussianity that a search of pure noise exceeds with probability `alpha`, in the
        dimensions that the earlier components leave.
    n_significant_ : int
        The number of leading components that are above their thresholds.
    rank_ : int
        The rank of the centred data.
    log_likelihood_ : float
        The total log-likelihood of the training data.
    n_parameters_ : int
        The number of parameters of the whole model.
    objective_ : float
        The value of the last relaxation, to within half of `dual_gap_`.
    dual_gap_ : float
        The distance between an upper and a lower bound on that value, each from a feasible point.
    converged_ : bool
        Whether every relaxation reached `tol`, and `residual_tolerance` if that is given.
    n_iter_ : int
        The number of iterations of the last relaxation.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if `X` had names that are all strings.

    Warns
    -----
    skdensity.ngca.NoSignalWarning
        If no component is significant.
    skdensity.ngca.FewRowsWarning
        With fewer than 20 rows per dimension, or 3 for outliers.

    Notes
    -----
    A fit is refused at once past these limits. `X` may have 1,250 columns whatever its rows, 4,000
    with at most 25,000 rows, and 50,000 with at most 4,000 rows. There may be 300
    components, 10,000 stages and 15,000 test functions (3,000 with `whiten=False` or a
    `constraint_tolerance`), with rows × test functions² × stages at most 2e13. "ipm" and "cvxpy"
    take 71 dimensions, or about 70 test functions with those two settings, and
    "dual_extrapolation" takes 1,000 of either.

    Examples
    --------
    >>> from skdensity import SparseNGCA
    >>> from skdensity.datasets import make_ngca
    >>> X = make_ngca("D", 1000, 10, mix=True, random_state=0).data
    >>> model = SparseNGCA(random_state=0).fit(X)
    >>> model.n_components_
    2
    >>> model.transform(X).shape
    (1000, 2)
    >>> X[0] += 10 * X.std(axis=0)
    >>> int(SparseNGCA(structure="outliers", random_state=0).fit(X).outlier_scores(X).argmax())
    0
    """

    def __init__(
        self,
        n_components: int | float | str = "auto",
        *,
        structure: str = "any",
        n_test_functions: int | str = "auto",
        n_stages: int = 3,
        whiten: bool = True,
        init: str = "pursuit",
        refine: bool = True,
        alpha: float = 0.05,
        constraint_tolerance: float | None = None,
        residual_tolerance: float | None = None,
        solver: str = "auto",
        solver_options: Mapping[str, Any] | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.structure = structure
        self.n_test_functions = n_test_functions
        self.n_stages = n_stages
        self.whiten = whiten
        self.init = init
        self.refine = refine
        self.alpha = alpha
        self.constraint_tolerance = constraint_tolerance
        self.residual_tolerance = residual_tolerance
        self.solver = solver
        self.solver_options = solver_options
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @atomic_fit
    def fit(self, X: Any, y: Any = None) -> SparseNGCA:
        """Find the non-Gaussian subspace.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations. Constant, duplicate and collinear columns are allowed.
        y : None
            Ignored.

        Returns
        -------
        SparseNGCA
            The fitted estimator.
        """
        check_parameters(self)
        rng = as_generator(self.random_state)
        X = check_X(self, X, reset=True)
        check_shape(*X.shape)
        with single_threaded_blas(), progress(self.verbose, description="whitening") as bar:
            white, whitening = whiten(X)
            check_sizes(self, *white.shape)
            warn_if_few_rows(self.structure, *white.shape)
            finder = self._finder(X, white, whitening, rng, bar)
            subspace = self._find(finder, whitening, len(X), bar)
            axes = self._store(subspace, whitening)
            if isinstance(finder, OutlierFinder):
                ordinary = finder.ordinary_rows(axes[: self.n_significant_])
                self._density_["ordinary"] = ordinary.to_state()
            del finder, white
            self.log_likelihood_ = float(self._log_density(X).sum())
        warn_if_not_converged(self.solver, subspace.stage_bounds)
        warn_if_no_signal(self.structure, self.alpha, subspace.n_significant, len(subspace.axes))
        return self

    def _finder(
        self,
        X: np.ndarray,
        white: np.ndarray,
        whitening: Whitening,
        rng: np.random.Generator,
        bar: Any,
    ) -> SubspaceFinder | StructureFinder:
        if self.structure == "clusters":
            return ClusterFinder(X, white, whitening, self.alpha, rng, bar)
        if self.structure == "outliers":
            return OutlierFinder(white, self.alpha, rng, bar)
        pursuit = self.init == "pursuit"
        return SubspaceFinder(white, self.alpha, rng, self.n_jobs, bar, pursuit=pursuit)

    def _find(
        self, finder: SubspaceFinder | StructureFinder, whitening: Whitening, n_rows: int, bar: Any
    ) -> Subspace:
        size = given_size(self)
        if size is None:
            needs_no_start = self.n_components == "trace" and self.init == "random"
            size = 1 if needs_no_start else max(finder.count_significant(), 1)
        stages = plan_stages(self, whitening, n_rows, size, bar.update)
        subspace = finder.find(size, stages, refine=self.refine)
        if is_share(self.n_components):
            return subspace.leading(subspace.n_holding(float(self.n_components)), finder.density_on)
        if self.n_components == "auto":
            # An axis that barely passed may fail once the likelihood has moved it.
            return subspace.leading(max(subspace.n_significant, 1), finder.density_on)
        return subspace

    def _store(self, subspace: Subspace, whitening: Whitening) -> np.ndarray:
        """Set the fitted attributes, and return the axes with the signs of the components."""
        components = subspace.axes @ whitening.filters.T
        standardised = components * whitening.scale
        # The factor settles ties, such as those of duplicate columns, in favour of the first.
        largest = (np.abs(standardised) * (1 - 1e-9 * np.arange(components.shape[1]))).argmax(1)
        signs = np.sign(standardised[np.arange(len(components)), largest])[:, None]
        self.components_ = signs * components
        self.mixing_ = (signs * subspace.axes @ whitening.loadings).T
        self.mean_ = whitening.mean
        self.n_components_, self.rank_ = size, rank = subspace.axes.shape
        self.non_gaussianity_ = subspace.non_gaussianity
        self.threshold_ = subspace.thresholds
        self.n_significant_ = subspace.n_significant
        # The noise has a mean, a covariance and a regression on the scores. The subspace's
        # orientation adds size × n_noise parameters.
        n_noise = rank - size
        self.n_parameters_ = subspace.signal.n_parameters + n_noise * (n_noise + 3 + 4 * size) // 2
        last = subspace.stage_bounds[-1]
        self.objective_, self.dual_gap_, self.n_iter_ = last.value, last.gap, last.n_iter
        self.converged_ = all(
            bounds.converged and not bounds.missed_residual for bounds in subspace.stage_bounds
        )
        self._density_: dict[str, Any] = {
            "whitening": whitening.filters,
            "log_volume": whitening.log_volume,
            "model": subspace.signal.to_state(),
        }
        return signs * subspace.axes

    def _kept_in_refits(self) -> dict[str, Any]:
        return {"n_components": self.n_components_, "residual_tolerance": None}

    @property
    def projector_(self) -> np.ndarray:
        """The orthogonal projector on the span of `components_`."""
        check_is_fitted(self)
        return projector_on(self.components_)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def transform(self, X: Any) -> np.ndarray:
        """Return the scores, `(X - mean_) @ components_.T`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.

        Returns
        -------
        ndarray of shape (n_samples, n_components_)
            The scores, the least Gaussian first.
        """
        X = check_X(self, X, reset=False)
        scores = np.empty((len(X), self.n_components_))
        for rows in row_chunks(*X.shape):
            scores[rows] = (X[rows] - self.mean_) @ self.components_.T
        return scores

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Return the signal part in the original space, `X @ mixing_.T + mean_`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_)
            Scores.

        Returns
        -------
        ndarray of shape (n_samples, n_features_in_)
            The expected observation, given each row of scores.
        """
        check_is_fitted(self)
        names, expected = column_names(X) or [], list(self.get_feature_names_out())
        if names != expected and set(names) == set(expected):
            raise ValueError(f"X must have its columns in the same order as transform: {expected}.")
        scores = as_float_array(X, "X")
        if scores.ndim != 2 or scores.shape[1] != self.n_components_:
            raise ValueError(
                f"X has shape {scores.shape}, but inverse_transform takes scores, as transform "
                f"returns them: a 2-D array with {self.n_components_} column(s)."
            )
        signal = scores @ self.mixing_.T
        signal += self.mean_
        return signal

    def outlier_scores(self, X: Any) -> np.ndarray:
        """Return how strange each row is. Higher is stranger, and above 3 is an outlier.

        The score is -log10 of the chance that an ordinary row lies as far out, if ordinary rows are
        normal. So they exceed 3 about once in 1,000, and more often if their tails are heavy.
        A row scores high if it is far out within the significant components, or in all the
        directions together.

        With `structure="outliers"`, distance is measured against the bulk of the training rows.
        Otherwise it is measured against them all, so a group of outliers can hide itself.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training rows, or new ones.

        Returns
        -------
        ndarray of shape (n_samples,)
            The outlier scores.
        """
        X = check_X(self, X, reset=False)
        state = self._density_.get("ordinary")
        ordinary = OrdinaryRows.from_state(state) if state else OrdinaryRows.all_rows(self.rank_)
        values = np.empty(len(X))
        for rows in row_chunks(*X.shape):
            centred, white, is_far = self._whitened(X[rows])
            scores = centred @ self.components_[: self.n_significant_].T
            values[rows] = np.where(is_far, np.inf, ordinary.outlier_scores(white, scores))
        return values

    @np.errstate(over="ignore", invalid="ignore")
    def _whitened(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows centred, and whitened. Those that the mask marks too far are zeroed."""
        centred = X - self.mean_
        white = centred @ self._density_["whitening"]
        is_far = ~(np.einsum("nd,nd->n", white, white) < _FARTHEST**2)
        centred[is_far] = white[is_far] = 0.0
        return centred, white, is_far

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of the whole model: fitted in the subspace, Gaussian outside.

        If the training data had a rank below their number of columns, this is the density on the
        affine subspace that they span, and any departure from it is ignored.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log density at each row: `-inf` beyond 1e100 standard deviations.
        """
        X = check_X(self, X, reset=False)
        with single_threaded_blas():
            return self._log_density(X)

    def _log_density(self, X: np.ndarray) -> np.ndarray:
        signal = SignalDensity.from_state(self._density_["model"])
        values = np.empty(len(X))
        for rows in row_chunks(len(X), max(X.shape[1] // 4, 16)):
            _, white, is_far = self._whitened(X[rows])
            values[rows] = np.where(is_far, -np.inf, whole_log_density(white, signal))
        return values - self._density_["log_volume"]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per row, which can be compared across `n_components`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The observations.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.

        Returns
        -------
        float
            The weighted mean of `score_samples`. Higher is better.
        """
        return mean_score(self.score_samples(X), sample_weight)

    def aic(self, X: Any) -> float:
        """Return Akaike's criterion, -2 LL + 2 `n_parameters_`. Lower is better.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training data.

        Returns
        -------
        float
            The criterion. It does not pay for the search, so it favours too many components.
        """
        return self._criterion("aic", X)

    def bic(self, X: Any) -> float:
        """Return the Bayesian criterion, -2 LL + log(n) `n_parameters_`. Lower is better.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training data.

        Returns
        -------
        float
            The criterion.
        """
        return self._criterion("bic", X)

    def _criterion(self, name: str, X: Any) -> float:
        log_likelihood, n_rows = total_score(self.score_samples(X), None)
        return information_criterion(name, log_likelihood, n_rows, self.n_parameters_)
