"""The parts of a density's picture that show values with a probability of their own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..auto_density._encoded import EncodedDensity
from . import _data, _drawing

# The most values of a discrete column that are drawn one by one, in one column and in two. More
# would merge into a blot, so they are smoothed into a density: their probability per unit.
_MOST_MASSES = {1: 100, 2: 24}
# A value stays a mass beside that density if it has this probability, and so many times that of
# each neighbour. Lower limits would bring back the blot, since people favour round amounts.
_LARGE_MASS, _LEAST_RATIO = {1: 0.1, 2: 0.2}, 3.0
# Values less likely than this are left out, unless they lie between others.
_LEAST_PROBABILITY = 2e-4
_MassTable = tuple[np.ndarray, np.ndarray, np.ndarray | None]


class DrawnColumn(NamedTuple):
    """The range that is shown, where the density is drawn, and the values drawn as masses."""

    limits: tuple[float, float]
    grid: np.ndarray
    masses: np.ndarray = np.empty(0)
    step: float = 0.0
    """The usual gap between the values of a discrete column that is smoothed, or else 0."""
    only_masses: bool = False
    """Whether the values between the masses are left out too, as rarer labels are."""

    def shows(self, x: np.ndarray) -> np.ndarray:
        """Mark the values that lie in the picture."""
        low, high = self.limits
        return np.isin(x, self.masses) if self.only_masses else (x >= low) & (x <= high)


def with_masses(
    law: Any, grid: np.ndarray, is_discrete: bool, n_axes: int, log_scale: bool
) -> DrawnColumn:
    """Split the range of `grid` into the masses of a column's distribution, and its density."""
    (values, probabilities), (low, high) = law.point_masses(), grid[[0, -1]]
    if not is_discrete:
        # A mass that lies far out, such as a code of 999, is still part of the picture.
        limits = values.min(initial=low), values.max(initial=high)
        return DrawnColumn(limits, np.setdiff1d(grid, values), values)
    # A logarithmic axis starts above 0, whose probability is then given in a note.
    zero = values[(values == 0) & log_scale]
    likely = values[probabilities > _LEAST_PROBABILITY]
    if len(likely) and len(values) <= _MOST_MASSES[2]:
        low, high = likely[0], likely[-1]
    shown = values[(values >= low) & (values <= high)]
    if len(shown) <= _MOST_MASSES[n_axes]:
        return DrawnColumn((zero.min(initial=low), high), grid[:0], np.union1d(shown, zero))
    beside = np.maximum(np.r_[0, probabilities[:-1]], np.r_[probabilities[1:], 0])
    large = values[probabilities >= np.maximum(_LARGE_MASS[n_axes], _LEAST_RATIO * beside)]
    large = np.union1d(large, zero)
    limits = large.min(initial=low), large.max(initial=high)
    return DrawnColumn(limits, grid, large, float(np.median(np.diff(shown))))


def on_masses(columns: Sequence[DrawnColumn], rows: np.ndarray) -> np.ndarray:
    """Mark the cells whose value is drawn as a mass."""
    pairs = zip(columns, rows.T, strict=True)
    return np.column_stack([np.isin(x, column.masses) for column, x in pairs])


def likelihood(estimator: EncodedDensity, chosen: list[int], points: np.ndarray) -> np.ndarray:
    """Return an `AutoDensity`'s margin at `points`."""
    if not len(points):
        return np.empty(0)
    rows = np.full((len(points), estimator.n_features_in_), np.nan)
    rows[:, chosen] = points
    return np.asarray(np.exp(estimator.score_samples(rows)))


def point_masses(
    estimator: EncodedDensity,
    chosen: list[int],
    columns: Sequence[DrawnColumn],
    rows: np.ndarray,
    weights: np.ndarray,
) -> _MassTable | None:
    """Return the points that are masses in every column, their probabilities, and their shares."""
    points = _data.mesh([column.masses for column in columns])
    if not len(points):
        return None
    shares = None
    if len(rows):
        shares = (
            np.array([weights @ (rows == point).all(axis=1) for point in points]) / weights.sum()
        )
    return points, likelihood(estimator, chosen, points), shares


def sections(
    estimator: EncodedDensity, chosen: list[int], columns: Sequence[DrawnColumn]
) -> list[tuple[int, float, np.ndarray]]:
    """Return the density along each column's grid, at each mass of the other column."""
    found = []
    for axis in range(2) if len(columns) == 2 else ():
        masses, grid = columns[axis].masses, columns[1 - axis].grid
        if len(masses) and len(grid):
            points = _data.mesh([grid, masses])[:, [1 - axis, axis]]
            heights = likelihood(estimator, chosen, points).reshape(len(masses), -1)
            found += [(axis, float(x), row) for x, row in zip(masses, heights, strict=True)]
    return found


