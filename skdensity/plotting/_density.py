"""A density over its data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats

from .._core.containers import named_as_in_fit
from .._core.stored_state import public
from . import _data, _drawing

# Points on a curve, and along each axis of a contour plot: smoother lines against time.
_CURVE_POINTS, _GRID_POINTS = 400, 110
# Draws that place the contours: steadier outer contours against time.
_N_DRAWS = 8000
# The probability inside each contour.
_MASSES = (0.99, 0.95, 0.8, 0.5, 0.2)


@public("skdensity.plotting")
class DensityDisplay(_drawing.Display):
    """A density over a histogram and a rug, or its contours over the rows of two columns.

    Each contour bounds the smallest region that holds the stated share of the probability.
    Make one with `from_estimator`.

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

    Attributes
    ----------
    line_, histogram_, rug_ : matplotlib artists or None
        The curve, the bins and the ticks of one column.
    contours_, scatter_ : matplotlib artists or None
        The contour lines and the rows of two columns.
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

    def __init__(
        self,
        *,
        grid: Sequence[np.ndarray],
        density: np.ndarray,
        feature_names: Sequence[str],
        data: np.ndarray | None = None,
        histogram: tuple[np.ndarray, np.ndarray] | None = None,
        levels: dict[float, float] | None = None,
        n_hidden: int = 0,
    ) -> None:
        self.grid = grid
        self.density = density
        self.feature_names = feature_names
        self.data = data
        self.histogram = histogram
        self.levels = levels
        self.n_hidden = n_hidden

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        *,
        features: Any = None,
        sample_weight: Any = None,
        bins: Any = "auto",
        ax: Any = None,
        **kwargs: Any,
    ) -> DensityDisplay:
        """Draw a fitted density.

        Parameters
        ----------
        estimator : estimator
            A fitted `PolyBaseDensity`, or any density of one or two columns with `score_samples`.
        X : array-like of shape (n_samples, n_features), default=None
            The rows to show behind it. Only a `PolyBaseDensity` can be drawn without.
        features : int, str or a pair of them, default=None
            The columns whose marginal density is drawn. None means the first two.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts in the histogram.
        bins : "auto", int, array-like or None, default="auto"
            The number of bins, or their edges. None leaves the histogram out.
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
        chosen = _data.positions(features, names)
        if not hasattr(estimator, "distribution") and (X is None or len(chosen) < len(names)):
            raise ValueError(
                f"{type(estimator).__name__} has no marginal densities or quantiles, so it can be "
                "drawn only with X, in all of its one or two columns."
            )
        rows = weights = histogram = None
        if X is not None:
            rows, weights = _data.weighted_rows(estimator, X, sample_weight)
        n_points = _CURVE_POINTS if len(chosen) == 1 else _GRID_POINTS
        grid = [_axis(estimator, j, _limits(estimator, rows, j), n_points) for j in chosen]
        density = _marginal_density(estimator, chosen, _data.mesh(grid))

        n_hidden = 0
        if rows is not None and weights is not None:
            rows = rows[:, chosen]
            if len(chosen) == 1 and bins is not None:
                limits = _data.padded(*_data.bulk_range(rows[:, 0]), 1e-9)
                counts, edges = _data.binned(rows[:, 0], weights, bins, limits)
                histogram = counts / weights.sum(), edges
            low, high = np.array([axis[[0, -1]] for axis in grid]).T
            inside = ((rows >= low) & (rows <= high)).all(axis=1)
            rows, n_hidden = rows[inside][_drawing.thinned(inside.sum())], int((~inside).sum())
        display = cls(
            grid=grid,
            density=density.reshape([len(axis) for axis in grid[::-1]]),
            feature_names=[names[j] for j in chosen],
            data=rows,
            histogram=histogram,
            levels=_contour_levels(estimator, chosen, grid) if len(chosen) == 2 else None,
            n_hidden=n_hidden,
        )
        return display.plot(ax, **kwargs)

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
            ``Axes.contour`` for two.

        Returns
        -------
        DensityDisplay
            This display.
        """
        self.line_ = self.histogram_ = self.rug_ = self.contours_ = self.scatter_ = None
        if len(self.grid) == 1:
            self._draw_curve(self._start(ax), show_data, kwargs)
        else:
            self._draw_contours(self._start(ax, (6.2, 4.6)), show_data, kwargs)
        _drawing.note_hidden(self.ax_, self.n_hidden * show_data)
        return self

    def _draw_curve(self, ax: Any, show_data: bool, kwargs: dict[str, Any]) -> None:
        histogram = self.histogram if show_data else None
        values = self.data[:, 0] if show_data and self.data is not None else None
        self.line_, self.histogram_, self.rug_ = _drawing.curve_over_data(
            ax, self.grid[0], self.density, histogram, values, kwargs
        )
        _drawing.label_axes(ax, self.feature_names[0], "Density")

    def _draw_contours(self, ax: Any, show_data: bool, kwargs: dict[str, Any]) -> None:
        from matplotlib.colors import to_rgba_array

        masses = self.levels or {}
        if show_data and self.data is not None:
            self.scatter_ = _drawing.dots(ax, *self.data.T, color="0.2")
        style: dict[str, Any] = {"levels": list(masses) or None, "linewidths": 0.8}
        if "cmap" not in kwargs:
            style["colors"] = "C0"
        self.contours_ = ax.contour(*self.grid, self.density, **{**style, **kwargs})
        if show_data and masses and not {"levels", "cmap"} & set(kwargs):
            self._shade(ax, masses, to_rgba_array(kwargs.get("colors", "C0"))[0])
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


