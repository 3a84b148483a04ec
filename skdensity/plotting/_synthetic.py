"""Synthetic rows beside real ones: each column's margin, and pairs of columns."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.metrics import mutual_info_score

from .._core.stored_state import public
from .._tables.per_column import check_feature, is_listed
from .._tables.schema import Field, Schema, as_cells
from . import _drawing
from ._masses import DrawnColumn
from ._scales import AxisScale, set_ticks

# The columns that are shown by default, and the labels or values that get a bar each.
_MOST_COLUMNS, _MOST_BARS = 5, 12


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class SyntheticRowsDisplay(_drawing.Display):
    """Synthetic rows beside real ones, to show what the draws keep and what they lose.

    The top row of panels has the margins: the real rows' shares in grey, and the synthetic rows' as
    a line. The second has pairs of columns in the real rows, and the third the same pairs in the
    synthetic ones. Labels and few values are jittered, and of many labels the 12 commonest are
    shown. Make one with `from_estimator` or `from_samples`.

    Parameters
    ----------
    real, synthetic : ndarray of shape (n_rows, n_shown)
        The cells' positions on their axes, or NaN.
    feature_names : list of str
        The names of the columns that are shown.
    ticks : list
        For each of them its labels, "date" or None.
    pairs : list of (int, int)
        The pairs, as positions among those columns.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, of shape (3, n_shown), or (1, 1) for one column
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> from skdensity.plotting import SyntheticRowsDisplay
    >>> real, synthetic = np.random.default_rng(0).normal(size=(2, 200, 3))
    >>> SyntheticRowsDisplay.from_samples(real, synthetic).ax_.shape
    (3, 3)
    """

    real: np.ndarray
    synthetic: np.ndarray
    feature_names: list[str]
    ticks: list[Any]
    pairs: list[tuple[int, int]]

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        features: Sequence[int | str] | None = None,
        random_state: Any = 0,
        ax: Any = None,
        **kwargs: Any,
    ) -> SyntheticRowsDisplay:
        """Draw as many rows from a model as `X` has, and show both.

        Parameters
        ----------
        estimator : AutoDensity
            The fitted estimator, or any other with `sample(n_samples, random_state)`.
        X : data frame or array-like of shape (n_samples, n_features)
            Real rows. Unseen ones make the fairer comparison.
        features : list of int or str, default=None
            The columns, by position or name. None means the first five that vary. Of their pairs,
            those that depend most on each other in the real rows are shown.
        random_state : int, RandomState, Generator or None, default=0
            Governs the draws.
        ax : array-like of matplotlib Axes, of the shape of `ax_`, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to `plot`.

        Returns
        -------
        SyntheticRowsDisplay
        """
        draws = estimator.sample(len(as_cells(X, "X").data), random_state=random_state)
        return cls.from_samples(X, draws, features=features, ax=ax, **kwargs)

    @classmethod
    def from_samples(
        cls,
        real: Any,
        synthetic: Any,
        *,
        features: Sequence[int | str] | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> SyntheticRowsDisplay:
        """Show two tables with the same columns in the same order, from any source.

        The other parameters are those of `from_estimator`.

        Returns
        -------
        SyntheticRowsDisplay
        """
        given, other = as_cells(real, "real").names, as_cells(synthetic, "synthetic").names
        if given is not None and other is not None and list(given) != list(other):
            raise ValueError(
                f"synthetic has the columns {list(other)}, and real has {list(given)}. Select the "
                "same columns, in the same order."
            )
        schema, X = Schema.learn(real, "real")
        draws, names = schema.encode(synthetic, "synthetic"), [f.name for f in schema.columns]
        varying = [j for j, x in enumerate(X.T) if len(np.unique(x[~np.isnan(x)])) > 1]
        shown = varying[:_MOST_COLUMNS]
        if features is not None:
            listed: Any = features if is_listed(features) else [features]
            shown = [check_feature(feature, names, len(names)) for feature in listed]
        if not shown or not set(shown) <= set(varying):
            raise ValueError(
                "Only columns that vary in the real rows, and are no identifiers, can be shown. "
                f"Choose features among {[names[j] for j in varying]}."
            )
        titles = [str(name) if given is not None else f"x{name}" for name in names]
        scales, placed = zip(
            *(_placed(titles[j], schema.columns[j], X[:, j], draws[:, j]) for j in shown),
            strict=True,
        )
        both = np.transpose(placed)
        return cls(
            real=both[: len(X)],
            synthetic=both[len(X) :],
            feature_names=[scale.name for scale in scales],
            ticks=[scale.ticks for scale in scales],
            pairs=_closest_pairs(both[: len(X)]),
        ).plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, color: Any = "C0") -> SyntheticRowsDisplay:
        """Draw the stored rows.

        Parameters
        ----------
        ax : array-like of matplotlib Axes, of the shape of `ax_`, default=None
            Where to draw. None makes a new figure.
        color : color, default="C0"
            That of the synthetic rows.

        Returns
        -------
        SyntheticRowsDisplay
            This display.
        """
        shape = (3 if self.pairs else 1, len(self.feature_names))
        if ax is None:
            size, pyplot = (2.7 * shape[1] + 0.5, 2.6 * shape[0]), _drawing._pyplot("This display")
            ax = pyplot.subplots(*shape, figsize=size, layout="constrained")[1]
        if np.size(ax) != np.prod(shape):
            raise ValueError(f"ax must hold {shape[0]} by {shape[1]} Axes, not {np.size(ax)}.")
        self.ax_ = np.reshape(ax, shape)
        self.figure_ = self.ax_[0, 0].figure
        edges = [_edges(*both) for both in zip(self.real.T, self.synthetic.T, strict=True)]
        for k, panels in enumerate(self.ax_.T):
            self._draw_margin(panels[0], k, edges[k], color)
            if k < len(self.pairs):
                self._draw_pair(panels[1:], self.pairs[k], edges, color)
            for place, panel in enumerate(panels):
                panel.spines[["top", "right"]].set_visible(False)
                panel.set_visible(not place or k < len(self.pairs))
        _drawing.add_legend(self.ax_[0, -1], fontsize="small")
        return self

    def _draw_margin(self, ax: Any, k: int, edges: np.ndarray, color: Any) -> None:
        real, synthetic = (
            np.histogram(x, edges)[0] / max(np.isfinite(x).sum(), 1)
            for x in (self.real[:, k], self.synthetic[:, k])
        )
        ax.stairs(real, edges, fill=True, color=_drawing.DATA_FILL, label="real")
        ax.stairs(synthetic, edges, color=color, linewidth=1.5, label="synthetic")
        _drawing.label_axes(ax, self.feature_names[k], "" if k else "Share of rows")
        set_ticks(ax.xaxis, self.ticks[k])
        _drawing.thin_long_ticks(ax.xaxis)
        if self.ticks[k] is None and (values := _few_values(self.real[:, k])) is not None:
            ax.set_xticks(values[:: 1 + (len(values) > 8)])

    def _draw_pair(
        self, panels: Any, pair: tuple[int, int], edges: list[np.ndarray], color: Any
    ) -> None:
        (i, j), rng = pair, np.random.default_rng(0)
        tables = ("real", self.real, _drawing.DATA_INK), ("synthetic", self.synthetic, color)
        for ax, (title, table, ink) in zip(panels, tables, strict=True):
            points = table[_drawing.thinned(len(table))][:, pair]
            for x, k in zip(points.T, pair, strict=True):
                if _few_values(self.real[:, k]) is not None:
                    x += rng.uniform(-0.3, 0.3, len(x)) * np.diff(edges[k]).min()
            _drawing.dots(ax, *points.T, color=ink)
            ax.set(xlim=edges[i][[0, -1]], ylim=edges[j][[0, -1]])
            low, high = np.transpose([edges[k][[0, -1]] for k in pair])
            if n_far := ((points < low) | (points > high)).any(axis=1).sum():
                title += f" ({n_far} outside)"
            ax.set_title(title, loc="left", fontsize="medium", color=ink)
            _drawing.label_axes(ax, self.feature_names[i], self.feature_names[j])
            set_ticks(ax.xaxis, self.ticks[i])
            set_ticks(ax.yaxis, self.ticks[j])
            _drawing.thin_long_ticks(ax.xaxis)


def _placed(
    name: str, field: Field, real: np.ndarray, synthetic: np.ndarray
) -> tuple[AxisScale, np.ndarray]:
    """Return a column's scale, and the positions of its real cells and then its synthetic ones."""
    values, counts = np.unique(real[~np.isnan(real)], return_counts=True)
    codes, both = values[np.argsort(-counts, kind="stable")[:_MOST_BARS]], np.r_[real, synthetic]
    codes = np.sort(codes) if field.kind == "ordered" else codes
    scale = AxisScale(name, field, DrawnColumn((values[0], values[-1]), np.empty(0), codes))
    shown = ~np.isnan(both) if field.categories is None else np.isin(both, codes)
    positions = np.full(len(both), np.nan)
    positions[shown] = scale.place(both[shown])
    return scale, positions


