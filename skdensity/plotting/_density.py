"""A density over its data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats
from sklearn.base import BaseEstimator

from .._bootstrap import BootstrapResult
from .._core.stored_state import public
from .._core.validation import check_bool
from .._tables.schema import Field
from .._tables.table import named_as_in_fit
from ..auto_density import AutoDensity
from ..auto_density._encoded import EncodedDensity
from . import _data, _drawing, _masses, _scales
from ._smoothing import Picture, smoothed_picture

# Points on a curve, and along each axis of a contour plot: smoother lines against time.
_CURVE_POINTS, _GRID_POINTS = 400, 110
# Draws that place the contours: steadier outer contours against time.
_N_DRAWS = 8000
# The probability inside each contour.
_MASSES = (0.99, 0.95, 0.8, 0.5, 0.2)


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class DensityDisplay(_drawing.Display):
    """A density over a histogram and a rug, or its contours over the rows of two columns.

    Each contour bounds the smallest region that holds the stated share of the probability. Values
    with a probability of their own, as `AutoDensity` has them, are stems. In two columns they are
    discs, or outlines as wide as the density where only one of the two has such a value. A
    discrete column with many values is smoothed into a density, apart from its largest masses.
    Labels are stems too, the likeliest first, and dates have a density per day. Make one with
    `from_estimator`.

    Parameters
    ----------
    grid : sequence of one or two ndarrays
        The coordinates along each axis.
    density : ndarray of shape (len(grid[0]),) or (len(grid[1]), len(grid[0]))
        The density on the grid.
    feature_names : sequence of str
        The label of each coordinate.
    data : ndarray of shape (n_samples, len(grid)), default=None
        The rows to mark.
    histogram : tuple (heights, edges), default=None
        The bins behind a curve.
    levels : dict, default=None
        Ascending heights of the contours, each with the probability above it.
    n_hidden : int, default=0
        How many rows lie outside the grid.
    masses : tuple (points, probabilities, shares), default=None
        Points of shape (n_points, len(grid)), their probabilities, and the shares of the rows that
        lie on them, or None for no rows. A column without a density has an empty grid.
    sections : sequence of tuples (axis, value, density), default=()
        In two columns: the density along the other grid, where column `axis` has `value`.
    log_scale : bool, default=False
        Whether one column's axis is logarithmic. Its density and histogram are then per decade.
    ticks : sequence, default=()
        For each axis: None for numbers, "date" for matplotlib's dates, or the labels at 0, 1, 2
        and so on.
    band : tuple (lower, upper), default=None
        Confidence limits at each point of the curve.

    Attributes
    ----------
    line_, histogram_, rug_ : matplotlib artists or None
        The curve, the bins and the ticks of one column.
    masses_ : matplotlib artist or None
        The heads of the stems, or the discs.
    mass_ax_ : matplotlib Axes or None
        The axes of the stems. Beside a curve they have their own scale, on the right.
    sections_ : list of matplotlib artists
        The outlines.
    contours_, scatter_ : matplotlib artists or None
        The contour lines and the rows of two columns.
    band_ : matplotlib artist or None
        The confidence band.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity.datasets import load_old_faithful
    >>> from skdensity.plotting import DensityDisplay
    >>> from skdensity.polynomial import PolyBaseDensity
    >>> X = load_old_faithful().data
    >>> display = DensityDisplay.from_estimator(PolyBaseDensity(10).fit(X), X)
    >>> display.ax_.get_ylabel()
    'Density'
    """

    grid: Sequence[np.ndarray]
    density: np.ndarray
    feature_names: Sequence[str]
    data: np.ndarray | None = None
    histogram: tuple[np.ndarray, np.ndarray] | None = None
    levels: dict[float, float] | None = None
    n_hidden: int = 0
    masses: tuple[np.ndarray, np.ndarray, np.ndarray | None] | None = None
    sections: Sequence[tuple[int, float, np.ndarray]] = ()
    log_scale: bool = False
    ticks: Sequence[str | Sequence[str] | None] = ()
    band: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Any = None,
        *,
        features: Any = None,
        sample_weight: Any = None,
        bins: Any = "auto",
        log_scale: bool = False,
        refits: BootstrapResult | None = None,
        level: float = 0.95,
        ax: Any = None,
        **kwargs: Any,
    ) -> DensityDisplay:
        """Draw a fitted density.

        Parameters
        ----------
        estimator : estimator
            A fitted `AutoDensity` or `PolyBaseDensity`, or any density of one or two columns with
            `score_samples`.
        X : array-like of shape (n_samples, n_features), default=None
            The rows to show behind it, less those that miss a drawn cell. Only our own estimators
            can be drawn without.
        features : int, str or a pair of them, default=None
            The columns whose marginal density is drawn. None means the first two that have one.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts in the histogram.
        bins : "auto", int, array-like or None, default="auto"
            The number of bins, or their edges. None leaves the histogram out.
        log_scale : bool, default=False
            Draw one positive column on a logarithmic axis, as a density per decade. That suits a
            column so skewed that its peak would be crushed against the side. The probability that
            an `AutoDensity` gives to 0 is stated in a note.
        refits : BootstrapResult, default=None
            From `bootstrap`, for a confidence band around the curve of one column.
        level : float, default=0.95
            The level of that band, at each point on its own.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to `plot`.

        Returns
        -------
        DensityDisplay
        """
        _data.require(estimator, "score_samples", cls, "a density estimator")
        names = _data.input_names(estimator)
        chosen = _data.positions(estimator, features, names)
        fields: list[Any] = [None] * len(names)
        if isinstance(fitted := estimator, AutoDensity):
            estimator = EncodedDensity(estimator)
            fields = estimator.schema.columns
            chosen = _drawable(fields, None if features is None else chosen, log_scale)
        if not hasattr(estimator, "distribution") and (X is None or len(chosen) < len(names)):
            raise ValueError(
                f"{type(estimator).__name__} has no marginal densities or quantiles, so it can be "
                "drawn only with X, in all of its one or two columns."
            )
        rows, weights = np.empty((0, len(chosen))), np.empty(0)
        if X is not None:
            rows, weights = _data.weighted_rows(estimator, X, sample_weight)
            complete = ~np.isnan(rows[:, chosen]).any(axis=1)
            rows, weights = rows[:, chosen][complete], weights[complete]
        if check_bool(log_scale, "log_scale") and len(chosen) > 1:
            raise ValueError("log_scale=True draws one column. Name it with features=...")
        pairs = zip(chosen, rows.T, strict=True)
        columns = [_drawn_column(estimator, j, x, len(chosen), log_scale) for j, x in pairs]
        # Rows on a stem or a disc are shown there.
        loose = ~_masses.on_masses(columns, rows).all(axis=1)
        if log_scale and (rows[loose] <= 0).any():
            raise ValueError(
                f"log_scale=True needs positive values, but {names[chosen[0]]} has "
                f"{(rows[loose] <= 0).sum()} that are not. Leave those rows out of X, or use "
                "log_scale=False. For exact zeros, fit an AutoDensity in which the column is "
                "'mixed': their probability is then stated in a note."
            )
        grid, density, levels, sections = _picture(estimator, chosen, columns, log_scale)
        inside = np.all([c.shows(x) for c, x in zip(columns, rows.T, strict=True)], axis=0)
        histogram = None
        if len(chosen) == 1 and bins is not None and (inside & loose).any():
            binned = loose & inside if columns[0].step else loose
            counts, edges = _histogram(rows[binned, 0], weights[binned], bins, log_scale)
            histogram = counts / weights.sum(), edges
        is_curve = len(chosen) == 1 and len(grid[0]) and not columns[0].step
        if refits is not None and not (
            is_curve and getattr(fields[chosen[0]], "kind", "number") == "number"
        ):
            raise ValueError(
                "A band is drawn around the curve of one continuous column of numbers: name it "
                "with features=... For a probability, use refits.interval."
            )
        per_decade = grid[0] * np.log(10) if log_scale else 1.0

        def curve(model: BaseEstimator) -> np.ndarray:
            model = EncodedDensity(model) if isinstance(model, AutoDensity) else model
            return _marginal_density(model, chosen, grid[0][:, None]) * per_decade

        marked = rows[inside & loose]
        shown = {
            "grid": grid,
            "density": density * per_decade,
            "data": marked[_drawing.thinned(len(marked))] if len(rows) else None,
            "histogram": histogram,
            "levels": levels,
            "n_hidden": int((~inside).sum()),
            "masses": _masses.point_masses(estimator, chosen, columns, rows, weights),
            "sections": sections,
            "log_scale": log_scale,
            "band": _data.band(refits, fitted, curve, level),
        }
        scales = [
            _scales.AxisScale(names[j], fields[j], c) for j, c in zip(chosen, columns, strict=True)
        ]
        return cls(**_scales.placed(scales, shown)).plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, show_data: bool = True, **kwargs: Any) -> DensityDisplay:
        """Draw the stored density.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        show_data : bool, default=True
            Whether to draw the rows too. Turn it off to lay a second density over a first.
        **kwargs
            Passed to ``Axes.plot`` for one column, where a `label` adds a legend, or to
            ``Axes.contour`` for two. Stems, discs and outlines take only the colour and the label.

        Returns
        -------
        DensityDisplay
            This display.
        """
        self.line_ = self.histogram_ = self.rug_ = self.contours_ = self.scatter_ = None
        self.masses_ = self.mass_ax_ = None
        self.sections_: list[Any] = []
        if len(self.grid) == 1:
            self._draw_curve(self._start(ax), show_data, kwargs)
        else:
            self._draw_contours(self._start(ax, (6.2, 4.6)), show_data, kwargs)
        for axis, ticks in zip((self.ax_.xaxis, self.ax_.yaxis), self.ticks, strict=False):
            _scales.set_ticks(axis, ticks)
        self.band_ = _drawing.shade_band(self.ax_, self.line_, self.band)
        _drawing.thin_long_ticks(self.ax_.xaxis)
        kind = "rare" if any(ticks not in (None, "date") for ticks in self.ticks) else "far"
        _drawing.note_hidden(self.ax_, self.n_hidden * show_data, kind)
        return self

    def _draw_curve(self, ax: Any, show_data: bool, kwargs: dict[str, Any]) -> None:
        histogram = self.histogram if show_data else None
        values = self.data[:, 0] if show_data and self.data is not None else None
        has_curve, label = (
            len(self.grid[0]) > 0,
            "Density per decade" if self.log_scale else "Density",
        )
        label += " per day" * ("date" in self.ticks)
        if self.log_scale:
            ax.set_xscale("log")
        if has_curve:
            self.line_, self.histogram_, self.rug_ = _drawing.curve_over_data(
                ax, self.grid[0], self.density, histogram, values, kwargs
            )
            kwargs = {"color": self.line_.get_color()}
        _drawing.label_axes(ax, self.feature_names[0], label if has_curve else "Probability")
        masses = self.masses
        if masses is not None and self.log_scale:
            masses = _masses.note_off_log_axis(ax, masses)
        if masses is not None:
            self.mass_ax_ = _masses.right_axes(ax) if has_curve else ax
            self.masses_ = _masses.draw_stems(self.mass_ax_, masses, show_data, kwargs)

    def _draw_contours(self, ax: Any, show_data: bool, kwargs: dict[str, Any]) -> None:
        from matplotlib.colors import to_rgba_array

        masses = self.levels or {}
        colour = to_rgba_array(kwargs.get("colors", kwargs.get("color", "C0")))[0]
        if show_data and self.data is not None:
            self.scatter_ = _drawing.dots(ax, *self.data.T, color="0.2")
        if self.density.size:
            style: dict[str, Any] = {"levels": list(masses) or None, "linewidths": 0.8}
            if "cmap" not in kwargs:
                style["colors"] = "C0"
            self.contours_ = ax.contour(*self.grid, self.density, **{**style, **kwargs})
        if show_data and masses and not {"levels", "cmap"} & set(kwargs):
            self._shade(ax, masses, colour)
        self.sections_ = _masses.draw_sections(ax, self.grid, self.sections, colour)
        if self.masses is not None:
            self.masses_ = _masses.draw_discs(ax, self.grid, self.masses, show_data, colour)
        _drawing.label_axes(ax, *self.feature_names)

    def _shade(self, ax: Any, masses: dict[float, float], colour: Any) -> None:
        """Fill the regions between the contours, and name their probabilities in a key."""
        from matplotlib.patches import Patch

        shades = [(*colour[:3], alpha) for alpha in np.linspace(0.07, 0.6, len(masses))]
        ax.contourf(*self.grid, self.density, [*masses, np.inf], colors=shades, zorder=0)
        handles = [
            Patch(facecolor=shade, edgecolor=colour, linewidth=0.8, label=f"{mass:.0%}")
            for shade, mass in zip(shades, masses.values(), strict=True)
        ]
        _drawing.add_legend(ax, *handles[::-1], title="Probability", **_drawing.BESIDE)


def _drawable(fields: Sequence[Field], chosen: list[int] | None, log_scale: bool) -> list[int]:
    """Return the `chosen` columns of a table if they can be drawn, or the first two that can."""
    usable = [j for j, field in enumerate(fields) if field.kind not in ("identifier", "empty")]
    for j in (chosen := chosen or usable[:2] or [0]):
        name, kind = fields[j].name, fields[j].kind
        if j not in usable:
            raise ValueError(f"Column {name!r} has the type {kind!r}, and no density to draw.")
        if log_scale and kind not in ("number", "boolean"):
            raise ValueError(f"log_scale=True needs numbers, which column {name!r} does not hold.")
    return chosen


def _drawn_column(
    estimator: BaseEstimator, feature: int, x: np.ndarray, n_axes: int, log_scale: bool
) -> _masses.DrawnColumn:
    """Return where to draw a column whose rows have the values `x`, of which there may be none."""
    n_points = _CURVE_POINTS if n_axes == 1 else _GRID_POINTS
    law = _margin(estimator, feature) if hasattr(estimator, "distribution") else None
    field = estimator.schema.columns[feature] if isinstance(estimator, EncodedDensity) else None
    if field is not None and field.categories is not None:
        return _scales.drawn_labels(field, law, n_axes)
    low, high = (
        10 ** np.array(_limits(law, x, _decades)) if log_scale else _limits(law, x, np.asarray)
    )
    if hasattr(estimator, "support_"):
        start, end = estimator.support_[feature]
        near = x[(x >= low) & (x <= high)]
        low, high = max(low, near.min(initial=start)), min(high, near.max(initial=end))
    grid = (np.geomspace if log_scale else np.linspace)(low, high, n_points)
    if law is not None:
        # With quantiles among the points, a narrow peak is not missed.
        grid = np.union1d(grid, law.ppf(np.linspace(0.002, 0.998, n_points // 2)).clip(low, high))
    if isinstance(estimator, EncodedDensity):
        return _masses.with_masses(
            law, grid, estimator.columns[feature].is_discrete, n_axes, log_scale
        )
    return _masses.DrawnColumn((low, high), grid)


def _margin(estimator: BaseEstimator, column: int) -> Any:
    is_encoded = isinstance(estimator, EncodedDensity)
    return estimator.distribution(column if is_encoded else _data.feature_at(estimator, column))


def _limits(law: Any, x: np.ndarray, scale: Callable[[Any], np.ndarray]) -> tuple[float, float]:
    """Return a range on `scale` a little wider than the data, or else than most of the density."""
    if not len(x):
        # A heavy tail would crush the rest, so it is cut as far rows are.
        quantiles = scale(law.ppf(np.linspace(0.002, 0.998, 250)))
        return _data.padded(*_data.bulk_range(quantiles), 0.05)
    low, high = _data.padded(*_data.bulk_range(scale(x)), 0.15)
    if law is None:
        return low, high
    # A few rows cover little of their density: show its tails too, within reason.
    tails = np.clip(scale(law.ppf([0.005, 0.995])), *_data.padded(low, high, 0.3))
    return min(low, tails.min()), max(high, tails.max())


def _decades(x: np.ndarray) -> np.ndarray:
    """Return the logarithms of the positive values."""
    if not (x > 0).any():
        raise ValueError("log_scale=True needs a density whose values are mostly positive.")
    return np.asarray(np.log10(x[x > 0]))


def _histogram(
    x: np.ndarray, weights: np.ndarray, bins: Any, log_scale: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight per unit, or per decade, in each bin, and the edges."""
    if log_scale:
        x, bins = _decades(x), _decades(np.asarray(bins)) if np.ndim(bins) else bins
    counts, edges = _data.binned(x, weights, bins, _data.padded(*_data.bulk_range(x), 1e-9))
    return counts, 10**edges if log_scale else edges


