"""The smooth prior of `EmpiricalBayes`, with its null."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._bootstrap import BootstrapResult
from .._core.stored_state import public
from .._tables.sample_weight import check_sample_weight
from ..empirical_bayes import EmpiricalBayes
from . import _data, _drawing

# The curve leaves out this share of the smooth part at each end. Less would give most of the
# picture to the broad components, which have almost no mass.
_TAIL = 0.005


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class PriorDisplay(_drawing.Display):
    """The density of a smooth prior, and a line at its null, over the raw estimates.

    Make one with `from_estimator`.

    Parameters
    ----------
    points, density : ndarray of shape (n_points,)
        The curve. Its area is the probability that the null leaves.
    feature_name : str
        What the prior is of.
    null : tuple (value, probability), default=None
        The point mass.
    histogram : tuple (heights, edges) of ndarrays, default=None
        The density of the raw estimates.
    band : tuple (lower, upper), default=None
        Confidence limits at each point of the curve.

    Attributes
    ----------
    line_, null_, histogram_ : matplotlib artists or None
        The curve, the line at the null, and the bins.
    band_ : matplotlib artist or None
        The confidence band.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity import EmpiricalBayes
    >>> from skdensity.plotting import PriorDisplay
    >>> X = [[-0.5], [0.2], [0.9], [-1.1], [4.0], [5.5]]
    >>> PriorDisplay.from_estimator(EmpiricalBayes(null=0).fit(X), X).null[0]
    0.0
    """

    points: np.ndarray
    density: np.ndarray
    feature_name: str
    null: tuple[float, float] | None = None
    histogram: tuple[np.ndarray, np.ndarray] | None = None
    band: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: EmpiricalBayes,
        X: Any = None,
        *,
        feature: int | str = 0,
        sample_weight: Any = None,
        refits: BootstrapResult | None = None,
        level: float = 0.95,
        ax: Any = None,
        **kwargs: Any,
    ) -> PriorDisplay:
        """Draw a fitted prior. With side information, it is that of an average row.

        Parameters
        ----------
        estimator : EmpiricalBayes
            The fitted estimator.
        X : array-like of shape (n_samples, n_features), default=None
            Rows whose raw estimates are binned behind the curve. Their noise makes them wider.
        feature : int or str, default=0
            The column.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts in the bins.
        refits : BootstrapResult, default=None
            From `bootstrap`, for a confidence band.
        level : float, default=0.95
            The level of that band, at each point on its own.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            The estimator's per-row keywords, as in its `fit`. The rest are passed to `plot`.

        Returns
        -------
        PriorDisplay
        """
        column, name = _data.chosen_parameter(estimator, feature, cls)
        keywords = _data.pop_row_keywords(kwargs)
        if estimator.smoothing_[column] == 0 and estimator.mode_ is None:
            raise ValueError(
                "With smoothing=0 the prior has no density to draw. Use MixingDistributionDisplay "
                "on a KieferWolfowitzNPMLE."
            )
        prior, mass = (
            estimator.prior(_data.feature_at(estimator, column)),
            float(estimator.null_proportion_[column]),
        )
        tail = max(_TAIL * (1 - mass), 1e-9)
        low, high = prior.ppf(tail), prior.isf(tail)
        histogram = None
        if X is not None:
            raw = _data.raw_estimates(estimator, X, keywords)[:, column]
            weights = check_sample_weight(sample_weight, len(raw))
            shown = np.isfinite(raw) & (weights > 0)
            raw, weights = raw[shown], weights[shown]
            bulk = _data.bulk_range(raw)
            low, high = bulk if mass > 0.98 and bulk[1] > bulk[0] else (low, high)
            low, high = min(low, bulk[0]), max(high, bulk[1])
            heights, edges = _data.binned(raw, weights, "auto", (low, high))
            histogram = heights / weights.sum(), edges
        low, high = np.clip(_data.padded(low, high, 0.03), *prior.support())
        # The quantiles follow a narrow peak. No point lies on an end, where there may be a pole.
        shares = (np.arange(300) + 0.5) / 300
        points = np.union1d(low + (high - low) * shares, prior.ppf(shares[15::10]))
        points = points[(points >= low + (high - low) * shares[0]) & (points < high)]
        display = cls(
            points=points,
            density=prior.pdf(points),
            feature_name=name,
            null=None if estimator.null is None else (_data.null_of(estimator, column), mass),
            histogram=histogram,
            band=_data.band(refits, estimator, lambda m: m.prior(column).pdf(points), level),
        )
        moves = estimator.coef_[column].any() or estimator.precision_coef_[column].any()
        if moves and estimator.null is None:
            kwargs.setdefault("label", "prior of an average row only")
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> PriorDisplay:
        """Draw the stored prior.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.plot`` for the curve.

        Returns
        -------
        PriorDisplay
            This display.
        """
        ax, self.null_ = self._start(ax), None
        label = "prior" if self.null is None else f"other values: {_percent(1 - self.null[1])}"
        self.line_, self.histogram_, _ = _drawing.curve_over_data(
            ax, self.points, self.density, self.histogram, None, {"label": label, **kwargs}
        )
        self.band_ = _drawing.shade_band(ax, self.line_, self.band)
        if self.histogram_ is not None:
            self.histogram_.set_label("raw estimates")
        if self.null is not None:
            label = f"exactly {self.null[0]:g}: {_percent(self.null[1])}"
            colour = self.line_.get_color()
            self.null_ = ax.axvline(self.null[0], color=colour, ls=":", label=label, clip_on=False)
        _drawing.label_axes(ax, self.feature_name, "Density")
        _drawing.add_legend(ax)
        return self


def _percent(share: float) -> str:
    return f"{share:.0%}" if 0.05 < share < 0.95 else f"{share:.1%}"
