"""The choice of the components' width, and of the mode of a unimodal prior.

The likelihood alone prefers the width 0, which is the NPMLE, and whose intervals are too short. The
search maximises

    (the program's objective) - PENALTY × (components in use) + WIDTH_REWARD × log(width).

The second term is Akaike's, and takes back what narrow components gain by chance. The third is a
prior on the width that vanishes at 0, so that rows which look all equal still get a prior as wide
as they cannot rule out.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model.blocks import normalised
from .candidates import atom_candidates, smooth_candidates, unimodal_candidates
from .settings import ChosenComponents
from .summary import PlacedRows, weighted_quantile
from .weights import SEARCH_SOLVER, solve_weights

# In nats. Higher values lengthen the intervals, and blur sharp features of the prior
# (benchmarks/bayes/constants.py).
PENALTY = 1.0
WIDTH_REWARD = 2.5
_MOST_HALVINGS = 40  # It ends the search on tied exact measurements, which reward any narrowing.
# A fit with so many narrow components is searched for a spike. Fewer would cost time for nothing.
_MANY_COMPONENTS = 5


class WidthTrial(NamedTuple):
    """Components with their best weights on a summary of rows that weigh `size` in all."""

    chosen: ChosenComponents
    weights: np.ndarray
    objective: float
    size: float
    self_support: float = 0.0

    @property
    def n_parameters(self) -> int:
        """Count the components that the rows use, and not their pseudo-rows alone."""
        used = self.weights * self.size > 10 * self.chosen.pseudo_rows
        return int(used[self.chosen.components.null is not None :].sum())

    @property
    def criterion(self) -> float:
        # In a handful of rows the full reward would outweigh the likelihood. In many, it must
        # outweigh the chance gains of more components, and hardly moves the best width.
        factor = self.size / (self.size + 4) * np.clip((self.size / 1000) ** 0.3, 1.0, 2.0)
        reward = WIDTH_REWARD * factor * math.log(self.chosen.width or 1.0)
        return self.objective - PENALTY * self.n_parameters - self.self_support + reward


def try_components(rows: PlacedRows, chosen: ChosenComponents) -> WidthTrial:
    logs = chosen.components.log_marginals(rows.column)
    solved = solve_weights(lambda span: logs[:, span], rows.weights, chosen.pseudo_rows)
    used = solved.weights > 0
    shares = normalised(logs[used] + np.log(solved.weights[used])[:, None])[0]
    charge = _self_support(shares, rows.weights, chosen.pseudo_rows[used])
    return WidthTrial(chosen, solved.weights, solved.objective, rows.weights.sum(), charge)


def _self_support(shares: np.ndarray, weights: np.ndarray, pseudo_rows: np.ndarray) -> float:
    """Return what the rows gain from components that they alone hold up, beyond Akaike's charge.

    With r_k a row's share in component k, its leverage is h = Σ_k r_k² / (all rows' sum of r_k²).
    Leaving it out lowers its likelihood by the factor 1 - h. The leverages sum to the number of
    components, which is Akaike's charge, and that falls short where each precise row has its own.
    """
    squares = shares**2
    own = (1 / (squares @ weights + pseudo_rows + 1e-300)) @ squares * np.minimum(weights, 1.0)
    own = np.minimum(own, 0.999)
    return float(weights @ (-np.log1p(-own) - own))


def search_components(rows: PlacedRows, width: float | None = None) -> WidthTrial:
    """Return the best components for the rows, which should be few. `width` skips its search."""
    settings = rows.settings
    width = settings.smoothing if width is None else width
    if width is None and settings.rough:
        return try_components(rows, smooth_candidates(rows, rows.noise))
    if settings.unimodal:
        return _search_unimodal(rows, width)
    if width == 0:
        return try_components(rows, atom_candidates(rows, SEARCH_SOLVER))
    best = _search_width(rows, lambda width: smooth_candidates(rows, width), width)
    return _widen_around_spike(rows, best) if settings.smoothing is None else best


def _search_width(
    rows: PlacedRows, candidates: Callable[[float], ChosenComponents], given: float | None
) -> WidthTrial:
    """Halve the width while that may help, and then look between the steps."""
    if given is not None:
        return try_components(rows, candidates(given or 1e-3 * rows.noise))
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


def _widen_around_spike(rows: PlacedRows, narrow: WidthTrial) -> WidthTrial:
    """Keep the narrow components only where they matter most, if wider ones suit the rest.

    One sharp peak would otherwise make all components narrow, and the other rows' intervals short.
    """
    best, width = narrow, narrow.chosen.width
    if narrow.n_parameters < _MANY_COMPONENTS or width > rows.noise:
        return best
    used = (narrow.weights > 0) & (narrow.chosen.pseudo_rows == 0)
    logs = narrow.chosen.components.log_marginals(rows.column)[used]
    factor = max(2.0, 0.5 * rows.noise / width)
    wide = try_components(rows, smooth_candidates(rows, width * factor))
    kept = wide.weights > 0
    terms = wide.chosen.components.select(kept).log_marginals(rows.column)
    log_marginal = normalised(terms + np.log(wide.weights[kept])[:, None])[1]
    # The score statistic of each narrow component, against the wide fit.
    excess = np.expm1(np.minimum(logs - log_marginal, 50.0))
    scores = excess @ rows.weights / np.sqrt(excess**2 @ rows.weights + 1e-300)
    spike = np.flatnonzero(used)[np.argsort(-scores)[:2]] - int(rows.settings.null is not None)
    spike_group = narrow.chosen.components.groups[0].select(spike)
    while width * factor < rows.reach:
        chosen = smooth_candidates(rows, width * factor)
        groups = [*chosen.components.groups, spike_group]
        components = dataclasses.replace(chosen.components, groups=groups)
        trial = try_components(
            rows, ChosenComponents(components, np.pad(chosen.pseudo_rows, (0, 2)), width)
        )
        if trial.criterion < best.criterion - PENALTY:
            break
        best, factor = trial if trial.criterion > best.criterion else best, 2 * factor
    return best


def _search_unimodal(rows: PlacedRows, given: float | None) -> WidthTrial:
    if (mode := rows.settings.mode) is None:
        mode = _search_mode(rows.take(np.flatnonzero(~rows.are_wild(rows.centres))))
    return _search_width(rows, lambda width: unimodal_candidates(rows, width, mode), given)


def _search_mode(rows: PlacedRows) -> float:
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
    return mode