def _few_values(x: np.ndarray) -> np.ndarray | None:
    values = np.unique(x[~np.isnan(x)])
    return values if len(values) <= _MOST_BARS else None


def _edges(real: np.ndarray, synthetic: np.ndarray) -> np.ndarray:
    """Return bins for both. They reach a little beyond the real cells, if synthetic ones do."""
    if (values := _few_values(real)) is not None:
        step = np.diff(values).min()
        if np.ptp(values) < 50 * step:
            return np.arange(values[0] - step / 2, values[-1] + step, step)
    real = real[~np.isnan(real)]
    reach = np.array([real.min(), real.max()]) + np.array([-0.25, 0.25]) * np.ptp(real)
    both = np.r_[real, synthetic[~np.isnan(synthetic)].clip(*reach)]
    width = np.ptp(both) / np.clip(np.sqrt(len(real)), 8, 30)
    # Bins of whole numbers must each hold equally many of them.
    start, width = (
        (both.min() - width / 2, width)
        if (real % 1).any()
        else (np.floor(both.min()) - 0.5, np.ceil(width))
    )
    return np.arange(start, both.max() + width, width)


def _closest_pairs(X: np.ndarray) -> list[tuple[int, int]]:
    """Return as many pairs as there are columns, by the mutual information of their ranks' bins."""
    X, bins = X[_drawing.thinned(len(X))], []
    for x in X.T:
        cuts = _few_values(x)
        cuts = np.nanquantile(x, np.arange(1, 8) / 8) if cuts is None else cuts
        bins.append(np.where(np.isnan(x), -1, np.searchsorted(cuts, x)))
    pairs = list(itertools.combinations(range(X.shape[1]), 2))
    return sorted(pairs, key=lambda p: -mutual_info_score(bins[p[0]], bins[p[1]]))[: X.shape[1]]
