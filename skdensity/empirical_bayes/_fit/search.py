"""The choice of the components' width, and of the mode of a unimodal prior.

The likelihood alone prefers the width 0, which is the NPMLE, and whose intervals are too short. The
search maximises

    (the program's objective) - PENALTY × (components in use) + WIDTH_REWARD × log(width).

The second term is Akaike's, and takes back what narrow components gain by chance. The third is a
prior on the width that vanishes at 0 (Chung and others, 2013), so that rows which look all equal
still get a prior as wide as they cannot rule out.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .candidates import atom_candidates, smooth_candidates, unimodal_candidates
from .settings import ChosenComponents
from .summary import PlacedRows, weighted_quantile
from .weights import SEARCH_SOLVER, solve_weights

# In nats. Higher values lengthen the intervals, and blur sharp features of the prior
# (benchmarks/bayes_constants.py).
PENALTY = 1.0
WIDTH_REWARD = 2.5
_MOST_HALVINGS = 40


class WidthTrial(NamedTuple):
    """Components with their best weights on a summary of the rows."""

    chosen: ChosenComponents
    weights: np.ndarray
    objective: float

    @property
    def n_parameters(self) -> int:
        return int(np.count_nonzero(self.weights[self.chosen.pseudo_rows == 0]))

    @property
    def criterion(self) -> float:
        reward = WIDTH_REWARD * math.log(self.chosen.width) if self.chosen.width else 0.0
        return self.objective - PENALTY * self.n_parameters + reward


def try_components(rows: PlacedRows, chosen: ChosenComponents) -> WidthTrial:
    solved = solve_weights(
        lambda span: chosen.components.log_marginals(rows.column.take(span)),
        rows.weights,
        chosen.pseudo_rows,
    )
    return WidthTrial(chosen, solved.weights, solved.objective)


def search_components(rows: PlacedRows) -> WidthTrial:
    """Return the best components for the rows, which should be few."""
    settings = rows.settings
    if settings.unimodal:
        return _search_unimodal(rows)
    if settings.smoothing == 0:
        return try_components(rows, atom_candidates(rows, SEARCH_SOLVER))
    return _search_width(rows, lambda width: smooth_candidates(rows, width))


def _search_width(rows: PlacedRows, candidates: Callable[[float], ChosenComponents]) -> WidthTrial:
    """Halve the width while that may help, and then look between the steps."""
    if rows.settings.smoothing is not None:
        return try_components(rows, candidates(rows.settings.smoothing or 1e-3 * rows.noise))
    widest = min(rows.reach, 2 * rows.spread(0.99))
    # Below the noise the criterion has one peak. Above it, clusters may show at any scale.
    resolved = weighted_quantile(rows.widths, rows.weights, 0.25)
    width, best = widest, try_components(rows, candidates(widest))
    for _ in range(_MOST_HALVINGS):
        width /= 2
        if (chosen := candidates(width)).crowded:
            break
        if (trial := try_components(rows, chosen)).criterion > best.criterion:
            best = trial
        elif width < resolved:
            break
    for factor in 2**0.5, 2**0.25:
        for width in best.chosen.width * factor, best.chosen.width / factor:
            if width < widest:
                trial = try_components(rows, candidates(width))
                if trial.criterion > best.criterion:
                    best = trial
                    break
    return best


def _search_unimodal(rows: PlacedRows) -> WidthTrial:
    def at_mode(mode: float) -> WidthTrial:
        return _search_width(rows, lambda c: unimodal_candidates(rows, c, mode))

    if rows.settings.mode is not None:
        return at_mode(rows.settings.mode)
    kind, space = rows.settings.smooth, rows.settings.space
    hull = rows.centres.min(), rows.centres.max()

    def best_of(points: np.ndarray, width: float) -> tuple[float, float]:
        points = np.unique(np.clip(points, *hull))
        modes = np.clip(kind.from_axis(points, space), *space[2:])
        fits = [try_components(rows, unimodal_candidates(rows, width, mode)) for mode in modes]
        best = int(np.argmax([fit.objective for fit in fits]))
        return points[best], float(modes[best])

    shares = 0.02, 0.15, 0.3, 0.5, 0.7, 0.85, 0.98
    starts = [rows.pooled, *(weighted_quantile(rows.centres, rows.weights, q) for q in shares)]
    step = rows.spread(0.5) / 3
    point, mode = best_of(np.array(starts), step)
    for _ in range(3):
        point, mode = best_of(point + step * np.arange(-1, 2), step)
        step /= 2.5
    return at_mode(mode)