def _picture(
    estimator: BaseEstimator,
    chosen: list[int],
    columns: Sequence[_masses.DrawnColumn],
    log_scale: bool,
) -> Picture:
    if any(column.step for column in columns):
        return smoothed_picture(estimator, chosen, columns, _MASSES, log_scale)
    grid = [column.grid for column in columns]
    density = _marginal_density(estimator, chosen, _data.mesh(grid))
    return Picture(
        grid,
        density.reshape([len(axis) for axis in grid[::-1]]),
        _contour_levels(estimator, chosen, columns) if len(chosen) == 2 else None,
        _masses.sections(estimator, chosen, columns),
    )


def _marginal_density(
    estimator: BaseEstimator, chosen: list[int], points: np.ndarray
) -> np.ndarray:
    if isinstance(estimator, EncodedDensity):
        return _masses.likelihood(estimator, chosen, points)
    if not hasattr(estimator, "distribution"):
        return np.exp(
            estimator.score_samples(named_as_in_fit(estimator, points[:, np.argsort(chosen)]))
        )
    if len(chosen) == 2 and hasattr(estimator, "base_covariance_"):
        return _joint_marginal(estimator, chosen, points)
    factors = [_margin(estimator, j).pdf(x) for j, x in zip(chosen, points.T, strict=True)]
    return np.asarray(np.prod(factors, axis=0))


