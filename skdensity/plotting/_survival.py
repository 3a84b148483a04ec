"""A survival or hazard curve over the product-limit estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._bootstrap import BootstrapResult
from .._core.stored_state import public
from .._core.validation import check_option, check_real
from .._tables.features import check_X
from .._tables.per_column import check_feature
from .._tables.sample_weight import check_sample_weight
from ..polynomial import PolyBaseDensity
from ..polynomial._column_fit import read_rows
from . import _data, _drawing
from ._product_limit import SurvivalSteps, product_limit


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class SurvivalDisplay(_drawing.Display):
    """A survival curve over the product-limit estimate, or a hazard over that estimate's rates.

    The estimate is Kaplan and Meier's, with late entry. For rows that are censored otherwise, or
    truncated above, it is Turnbull's. Make one with `from_estimator`.

    Parameters
    ----------
    times, values : ndarray of shape (n_points,)
        The fitted curve.
    feature_name, label : str
        The labels of the two axes.
    steps : tuple (heights, edges), default=None
        The product-limit estimate, or its mean hazard in each bin.
    band : tuple (lower, upper), default=None
        Confidence limits at each of `times`.

    Attributes
    ----------
    line_, steps_, band_ : matplotlib artists or None
        The curve, the estimate behind it, and the band.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity import PolyBaseDensity
    >>> from skdensity.datasets import load_buffalo_snowfall
    >>> from skdensity.plotting import SurvivalDisplay
    >>> X = load_buffalo_snowfall().data
    >>> SurvivalDisplay.from_estimator(PolyBaseDensity(0).fit(X), X, given=50).ax_.get_ylabel()
    'Survival, given more than 50'
    """

    times: np.ndarray
    values: np.ndarray
    feature_name: str
    label: str
    steps: tuple[np.ndarray, np.ndarray] | None = None
    band: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: PolyBaseDensity,
        X: Any = None,
        *,
        curve: str = "survival",
        feature: int | str = 0,
        given: float | None = None,
        sample_weight: Any = None,
        upper: Any = None,
        truncated_below: Any = None,
        truncated_above: Any = None,
        refits: BootstrapResult | None = None,
        level: float = 0.95,
        ax: Any = None,
        **kwargs: Any,
    ) -> SurvivalDisplay:
        """Draw a fitted survival function or hazard.

        Parameters
        ----------
        estimator : PolyBaseDensity
            The fitted estimator.
        X : array-like of shape (n_samples, n_features), default=None
            The rows of the product-limit estimate.
        curve : {"survival", "hazard"}, default="survival"
            What to draw.
        feature : int or str, default=0
            The column.
        given : float, default=None
            Start here, and show survival given this time. None is the lowest `truncated_below`.
            Where few rows have entered by then, a later time makes the estimate far steadier.
        sample_weight, upper, truncated_below, truncated_above : default=None
            As in the estimator's `fit`. The estimate cannot tell the mass above the highest
            `truncated_above`, and is given the fit's.
        refits : BootstrapResult, default=None
            From `bootstrap`, for a confidence band.
        level : float, default=0.95
            The level of that band, at each point on its own.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to `plot`.

        Returns
        -------
        SurvivalDisplay
        """
        _data.require(estimator, PolyBaseDensity, cls, "a PolyBaseDensity")
        is_hazard = check_option(curve, "curve", ["survival", "hazard"]) == "hazard"
        names = _data.input_names(estimator)
        column = check_feature(feature, names, len(names))
        law, start = estimator.distribution(column), -np.inf
        if given is not None:
            start = check_real(given, "given", below=law.support()[1])
        first = max(start, law.ppf(0.001), law.support()[0])
        last, steps = law.isf(0.01 * law.sf(start)), None
        if X is not None:
            estimator._require_limits(truncated_below, truncated_above)
            X = check_X(estimator, X, reset=False, allow_inf=upper is not None)
            ends = read_rows(X, upper, truncated_below, truncated_above).take(np.s_[:, column])
            weights = check_sample_weight(sample_weight, len(X))
            rows = np.array([*ends.filled(), weights])[:, (weights > 0) & (ends.lower >= start)]
            if not np.isfinite(rows[:2]).any():
                raise ValueError(f"No row of X lies beyond given={given}. Give an earlier time.")
            rows[2] = np.maximum(rows[2], start)
            start, seen = rows[2].min(), rows[:2][np.isfinite(rows[:2])]
            first = start if start > law.support()[0] else min(first, seen.min())
            estimate, last = product_limit(*rows), _data.bulk_range(seen)[1]
            beyond = np.exp(law.logsf(rows[3].max()) - law.logsf(start))
            estimate = estimate._replace(survival=beyond + (1 - beyond) * estimate.survival)
            steps = _rates(estimate, first, last) if is_hazard else _steps(estimate, first, last)
        # No point lies on an end, where a hazard may be infinite.
        times = np.linspace(first, last, 302)[1:-1]

        def on_times(model: PolyBaseDensity) -> np.ndarray:
            own = model.distribution(column)
            return own.hazard(times) if is_hazard else np.exp(own.logsf(times) - own.logsf(start))

        condition = f", given more than {start:.4g}" * bool(start > law.support()[0])
        display = cls(
            times=times,
            values=on_times(estimator),
            feature_name=names[column],
            label="Hazard" if is_hazard else f"Survival{condition}",
            steps=steps,
            band=_data.band(refits, estimator, on_times, level),
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, show_data: bool = True, **kwargs: Any) -> SurvivalDisplay:
        """Draw the stored curve.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        show_data : bool, default=True
            Whether to draw the product-limit estimate too.
        **kwargs
            Passed to ``Axes.plot`` for the curve. With a `label`, the steps take its colour.

        Returns
        -------
        SurvivalDisplay
            This display.
        """
        ax, self.steps_ = self._start(ax), None
        self.line_ = _drawing.curve_over_data(ax, self.times, self.values, None, None, kwargs)[0]
        if show_data and self.steps is not None:
            style = {"color": _drawing.DATA_INK, "label": "product-limit estimate"}
            if "label" in kwargs:  # One of several groups.
                style = {"color": self.line_.get_color()}
            self.steps_ = ax.stairs(*self.steps, baseline=None, **style)
            _drawing.add_legend(ax)
        self.band_ = _drawing.shade_band(ax, self.line_, self.band)
        _drawing.label_axes(ax, self.feature_name, self.label)
        return self


def _steps(estimate: SurvivalSteps, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the heights and the edges of the steps, or of as many as a picture can show."""
    inner = estimate.times[(estimate.times > first) & (estimate.times < last)]
    edges = np.r_[first, inner[:: 1 + len(inner) // _drawing.MOST_MARKS], last]
    return estimate.at(edges[:-1]), edges


def _rates(estimate: SurvivalSteps, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean hazard in some bins, and their edges. Where survival reaches 0 it is NaN."""
    n_bins = int(np.clip(2 * len(estimate.times) ** (1 / 3), 3, 30))
    edges = np.linspace(first, last, n_bins + 1)
    survival = estimate.at(edges)
    return -np.diff(np.log(np.where(survival > 0, survival, np.nan))) / np.diff(edges), edges
