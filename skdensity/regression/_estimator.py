"""`DensityRegressor`: the whole distribution of a target, given the other columns."""

from __future__ import annotations

import warnings
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.base import RegressorMixin
from sklearn.utils import get_tags, indexable
from sklearn.utils.validation import check_is_fitted

from .._columns.detection import TYPES
from .._core.estimator import Estimator, atomic_fit
from .._core.runtime import progress, single_threaded_blas, warn
from .._core.stored_state import public
from .._core.validation import as_generator, check_option, check_real, check_run_controls
from .._core.weights import are_counts, effective_weights
from .._distributions.batch import BatchDistribution
from .._tables.features import open_X
from .._tables.numbers import as_float_array
from .._tables.per_row import RoutingMixin
from .._tables.sample_weight import check_sample_weight
from .._tables.schema import Schema
from .._tables.table import column_names, count_rows, take_rows
from ..exceptions import ConvergenceWarning, FewRowsWarning
from . import _input
from ._calendar import FeatureColumns, feature_columns
from ._features import Features
from ._fit.stack import ConditionalFit, fit_conditional
from ._fit.target import fit_target
from ._fit.training import FEWEST_ROWS, Training
from ._folds import distinct_rows
from ._holding_out import HeldOut, UsedRows, hold_out
from ._learners.ensemble import EnsembleSettings
from ._model.conditional import ConditionalModel, on_axes
from ._model.mixture import TargetMixture
from ._prediction import log_likelihoods, predict_mixture
from ._regressors import fit_regressors, listed_regressors, predictions_of


