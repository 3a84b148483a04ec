"""`DensityImputer`: a table's gaps filled from an `AutoDensity`, by means or by draws."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin, clone

from .._core.estimator import Estimator, atomic_fit
from .._core.runtime import single_threaded_blas
from .._core.stored_state import public
from .._core.validation import as_generator, check_bool
from .._core.weights import are_counts
from .._tables.features import open_X
from .._tables.per_row import RoutingMixin
from .._tables.sample_weight import check_sample_weight
from .._tables.schema import Schema
from .._tables.table import Table
from . import _output
from ._estimator import AutoDensity


@public("skdensity")
class DensityImputer(RoutingMixin, OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Fill the gaps of a table of numbers, labels and dates, once or as multiple imputations.

    Cells are taken to be missing at random: whether one is missing may depend on the observed
    cells of its row, but not on its own value.

    Parameters
    ----------
    density : AutoDensity, default=None
        The model to fit a copy of, for settings such as `column_types` and `support`. None means
        an `AutoDensity` whose `support` starts at 0 in each column that is never negative.
    sample_posterior : bool, default=False
        False fills each gap as `AutoDensity.impute` does, with its mean or its likeliest label.
        True draws the model, by a fit to the rows with random weights, and then draws each row's
        gaps from it. Fits with different `random_state` are then multiple imputations, whose
        analyses can be pooled by Rubin's rules.
    random_state : int, RandomState, Generator or None, default=None
        Governs the draws, and the fit of a `density` that has no `random_state` of its own.

    Attributes
    ----------
    density_ : AutoDensity
        The fitted model.
    dual_gap_ : float
    converged_ : bool
    n_iter_ : int
        Those of `density_`.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if `X` had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skdensity import DensityImputer
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 1)) + 0.1 * rng.normal(size=(200, 2))
    >>> DensityImputer(random_state=0).fit(X).transform([[1.0, np.nan]]).round().tolist()
    [[1.0, 1.0]]
    """

    def __init__(
        self,
        density: AutoDensity | None = None,
        *,
        sample_posterior: bool = False,
        random_state: Any = None,
    ) -> None:
        self.density = density
        self.sample_posterior = sample_posterior
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @atomic_fit
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> DensityImputer:
        """Fit the density.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            The rows. For multiple imputation, include every column of the later analysis, and its
            outcome above all.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            As in `AutoDensity.fit`.

        Returns
        -------
        self
        """
        if not isinstance(self.density, AutoDensity | None):
            raise ValueError(f"density must be an AutoDensity or None, got {self.density!r}.")
        density, rng = clone(self.density or AutoDensity()), as_generator(self.random_state)
        table = open_X(self, X, reset=True)
        weights = check_sample_weight(sample_weight, len(table.data))
        fit_seed, draw_seed = rng.integers(2**32, size=2).tolist()
        if density.random_state is None:
            density.set_params(random_state=fit_seed)
        is_drawn = check_bool(self.sample_posterior, "sample_posterior")
        if self.density is None:
            density.set_params(support=_supports(table, weights))
        density._warns_of_close_calls = False
        density.fit(table, sample_weight=_resampled(weights, rng) if is_drawn else weights)
        del density._warns_of_close_calls
        self.density_, self._seed_ = density, draw_seed if is_drawn else None
        self.dual_gap_, self.converged_ = density.dual_gap_, density.converged_
        self.n_iter_ = density.n_iter_
        return self

    def transform(self, X: Any) -> Any:
        """Return a copy of `X` with its gaps filled. The same rows get the same fillings again.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            The rows. An identifier, and a column that had no value in `fit`, keep their gaps.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            A table like `X` if a column holds text or dates. Otherwise the container follows
            `set_output`.
        """
        table, model = open_X(self, X, reset=False), self.density_
        schema, density = model._fitted_schema(), model._fitted_density()
        rows = schema.encode(table)
        if self._seed_ is None:
            filled = density.fill(rows)
        else:
            # With one seed for all calls, batches of rows would share their noise.
            checksum = zlib.crc32(np.ascontiguousarray(np.nan_to_num(rows, nan=np.inf)).data)
            with single_threaded_blas():
                filled = density.complete(rows, np.random.default_rng([self._seed_, checksum]))
        if schema.all_numbers:
            return _output.filled_array(schema, table, filled)
        _output.to_possible_values(filled, np.isnan(rows), density.columns)
        _output.keep_within_supports(filled, np.isnan(rows), density.columns, schema)
        return schema.fill(table, filled)


def _supports(table: Table, weights: np.ndarray) -> list[tuple[float, None] | None]:
    """Return a lower bound of 0 for each column of numbers that is never negative."""
    schema, X = Schema.learn(table, weights=weights)
    pairs = zip(schema.columns, np.atleast_1d((X < 0)[weights > 0].any(axis=0)), strict=True)
    return [(0.0, None) if f.kind == "number" and not negative else None for f, negative in pairs]


def _resampled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the weights of a bootstrap: Rubin's Bayesian one, unless the rows are counted.

    Copies of a row would look like a point mass, and a rare label could be lost.
    """
    if are_counts(weights) and weights.max() > 1:
        return rng.multinomial(int(weights.sum()), weights / weights.sum()).astype(np.float64)
    return weights * rng.exponential(size=len(weights))
