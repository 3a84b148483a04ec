"""Raw estimates against shrunk ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._core.stored_state import public
from .._core.validation import check_real
from .._tables.per_row import PerRowMixin
from . import _data, _drawing


class _DefaultLevel(float):
    """A level that the caller did not give."""


_DEFAULT_LEVEL = _DefaultLevel(0.9)


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class ShrinkageDisplay(_drawing.Display):
    """Each row's posterior mean and interval, against its raw estimate.

    A row on the diagonal is not shrunk. Make one with `from_estimator`.

    Parameters
    ----------
    raw, shrunk : ndarray of shape (n_samples,)
        The estimates before and after.
    feature_name : str
        What they estimate.
    interval : tuple (lower, upper) of ndarrays, default=None
        The posterior intervals.
    level : float, default=None
        Their probability.

    Attributes
    ----------
    scatter_, intervals_, diagonal_ : matplotlib artists or None
        The rows, their intervals, and the line of no shrinkage.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity.plotting import ShrinkageDisplay
    >>> from skdensity.shrinkage import JamesSteinShrinkage
    >>> X = [[-2.0], [-1.0], [0.0], [1.0], [2.0]]
    >>> ShrinkageDisplay.from_estimator(JamesSteinShrinkage().fit(X), X).shrunk.round(2).tolist()
    [-1.6, -0.8, 0.0, 0.8, 1.6]
    """

    raw: np.ndarray
    shrunk: np.ndarray
    feature_name: str
    interval: tuple[np.ndarray, np.ndarray] | None = None
    level: float | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Any,
        *,
        feature: int | str = 0,
        level: float | None = _DEFAULT_LEVEL,
        ax: Any = None,
        **kwargs: Any,
    ) -> ShrinkageDisplay:
        """Draw how an estimator shrinks these rows.

        Parameters
        ----------
        estimator : estimator
            A fitted `EmpiricalBayes`, `KieferWolfowitzNPMLE` or rule of `skdensity.shrinkage`.
        X : array-like of shape (n_samples, n_features)
            The rows. Counts are divided by their exposure or trials, and left out if that is 0.
        feature : int or str, default=0
            The column.
        level : float or None, default=0.9
            The probability of the intervals. None leaves them out, as does `TweedieShrinkage`,
            which has no posterior. Intervals that come with a `NarrowPosteriorWarning`, as the
            NPMLE's do, are drawn only if `level` is given.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            The estimator's per-row keywords, as in its `fit`. The rest are passed to `plot`.

        Returns
        -------
        ShrinkageDisplay
        """
        _data.require(estimator, PerRowMixin, cls, "an empirical Bayes or shrinkage estimator")
        keywords = _data.pop_row_keywords(kwargs)
        names = _data.output_names(estimator)
        column = _data.position(estimator, feature, names)
        raw = _data.raw_estimates(estimator, X, keywords)[:, column]
        shown = np.flatnonzero(np.isfinite(raw))
        shown = shown[_drawing.thinned(len(shown))]
        shrunk = np.asarray(estimator.transform(X, **keywords))[shown, column]
        interval = None
        if isinstance(level, _DefaultLevel) and _has_narrow_posterior(estimator, column):
            level = None
        if level is not None and hasattr(estimator, "posterior"):
            level = check_real(level, "level", above=0, below=1)
            lower, upper = estimator.posterior(X, **keywords).interval(level)
            interval = (lower[shown, column], upper[shown, column])
        display = cls(
            raw=raw[shown],
            shrunk=shrunk,
            feature_name=_data.parameter_label(estimator, names[column]),
            interval=interval,
            level=None if interval is None else level,
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> ShrinkageDisplay:
        """Draw the stored estimates.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.scatter``. A `label` adds a legend.

        Returns
        -------
        ShrinkageDisplay
            This display.
        """
        ax = self._start(ax, (5.5, 4.6))
        ends = [self.raw.min(), self.raw.max()]
        (self.diagonal_,) = ax.plot(ends, ends, "--", color=_drawing.DATA_INK, linewidth=0.8)
        self.scatter_ = _drawing.dots(ax, self.raw, self.shrunk, **{"zorder": 3, **kwargs})
        self.intervals_ = None
        vertical = f"{self.feature_name}, shrunk"
        if self.interval is not None:
            alpha = float(np.clip(2 / np.sqrt(len(self.raw)), 0.04, 0.5))
            colour = self.scatter_.get_facecolor()
            self.intervals_ = ax.vlines(self.raw, *self.interval, color=colour, alpha=alpha, lw=1)
        if self.level is not None:
            vertical += f", with {100 * self.level:g}% interval"
        _drawing.label_axes(ax, f"{self.feature_name}, raw", vertical)
        _drawing.add_legend(ax, loc="upper left")
        return self


def _has_narrow_posterior(estimator: BaseEstimator, column: int) -> bool:
    """Tell whether the estimator's prior is a few fitted points, whose intervals do not cover."""
    if hasattr(estimator, "grid"):
        return np.ndim(estimator.grid) == 0
    if hasattr(estimator, "smoothing_"):
        return bool(estimator.smoothing_[column] == 0)
    return hasattr(estimator, "prior_variance_") and bool(estimator.prior_variance_[column] == 0)