def _limits(estimator: Any, rows: np.ndarray | None, feature: int) -> tuple[float, float]:
    """Return a range a little wider than the data, but not wider than the support."""
    if rows is None:
        low, high = estimator.distribution(feature).ppf([0.002, 0.998])
        low, high = _data.padded(low, high, 0.05)
        values = np.array([])
    else:
        low, high = _data.padded(*_data.bulk_range(rows[:, feature]), 0.15)
        values = rows[:, feature]
        if hasattr(estimator, "distribution"):
            # A few rows cover little of their density: show its tails too, within reason.
            widest = _data.padded(low, high, 0.3)
            tails = np.clip(estimator.distribution(feature).ppf([0.005, 0.995]), *widest)
            low, high = min(low, tails[0]), max(high, tails[1])
    if not hasattr(estimator, "support_"):
        return low, high
    start, end = estimator.support_[feature]
    near = values[(values >= low) & (values <= high)]
    return max(low, near.min(initial=start)), min(high, near.max(initial=end))


def _axis(estimator: Any, feature: int, limits: tuple[float, float], n_points: int) -> np.ndarray:
    """Space points evenly, and add quantiles so that a narrow peak is not missed."""
    points = np.linspace(*limits, n_points)
    if not hasattr(estimator, "distribution"):
        return points
    quantiles = estimator.distribution(feature).ppf(np.linspace(0.002, 0.998, n_points // 2))
    return np.union1d(points, quantiles.clip(*limits))


def _marginal_density(estimator: Any, chosen: list[int], points: np.ndarray) -> np.ndarray:
    if not hasattr(estimator, "distribution"):
        return np.exp(
            estimator.score_samples(named_as_in_fit(estimator, points[:, np.argsort(chosen)]))
        )
    if len(chosen) == 2 and hasattr(estimator, "base_covariance_"):
        return _joint_marginal(estimator, chosen, points)
    factors = [estimator.distribution(j).pdf(x) for j, x in zip(chosen, points.T, strict=True)]
    return np.asarray(np.prod(factors, axis=0))


def _joint_marginal(estimator: Any, chosen: list[int], points: np.ndarray) -> np.ndarray:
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
    estimator: Any, chosen: list[int], grid: Sequence[np.ndarray]
) -> dict[float, float]:
    """Map ascending levels of the density to the probability above them."""
    if hasattr(estimator, "distribution"):
        # Evenly spread draws find the regions however far beyond the picture they reach.
        uniform = stats.qmc.Halton(estimator.n_features_in_, scramble=False).random(_N_DRAWS + 1)
        draws = np.asarray(estimator.inverse_transform(named_as_in_fit(estimator, uniform[1:])))
        heights = np.sort(_marginal_density(estimator, chosen, draws[:, chosen]))[::-1]
        enclosed = np.arange(1, _N_DRAWS + 1) / _N_DRAWS
    else:
        wider = [np.linspace(*_data.padded(x[0], x[-1], 0.3), _GRID_POINTS) for x in grid]
        heights = np.sort(_marginal_density(estimator, chosen, _data.mesh(wider)))[::-1]
        enclosed = np.cumsum(heights) / heights.sum()
    levels = heights[np.searchsorted(enclosed, _MASSES)]
    # Where the density is flat, a level encloses more than was asked.
    reached = enclosed[np.searchsorted(-heights, -levels, side="right") - 1]
    return dict(zip(levels.tolist(), reached.round(2).tolist(), strict=True))
