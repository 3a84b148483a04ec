"""An intensity over its events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._bootstrap import BootstrapResult
from .._core.stored_state import public
from ..polynomial import PolyIntensity
from . import _data, _drawing


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class IntensityDisplay(_drawing.Display):
    """The intensity of a Poisson process, over the binned rate and a rug of its events.

    Make one with `from_estimator`.

    Parameters
    ----------
    times, intensity : ndarray of shape (n_points,)
        The curve.
    feature_name : str
        The label of the time axis.
    events : ndarray of shape (n_events,), default=None
        The times to mark.
    histogram : tuple (rates, edges), default=None
        The events per unit of time in each bin.
    band : tuple (lower, upper), default=None
        Confidence limits at each point of the curve.

    Attributes
    ----------
    line_, histogram_, rug_ : matplotlib artists or None
        The curve, the bins and the ticks.
    band_ : matplotlib artist or None
        The confidence band.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity.datasets import load_coal_disasters
    >>> from skdensity.plotting import IntensityDisplay
    >>> from skdensity.polynomial import PolyIntensity
    >>> X = load_coal_disasters().data
    >>> model = PolyIntensity(6, window=(1851, 1963)).fit(X)
    >>> IntensityDisplay.from_estimator(model, X).times[[0, -1]].tolist()
    [1851.0, 1963.0]
    """

    times: np.ndarray
    intensity: np.ndarray
    feature_name: str
    events: np.ndarray | None = None
    histogram: tuple[np.ndarray, np.ndarray] | None = None
    band: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: PolyIntensity,
        X: Any = None,
        *,
        sample_weight: Any = None,
        bins: Any = "auto",
        refits: BootstrapResult | None = None,
        level: float = 0.95,
        ax: Any = None,
        **kwargs: Any,
    ) -> IntensityDisplay:
        """Draw a fitted intensity across its window.

        Parameters
        ----------
        estimator : PolyIntensity
            The fitted estimator.
        X : array-like of shape (n_events, 1), default=None
            The events to show behind it.
        sample_weight : array-like of shape (n_events,), default=None
            How many events each row stands for.
        bins : "auto", int, array-like or None, default="auto"
            The number of bins, or their edges. None leaves them out.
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
        IntensityDisplay
        """
        _data.require(estimator, "window_", cls, "a PolyIntensity")
        start, end = estimator.window_
        times = np.linspace(start, end, 600)
        events = histogram = None
        if X is not None:
            rows, weights = _data.weighted_rows(estimator, X, sample_weight)
            events = rows[_drawing.thinned(len(rows)), 0]
            if bins is not None:
                histogram = _data.binned(rows[:, 0], weights, bins, (start, end))
        display = cls(
            times=times,
            intensity=np.maximum(estimator.polynomial_(times), 0.0),
            feature_name=_data.input_names(estimator)[0],
            events=events,
            histogram=histogram,
            band=_data.band(refits, estimator, lambda m: m.polynomial_(times).clip(0), level),
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, show_data: bool = True, **kwargs: Any) -> IntensityDisplay:
        """Draw the stored intensity.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        show_data : bool, default=True
            Whether to draw the events too.
        **kwargs
            Passed to ``Axes.plot``. A `label` adds a legend.

        Returns
        -------
        IntensityDisplay
            This display.
        """
        ax = self._start(ax)
        data = (self.histogram, self.events) if show_data else (None, None)
        self.line_, self.histogram_, self.rug_ = _drawing.curve_over_data(
            ax, self.times, self.intensity, *data, kwargs
        )
        self.band_ = _drawing.shade_band(ax, self.line_, self.band)
        _drawing.label_axes(ax, self.feature_name, "Events per unit of time")
        return self
