"""An information criterion against the degree."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.stored_state import public
from .._core.validation import check_option
from ..polynomial import PolyBaseDensity, PolyIntensity
from . import _data, _drawing


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class CriterionDisplay(_drawing.Display):
    """AIC or BIC against the degree, with one line for each base and a ring on the choice.

    Make one with `from_estimator`.

    Parameters
    ----------
    curves : dict of str to (degrees, values)
        The criterion of each base.
    selected : tuple (degree, value)
        The model that the estimator kept.
    criterion : str
        The label of the vertical axis.
    feature_name : str
        What was fitted.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        One for each base.
    selected_ : matplotlib Line2D
        The ring.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity.datasets import load_buffalo_snowfall
    >>> from skdensity.plotting import CriterionDisplay
    >>> from skdensity.polynomial import PolyBaseDensity
    >>> model = PolyBaseDensity().fit(load_buffalo_snowfall().data)
    >>> CriterionDisplay.from_estimator(model).ax_.get_ylabel()
    'AIC'
    """

    curves: Mapping[str, tuple[np.ndarray, np.ndarray]]
    selected: tuple[int, float]
    criterion: str
    feature_name: str

    @classmethod
    def from_estimator(
        cls,
        estimator: PolyBaseDensity | PolyIntensity,
        *,
        feature: int | str = 0,
        criterion: str | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> CriterionDisplay:
        """Draw the models that a fit tried.

        Parameters
        ----------
        estimator : PolyBaseDensity or PolyIntensity
            The fitted estimator.
        feature : int or str, default=0
            The column. A joint fit has one curve for all its columns.
        criterion : {"aic", "bic"}, default=None
            None is the estimator's own.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to `plot`.

        Returns
        -------
        CriterionDisplay
        """
        _data.require(estimator, "selection_results_", cls, "a PolyBaseDensity or PolyIntensity")
        criterion = check_option(criterion or estimator.criterion, "criterion", ["aic", "bic"])
        names, tried = _data.input_names(estimator), estimator.selection_results_
        column = _data.position(estimator, feature, names)
        degrees, values = tried["degree"], tried[criterion]
        features = tried.get("feature", np.zeros(len(degrees)))
        bases = tried.get("base", np.full(len(degrees), ""))
        joint = (features < 0).all()
        relevant = np.flatnonzero(joint | (features == column))
        relevant = relevant[np.argsort(degrees[relevant], kind="stable")]
        groups = {str(base): relevant[bases[relevant] == base] for base in bases[relevant]}
        kept = relevant[tried["selected"][relevant]][0]
        display = cls(
            curves={base: (degrees[rows], values[rows]) for base, rows in groups.items()},
            selected=(int(degrees[kept]), float(values[kept])),
            criterion=criterion.upper(),
            feature_name=", ".join(names) if joint else names[column],
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> CriterionDisplay:
        """Draw the stored curves.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.plot`` for each curve.

        Returns
        -------
        CriterionDisplay
            This display.
        """
        ax = self._start(ax)
        self.lines_ = []
        for base, curve in self.curves.items():
            label = f"{base} base" if len(self.curves) > 1 else None
            style = _drawing.styled("line", kwargs, marker="o", markersize=4, label=label)
            self.lines_ += ax.plot(*curve, **style)
        (self.selected_,) = ax.plot(
            *self.selected, "o", ms=12, mfc="none", mec="black", mew=1.2, label="selected"
        )
        _drawing.whole_ticks(ax.xaxis, np.concatenate([curve[0] for curve in self.curves.values()]))
        ax.ticklabel_format(axis="y", useOffset=False)
        _drawing.label_axes(ax, f"Degree of the polynomial in {self.feature_name}", self.criterion)
        _drawing.add_legend(ax)
        return self
