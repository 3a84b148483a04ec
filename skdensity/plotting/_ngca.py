"""The components of a non-Gaussian subspace, and the evidence for each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._core.stored_state import public
from .._tables.per_column import check_feature
from ..ngca import SparseNGCA
from . import _data, _drawing

_MOST_COMPONENTS, _MOST_GROUPS = 5, 10
# More labels than these run into each other in a figure of the default width.
_MOST_BAR_VALUES, _MOST_BAR_NAMES = 10, 12


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class ComponentsDisplay(_drawing.Display):
    """The components pair by pair, with each one's histogram against the normal density.

    Rows so far out that they would crush the picture are drawn as crosses on the frame, and counted
    above the histogram. Make one with `from_estimator`.

    Parameters
    ----------
    scores : ndarray of shape (n_samples, n_components)
        The transformed rows.
    feature_names : sequence of str
        The label of each component.
    groups : ndarray of shape (n_samples,), default=None
        What colours the rows.

    Attributes
    ----------
    axes_ : ndarray of shape (n_components, n_components)
        The panels: pairs below the diagonal, histograms on it, and None above.
    ax_ : matplotlib Axes
        The invisible axes that the panels fill.
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity.datasets import load_crabs
    >>> from skdensity.ngca import SparseNGCA
    >>> from skdensity.plotting import ComponentsDisplay
    >>> crabs = load_crabs()
    >>> model = SparseNGCA(2, random_state=0).fit(crabs.data)
    >>> ComponentsDisplay.from_estimator(model, crabs.data, crabs.target).axes_.shape
    (2, 2)
    """

    scores: np.ndarray
    feature_names: Sequence[str]
    groups: np.ndarray | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: SparseNGCA,
        X: Any,
        y: Any = None,
        *,
        components: Sequence[int | str] | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> ComponentsDisplay:
        """Draw rows in the fitted subspace.

        Parameters
        ----------
        estimator : SparseNGCA
            The fitted estimator.
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : array-like of shape (n_samples,), default=None
            Labels, or numbers, to colour the rows by.
        components : sequence of int or str, default=None
            Which to draw. None means the first five.
        ax : matplotlib Axes, default=None
            The space to fill. None makes a new figure.
        **kwargs
            Passed to `plot`.

        Returns
        -------
        ComponentsDisplay
        """
        _data.require(estimator, "components_", cls, "a SparseNGCA")
        names, scores = _data.output_names(estimator), np.asarray(estimator.transform(X))
        wanted = range(len(names))[:_MOST_COMPONENTS] if components is None else components
        chosen = [check_feature(component, names, len(names)) for component in wanted]
        if not chosen:
            raise ValueError("components is empty. List at least one, or pass None.")
        groups = None if y is None else np.asarray(y).ravel()
        if groups is not None and len(groups) != len(scores):
            raise ValueError(f"y has {len(groups)} values, but X has {len(scores)} rows.")
        display = cls(
            scores=scores[:, chosen], feature_names=[names[j] for j in chosen], groups=groups
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> ComponentsDisplay:
        """Draw the stored components.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            The space to fill. None makes a new figure.
        **kwargs
            Passed to ``Axes.scatter``.

        Returns
        -------
        ComponentsDisplay
            This display.
        """
        size = len(self.feature_names)
        side = min(3.0 + 1.4 * size, 9.5)
        ax = self._start(ax, (side, side if size > 1 else 3.4))
        ax.set_axis_off()
        cells = (ax.get_subplotspec() or self.figure_.add_gridspec()[0]).subgridspec(size, size)
        self.axes_ = np.full((size, size), None)
        limits = [_data.padded(*_data.bulk_range(values), 0.06) for values in self.scores.T]
        near = np.clip(self.scores, *np.transpose(limits))
        far = near != self.scores
        shown = _drawing.thinned(len(near))
        colours, labels = _colours(self.groups, shown)
        for column in range(size):
            for row in range(column, size):
                panel = self.figure_.add_subplot(
                    cells[row, column], sharex=self.axes_[column, column]
                )
                self.axes_[row, column] = panel
                if row == column:
                    _draw_histogram(panel, self.scores[:, column], limits[column])
                else:
                    points = self.scores[shown][:, [column, row]].T
                    marks = _drawing.dots(
                        panel, *points, **_drawing.styled("marks", kwargs, **colours)
                    )
                    panel.set_ylim(limits[row])
                    _mark_far_rows(panel, near[:, [column, row]], far[:, [column, row]])
                self._label(row, column)
        if size > 1 and self.groups is not None and not {"c", "color"} & set(kwargs):
            _explain_colours(ax, marks, labels)
        return self

    def _label(self, row: int, column: int) -> None:
        panel, last = self.axes_[row, column], row == len(self.axes_) - 1
        vertical = self.feature_names[row] if row else "Density"
        _drawing.label_axes(panel, self.feature_names[column] * last, vertical * (column == 0))
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelbottom=last, labelleft=column == 0, left=row > column or row == 0)


def _mark_far_rows(ax: Any, near: np.ndarray, far: np.ndarray) -> None:
    """Mark on the frame the rows that lie beyond it."""
    if far.any():
        ax.plot(
            *near[far.any(axis=1)].T,
            "x",
            color="0.1",
            ms=5,
            clip_on=False,
            scalex=False,
            scaley=False,
        )


def _draw_histogram(ax: Any, values: np.ndarray, limits: tuple[float, float]) -> None:
    far = (values < limits[0]) | (values > limits[1])
    heights, edges = np.histogram(values, int(4 * len(values) ** (1 / 3)), limits, density=True)
    ax.stairs(heights, edges, fill=True, color="0.75")
    points = np.linspace(*limits, 400)
    # Far rows take much of the unit variance, so the normal curve is that of the other rows.
    if (spread := values[~far].std()) > 0:
        curve = stats.norm.pdf(points, values[~far].mean(), spread)
        ax.plot(points, curve, "--", color="0.2", linewidth=1)
    ax.set_xlim(limits)
    if far.any():
        furthest = values[np.abs(values).argmax()]
        text = f"× {far.sum()} far row{'s' * int(far.sum() > 1)}, out to {furthest:.3g}"
        ax.set_title(text, fontsize="small", color=_drawing.DATA_INK)


def _colours(groups: np.ndarray | None, shown: np.ndarray) -> tuple[dict[str, Any], list[str]]:
    """Return the properties that colour the rows, and the label of each colour if they are few."""
    if groups is None:
        return {"color": "C0"}, []
    numeric = groups.dtype.kind in "iuf"
    labels, codes = np.unique(groups if numeric else groups.astype(str), return_inverse=True)
    if len(labels) <= _MOST_GROUPS:
        return {"color": [f"C{code}" for code in codes[shown]]}, [str(label) for label in labels]
    if not numeric:
        raise ValueError(f"y has {len(labels)} labels; colours can tell {_MOST_GROUPS} apart.")
    return {"c": groups[shown]}, []


def _explain_colours(ax: Any, marks: Any, labels: list[str]) -> None:
    """Put a key in the empty corner above the diagonal."""
    from matplotlib.lines import Line2D

    if labels:
        handles = [
            Line2D([], [], linestyle="", marker="o", color=f"C{code}", label=label)
            for code, label in enumerate(labels)
        ]
        _drawing.add_legend(ax, *handles, loc="upper right").set_in_layout(False)
    else:
        corner = ax.inset_axes([0.62, 0.93, 0.33, 0.025])
        ax.figure.colorbar(marks, cax=corner, orientation="horizontal")


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class NonGaussianityDisplay(_drawing.Display):
    """Each component's non-Gaussianity, against the threshold of the test of dimension.

    Make one with `from_estimator`.

    Parameters
    ----------
    non_gaussianity, threshold : ndarray of shape (n_components,)
        The statistic of each component, and what it must exceed.
    n_significant : int
        How many leading components pass.
    feature_names : sequence of str
        The label of each component.

    Attributes
    ----------
    bars_ : matplotlib BarContainer
        Coloured where the component is significant, and grey elsewhere.
    threshold_ : matplotlib StepPatch
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity.datasets import load_crabs
    >>> from skdensity.ngca import SparseNGCA
    >>> from skdensity.plotting import NonGaussianityDisplay
    >>> model = SparseNGCA(3, random_state=0).fit(load_crabs().data)
    >>> len(NonGaussianityDisplay.from_estimator(model).bars_)
    3
    """

    non_gaussianity: np.ndarray
    threshold: np.ndarray
    n_significant: int
    feature_names: Sequence[str]

    @classmethod
    def from_estimator(
        cls, estimator: SparseNGCA, *, ax: Any = None, **kwargs: Any
    ) -> NonGaussianityDisplay:
        """Draw the test of a fit.

        Parameters
        ----------
        estimator : SparseNGCA
            The fitted estimator.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to `plot`.

        Returns
        -------
        NonGaussianityDisplay
        """
        _data.require(estimator, "non_gaussianity_", cls, "a SparseNGCA")
        display = cls(
            non_gaussianity=estimator.non_gaussianity_,
            threshold=estimator.threshold_,
            n_significant=estimator.n_significant_,
            feature_names=_data.output_names(estimator),
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> NonGaussianityDisplay:
        """Draw the stored statistics.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.bar``.

        Returns
        -------
        NonGaussianityDisplay
            This display.
        """
        ax = self._start(ax)
        places = np.arange(len(self.non_gaussianity))
        colours = np.where(places < self.n_significant, "C0", "0.75")
        style = _drawing.styled("bars", kwargs, color=colours, width=0.6)
        self.bars_ = ax.bar(places, self.non_gaussianity, **style)
        if len(places) <= _MOST_BAR_VALUES:
            # The backing keeps the threshold from striking a label through.
            backing = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1}
            ax.bar_label(self.bars_, fmt="%.2g", padding=3, fontsize="small", bbox=backing)
        edges = np.arange(len(places) + 1) - 0.5
        self.threshold_ = ax.stairs(
            self.threshold, edges, baseline=None, color="C3", lw=1.5, ls="--", label="threshold"
        )
        slant = (
            {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if len(places) > 4 else {}
        )
        step = -(-len(places) // _MOST_BAR_NAMES)
        ax.set_xticks(places[::step], self.feature_names[::step], **slant, **_drawing.LITERAL)
        ax.margins(y=0.15)
        _drawing.label_axes(ax, "Component", "Non-Gaussianity (nats per row)")
        _drawing.add_legend(ax, loc="upper right")
        return self
