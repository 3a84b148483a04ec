"""The mixing distribution of an NPMLE."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.stored_state import public
from ..npmle import KieferWolfowitzNPMLE
from . import _data, _drawing

# Of the heaviest atom's mark, in square points. Larger marks show light atoms, and hide the data.
_LARGEST_AREA = 600.0


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class MixingDistributionDisplay(_drawing.Display):
    """The atoms of a prior: stems in one dimension, and discs with their weight as area in two.

    Make one with `from_estimator`.

    Parameters
    ----------
    atoms : ndarray of shape (n_atoms, 1) or (n_atoms, 2)
        Where the mass lies.
    weights : ndarray of shape (n_atoms,)
        The probability of each atom.
    feature_names : sequence of str
        The label of each coordinate.
    data : ndarray of shape (n_samples, atoms.shape[1]), default=None
        Raw estimates to mark behind the atoms.

    Attributes
    ----------
    atoms_ : matplotlib PathCollection
        The heads of the stems, or the discs.
    stems_, data_ : matplotlib artists or None
        The stems, and the raw estimates.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity.npmle import KieferWolfowitzNPMLE
    >>> from skdensity.plotting import MixingDistributionDisplay
    >>> counts = [[0], [1], [0], [2], [9], [12], [10]]
    >>> model = KieferWolfowitzNPMLE("poisson").fit(counts)
    >>> MixingDistributionDisplay.from_estimator(model, counts).ax_.get_ylabel()
    'Prior probability'
    """

    atoms: np.ndarray
    weights: np.ndarray
    feature_names: Sequence[str]
    data: np.ndarray | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: KieferWolfowitzNPMLE,
        X: Any = None,
        *,
        features: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> MixingDistributionDisplay:
        """Draw a fitted prior.

        Parameters
        ----------
        estimator : KieferWolfowitzNPMLE
            The fitted estimator.
        X : array-like of shape (n_samples, n_features), default=None
            Rows whose raw estimates are shown behind the atoms.
        features : int, str or a pair of them, default=None
            The coordinates whose marginal prior is drawn. None means the first two.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            `exposure` or `trials`, which counts are divided by, as in the estimator's `fit`. The
            rest are passed to `plot`.

        Returns
        -------
        MixingDistributionDisplay
        """
        _data.require(estimator, "atoms_", cls, "a KieferWolfowitzNPMLE")
        keywords = _data.pop_row_keywords(kwargs)
        names = _data.parameter_names(estimator)
        chosen = _data.positions(estimator, features, names)
        used = estimator.weights_ > 0
        atoms, owner = np.unique(estimator.atoms_[used][:, chosen], axis=0, return_inverse=True)
        data = None
        if X is not None:
            data = _data.raw_estimates(estimator, X, keywords)
            data = data[_drawing.thinned(len(data))][:, chosen]
            data = data[np.isfinite(data).all(axis=1)]
        display = cls(
            atoms=atoms,
            weights=np.bincount(owner.ravel(), estimator.weights_[used]),
            feature_names=[_data.parameter_label(estimator, names[j]) for j in chosen],
            data=data,
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> MixingDistributionDisplay:
        """Draw the stored prior.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.scatter`` for the atoms. A `label` adds a legend.

        Returns
        -------
        MixingDistributionDisplay
            This display.
        """
        self.stems_ = self.data_ = None
        if self.atoms.shape[1] == 1:
            self._draw_stems(self._start(ax), kwargs)
        else:
            self._draw_discs(self._start(ax, (6.0, 4.6)), kwargs)
        return self

    def _draw_stems(self, ax: Any, kwargs: dict[str, Any]) -> None:
        if self.data is not None:
            self.data_ = _drawing.rug(ax, self.data[:, 0])
        style = _drawing.styled("marks", kwargs, s=30, zorder=3, clip_on=False)
        self.atoms_ = ax.scatter(self.atoms[:, 0], self.weights, **style)
        colour = self.atoms_.get_facecolor()
        self.stems_ = ax.vlines(self.atoms[:, 0], 0, self.weights, color=colour, linewidth=1.8)
        self.stems_.sticky_edges.y.append(0)
        _drawing.label_axes(ax, self.feature_names[0], "Prior probability")
        _drawing.add_legend(ax)

    def _draw_discs(self, ax: Any, kwargs: dict[str, Any]) -> None:
        if self.data is not None:
            self.data_ = _drawing.dots(ax, *self.data.T, color="0.65")
        unit = _LARGEST_AREA / max(self.weights.max(), 0.2)
        # The outline keeps an atom of any weight in sight.
        style = _drawing.styled("marks", kwargs, color="C0", alpha=0.65, linewidth=1.2, zorder=3)
        self.atoms_ = ax.scatter(*self.atoms.T, **{"s": unit * self.weights, **style})
        ax.margins(0.08)
        _drawing.label_axes(ax, *self.feature_names)
        if "label" in kwargs or "s" in kwargs:
            _drawing.add_legend(ax)
            return
        keys = [key for key in (0.5, 0.2, 0.05, 0.01, 0.002) if key <= self.weights.max()][:3]
        _drawing.size_legend(ax, {f"{key:g}": unit * key for key in keys}, self.atoms_)
