"""The highest or lowest rows, with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.stored_state import public
from .._core.validation import check_bool, check_int, check_real
from ..empirical_bayes import EmpiricalBayes
from . import _data, _drawing

_MOST_LABELS = 60  # More would overlap, so the axis shows ranks instead.


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class RankingDisplay(_drawing.Display):
    """Rows in the order of their posterior means, each with its interval and its raw estimate.

    Make one with `from_estimator`.

    Parameters
    ----------
    labels : sequence of str
        The rows' names, from the first rank on.
    shrunk, raw : ndarray of shape (n_rows,)
        Their posterior means, and their own estimates.
    interval : tuple (lower, upper) of ndarrays
        Their intervals.
    level : float
        The intervals' probability.
    feature_name : str
        What is ranked.

    Attributes
    ----------
    scatter_, intervals_, raw_ : matplotlib artists
        The means, the intervals, and the raw estimates.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity import EmpiricalBayes
    >>> from skdensity.plotting import RankingDisplay
    >>> X, trials = [[3], [80], [20], [45], [0]], [3, 100, 100, 100, 4]
    >>> model = EmpiricalBayes("binomial").fit(X, trials=trials)
    >>> RankingDisplay.from_estimator(model, X, labels=list("abcde"), trials=trials).labels[2]
    'd'
    """

    labels: Sequence[str]
    shrunk: np.ndarray
    raw: np.ndarray
    interval: tuple[np.ndarray, np.ndarray]
    level: float
    feature_name: str

    @classmethod
    def from_estimator(
        cls,
        estimator: EmpiricalBayes,
        X: Any,
        *,
        feature: int | str = 0,
        n_rows: int | None = 20,
        lowest: bool = False,
        level: float = 0.9,
        labels: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> RankingDisplay:
        """Draw the rows of highest posterior mean.

        Parameters
        ----------
        estimator : EmpiricalBayes
            The fitted estimator.
        X : array-like of shape (n_samples, n_features)
            The rows.
        feature : int or str, default=0
            The column to rank by.
        n_rows : int or None, default=20
            How many to draw. None is all.
        lowest : bool, default=False
            Whether to start from the lowest instead.
        level : float, default=0.9
            The probability of the intervals.
        labels : array-like of shape (n_samples,), default=None
            The rows' names. None is the index of a data frame, or else their positions.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            The estimator's per-row keywords, as in its `fit`. The rest are passed to `plot`.

        Returns
        -------
        RankingDisplay
        """
        column, name = _data.chosen_parameter(estimator, feature, cls)
        keywords = _data.pop_row_keywords(kwargs)
        level = check_real(level, "level", above=0, below=1)
        posterior = estimator.posterior(X, **keywords)
        means = posterior.mean()[:, column]
        if labels is None:
            labels = X.index if hasattr(X, "iloc") else range(len(means))
        if np.shape(labels) != means.shape:
            raise ValueError(f"labels must hold one name for each of the {len(means)} rows of X.")
        order = np.argsort(means if check_bool(lowest, "lowest") else -means, kind="stable")
        shown = order if n_rows is None else order[: check_int(n_rows, "n_rows", 1)]
        lower, upper = (end[shown, column] for end in posterior.interval(level))
        display = cls(
            labels=[str(label) for label in np.asarray(labels)[shown]],
            shrunk=means[shown],
            raw=_data.raw_estimates(estimator, X, keywords)[shown, column],
            interval=(lower, upper),
            level=level,
            feature_name=name,
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> RankingDisplay:
        """Draw the stored rows.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.scatter`` for the posterior means.

        Returns
        -------
        RankingDisplay
            This display.
        """
        ranks, named = np.arange(1, len(self.shrunk) + 1), len(self.shrunk) <= _MOST_LABELS
        ax = self._start(ax, (6.0, max(3.0, 1.2 + 0.19 * len(ranks)) if named else 5.0))
        label = f"shrunk, with {100 * self.level:g}% interval"
        style = {"zorder": 3, "label": label, **kwargs}
        self.scatter_ = _drawing.dots(ax, self.shrunk, ranks, **style)
        colour = self.scatter_.get_facecolor()
        self.intervals_ = ax.hlines(ranks, *self.interval, color=colour, lw=1.5 if named else 0.5)
        # A raw estimate from very little data would crush the intervals, so it is left outside.
        low, high = self.interval[0].min(), self.interval[1].max()
        far = (self.raw < low - 2 * (high - low)) | (self.raw > high + 2 * (high - low))
        style = {"color": _drawing.DATA_INK, "marker": "x", "linewidth": 0.8, "label": "raw"}
        self.raw_ = _drawing.dots(ax, self.raw[~far], ranks[~far], **style)
        if far.any():
            self.raw_.set_label(f"raw ({far.sum()} far off, not shown)")
        if named:
            ax.set_yticks(ranks, self.labels, **_drawing.LITERAL)
        ax.set_ylim(len(ranks) + 0.7, 0.3)
        _drawing.label_axes(ax, self.feature_name, "" if named else "Rank")
        _drawing.add_legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, columnspacing=1)
        return self
