"""Which rows are discoveries, and how surely."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.stored_state import public
from .._core.validation import check_real
from ..empirical_bayes import EmpiricalBayes
from . import _data, _drawing

# Smaller s-values are drawn at this one: no model is true to so many digits.
_LEAST_S_VALUE = 1e-6


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class DiscoveriesDisplay(_drawing.Display):
    """Each row's s-value against its shrunk estimate, with the discoveries in colour.

    The s-value is the expected share of false claims in the shortest list that holds the row. Make
    one with `from_estimator`.

    Parameters
    ----------
    shrunk, s_values : ndarray of shape (n_samples,)
        The posterior means, and the s-values.
    level : float
        The rows with an s-value up to this are discoveries.
    feature_name : str
        What is estimated.

    Attributes
    ----------
    discoveries_, others_, level_ : matplotlib artists
        The two sets of rows, and the line between them.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity import EmpiricalBayes
    >>> from skdensity.plotting import DiscoveriesDisplay
    >>> X = [[-0.5], [0.2], [0.9], [-1.1], [6.0], [5.5]]
    >>> display = DiscoveriesDisplay.from_estimator(EmpiricalBayes(null=0).fit(X), X)
    >>> display.discoveries_.get_label()
    '2 discoveries at 0.05'
    """

    shrunk: np.ndarray
    s_values: np.ndarray
    level: float
    feature_name: str

    @classmethod
    def from_estimator(
        cls,
        estimator: EmpiricalBayes,
        X: Any,
        *,
        feature: int | str = 0,
        level: float = 0.05,
        threshold: Any = 0.0,
        ax: Any = None,
        **kwargs: Any,
    ) -> DiscoveriesDisplay:
        """Draw the discoveries among these rows.

        Parameters
        ----------
        estimator : EmpiricalBayes
            Fitted with a `null`.
        X : array-like of shape (n_samples, n_features)
            The rows.
        feature : int or str, default=0
            The column to draw. The list is that of all columns together.
        level, threshold : float
            As in `EmpiricalBayes.discoveries`.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            The estimator's per-row keywords, as in its `fit`. The rest are passed to `plot`.

        Returns
        -------
        DiscoveriesDisplay
        """
        column, name = _data.chosen_parameter(estimator, feature, cls)
        if estimator.null is None:
            raise ValueError("Discoveries need a null. Fit EmpiricalBayes(null=0), for instance.")
        keywords = _data.pop_row_keywords(kwargs)
        posterior = estimator.posterior(X, **keywords)
        display = cls(
            shrunk=posterior.mean()[:, column],
            s_values=posterior.s_value(threshold=threshold)[:, column],
            level=check_real(level, "level", above=0, below=1),
            feature_name=name,
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> DiscoveriesDisplay:
        """Draw the stored rows.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.scatter`` for the discoveries.

        Returns
        -------
        DiscoveriesDisplay
            This display.
        """
        ax, found = self._start(ax), self.s_values <= self.level
        least = min(_LEAST_S_VALUE, self.level / 100)

        def draw(mask: np.ndarray, **style: Any) -> Any:
            rows = np.flatnonzero(mask)[_drawing.thinned(int(mask.sum()))]
            return _drawing.dots(ax, self.shrunk[rows], self.s_values[rows].clip(least), **style)

        count = f"{found.sum():,} discover{'y' if found.sum() == 1 else 'ies'} at {self.level:g}"
        self.discoveries_ = draw(found, **{"label": count, "zorder": 3, **kwargs})
        self.others_ = draw(~found, color="0.55", label=f"{(~found).sum():,} others")
        self.level_ = ax.axhline(self.level, color=_drawing.DATA_INK, ls="--", linewidth=0.8)
        ax.set_yscale("log")
        ax.set_ylim(1.3, min(max(self.s_values.min(), least), self.level) / 2)
        clipped = f" (cut off at {least:g})" if self.s_values.min() < least else ""
        _drawing.label_axes(ax, f"{self.feature_name}, shrunk", f"s-value{clipped}")
        legend = _drawing.add_legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
        for handle in legend.legend_handles:
            handle.set(alpha=1.0, sizes=[18])
        return self
