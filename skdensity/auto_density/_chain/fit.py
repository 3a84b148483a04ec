"""The fit of a chain: its order, and each link on rows whose gaps the mixture has filled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._columns.fit import FittedColumn
from ..._columns.levels import Levels
from ..._core.runtime import parallel_map
from ..._tables.schema import Field
from ...regression._light import DistinctRows, LightClassifier, LightRegressor, distinct_rows
from .._fit.stacking import Dependence
from .._model.density import TableDensity
from .density import ChainDensity
from .layout import lay_out
from .links import ChainLink
from .orders import find_orders

# A link's floor has the weight of so many rows.
_FLOOR_ROWS = 0.02
# Equal rows with gaps are filled separately, up to so many of them.
_MOST_FILLINGS = 100


def fit_chain(
    X: np.ndarray,
    weights: np.ndarray,
    fields: Sequence[Field],
    fits: Sequence[FittedColumn],
    dependence: Dependence,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[ChainDensity, Dependence]:
    """Return the chain, and the mixture's `dependence` with the links' convex programs added."""
    columns = [fit.model for fit in fits]
    mixture = TableDensity(columns, dependence.layers)
    rows = distinct_rows(X, np.zeros(len(X)), weights)
    X, floor = X[rows.first], _FLOOR_ROWS / max(rows.effective_weights.sum(), 1.0)
    order = (layout := lay_out(X, rows.observations, columns, fields)).order
    has_gaps = np.isnan(X).any(axis=0)
    filled, filled_rows = _filled(X, rows, mixture, order, rng)

    def fit_link(task: tuple[int, np.random.Generator]) -> tuple[ChainLink, Any]:
        place, own = task
        j, parents, solve = order[place], layout.parents(place), None
        data, y, column = (parents.of(filled), parents.is_label), filled[:, j], columns[j]
        learner: LightClassifier | LightRegressor
        if layout.has_levels[j]:
            codes = Levels(column).codes(y)
            learner = LightClassifier.fit(*data, codes, len(column.atoms), filled_rows, own)
        else:
            alone = fits[j]._replace(gap=0.0, n_iter=0, converged=True)
            learner, solve = LightRegressor.fit(*data, y, alone, has_gaps[j], filled_rows, own)
        orders = list(find_orders(X, rows.observations, fields, j, order[:place]))
        return ChainLink(j, column, parents, learner, orders, floor), solve

    found = parallel_map(fit_link, enumerate(rng.spawn(len(order))), n_jobs, prefer="threads")
    solves = [dependence, *(solve for _, solve in found if solve)]
    return ChainDensity(mixture, [link for link, _ in found]), dependence._replace(
        gap=sum(solve.gap for solve in solves),
        n_iter=sum(solve.n_iter for solve in solves),
        converged=all(solve.converged for solve in solves),
    )


def _filled(
    X: np.ndarray,
    rows: DistinctRows,
    mixture: TableDensity,
    order: list[int],
    rng: np.random.Generator,
) -> tuple[np.ndarray, DistinctRows]:
    """Draw the gaps from the mixture, which is right if they are missing at random.

    Leaving those rows out of a link would be right only if no later column told of the gaps.
    """
    has_gaps = np.isnan(X[:, order]).any(axis=1)
    copies = np.where(has_gaps, rows.observations.clip(1, _MOST_FILLINGS), 1).astype(np.intp)
    X, each = mixture.complete(X.repeat(copies, axis=0), rng), np.arange(copies.sum())
    weights, observations = ((n / copies).repeat(copies) for n in (rows.weights, rows.observations))
    return X, DistinctRows(each, each, weights, np.round(observations))
