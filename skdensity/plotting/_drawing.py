"""Drawing that the displays share. Nothing here imports matplotlib until it is called."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._tables.row_order import check_row_order_in

# The data are grey, so that colour is left for what was fitted.
DATA_FILL = "0.87"
DATA_INK = "0.4"
# More marks than this only blot the picture and swell its file.
MOST_MARKS = 3000
# Column names are text, whatever dollars and backslashes they hold.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}


class Display:
    """A picture of a fitted estimator."""

    def __init_subclass__(cls) -> None:
        check_row_order_in(cls)

    def _start(self, ax: Any, size: tuple[float, float] = (6.0, 4.0)) -> Any:
        """Set `ax_` and `figure_`, making a new figure if no axes are given."""
        if ax is None:
            ax = _pyplot(type(self).__name__).subplots(figsize=size, layout="constrained")[1]
            ax.spines[["top", "right"]].set_visible(False)
        self.ax_, self.figure_ = ax, ax.figure
        return ax


def _pyplot(user: str) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            f"{user} needs matplotlib. Install it with: pip install matplotlib"
        ) from error
    return pyplot


def styled(kind: str, given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Overlay a user's properties, aliases such as `lw` included, on a line's or marks'."""
    from matplotlib import cbook, collections, lines, patches

    artist = {"line": lines.Line2D, "marks": collections.Collection, "bars": patches.Patch}[kind]
    given = cbook.normalize_kwargs(given, artist)
    if {"c", "color", "facecolor"} & set(given):
        defaults = {key: value for key, value in defaults.items() if key not in ("c", "color")}
    return {**defaults, **given}


def label_axes(ax: Any, x: str, y: str) -> None:
    """Label both axes literally."""
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)


def add_legend(ax: Any, *handles: Any, **options: Any) -> Any:
    """Show the labelled artists of `ax`, or these `handles`, with their labels as plain text."""
    shown = list(handles) or ax.get_legend_handles_labels()[0]
    if not shown:
        return None
    legend = ax.legend(handles=shown, **{"frameon": False, **options})
    for text in legend.get_texts():
        text.set(**LITERAL)
    return legend


def size_legend(ax: Any, areas: dict[str, float], marks: Any) -> None:
    """Put a key to the areas of `marks` beside the axes."""
    from matplotlib.lines import Line2D

    style = {"linestyle": "", "marker": "o", "color": marks.get_facecolor()[0]}
    handles = [Line2D([], [], ms=area**0.5, label=text, **style) for text, area in areas.items()]
    add_legend(ax, *handles, title="Prior\nprobability", labelspacing=1.3, **BESIDE)


def thinned(n_rows: int) -> np.ndarray:
    """Return the positions of the rows to mark: all, or the same random few each time."""
    if n_rows <= MOST_MARKS:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, MOST_MARKS, replace=False))


def dots(ax: Any, x: np.ndarray, y: np.ndarray, **properties: Any) -> Any:
    """Scatter rows, the smaller and fainter the more there are."""
    crowd = max(len(x), 100) / 100
    defaults = {"s": 18 / crowd**0.45, "alpha": 0.85 / crowd**0.3, "linewidth": 0}
    return ax.scatter(x, y, **styled("marks", properties, **defaults))


def curve_over_data(
    ax: Any,
    points: np.ndarray,
    heights: np.ndarray,
    histogram: tuple[np.ndarray, np.ndarray] | None,
    values: np.ndarray | None,
    properties: dict[str, Any],
) -> tuple[Any, Any, Any]:
    """Draw a nonnegative curve over bins and a rug, and return the three artists."""
    bins = None if histogram is None else ax.stairs(*histogram, fill=True, color=DATA_FILL)
    ticks = None if values is None else rug(ax, values)
    (line,) = ax.plot(points, heights, **styled("line", properties, linewidth=2))
    # Unlike a fixed limit, a sticky edge lets a later, taller curve rescale the axes.
    line.sticky_edges.y.append(0)
    ax.update_datalim([(points[0], 0)])
    ax.margins(x=0)
    add_legend(ax)
    return line, bins, ticks


def shade_band(ax: Any, line: Any, band: tuple[np.ndarray, np.ndarray] | None) -> Any:
    """Shade confidence limits around a line, in its colour. They may take only so much room."""
    if band is None or line is None:
        return None
    points, heights = line.get_data()
    limits = np.minimum(band, 2 * np.max(heights))
    return ax.fill_between(points, *limits, color=line.get_color(), alpha=0.25, linewidth=0)


def rug(ax: Any, values: np.ndarray) -> Any:
    """Draw a tick for each value along the bottom of the axes."""
    alpha = float(np.clip(8 / np.sqrt(max(len(values), 1)), 0.1, 0.8))
    transform = ax.get_xaxis_transform()
    return ax.vlines(values, 0, 0.03, transform=transform, color=DATA_INK, lw=0.7, alpha=alpha)


def note_hidden(ax: Any, n_hidden: int, kind: str = "far") -> None:
    """Say how many rows lie outside the picture."""
    if n_hidden:
        text = f"{n_hidden} {kind} row{'s' * (n_hidden > 1)} not shown"
        ax.annotate(text, (1, 1), xycoords="axes fraction", ha="right", va="bottom", color=DATA_INK)


def thin_long_ticks(axis: Any) -> None:
    """Ask a horizontal axis for fewer ticks if their labels are long enough to touch."""
    from matplotlib.ticker import AutoLocator

    locator = axis.get_major_locator()
    length = max(map(len, axis.get_major_formatter().format_ticks(locator())), default=0)
    # Matplotlib leaves room for four digits.
    if isinstance(locator, AutoLocator) and length > 4:
        n_bins = int(np.clip(5 * axis.get_tick_space() / (length + 2), 2, 8))
        locator.set_params(nbins=n_bins, steps=[1, 2, 2.5, 4, 5, 6, 10])


def whole_ticks(axis: Any, values: Sequence[int] | np.ndarray) -> None:
    """Put ticks on these integers, or on some of them if they are many."""
    distinct = np.unique(values)
    axis.set_ticks(distinct[:: -(-len(distinct) // 14)])
