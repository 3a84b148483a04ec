"""The components that a column's prior may use, for a given width.

The weights decide among them, and most get none.
"""

from __future__ import annotations

import numpy as np

from ...npmle._mixing_solver import PriorSolver, fit_prior
from .._model.column_components import ColumnComponents
from .._model.components import AtomComponents, Components
from .settings import BROAD_ROWS, BROAD_WIDTHS, ChosenComponents
from .summary import PlacedRows

# Successive uniform components differ in length by this factor, unless that would take more than so
# many on each side. Closer ones fit a little better, at a cost in proportion.
_LENGTH_RATIO, _MOST_LENGTHS = 1.3, 20


def smooth_candidates(rows: PlacedRows, width: float) -> ChosenComponents:
    """Return components of this width, and wider ones where the rows are few."""
    centres, crowded = rows.candidates(width)
    return smooth_components(rows, centres, width)._replace(crowded=crowded)


def smooth_components(rows: PlacedRows, centres: np.ndarray, width: float) -> ChosenComponents:
    """Return components at these centres, after the null and the broad ones."""
    kind, space = rows.settings.smooth, rows.settings.space
    widths = np.r_[rows.reach * BROAD_WIDTHS, rows.widths_at(centres, width)]
    centres = np.r_[np.full(len(BROAD_WIDTHS), rows.middle), centres]
    group = kind.at(centres[:, None], np.minimum(widths, kind.widest(space))[:, None], space)
    return _with_null(rows, group, np.pad(BROAD_ROWS, (0, len(centres) - len(BROAD_ROWS))), width)


def unimodal_candidates(rows: PlacedRows, width: float, mode: float) -> ChosenComponents:
    """Return uniform components with one end at `mode`, a value of θ.

    Every unimodal distribution is a mixture of such (Khinchine). The shortest pair together have
    the standard deviation `width`.
    """
    kind, space = rows.settings.smooth, rows.settings.space
    origin = float(kind.to_axis(np.array(mode), space))
    broad = 2 * rows.reach + abs(origin - rows.middle)
    longest = max(broad, rows.extent + abs(origin - rows.middle))
    shortest = min(np.sqrt(3) * width, longest)
    # Far outliers get a few long components, and leave the fine steps to the bulk.
    bulk = float(np.clip(3 * rows.spread(0.98) + abs(origin - rows.middle), shortest, longest))
    ladder = np.r_[
        _ladder(shortest, bulk, _MOST_LENGTHS), _ladder(bulk, longest, _MOST_LENGTHS / 3)
    ]
    # Uniform components end, so they must pass every row even where smooth ones cannot be so wide.
    beyond = longest + np.array([0.0, 6 * rows.noise])
    lengths = np.r_[ladder, np.maximum(broad * BROAD_WIDTHS, beyond)]
    pushes = np.r_[np.zeros(len(ladder)), BROAD_ROWS / 2]
    far = origin + np.r_[-lengths[::-1], lengths]
    far = kind.from_axis(np.clip(far, *kind.to_axis(np.array(space[2:]), space)), space)
    # Those that a bound cuts are equal, and one side is empty if the mode lies on it.
    far, labels = np.unique(np.clip(far, *space[2:]), return_inverse=True)
    pushes = np.bincount(labels, np.r_[pushes[::-1], pushes])
    kept = np.abs(far - mode) > 1e-14 * abs(mode)
    ends = np.minimum(far[kept], mode)[:, None], np.maximum(far[kept], mode)[:, None]
    group = rows.settings.uniform(*ends, space)
    return _with_null(rows, group, pushes[kept], width)._replace(mode=mode)


def _ladder(first: float, end: float, most: float) -> np.ndarray:
    step = max(np.log(_LENGTH_RATIO), np.log(end / first) / most)
    return first * np.exp(step * np.arange(np.log(end / first) / step - 1e-9))


def atom_candidates(rows: PlacedRows, solver: PriorSolver) -> ChosenComponents:
    """Return the NPMLE's atoms, and a grid too if a null or side information may move them."""
    settings, values = rows.settings, []
    if rows.side is None:
        fit = fit_prior(rows.column.rows, rows.weights, solver, bounds=settings.space[2:])
        values.append(fit.atoms[:, 0])
    if rows.side is not None or settings.null is not None:
        centres = rows.candidates(0.0)[0]
        values.append(settings.smooth.from_axis(centres, settings.space))
    atoms = np.unique(np.clip(np.concatenate(values), *settings.space[2:]))
    return _with_null(rows, AtomComponents.on(atoms, settings.space), np.zeros(len(atoms)), 0.0)


def _with_null(
    rows: PlacedRows, group: Components, pseudo_rows: np.ndarray, width: float
) -> ChosenComponents:
    settings = rows.settings
    components = ColumnComponents(settings.space, [group], settings.null, rows.side)
    pseudo_rows = np.r_[settings.null_rows(rows.weights.sum()), pseudo_rows]
    return ChosenComponents(components, pseudo_rows, width)