def _joint_marginal(estimator: BaseEstimator, chosen: list[int], points: np.ndarray) -> np.ndarray:
    """Integrate the other columns out, by a Gauss rule that is exact for the polynomial."""
    order = chosen + [j for j in range(estimator.n_features_in_) if j not in chosen]
    root = np.linalg.cholesky(estimator.base_covariance_[np.ix_(order, order)])
    mean = estimator.loc_[order]
    nodes, weights = hermegauss(estimator.degree_[0] // 2 + 1)
    weights = weights / weights.sum() / stats.norm.pdf(nodes)
    standard = np.zeros((len(points), len(order)))
    standard[:, :2] = (points - mean[:2]) @ np.linalg.inv(root[:2, :2]).T
    density = np.zeros(len(points))
    for index in np.ndindex(*[len(nodes)] * (len(order) - 2)):
        standard[:, 2:] = nodes[list(index)]
        rows = (mean + standard @ root.T)[:, np.argsort(order)]
        volume = (weights[list(index)] * np.diag(root)[2:]).prod()
        density += volume * np.exp(estimator.score_samples(named_as_in_fit(estimator, rows)))
    return density


def _contour_levels(
    estimator: BaseEstimator, chosen: list[int], columns: Sequence[_masses.DrawnColumn]
) -> dict[float, float]:
    """Map ascending levels of the density to the probability above them."""
    grid = [column.grid for column in columns]
    if not all(map(len, grid)):
        return {}
    if hasattr(estimator, "distribution"):
        # Draws find the regions however far beyond the picture they reach.
        draws = _draws(estimator)[:, chosen]
        draws = draws[~_masses.on_masses(columns, draws).any(axis=1)]
        if not len(draws):
            return {}
        heights = np.sort(_marginal_density(estimator, chosen, draws))[::-1]
        enclosed = np.arange(1, len(draws) + 1) / len(draws)
    else:
        wider = [np.linspace(*_data.padded(x[0], x[-1], 0.3), _GRID_POINTS) for x in grid]
        heights = np.sort(_marginal_density(estimator, chosen, _data.mesh(wider)))[::-1]
        enclosed = np.cumsum(heights) / heights.sum()
    levels = heights[np.searchsorted(enclosed, _MASSES)]
    # Where the density is flat, a level encloses more than was asked.
    reached = enclosed[np.searchsorted(-heights, -levels, side="right") - 1]
    return dict(zip(levels.tolist(), reached.round(2).tolist(), strict=True))


def _draws(estimator: BaseEstimator) -> np.ndarray:
    """Return the same draws each time, and evenly spread ones if the estimator can make them."""
    if isinstance(estimator, EncodedDensity):
        return np.asarray(estimator.sample(_N_DRAWS, random_state=0))
    uniform = stats.qmc.Halton(estimator.n_features_in_, scramble=False).random(_N_DRAWS + 1)
    return np.asarray(estimator.inverse_transform(named_as_in_fit(estimator, uniform[1:])))
