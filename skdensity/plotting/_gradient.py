"""The gradient function of an NPMLE, which shows that the fit is optimal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.stored_state import public
from .._likelihoods import bounds_in_order
from .._tables.per_column import column_labels
from ..npmle import KieferWolfowitzNPMLE
from . import _data, _drawing

# Points on a curve, and along each axis of a map. Each costs a pass over the rows.
_CURVE_POINTS, _GRID_POINTS = 500, 80
_FAMILY_LIMITS = {"poisson": (0.0, np.inf), "binomial": (0.0, 1.0), "variance": (0.0, np.inf)}


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class GradientFunctionDisplay(_drawing.Display):
    """The gradient function, with the atoms on it.

    A prior is the NPMLE exactly when this function is at most 0 everywhere, and then it touches 0
    at the atoms. The scale is linear near 0 and logarithmic beyond. Make one with
    `from_estimator`.

    Parameters
    ----------
    grid : sequence of one or two ndarrays
        The coordinates along each axis.
    gradient : ndarray of shape (len(grid[0]),) or (len(grid[1]), len(grid[0]))
        The function on the grid.
    atoms : ndarray of shape (n_atoms, len(grid))
        The atoms of the prior.
    atom_gradient : ndarray of shape (n_atoms,)
        The function at the atoms.
    feature_names : sequence of str
        The label of each coordinate.

    Attributes
    ----------
    line_, surface_ : matplotlib artists or None
        The curve of one dimension, or the filled contours of two.
    atoms_ : matplotlib PathCollection
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity.npmle import KieferWolfowitzNPMLE
    >>> from skdensity.plotting import GradientFunctionDisplay
    >>> counts = [[0], [1], [0], [2], [9], [12], [10]]
    >>> model = KieferWolfowitzNPMLE("poisson").fit(counts)
    >>> bool(GradientFunctionDisplay.from_estimator(model, counts).gradient.max() < 1e-6)
    True
    """

    grid: Sequence[np.ndarray]
    gradient: np.ndarray
    atoms: np.ndarray
    atom_gradient: np.ndarray
    feature_names: Sequence[str]

    @classmethod
    def from_estimator(
        cls,
        estimator: KieferWolfowitzNPMLE,
        X: Any,
        *,
        sample_weight: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> GradientFunctionDisplay:
        """Draw the gradient function of a fit in one or two dimensions.

        Parameters
        ----------
        estimator : KieferWolfowitzNPMLE
            The fitted estimator.
        X : array-like of shape (n_samples, n_features)
            The rows that it was fitted to.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            `scale`, `covariance`, `exposure` and `trials` go to the estimator, as in its `fit`.
            The rest are passed to `plot`.

        Returns
        -------
        GradientFunctionDisplay
        """
        _data.require(estimator, "gradient_function", cls, "a KieferWolfowitzNPMLE")
        keywords = _data.pop_row_keywords(kwargs)
        names, atoms = _data.parameter_names(estimator), estimator.atoms_[estimator.weights_ > 0]
        if len(names) > (1 if estimator.family == "precomputed" else 2):
            raise ValueError(
                f"The gradient function of this prior of {len(names)} dimensions cannot be drawn. "
                "Its largest value is the estimator's dual_gap_."
            )
        grid = _grid(estimator, atoms, X, keywords)
        points = np.vstack([atoms, _data.mesh(grid)])
        values = estimator.gradient_function(points, X, sample_weight, **keywords)
        display = cls(
            grid=grid,
            gradient=values[len(atoms) :].reshape([len(axis) for axis in grid[::-1]]),
            atoms=atoms,
            atom_gradient=values[: len(atoms)],
            feature_names=[_data.parameter_label(estimator, name) for name in names],
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> GradientFunctionDisplay:
        """Draw the stored function.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.plot`` in one dimension, or to ``Axes.contourf`` in two.

        Returns
        -------
        GradientFunctionDisplay
            This display.
        """
        self.line_ = self.surface_ = None
        if len(self.grid) == 1:
            self._draw_curve(self._start(ax), kwargs)
        else:
            self._draw_surface(self._start(ax, (6.0, 4.6)), kwargs)
        return self

    def _draw_curve(self, ax: Any, kwargs: dict[str, Any]) -> None:
        ax.axhline(0, color=_drawing.DATA_INK, linewidth=0.8, linestyle="--")
        style = _drawing.styled("line", kwargs, linewidth=1.8)
        (self.line_,) = ax.plot(self.grid[0], self.gradient, **style)
        self.atoms_ = self._mark_atoms(ax, self.atom_gradient)
        ax.set_yscale("asinh", linear_width=0.5)
        decades = 10.0 ** np.arange(13)
        ax.set_yticks([*-decades[::-1], 0, *decades])
        ax.set_yticks([], minor=True)
        ax.yaxis.set_major_formatter(_plain)
        ax.set_ylim(1.5 * min(self.gradient.min(), -0.8), max(1.5 * self.gradient.max(), 0.4))
        ax.margins(x=0.01)
        _drawing.label_axes(ax, self.feature_names[0], "Gradient function")
        _drawing.add_legend(ax)

    def _draw_surface(self, ax: Any, kwargs: dict[str, Any]) -> None:
        from matplotlib import colormaps

        steps = np.outer(10.0 ** np.arange(-1, 9), [1, 3]).ravel()
        levels = [*-steps[steps < max(-self.gradient.min(), 0.5)][::-1][-9:], 0.01]
        # Anything above zero, beyond rounding, is a fault and gets a colour of its own.
        colours = [*colormaps["Blues"](np.linspace(0.02, 0.9, len(levels))), "C3"]
        style = {"levels": levels, "extend": "both"}
        if not {"cmap", "levels"} & set(kwargs):
            style["colors"] = colours
        self.surface_ = ax.contourf(*self.grid, self.gradient, **{**style, **kwargs})
        bar = self.figure_.colorbar(self.surface_, ax=ax, label="Gradient function", format=_plain)
        bar.set_ticks(self.surface_.levels)
        self.atoms_ = self._mark_atoms(ax, self.atoms[:, 1])
        _drawing.label_axes(ax, *self.feature_names)

    def _mark_atoms(self, ax: Any, heights: np.ndarray) -> Any:
        style = {"s": 30, "color": "C1", "edgecolor": "white", "linewidth": 0.7}
        return ax.scatter(self.atoms[:, 0], heights, zorder=3, clip_on=False, **style)


def _plain(value: float, _: Any = None) -> str:
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def _grid(
    estimator: KieferWolfowitzNPMLE, atoms: np.ndarray, X: Any, keywords: dict[str, Any]
) -> list[np.ndarray]:
    """Cover the atoms and the raw estimates, as far as the parameter may go."""
    if estimator.family == "precomputed":
        return [np.unique(estimator.atoms_)]
    family = estimator.family
    limits = (
        _FAMILY_LIMITS.get(family) if isinstance(family, str) else getattr(family, "bounds", None)
    )
    raw = _data.raw_estimates(estimator, X, keywords)
    raw = raw[np.isfinite(raw).all(axis=1)]
    spans = np.vstack([atoms, np.transpose([_data.bulk_range(axis) for axis in raw.T])])
    low, high = np.array([_data.padded(axis.min(), axis.max(), 0.05) for axis in spans.T]).T
    bounds = bounds_in_order(estimator.bounds, column_labels(estimator))
    for lower, upper in (pair for pair in (limits, bounds) if pair is not None):
        low = np.fmax(low, np.array(lower, dtype=float))
        high = np.fmin(high, np.array(upper, dtype=float))
    n_points = _CURVE_POINTS if atoms.shape[1] == 1 else _GRID_POINTS
    # With the atoms among the points, no peak is too narrow to be seen.
    return [
        np.union1d(np.linspace(start, end, n_points), axis if len(axis) < n_points else [])
        for start, end, axis in zip(low, high, atoms.T, strict=True)
    ]
