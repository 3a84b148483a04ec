"""The pairs of a warp and a kernel that an adaptive base tries, laid out from the data's quantiles.

No value, not even 0, is special, so a shift or a scaling of the data moves every warp with them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .kernels import GUMBEL_MAX, GUMBEL_MIN, LOGISTIC, NORMAL, MixtureKernel
from .layout import ColumnLayout
from .warps import ArcsinhWarp, AxisWarp, LinearWarp, LogWarp

# The margins tried run from the gap at the edge to this many times the distance to the median,
# which is nearly no bend, in this many steps. More cost time, and the search refines the best.
_WIDEST_MARGIN, _MARGIN_STEPS = 4.0, 5
# Which of those steps are tried together, for the two ends. All pairs would take twice as long.
_PAIRED_MARGINS = ((0, 0), (1, 1), (2, 2), (3, 3), (0, 2), (2, 0))
# The units of the arcsinh warps, in half interquartile ranges: from Cauchy tails to nearly normal.
_ARCSINH_UNITS = (0.4, 1.2, 3.5)
# An end this many half interquartile ranges from the median would cost the warp too many digits.
_FARTHEST_END = 1e6
# What a warp's choices count for, in parameters: a margin or unit, and an edge at an extreme row.
_BEND_COST, _EDGE_COST = 1.0, 1.5


class MixtureFamily(NamedTuple):
    """A warp and a kernel, and the number of parameters that chose the warp."""

    warp: AxisWarp
    kernel: MixtureKernel
    n_parameters: float
    largest_scale: float = math.inf


class _End(NamedTuple):
    position: float
    margin: float
    cost: float


_OPEN = _End(-math.inf, 0.0, 0.0), _End(math.inf, 0.0, 0.0)


def list_families(layout: ColumnLayout, vanishing_order: int) -> list[MixtureFamily]:
    """List the families to try. Without a vanishing order, the first is linear and normal."""
    low, median, high = layout.quantiles(0.25, 0.5, 0.75)
    unit = (high - low) / 2
    if vanishing_order:
        # Far from all rows a density has vanished by itself.
        reach = _FARTHEST_END * (layout.extent[1] - layout.extent[0])
        start, end = (
            end if abs(end - median) < reach else open_end.position
            for end, open_end in zip(layout.support, _OPEN, strict=True)
        )
        if math.isfinite(start) or math.isfinite(end):
            return _vanishing_families((start, end), unit, vanishing_order)
    warps: list[tuple[AxisWarp, float]] = [(LinearWarp(median, unit), 0.0)]
    warps += [(ArcsinhWarp(median, size * unit), _BEND_COST) for size in _ARCSINH_UNITS]
    families = [
        MixtureFamily(warp, kernel, cost) for warp, cost in warps for kernel in (NORMAL, LOGISTIC)
    ]
    lows, highs = (
        [e for e in _ends(layout, median, right) if abs(e.position - median) < _FARTHEST_END * unit]
        for right in (False, True)
    )
    pairs = [(end, _OPEN[1]) for end in lows] + [(_OPEN[0], end) for end in highs]
    pairs += _both_ends(lows, highs)
    for first, last in pairs:
        warp = LogWarp(first.position, last.position, first.margin, last.margin, unit)
        families += [MixtureFamily(warp, k, first.cost + last.cost) for k in _kernels(warp)]
    return families


def _kernels(warp: LogWarp) -> list[MixtureKernel]:
    light_tailed = {(False, True): [GUMBEL_MIN], (True, False): [GUMBEL_MAX]}
    return [NORMAL, LOGISTIC, *light_tailed.get(warp.logarithmic_tails, [])]


def _ends(layout: ColumnLayout, median: float, right: bool) -> list[_End]:
    """List the ends for one side: at the extreme row by rising margin, then at the support's."""
    extreme, given = layout.extent[right], layout.support[right]
    gap = layout.gap_at(extreme, right)
    widest = _WIDEST_MARGIN * max(abs(median - extreme), gap)
    margins = (gap * (widest / gap) ** np.linspace(0, 1, _MARGIN_STEPS)).tolist()
    ends = [_End(extreme, margins[0], _EDGE_COST)]
    ends += [_End(extreme, margin, _BEND_COST) for margin in margins[1:]]
    if math.isfinite(given):
        gap = layout.gap_at(given, right)
        ends.append(_End(given, gap, 0.0))
        # A power of the distance, down to well inside the nearest row. A row on the end itself
        # would gain without limit from that.
        if nearest := abs(layout.points[-right] - given):
            ends.append(_End(given, max(0.02 * float(nearest), 1e-300), 0.0))
    return ends


def _both_ends(lows: list[_End], highs: list[_End]) -> list[tuple[_End, _End]]:
    """Pair ends of like margins, and each hard or given end with a soft one on the other side."""
    estimated = [[end for end in ends if end.cost] for ends in (lows, highs)]
    given = [[end for end in ends if not end.cost] for ends in (lows, highs)]
    pairs = list(zip(*given, strict=False))
    if all(estimated):
        pairs += [(estimated[0][i], estimated[1][j]) for i, j in _PAIRED_MARGINS]
    pairs += [(low, high) for low in given[0][:1] for high in estimated[1][::2]]
    return pairs + [(low, high) for low in estimated[0][::2] for high in given[1][:1]]


def _vanishing_families(
    support: tuple[float, float], unit: float, vanishing_order: int
) -> list[MixtureFamily]:
    """List families that vanish at each finite end, as the distance to a power above that order.

    A kernel with an exponential tail gives the power 1 / scale - 1.
    """
    warp = LogWarp(*support, 0.0, 0.0, unit)
    return [
        MixtureFamily(
            warp, kernel, 0.0, math.inf if kernel is NORMAL else 1 / (vanishing_order + 0.5)
        )
        for kernel in _kernels(warp)
    ]
