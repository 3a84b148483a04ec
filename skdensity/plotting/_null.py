"""The z-values of the rows, beside what the stated null and the fitted one expect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._core.stored_state import public
from .._tables.sample_weight import check_sample_weight
from ..empirical_bayes import EmpiricalBayes
from . import _data, _drawing

_WIDEST = 6.0  # In deviations of the null. Further z-values would crush the bulk, and are left out.


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class NullDisplay(_drawing.Display):
    """A histogram of the z-values, with the curve that the null rows should follow.

    If the middle of the histogram is shifted from the stated null, or narrower or wider, the errors
    are off and `empirical_null=True` may correct them. Make one with `from_estimator`.

    Parameters
    ----------
    histogram : tuple of ndarray
        The density of the z-values in each bin, and the edges.
    null_proportion : float
        The share of null rows, which scales the curves.
    fitted : tuple (loc, scale) or None
        The empirical null of the z-values, if there is one.
    feature_name : str
        What is estimated.
    n_hidden : int
        How many rows lie beyond the bins.

    Attributes
    ----------
    histogram_, stated_, fitted_ : matplotlib artists
        The bins and the two curves. `fitted_` is None without an empirical null.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> from skdensity import EmpiricalBayes
    >>> from skdensity.plotting import NullDisplay
    >>> z = np.random.default_rng(0).normal(0.5, 1.3, (5000, 1))
    >>> model = EmpiricalBayes(null=0, empirical_null=True).fit(z)
    >>> np.round(NullDisplay.from_estimator(model, z).fitted, 1)
    array([0.5, 1.3])
    """

    histogram: tuple[np.ndarray, np.ndarray]
    null_proportion: float
    fitted: tuple[float, float] | None
    feature_name: str
    n_hidden: int = 0

    @classmethod
    def from_estimator(
        cls,
        estimator: EmpiricalBayes,
        X: Any,
        *,
        feature: int | str = 0,
        sample_weight: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> NullDisplay:
        """Draw the z-values of one column. Those of the t family have the rows' own p-values.

        Parameters
        ----------
        estimator : EmpiricalBayes
            Of the normal or the t family, fitted with a `null`.
        X : array-like of shape (n_samples, n_features)
            The rows.
        feature : int or str, default=0
            The column to draw.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            The estimator's per-row keywords, as in its `fit`. The rest are passed to `plot`.

        Returns
        -------
        NullDisplay
        """
        column, name = _data.chosen_parameter(estimator, feature, cls)
        if estimator.null is None or estimator.family not in ("normal", "t"):
            raise ValueError(
                "z-values need a null, and estimates with standard errors. Fit "
                "EmpiricalBayes(null=0) with the normal or the t family."
            )
        stated, corrected = estimator._z_values(X, **_data.pop_row_keywords(kwargs))[:, column]
        weights = check_sample_weight(sample_weight, len(stated)) * ~np.isnan(stated)
        stated, corrected, weights = (a[weights > 0] for a in (stated, corrected, weights))
        loc, scale = 0.0, 1.0
        if fitted := hasattr(estimator, "null_scale_"):
            loc, scale = estimator.null_loc_[column], estimator.null_scale_[column]
            bulk = np.abs(corrected) < 2
            if estimator.family == "t" and len(np.unique(corrected[bulk])) > 1:
                scale, loc = np.polyfit(corrected[bulk], stated[bulk], 1)
        shown = np.abs(stated - loc) < _WIDEST * max(scale, 1.0)
        if not shown.any():
            raise ValueError(f"No measured row of {name} lies near the null, so none can be drawn.")
        limits = min(stated[shown].min(), -3.0), max(stated[shown].max(), 3.0)
        heights, edges = _data.binned(stated[shown], weights[shown], "auto", limits)
        display = cls(
            histogram=(heights / weights.sum(), edges),
            null_proportion=float(estimator.null_proportion_[column]),
            fitted=(float(loc), float(scale)) if fitted else None,
            feature_name=name,
            n_hidden=int((~shown).sum()),
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> NullDisplay:
        """Draw the stored histogram and curves.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.plot`` for the null that the model uses.

        Returns
        -------
        NullDisplay
            This display.
        """
        ax, edges = self._start(ax), self.histogram[1]
        points = np.linspace(edges[0], edges[-1], 300)

        def curve(loc: float, scale: float, style: dict[str, Any], **defaults: Any) -> Any:
            heights = self.null_proportion * stats.norm.pdf(points, loc, scale)
            return ax.plot(points, heights, **_drawing.styled("line", style, **defaults))[0]

        self.histogram_ = ax.stairs(*self.histogram, fill=True, color=_drawing.DATA_FILL)
        self.fitted_ = None
        if self.fitted is None:
            self.stated_ = curve(0, 1, kwargs, label="stated null", linewidth=2)
        else:
            self.stated_ = curve(0, 1, {}, label="stated null", color=_drawing.DATA_INK, ls="--")
            label = "fitted null: {:.2f} ± {:.2f}".format(*self.fitted)
            self.fitted_ = curve(*self.fitted, kwargs, label=label, linewidth=2)
        ax.margins(x=0)
        ax.set_ylim(bottom=0)
        _drawing.label_axes(ax, f"z-value of {self.feature_name}", "density")
        _drawing.note_hidden(ax, self.n_hidden)
        _drawing.add_legend(ax, loc="lower left", bbox_to_anchor=(0, 1.04), ncols=2)
        return self