def right_axes(ax: Any) -> Any:
    """Return the axes for probabilities beside a density, which later curves on `ax` share."""
    twins = [
        other for other in ax.get_shared_x_axes().get_siblings(ax) if other.get_gid() == str(id(ax))
    ]
    if twins:
        return twins[0]
    twin = ax.twinx()
    twin.set_gid(str(id(ax)))
    twin.spines[["top", "left"]].set_visible(False)
    twin.set_ylabel("Probability (stems)")
    # A mass is often at an end of the curve, where the frame would hide it.
    ax.margins(x=0.03)
    twin.margins(x=0.03, y=0.15)
    return twin


def note_off_log_axis(ax: Any, masses: _MassTable) -> _MassTable | None:
    """State the masses that a logarithmic axis cannot show, and return the others, if any."""
    points, probabilities, shares = masses
    shown = points[:, 0] > 0
    if not shown.all():
        pairs = zip(points[~shown, 0], probabilities[~shown], strict=True)
        text = "\n".join(f"Probability {p:.2g} at {x:g} not shown" for x, p in pairs)
        ax.annotate(text, (0.02, 0.98), xycoords="axes fraction", va="top", color=_drawing.DATA_INK)
        ax.margins(y=0.15)
    if not shown.any():
        return None
    return points[shown], probabilities[shown], None if shares is None else shares[shown]


def draw_stems(ax: Any, masses: _MassTable, show_data: bool, properties: dict[str, Any]) -> Any:
    """Draw each probability as a stem, over a grey bar for its share of the rows."""
    points, probabilities, shares = masses
    x, size = points[:, 0], float(np.clip(130 / len(points), 1.5, 6))
    if show_data and shares is not None:
        # Beside a curve, a bar that was as wide as a bin would pass for a part of the histogram.
        if ax.get_gid() or len(x) == 1:
            ax.vlines(x, 0, shares, color="0.75", linewidth=4, zorder=1)
        else:
            width = min(0.8 * np.diff(x).min(), 0.2 * np.ptp(x))
            ax.bar(x, shares, max(width, 0.004 * np.ptp(x)), color=_drawing.DATA_FILL)
    style = _drawing.styled("line", properties, marker="o", markersize=size)
    (heads,) = ax.plot(x, probabilities, **{**style, "linestyle": ""})
    ax.vlines(x, 0, probabilities, color=heads.get_color(), linewidth=max(size / 4, 0.6))
    heads.sticky_edges.y.append(0)
    if not ax.get_gid():
        if ax.get_xscale() == "linear":
            _tick_masses(ax.xaxis, x)
        _drawing.add_legend(ax)
    return heads


def draw_sections(
    ax: Any, grid: Sequence[np.ndarray], found: Sequence[tuple[int, float, np.ndarray]], colour: Any
) -> list[Any]:
    """Draw each section as an outline about its line. Those of one axis share their scale."""
    outlines = []
    for axis, fill in enumerate((ax.fill_betweenx, ax.fill_between)):
        own = [(value, heights) for which, value, heights in found if which == axis]
        if not own:
            continue
        values = np.array([value for value, _ in own])
        room = np.diff(values).min(initial=np.inf)
        room = min(room, 0.12 * np.ptp(grid[axis]) if len(grid[axis]) else np.ptp(values) or 1.0)
        scale = 0.45 * room / max(max(heights.max() for _, heights in own), 1e-300)
        style = {
            "facecolor": (*colour[:3], 0.3),
            "edgecolor": colour,
            "linewidth": 0.8,
            "zorder": 0.5,
        }
        for value, heights in own:
            visible = heights > 0.004 * heights.max()
            sides = value - scale * heights, value + scale * heights
            outlines.append(fill(grid[1 - axis], *sides, where=visible, **style))
        ax.use_sticky_edges = False
        if not len(grid[axis]):
            _tick_masses((ax.xaxis, ax.yaxis)[axis], values)
    return outlines


def draw_discs(
    ax: Any, grid: Sequence[np.ndarray], masses: _MassTable, show_data: bool, colour: Any
) -> Any:
    """Draw each probability as the area of a disc, and each share of the rows as that of a ring."""
    points, probabilities, shares = masses
    counts = [len(np.unique(x)) for x in points.T]
    widest = 18 if any(map(len, grid)) else min(260 / max(counts), 50)
    scale = widest**2 / max(probabilities.max(), 0.25 if any(map(len, grid)) else 1e-3)
    discs = ax.scatter(*points.T, s=scale * probabilities, color=colour, alpha=0.6, linewidth=0)
    if show_data and shares is not None:
        ax.scatter(*points.T, s=scale * shares, facecolor="none", edgecolor="0.2", linewidth=0.7)
    for axis, x, own in zip((ax.xaxis, ax.yaxis), points.T, grid, strict=True):
        if not len(own):
            _tick_masses(axis, np.unique(x))
    if not any(map(len, grid)):
        ax.margins(*(0.6 / count for count in counts))
    return discs


def _tick_masses(axis: Any, values: np.ndarray) -> None:
    """Keep the ticks of a discrete column on values that it can take."""
    from matplotlib.ticker import MaxNLocator

    if len(values) <= 3:
        axis.set_ticks(values)
    elif (values == np.round(values)).all():
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
