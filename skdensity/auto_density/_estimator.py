"""`AutoDensity`: each column's own distribution, joined by stacked mixtures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._columns.fit import FittedColumn
from .._columns.model import ColumnModel
from .._core.estimator import Estimator, atomic_fit
from .._core.runtime import progress, single_threaded_blas, warn
from .._core.stored_state import public
from .._core.validation import as_generator, check_bool, check_int, check_option, check_run_controls
from .._core.weights import are_counts, effective_weights
from .._distributions.batch import BatchDistribution
from .._tables.features import check_transformed, open_X
from .._tables.per_column import check_feature, column_labels, per_column
from .._tables.per_row import RoutingMixin
from .._tables.sample_weight import check_sample_weight, mean_score
from .._tables.schema import Field, Schema
from .._tables.table import build_frame, named_as_in_fit, open_table
from ..exceptions import ConvergenceWarning
from . import _given, _input, _output
from ._chain.density import density_from_state, orders_kept
from ._chain.fit import fit_chain
from ._diagnostics import warn_of_close_calls, warn_of_columns
from ._distribution import ColumnDistribution
from ._fit.columns import fit_columns
from ._fit.stacking import Dependence, fit_dependence
from ._gaps import add_gaps, fit_gaps
from ._heaps import find_heaps, move_to_heaps
from ._model.density import TableDensity
from ._model.given_rows import GivenRows
from ._p_values import cell_p_values, row_p_values


@public("skdensity")
class AutoDensity(RoutingMixin, OneToOneFeatureMixin, TransformerMixin, DensityMixin, Estimator):
    """The distribution of a table as it comes: numbers, labels, dates, exact zeros and gaps.

    Each column gets a distribution of its own, which maps it to a standard normal score. The
    dependence between the columns is an average of mixtures of many sizes, whose weights maximise
    the likelihood of held-out rows. Every method takes missing cells.

    Parameters
    ----------
    column_types : str, list or dict, default="auto"
        "continuous", "discrete" (counts, ratings, flags, ordered categories), "mixed" (point masses
        beside a continuous part), "categorical" (labels without an order, which may be numbers),
        "datetime" (dates, times and durations), "identifier" (ignored) or "auto" (detected): one
        for all columns, a list with one for each, or a dict by name or position, in which the other
        columns are "auto".
    support : pair, list or dict, default=None
        The bounds `(low, high)` of the values, with None for an open end: one pair for all columns
        of numbers, a list, or a dict. Draws stay within them, and a row outside them scores `-inf`.
    dependence : {"mixture", "chain", "gaussian", "independent"}, default="mixture"
        "chain" models each column given those before it. It draws the most faithful rows, and keeps
        orders such as a start before its end, but it sums over gaps slowly, by simulation.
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
        The type of each column, or "empty" if it had no value.
    categories_ : list of ndarray or None
        The labels of each column that has any, in the order of `transform` and of a distribution's
        `cdf`. Unless the dtype has an order, that follows the other columns. None for the rest.
    point_masses_ : list of ndarray
        For each mixed column, the values that have a probability of their own. Empty for the rest.
    support_ : ndarray of shape (n_features, 2)
        The least and the greatest value that each column can take. NaN for labels and dates.
    n_components_ : int
        The number of components in all the mixtures. Scoring takes time in proportion.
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

    # A close call matters to those who compare scores, which an imputer's user does not.
    _warns_of_close_calls = True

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
        X : data frame or array-like of shape (n_samples, n_features)
            The rows. A column may have up to 100,000 labels.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Whole numbers repeat their rows. Other weights are relative, like a survey's, and their
            scale does not matter.

        Returns
        -------
        self
        """
        kinds = ["mixture", "chain", "gaussian", "independent"]
        kind = check_option(self.dependence, "dependence", kinds)
        check_run_controls(self.verbose, self.n_jobs)
        rng = as_generator(self.random_state)
        table = open_X(self, X, reset=True)
        _input.check_width(self.n_features_in_)
        names, weights = column_labels(self), check_sample_weight(sample_weight, len(table.data))
        types = _input.read_column_types(self.column_types, names)
        schema, X = Schema.learn(table, "X", types, weights)
        if not weights.all():
            X, weights = X[weights > 0], weights[weights > 0]
        counted = weights if are_counts(weights) else effective_weights(weights)
        supports = _input.read_supports(self.support, names, schema)
        _input.check_columns(X, names, schema, supports)

        schema, fits = fit_columns(schema, X, counted, types, supports, self.n_jobs)
        columns = [fit.model for fit in fits]
        with single_threaded_blas(), progress(self.verbose, None, "Sizes of mixtures") as bar:
            dependence = fit_dependence(X, counted, columns, kind, rng, bar.update)
            density = TableDensity(columns, dependence.layers)
            if kind == "chain":
                density, dependence = fit_chain(
                    X, counted, schema.columns, fits, dependence, rng, self.n_jobs
                )
            self.log_likelihood_ = float(weights @ density.log_density(X))
        self._schema_, self._density_ = schema.to_state(), density.to_state()
        self._gaps_ = fit_gaps(X, counted, columns)
        if heaps := find_heaps(X, counted, columns, schema):
            self._heaps_ = heaps
        self._describe(schema, fits, dependence)
        if self._warns_of_close_calls:
            warn_of_close_calls(fits, list(map(repr, names)))
        warn_of_columns(X, fits, list(map(repr, names)), joined=kind != "independent")
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "_density_") and not hasattr(self, "_schema_"):
            # Before format 3, every column held numbers, and nothing was known of the gaps.
            fields = [Field(name, "number", {}) for name in column_labels(self)]
            self._schema_ = Schema(fields, None).to_state()
            self.categories_ = [field.categories for field in fields]

    def _describe(self, schema: Schema, fits: list[FittedColumn], dependence: Dependence) -> None:
        self.column_types_ = np.array([fit.type for fit in fits], dtype=object)
        self.point_masses_ = [
            fit.model.atoms.copy() if fit.type == "mixed" else np.empty(0) for fit in fits
        ]
        self.categories_ = [
            None if field.categories is None else field.categories.copy()
            for field in schema.columns
        ]
        self.support_ = np.array([fit.model.limits() for fit in fits])
        self.support_[[field.kind not in ("number", "boolean") for field in schema.columns]] = (
            np.nan
        )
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

    def _kept_in_refits(self) -> dict[str, Any]:
        given = per_column(self.support, "support", column_labels(self), pairs=True)
        # `support_` is NaN for labels and dates, which one pair for all columns does not bound.
        support = [
            (low, high) if low < high else None if pair is self.support else pair
            for (low, high), pair in zip(self.support_.tolist(), given, strict=True)
        ]
        return {"column_types": self.column_types_.tolist(), "support": support}

    def _fitted_density(self) -> TableDensity:
        check_is_fitted(self)
        return density_from_state(self._density_)

    def _fitted_columns(self) -> list[ColumnModel]:
        check_is_fitted(self)
        return [ColumnModel.from_state(state) for state in self._density_["columns"]]

    def _fitted_schema(self) -> Schema:
        check_is_fitted(self)
        return Schema.from_state(self._schema_)

    def _encoded(self, X: Any) -> np.ndarray:
        return self._fitted_schema().encode(open_X(self, X, reset=False))

    def _wants_frame(self, as_frame: bool | None) -> bool:
        if as_frame is None:
            return not self._fitted_schema().all_numbers
        return check_bool(as_frame, "as_frame")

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
            amount does. A new label scores below one that was seen once.
        """
        return self._fitted_density().log_density(self._encoded(X))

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
        return self._as_output(self._fitted_density().cell_log_densities(self._encoded(X)), X)

    def p_values(self, X: Any) -> np.ndarray:
        """Return the chance that a usual row with the same gaps scores as low as each row.

        So about 1% of new, usual rows lie below 0.01, whatever their gaps. Training rows come out
        too high. The usual rows are draws from the model: three for each row of `X`, from 1,000 to
        10,000. So a call takes at least as long as scoring 1,000 rows, and a row's value has an
        error of simulation that depends on the rest of `X`. The lowest values are extrapolated.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            Lower is stranger. A row without any value gets 1.
        """
        return row_p_values(self._fitted_density(), self._encoded(X))

    def feature_p_values(self, X: Any) -> Any:
        """Return the chance that a usual cell, in a row with the same gaps, scores as low.

        It puts `score_features` on one scale for all columns, so a row's lowest value points to
        the cell that is at odds with the rest. As in `p_values`, it comes from up to 2,500 draws.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            NaN for missing cells. The container follows `set_output`.
        """
        return self._as_output(cell_p_values(self._fitted_density(), self._encoded(X)), X)

    def impute(self, X: Any, *, rounded: bool = False, as_frame: bool | None = None) -> Any:
        """Fill each gap with its mean or its likeliest label, given the other cells of its row.

        The mean is taken over values up to a little beyond the training data, without a few far
        ones, so that a heavy tail or a slip cannot dominate it. For random fillings, use `sample`
        with `given`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. They are not changed.
        rounded : bool, default=False
            Whether to move each mean to the nearest value that its column can take, so that counts
            are whole and flags are 0 or 1. Without that the squared error is lower, and a flag is
            filled with its probability.
        as_frame : bool, default=None
            True gives a table with the library, index, dtypes and decimals of the real one, which
            implies `rounded`. False gives an array. None means True if a column holds text or
            dates, and otherwise follows `set_output`.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            A filled copy.
        """
        schema, density, table = (
            self._fitted_schema(),
            self._fitted_density(),
            open_X(self, X, reset=False),
        )
        rows, is_frame = schema.encode(table), self._wants_frame(as_frame)
        filled, gaps = density.fill(rows), np.isnan(rows)
        if check_bool(rounded, "rounded") or is_frame:
            _output.to_possible_values(filled, gaps, density.columns)
        if is_frame:
            _output.keep_within_supports(filled, gaps, density.columns, schema)
            return schema.fill(table, filled)
        array = _output.filled_array(schema, table, filled)
        return self._as_output(array, table) if as_frame is None else array

    def sample(
        self,
        n_samples: int = 1,
        random_state: Any = None,
        *,
        given: Mapping[Any, Any] | None = None,
        missing: bool = False,
        as_frame: bool | None = None,
    ) -> Any:
        """Draw rows. Labels exist, counts are whole, point masses are exact, and supports hold.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        random_state : int, RandomState, Generator or None, default=None
            The source of randomness.
        given : dict or pandas.Series, default=None
            Values that some columns, by name or position, have in every row. NaN is not given.
        missing : bool, default=False
            Whether the draws have gaps where real rows would, such as no mortgage without a house.
        as_frame : bool, default=None
            True gives a table like the one fitted: its library, names, dtypes, decimals, and
            favoured values such as round salaries. False gives an array. None means True if a
            column holds text or dates, and otherwise follows `set_output`.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            Independent draws.
        """
        schema, density, rng = (
            self._fitted_schema(),
            self._fitted_density(),
            as_generator(random_state),
        )
        row = _given.read_row(given, column_labels(self), schema, density.columns)
        draws, kept = density.sample(check_int(n_samples, "n_samples"), row, rng), ~np.isnan(row)
        if check_bool(missing, "missing"):
            if not hasattr(self, "_gaps_"):
                raise ValueError("This model was stored without its gaps. Fit it again for them.")
            add_gaps(draws, self._gaps_, density.columns, kept, rng)
        if self._wants_frame(as_frame):
            with orders_kept(density, draws):
                move_to_heaps(draws, getattr(self, "_heaps_", {}), density.columns, kept)
            drawn = np.broadcast_to(~kept, draws.shape)
            _output.keep_within_supports(draws, drawn, density.columns, schema)
            return _output.unrounded_in(schema, kept).decode(draws)
        array = schema.decode_array(draws)
        return self._as_output(array) if as_frame is None else array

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
            for a table, of which it keeps a copy, and for labels and dates, which its methods take
            and return. `point_masses()` lists the labels and their chances.
        """
        schema, density, names = self._fitted_schema(), self._fitted_density(), column_labels(self)
        j, is_one_row = check_feature(feature, names, len(names)), _given.is_one_row(given)
        if (field := schema.columns[j]).kind in ("identifier", "empty"):
            raise ValueError(
                f"Column {names[j]!r} has the type {field.kind!r}, and no distribution."
            )
        if not is_one_row:
            X = _given.read_table(given, j, names, schema, density.columns)
        elif not np.isnan(
            (X := _given.read_row(given, names, schema, density.columns)[None])[0, j]
        ):
            raise ValueError(
                f"Column {names[j]!r} is both the feature and given. Leave it out of given, for "
                "instance with row.drop(name)."
            )
        own = None if field.kind in ("number", "boolean") else Schema([field], None)
        if is_one_row and own is None:
            return ColumnDistribution(density.conditional(j, X).to_state())
        return BatchDistribution(GivenRows(density, j, X, own), scalar=is_one_row)

    def transform(self, X: Any) -> np.ndarray:
        """Return each cell's normal score under its column's own distribution.

        A continuous column becomes standard normal. A value with a probability of its own gets the
        score of the middle of that probability. Labels lie in the order of `categories_`. The
        columns keep their dependence.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Finite scores, and NaN for missing cells. A value that its column cannot take gets the
            score of the nearest that it can, and a new label gets 0.
        """
        pairs = zip(self._encoded(X).T, self._fitted_columns(), strict=True)
        return np.column_stack([column.middle_score(x) for x, column in pairs])

    def inverse_transform(self, X: Any) -> Any:
        """Undo `transform`: return the values that have these normal scores.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Normal scores, with NaN for missing cells.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            Values that the columns can take, as a table if any column holds text or dates.
        """
        columns, scores = self._fitted_columns(), check_transformed(self, X, allow_any=True)
        result = np.full(scores.shape, np.nan)
        for j, column in enumerate(columns):
            seen = ~np.isnan(scores[:, j])
            result[seen, j] = column.value_at(scores[seen, j].clip(-1e3, 1e3))
        if (schema := self._fitted_schema()).all_numbers:
            return schema.decode_array(result)
        return schema.decode(result, open_table(X).row_labels)
