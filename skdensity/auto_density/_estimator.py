"""`AutoDensity`: each column's own distribution, joined by stacked normal mixtures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._columns.fit import FittedColumn, fit_column
from .._columns.model import ColumnModel
from .._core.estimator import Estimator, atomic_fit
from .._core.runtime import parallel_map, progress, single_threaded_blas, warn
from .._core.stored_state import public
from .._core.validation import as_generator, check_bool, check_int, check_option, check_run_controls
from .._core.weights import are_counts, effective_weights
from .._distributions.batch import BatchDistribution
from .._tables.features import check_transformed
from .._tables.per_column import check_feature, column_labels
from .._tables.per_row import RoutingMixin
from .._tables.sample_weight import check_sample_weight, mean_score
from .._tables.table import build_frame, named_as_in_fit, open_table
from ..exceptions import ConvergenceWarning
from . import _input
from ._dependence.stacking import Dependence, fit_dependence
from ._diagnostics import warn_of_close_calls, warn_of_degenerate_columns
from ._distribution import ColumnDistribution
from ._given_rows import GivenRows
from ._table_density import TableDensity


@public("skdensity")
class AutoDensity(RoutingMixin, OneToOneFeatureMixin, TransformerMixin, DensityMixin, Estimator):
    """The distribution of a table as it comes: measurements, counts, flags, exact zeros and gaps.

    Each column gets a distribution of its own, which maps it to a standard normal score. The
    dependence between the columns is an average of normal mixtures of many sizes, whose weights
    maximise the likelihood of held-out rows. NaN is a missing cell in every method.

    Parameters
    ----------
    column_types : str, list or dict, default="auto"
        "continuous", "discrete" (counts, ratings, flags, numbered categories), "mixed" (point
        masses beside a continuous part) or "auto" (detected): one for all columns, a list with one
        for each, or a dict by name or position, in which the other columns are "auto".
    support : pair, list or dict, default=None
        The bounds `(low, high)` of the values, with None for an open end: one pair for all columns,
        a list, or a dict. Draws stay within them, and a row outside them scores `-inf`.
    dependence : {"mixture", "gaussian", "independent"}, default="mixture"
        "gaussian" is one normal distribution on the scores, which is a Gaussian copula.
    random_state : int, RandomState, Generator or None, default=None
        Governs the folds and the starts of the mixtures. Pass an integer for a repeatable fit.
    n_jobs : int, default=None
        The number of columns to fit in parallel. It does not change the result.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    column_types_ : ndarray of str, of shape (n_features,)
        The type of each column.
    point_masses_ : list of ndarray
        For each mixed column, the values that have a probability of their own. Empty for the rest.
    support_ : ndarray of shape (n_features, 2)
        The least and the greatest value that each column can take.
    n_components_ : int
        The number of normal components in all the mixtures. Scoring takes time in proportion.
    log_likelihood_ : float
        The total log-likelihood of the training rows.
    dual_gap_ : float
        The sum of the gaps of the convex programs: each column's polynomial, and the weights of
        the mixtures. It does not cover the columns' bases or the mixtures themselves.
    converged_ : bool
        Whether each of those programs reached its tolerance.
    n_iter_ : int
        Their total number of iterations.
    n_features_in_ : int
        The number of columns, which can be at most 200.
    feature_names_in_ : ndarray of str
        Their names, if `X` had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skdensity import AutoDensity
    >>> rng = np.random.default_rng(0)
    >>> size = rng.lognormal(size=500)
    >>> visits = rng.poisson(size)
    >>> spent = np.where(visits > 0, size * rng.gamma(9, size=500), 0)
    >>> model = AutoDensity(random_state=0).fit(np.column_stack([size, visits, spent]))
    >>> model.column_types_.tolist()
    ['continuous', 'discrete', 'mixed']
    >>> usual, strange = model.score_samples([[1.0, 2, 9.0], [1.0, 0, 9.0]])
    >>> bool(usual > strange)
    True
    >>> float(model.distribution(2, given={1: 0}).median())
    0.0
    """

    def __init__(
        self,
        *,
        column_types: Any = "auto",
        support: Any = None,
        dependence: str = "mixture",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.column_types = column_types
        self.support = support
        self.dependence = dependence
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @atomic_fit
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> AutoDensity:
        """Fit the columns, and then their dependence.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows, with NaN for missing cells.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Whole numbers repeat their rows. Other weights are relative, like a survey's, and their
            scale does not matter.

        Returns
        -------
        self
        """
        kind = check_option(self.dependence, "dependence", ["mixture", "gaussian", "independent"])
        check_run_controls(self.verbose, self.n_jobs)
        rng = as_generator(self.random_state)
        X = _input.read_table(self, X, reset=True)
        weights = check_sample_weight(sample_weight, len(X))
        if not weights.all():
            X, weights = X[weights > 0], weights[weights > 0]
        counted = weights if are_counts(weights) else effective_weights(weights)

        fits = self._fit_columns(X, counted)
        columns = [fit.model for fit in fits]
        with single_threaded_blas(), progress(self.verbose, None, "Sizes of mixtures") as bar:
            dependence = fit_dependence(X, counted, columns, kind, rng, bar.update)
            density = TableDensity(columns, dependence.layers)
            self.log_likelihood_ = float(weights @ density.log_density(X))
        self._density_ = density.to_state()
        self._describe(fits, dependence)
        labels = list(map(repr, column_labels(self)))
        warn_of_close_calls(fits, labels)
        warn_of_degenerate_columns(X, labels, joined=kind != "independent")
        return self

    def _fit_columns(self, X: np.ndarray, weights: np.ndarray) -> list[FittedColumn]:
        names = column_labels(self)
        types = _input.read_column_types(self.column_types, names)
        supports = _input.read_supports(self.support, names)
        for x, name, support in zip(X.T, names, supports, strict=True):
            _input.check_column(x, repr(name), support)
        unequal = None if (weights == 1).all() else weights
        tasks = [(x, unequal, *rest) for x, *rest in zip(X.T, types, supports, strict=True)]
        return parallel_map(_fit_task, tasks, self.n_jobs)

    def _describe(self, fits: list[FittedColumn], dependence: Dependence) -> None:
        self.column_types_ = np.array([fit.type for fit in fits], dtype=object)
        self.point_masses_ = [
            fit.model.atoms.copy() if fit.type == "mixed" else np.empty(0) for fit in fits
        ]
        self.support_ = np.array([fit.model.limits() for fit in fits])
        self.n_components_ = sum(len(layer.mixture.means) for layer in dependence.layers)
        solves: list[Any] = [*fits, dependence]
        self.dual_gap_ = float(sum(solve.gap for solve in solves))
        self.n_iter_ = int(sum(solve.n_iter for solve in solves))
        self.converged_ = all(solve.converged for solve in solves)
        if not self.converged_:
            names = [*(f"column {name!r}" for name in column_labels(self)), "the mixtures"]
            short = [name for name, solve in zip(names, solves, strict=True) if not solve.converged]
            warn(
                f"The convex program of {' and of '.join(short)} stopped with a log-likelihood up "
                f"to {self.dual_gap_:.3g} below its maximum. The model is still a distribution. "
                "Set such a column's type or support, or try another random_state.",
                ConvergenceWarning,
            )

    def _fitted_density(self) -> TableDensity:
        check_is_fitted(self)
        return TableDensity.from_state(self._density_)

    def _fitted_columns(self) -> list[ColumnModel]:
        check_is_fitted(self)
        return [ColumnModel.from_state(state) for state in self._density_["columns"]]

    def _as_output(self, array: np.ndarray, X: Any = None) -> Any:
        """Return `array` in the container that `set_output` asks for, with the index of `X`."""
        # scikit-learn has no public way to read that setting, other than to see what it does.
        gaps = named_as_in_fit(self, np.full((1, self.n_features_in_), np.nan))
        probe = open_table(self.transform(gaps))
        if probe.names is None:
            return array
        return build_frame(list(array.T), probe.names, probe.library, open_table(X).row_labels)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log-likelihood of each row. Lower is stranger.

        It is a log-density in continuous cells, and a log-probability in discrete cells and at
        point masses. Missing cells are integrated out.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            `-inf` only outside a given `support`. Another value that its column cannot take, such
            as 2.5 among small counts, scores at least 27 below the nearest that it can. But a value
            between many discrete amounts, such as 1434 among multiples of 50, scores as an unseen
            amount does.
        """
        X = _input.read_table(self, X, reset=False)
        return self._fitted_density().log_density(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per row. The parameters are those of `fit`.

        Returns
        -------
        float
            Higher is better. Two models can be compared only if their column types agree.
        """
        return mean_score(self.score_samples(X), sample_weight)

    def score_features(self, X: Any) -> Any:
        """Return the log-likelihood of each cell, given the other cells of its row.

        Each column has its own units, so compare a cell with the same column of usual rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            NaN for missing cells. The container follows `set_output`.
        """
        rows = _input.read_table(self, X, reset=False)
        return self._as_output(self._fitted_density().cell_log_densities(rows), X)

    def impute(self, X: Any, *, rounded: bool = False) -> Any:
        """Fill each missing cell with its mean, given the other cells of its row.

        The mean is taken over values up to a little beyond the training data, so that a heavy tail
        cannot dominate it. For random fillings, use `sample` with `given`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. They are not changed.
        rounded : bool, default=False
            Whether to move each mean to the nearest value that its column can take, so that counts
            are whole and flags are 0 or 1. Without that the squared error is lower, and a flag is
            filled with its probability.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            A filled copy. The container follows `set_output`.
        """
        rows, density = _input.read_table(self, X, reset=False), self._fitted_density()
        filled = density.conditional_means(rows)
        for j, column in enumerate(density.columns if check_bool(rounded, "rounded") else ()):
            gaps = np.isnan(rows[:, j])
            filled[gaps, j] = column.as_drawn(column.nearest(filled[gaps, j]))
        return self._as_output(filled, X)

    def sample(
        self,
        n_samples: int = 1,
        random_state: Any = None,
        *,
        given: Mapping[Any, Any] | None = None,
    ) -> Any:
        """Draw rows. Flags stay flags, counts are whole, point masses are exact, and supports hold.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        random_state : int, RandomState, Generator or None, default=None
            The source of randomness.
        given : dict or pandas.Series, default=None
            Values that some columns, by name or position, have in every row. NaN is not given.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            Independent draws, without missing cells. The container follows `set_output`.
        """
        density, n_samples = self._fitted_density(), check_int(n_samples, "n_samples")
        row = _input.read_given_row(given, column_labels(self), density.columns)
        return self._as_output(density.sample(n_samples, row, as_generator(random_state)))

    def distribution(self, feature: int | str = 0, *, given: Any = None) -> Any:
        """Return the distribution of one column, with the methods of one of `scipy.stats`.

        Parameters
        ----------
        feature : int or str, default=0
            The column's position or name.
        given : dict, pandas.Series, data frame or 2-D array, default=None
            The values of some other columns, as in `sample`. The rest are integrated out. A table
            gives one distribution for each of its rows, whose gaps may differ. A data frame may
            hold any of the columns, and an array holds them all. If `feature` is among them, its
            cells are ignored.

        Returns
        -------
        ColumnDistribution or BatchDistribution
            With `pdf`, `pmf`, `cdf`, `ppf`, `rvs`, `mean`, `interval` and the rest. The second is
            for a table, and keeps a copy of it.
        """
        density, names = self._fitted_density(), column_labels(self)
        j = check_feature(feature, names, len(names))
        if not _input.is_one_row(given):
            X = _input.read_given_table(given, j, names, density.columns)
            return BatchDistribution(GivenRows(density, j, X))
        row = _input.read_given_row(given, names, density.columns)
        if not np.isnan(row[j]):
            raise ValueError(
                f"Column {names[j]!r} is both the feature and given. Leave it out of given, for "
                "instance with row.drop(name)."
            )
        return ColumnDistribution(density.conditional(j, row[None]).to_state())

    def transform(self, X: Any) -> np.ndarray:
        """Return each cell's normal score under its column's own distribution.

        A continuous column becomes standard normal. A value with a probability of its own gets the
        score of the middle of that probability. The columns keep their dependence.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Finite scores, and NaN for missing cells. A value that its column cannot take gets the
            score of the nearest that it can.
        """
        pairs = zip(_input.read_table(self, X, reset=False).T, self._fitted_columns(), strict=True)
        return np.column_stack([column.middle_score(x) for x, column in pairs])

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Undo `transform`: return the values that have these normal scores.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Normal scores, with NaN for missing cells.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Values that the columns can take.
        """
        columns, scores = self._fitted_columns(), check_transformed(self, X, allow_any=True)
        result = np.full(scores.shape, np.nan)
        for j, column in enumerate(columns):
            seen = ~np.isnan(scores[:, j])
            result[seen, j] = column.value_at(scores[seen, j].clip(-1e3, 1e3))
        return result


def _fit_task(task: tuple[Any, ...]) -> FittedColumn:
    return fit_column(*task)