@public("skdensity")
class DensityRegressor(RoutingMixin, RegressorMixin, Estimator):
    """The whole distribution of a target given its features, with nothing to tune.

    Held-out predictions give the target a location and a spread that vary with the features: on its
    own scale, on a logarithmic one, and on that of its normal scores. The residuals get an adaptive
    polynomial density, whose shape can vary too. These candidates are averaged with the weights
    that maximise the likelihood of held-out rows. `X` can hold text, categories, dates and gaps.

    Parameters
    ----------
    estimator : regressor or list of regressors, default=None
        Models whose predictions place the density, such as LightGBM or a pipeline. They are cloned,
        and get `X` as it was given. None blends splines, randomised trees, a kernel and boosting.
        One that is frozen must not have seen these rows, or the intervals will be too narrow.
    target_type : {"auto", "continuous", "discrete", "mixed"}, default="auto"
        "discrete" is for counts and ratings. "mixed" has point masses beside a continuous part, as
        an amount that is often exactly zero has. "auto" detects the type.
    support : pair, default=None
        The bounds `(low, high)` of the target, with None for an open end. By default a target that
        is never negative stays so, a discrete one ends at a value that many rows have and none
        pass, and wild targets are left out with a warning. Any pair, even `(None, None)`, turns
        these off.
    cv : int, splitter or iterable, default=5
        The splits for the held-out predictions. A number gives shuffled folds, or folds of whole
        groups if `fit` gets `groups`. For a forecast, pass `TimeSeriesSplit`.
    random_state : int, RandomState, Generator or None, default=None
        Governs the folds and the trees. Pass an integer for a repeatable fit.
    n_jobs : int, default=None
        The number of folds to fit in parallel. It does not change the result.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    target_type_ : str
        "continuous", "discrete" or "mixed".
    support_ : tuple of float
        The least and the greatest value that the target can take.
    point_masses_ : ndarray
        The values of a mixed target that have a probability of their own. Otherwise empty.
    estimators_ : list
        The regressors of `estimator`, fitted to all the rows. Empty if there are none.
    log_likelihood_ : float
        The total log-likelihood of the training rows. The trees have seen them, so it is far above
        that of new rows.
    dual_gap_ : float
        The sum of the gaps of the convex programs: the weights of the candidates, and each
        density's polynomial. It does not cover the locations, spreads and shapes.
    converged_ : bool
        Whether each of those programs reached its tolerance.
    n_iter_ : int
        Their total number of iterations.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if `X` had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skdensity import DensityRegressor
    >>> rng = np.random.default_rng(0)
    >>> distance = rng.uniform(1, 10, size=(600, 1))
    >>> minutes = 5 * distance[:, 0] * rng.lognormal(0, 0.3, size=600)
    >>> model = DensityRegressor(random_state=0).fit(distance, minutes)
    >>> lower, upper = model.predict_interval([[2.0], [8.0]])
    >>> bool(upper[0] - lower[0] < (upper[1] - lower[1]) / 3)
    True
    >>> model.predict_distribution([[2.0], [8.0]]).sf(40).round(1)
    array([0. , 0.5])
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": True}

    def __init__(
        self,
        estimator: Any = None,
        *,
        target_type: str = "auto",
        support: Any = None,
        cv: Any = 5,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.target_type = target_type
        self.support = support
        self.cv = cv
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags, given = super().__sklearn_tags__(), self.estimator
        listed = given if isinstance(given, list | tuple) else [given]
        theirs = [get_tags(each).input_tags for each in listed if hasattr(each, "__sklearn_tags__")]
        tags.input_tags.allow_nan = all(each.allow_nan for each in theirs)
        tags.input_tags.sparse = bool(theirs) and all(each.sparse for each in theirs)
        return tags

    @atomic_fit
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> DensityRegressor:
        """Fit the distribution of `y` given `X`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The features. With an `estimator`, anything that it takes.
        y : array-like of shape (n_samples,)
            The target, without gaps.
        sample_weight : array-like of shape (n_samples,), default=None
            Whole numbers repeat their rows. Other weights are relative, like a survey's.
        groups : array-like of shape (n_samples,), default=None
            Rows of one group, such as one patient, are held out together if `cv` is a number or a
            splitter of groups. The intervals are then those for a new group.

        Returns
        -------
        self
        """
        check_option(self.target_type, "target_type", ["auto", *TYPES])
        check_run_controls(self.verbose, self.n_jobs)
        regressors, rng = listed_regressors(self.estimator), as_generator(self.random_state)
        X = indexable(X)[0] if regressors else X
        table = self._open(X, reset=True, needed=not regressors)
        y = _input.read_target(
            y, count_rows(X if table is None else table) or 0, type(self).__name__, fitting=True
        )
        weights = check_sample_weight(sample_weight, len(y))
        support = _input.read_support(self.support, y[weights > 0])
        counted = weights if are_counts(weights) else effective_weights(weights)
        rows = np.flatnonzero(weights) if support else _input.usable_rows(y, counted)
        columns = self._learn_columns(table, weights, needed=not regressors)
        values = columns.values if len(rows) == len(y) else columns.values[rows]

        # Features that only the user's regressors can read may differ between any two rows.
        distinct = distinct_rows(values if values.size else rows[:, None], y[rows], counted[rows])
        _input.warn_of_weights_as_ties(y[rows], distinct)
        values, targets = values[distinct.first], y[rows[distinct.first]]
        own = values[:, : len(set(columns.origins))]
        used = UsedRows(rows, counted[rows], distinct, own, targets)
        held = hold_out(self.cv, (X, y, groups), used, bool(regressors), rng)
        given = self._fit_regressors(regressors, (X, y, weights), used, held)

        with single_threaded_blas(), progress(self.verbose, None, "Steps") as bar:
            # A forecast could not tell a season that it has seen once from a trend.
            is_used = columns.n_cycles >= (2 if held.is_forecast else 1)
            features = Features.fit(values, columns.is_label, is_used)
            inputs = features.inputs(values)
            del values, own, used
            target_fit = fit_target(*distinct.observed(targets), self.target_type, support)
            given = on_axes(given, target_fit.axes, target_fit.target)
            settings = EnsembleSettings(n_jobs=self.n_jobs)
            data = Training(
                inputs,
                features.sources,
                targets,
                held.folds,
                given,
                held.groups,
                settings,
                rng,
                held.is_forecast,
            )
            fit = fit_conditional(data, target_fit, bar.update)
        self._features_, self._model_ = features.to_state(), fit.model.to_state()
        self._describe(fit, target_fit.column_fit.type)
        if fit.model.parts and not data.has_enough_rows:
            warn(
                f"With fewer than {FEWEST_ROWS} distinct rows to hold out, the features are "
                "ignored, and every row gets the target's own distribution. Fit on more rows.",
                FewRowsWarning,
            )
        given = predictions_of(self.estimators_, X, len(y))
        kind = predict_mixture(fit.model, features, columns.values, given).mixture
        self.log_likelihood_ = float(weights[rows] @ log_likelihoods(kind, y)[rows])
        return self

    def _kept_in_refits(self) -> dict[str, Any]:
        low, high = self.support_
        return {"target_type": self.target_type_, "support": (low, high) if low < high else None}

    def _open(self, X: Any, reset: bool, needed: bool) -> Any:
        """Return the table, or None if it is one that only the user's regressors can read."""
        if needed or column_names(X) or (not sparse.issparse(X) and np.ndim(X) == 2):
            return open_X(self, X, reset=reset)
        if reset and sparse.issparse(X):
            self.n_features_in_ = X.shape[-1]
        return None

    def _learn_columns(self, table: Any, weights: np.ndarray, needed: bool) -> FeatureColumns:
        schema, matrix = None, np.empty((len(weights), 0))
        if needed:
            schema, matrix = Schema.learn(table, weights=weights)
        elif table is not None:
            # The user's regressors judge the table. What we can read of it shapes the spread.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    schema, matrix = Schema.learn(table, weights=weights)
                except (TypeError, ValueError):
                    schema = None
        self._schema_ = schema.to_state() if schema else None
        return feature_columns(schema, matrix)

    def _fit_regressors(
        self,
        regressors: list[Any],
        table: tuple[Any, np.ndarray, np.ndarray],
        used: UsedRows,
        held: HeldOut,
    ) -> np.ndarray:
        """Fit the user's regressors, and return their predictions of the held-out entries."""
        given = np.empty((len(held.folds.rows), len(regressors)))
        subsets = [*(used.positions[train] for train, _ in held.masks), used.positions]
        *by_fold, self.estimators_ = fit_regressors(regressors, table, subsets, self.n_jobs)
        for fit, fitted in enumerate(by_fold if regressors else []):
            entries = held.folds.held_out(fit)
            rows = used.positions[used.distinct.first[held.folds.rows[entries]]]
            given[entries] = predictions_of(fitted, take_rows(table[0], rows), len(rows))
        return given

    def _describe(self, fit: ConditionalFit, target_type: str) -> None:
        target = fit.model.target
        self.target_type_, self.support_ = target_type, (target.low, target.high)
        self.point_masses_ = np.empty(0) if target.is_discrete else target.column.atoms.copy()
        self.dual_gap_, self.n_iter_, self.converged_ = fit.gap, fit.n_iter, fit.converged
        if not fit.converged:
            warn(
                f"A convex program stopped with a log-likelihood up to {fit.gap:.3g} below its "
                "maximum. The model is still a distribution. Set target_type or support, or try "
                "another random_state.",
                ConvergenceWarning,
            )

    def _predict_mixture(self, X: Any) -> TargetMixture:
        check_is_fitted(self)
        schema = Schema.from_state(self._schema_) if self._schema_ else None
        table = open_X(self, X, reset=False) if schema else None
        n_rows = count_rows(X if table is None else table) or 0
        columns = feature_columns(schema, schema.encode(table) if schema else np.empty((n_rows, 0)))
        model, features = (
            ConditionalModel.from_state(self._model_),
            Features.from_state(self._features_),
        )
        given = predictions_of(self.estimators_, X, n_rows)
        prediction = predict_mixture(model, features, columns.values, given)
        if schema:
            prediction.warn_of_new_cells([schema.columns[j].name for j in columns.origins])
        return prediction.mixture

    def predict_distribution(self, X: Any) -> BatchDistribution:
        """Return the distribution of the target in each row.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The features.

        Returns
        -------
        BatchDistribution
            With `cdf`, `sf`, `ppf`, `pdf`, `pmf`, `rvs`, `mean`, `std` and the rest.
        """
        return BatchDistribution(self._predict_mixture(X))

    def predict(self, X: Any) -> np.ndarray:
        """Return the mean of the target in each row.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The features.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return np.asarray(self.predict_distribution(X).mean())

    def predict_quantiles(self, X: Any, quantiles: Any) -> np.ndarray:
        """Return quantiles of the target. They never cross, and the target can take each of them.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The features.
        quantiles : float or array-like of shape (n_quantiles,)
            Levels from 0 to 1, in any order.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
        """
        levels = np.atleast_1d(as_float_array(quantiles, "quantiles"))
        if levels.ndim != 1 or ((levels < 0) | (levels > 1)).any():
            raise ValueError(
                "quantiles must be a list of levels from 0 to 1, such as [0.05, 0.5]; got "
                f"{quantiles!r}."
            )
        ascending, places = np.unique(levels, return_inverse=True)
        found = self.predict_distribution(X).ppf(ascending[:, None])
        return np.asarray(np.maximum.accumulate(found, axis=0)[places].T)

    def predict_interval(self, X: Any, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """Return a central interval for the target in each row.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The features.
        level : float, default=0.9
            The chance that the target lies within it, ends included. If an end is a value with a
            probability of its own, as a count is, the chance is higher.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples,)
        """
        level = check_real(level, "level", above=0, below=1)
        lower, upper = self.predict_quantiles(X, [(1 - level) / 2, (1 + level) / 2]).T
        return lower, upper

    def score_samples(self, X: Any, y: Any = None) -> np.ndarray:
        """Return the log-likelihood of each row's target.

        It is a log-density for a continuous target, and a log-probability for a discrete one and at
        a point mass.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The targets. Without them, each row gets the log-likelihood that it expects, which is
            minus its entropy, and a warning says so.

        Returns
        -------
        ndarray of shape (n_samples,)
            `-inf` only outside a given `support`. Another value that the target cannot take, such
            as 2.5 among small counts, scores at least 27 below the nearest that it can.
        """
        kind = self._predict_mixture(X)
        if y is None:
            warn(
                "score_samples got no y, so it returns the log-likelihood that each row expects. "
                "To score the targets that were seen, call score_samples(X, y)."
            )
            quantiles = BatchDistribution(kind).ppf((np.arange(64)[:, None] + 0.5) / 64)
            return np.asarray(np.mean([log_likelihoods(kind, each) for each in quantiles], axis=0))
        return log_likelihoods(kind, _input.read_target(y, len(kind), type(self).__name__))
