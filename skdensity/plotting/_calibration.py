"""How often the targets fall below their predicted quantiles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._core.stored_state import public
from .._core.weights import are_counts, effective_weights
from .._core.wrappers import final_regressor
from .._tables.numbers import as_float_array
from .._tables.sample_weight import check_sample_weight
from . import _drawing


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class QuantileCalibrationDisplay(_drawing.Display):
    """The share of targets below each predicted quantile, against the quantile's level.

    A calibrated model stays in the grey band around the diagonal. A curve that is flatter than the
    diagonal in the middle means intervals that are too narrow, and a steeper one too wide. A target
    with a probability of its own counts as spread evenly over that probability, so counts and zeros
    follow the diagonal too. Make one with `from_estimator` or `from_predictions`.

    Parameters
    ----------
    levels, shares : ndarray of shape (n_levels,)
        The levels, from 0 to 1, and the share of the targets below each quantile.
    n_rows : float
        The effective number of rows, which sets the width of the band.
    has_masses : bool, default=False
        Whether some targets have a probability of their own.

    Attributes
    ----------
    line_, band_ : matplotlib artists
        The curve, and the band that holds all of a calibrated curve with a chance of 95%.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from scipy import stats
    >>> from skdensity.plotting import QuantileCalibrationDisplay
    >>> y = stats.norm.rvs(size=1000, random_state=0)
    >>> display = QuantileCalibrationDisplay.from_predictions(y, stats.norm(0, 0.5))
    >>> round(display.coverage(0.9), 1)
    0.6
    """

    levels: np.ndarray
    shares: np.ndarray
    n_rows: float
    has_masses: bool = False

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> QuantileCalibrationDisplay:
        """Draw the calibration of a model, on rows that it was not fitted to.

        Parameters
        ----------
        estimator : DensityRegressor
            The fitted estimator, or a pipeline or search that ends in one.
        X, y : array-like
            Features and targets of new rows.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' weights.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to `plot`.

        Returns
        -------
        QuantileCalibrationDisplay
        """
        model, X = final_regressor(estimator, X)
        distribution = model.predict_distribution(X)
        return cls.from_predictions(y, distribution, sample_weight=sample_weight, ax=ax, **kwargs)

    @classmethod
    def from_predictions(
        cls,
        y_true: Any,
        distribution: Any,
        *,
        sample_weight: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> QuantileCalibrationDisplay:
        """Draw the calibration of a `BatchDistribution`, or of a frozen `scipy.stats` one.

        The other parameters are those of `from_estimator`.

        Returns
        -------
        QuantileCalibrationDisplay
        """
        y = as_float_array(y_true, "y_true").ravel()
        weights, top = check_sample_weight(sample_weight, len(y)), distribution.cdf(y)
        mass = distribution.pmf(y) if hasattr(distribution, "pmf") else 0.0
        levels = np.linspace(0, 1, 201)
        with np.errstate(over="ignore"):
            inner = [weights @ (1 + (q - top) / (mass + 1e-300)).clip(0, 1) for q in levels[1:-1]]
        n_rows = (weights if are_counts(weights) else effective_weights(weights)).sum()
        shares = np.r_[0.0, np.array(inner) / weights.sum(), 1.0]
        return cls(
            levels=levels, shares=shares, n_rows=float(n_rows), has_masses=bool(np.any(mass))
        ).plot(ax, **kwargs)

    def coverage(self, level: float = 0.9) -> float:
        """Return the share of the targets within their central intervals of this level.

        A target on an interval's end counts in part. With the ends included, as `predict_interval`
        means them, the intervals of counts cover more.
        """
        lower, upper = np.interp([(1 - level) / 2, (1 + level) / 2], self.levels, self.shares)
        return float(upper - lower)

    def plot(self, ax: Any = None, **kwargs: Any) -> QuantileCalibrationDisplay:
        """Draw the stored curve.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.plot``.

        Returns
        -------
        QuantileCalibrationDisplay
            This display.
        """
        ax, margin = self._start(ax, (4.5, 4.3)), stats.kstwo.ppf(0.95, max(round(self.n_rows), 1))
        ends = (self.levels - margin).clip(0), (self.levels + margin).clip(max=1)
        style = {"color": _drawing.DATA_FILL, "linewidth": 0, "label": "within chance"}
        self.band_ = ax.fill_between(self.levels, *ends, **style)
        ax.plot([0, 1], [0, 1], color=_drawing.DATA_INK, linewidth=0.7)
        label = f"90% intervals cover {self.coverage():.0%}"
        label += ",\nwith their ends counted in part" * self.has_masses
        style = _drawing.styled("line", kwargs, linewidth=2, label=label)
        (self.line_,) = ax.plot(self.levels, self.shares, **style)
        ax.set(xlim=(0, 1), ylim=(0, 1))
        _drawing.label_axes(ax, "Level of the predicted quantile", "Share of targets below it")
        _drawing.add_legend(ax, loc="upper left")
        return self
