"""Which columns have their effects in common."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.stored_state import public
from ..empirical_bayes import EmpiricalBayes
from . import _data, _drawing

_MOST_WRITTEN = 12  # With more columns, the numbers do not fit in their squares.


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class SharingDisplay(_drawing.Display):
    """For each two columns, the share of effects that are present in both with one sign.

    The share is of the rows with an effect in either. Make one with `from_estimator`.

    Parameters
    ----------
    sharing : ndarray of shape (n_features, n_features)
        The shares, as in `EmpiricalBayes.sharing_`.
    feature_names : list of str
        The names of the columns.

    Attributes
    ----------
    image_, colorbar_ : matplotlib artists
        The squares, and the key to their colours.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> from skdensity import EmpiricalBayes
    >>> from skdensity.plotting import SharingDisplay
    >>> rng = np.random.default_rng(0)
    >>> effects = rng.normal(0, 5, (500, 1)) * (rng.random((500, 1)) < 0.3) * [1, 1, 0]
    >>> model = EmpiricalBayes(null=0).fit(rng.normal(effects))
    >>> SharingDisplay.from_estimator(model).sharing[0].round()
    array([1., 1., 0.])
    """

    sharing: np.ndarray
    feature_names: list[str]

    @classmethod
    def from_estimator(
        cls, estimator: EmpiricalBayes, *, ax: Any = None, **kwargs: Any
    ) -> SharingDisplay:
        """Draw the fitted `sharing_`.

        Parameters
        ----------
        estimator : EmpiricalBayes
            Fitted to several columns, with a `null`.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to `plot`.

        Returns
        -------
        SharingDisplay
        """
        _data.require(
            estimator, "sharing_", cls, "an EmpiricalBayes with a null and several columns"
        )
        names = _data.parameter_names(estimator)
        return cls(sharing=estimator.sharing_.copy(), feature_names=names).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> SharingDisplay:
        """Draw the stored shares.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.imshow``.

        Returns
        -------
        SharingDisplay
            This display.
        """
        d = len(self.sharing)
        side = float(np.clip(0.2 * d + 1, 4.5, 10))
        ax = self._start(ax, (side + 1.2, side))
        self.image_ = ax.imshow(self.sharing, **{"cmap": "Blues", "vmin": 0, "vmax": 1, **kwargs})
        self.colorbar_ = ax.figure.colorbar(self.image_, ax=ax, label="share of effects in common")
        slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(range(d), self.feature_names, **slanted, **_drawing.LITERAL)
        ax.set_yticks(range(d), self.feature_names, **_drawing.LITERAL)
        ax.spines[:].set_visible(False)
        for (row, column), share in np.ndenumerate(self.sharing) if d <= _MOST_WRITTEN else ():
            is_dark = np.mean(self.image_.to_rgba(share)[:3]) < 0.55
            colour = "white" if is_dark else "black"
            ax.text(
                column, row, f"{share:.2f}", ha="center", va="center", color=colour, size="small"
            )
        return self
