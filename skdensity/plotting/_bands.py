"""The predicted intervals of a target along one feature."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.stored_state import public
from .._core.validation import check_int, check_real
from .._tables.features import open_X
from .._tables.numbers import as_float_array
from .._tables.per_column import check_feature
from .._tables.schema import Schema
from ..regression import DensityRegressor
from . import _data, _drawing

_N_POINTS, _MOST_LABELS = 200, 20


@public("skdensity.plotting")
@dataclass(kw_only=True, eq=False, repr=False)
class PredictionBandsDisplay(_drawing.Display):
    """The median and central intervals of the target, as one feature varies and the others stay.

    The rows of the data differ in the other features too, so more of them fall outside the bands
    than the levels say. `QuantileCalibrationDisplay` checks the levels. Make one with
    `from_estimator`.

    Parameters
    ----------
    values, median : ndarray of shape (n_values,)
        The feature's numbers, dates or labels, and the median at each.
    bands : dict
        The pair `(lower, upper)` of such arrays, for each level.
    rows : pair of ndarrays, or None
        The feature and the target of the rows to mark.
    feature_name, target_name, note : str
        The axes' labels, and what the other features are held at.

    Attributes
    ----------
    line_, bands_, scatter_ : matplotlib artists
        The median, a list of the bands from the widest on, and the rows or None.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skdensity import DensityRegressor, datasets
    >>> from skdensity.plotting import PredictionBandsDisplay
    >>> crabs = datasets.load_crabs().data
    >>> model = DensityRegressor(random_state=0).fit(crabs[:, :1], crabs[:, 1])
    >>> sorted(PredictionBandsDisplay.from_estimator(model, crabs[:, :1], crabs[:, 1]).bands)
    [0.5, 0.9]
    """

    values: np.ndarray
    median: np.ndarray
    bands: dict[float, tuple[np.ndarray, np.ndarray]]
    rows: tuple[np.ndarray, np.ndarray] | None
    feature_name: str
    target_name: str
    note: str

    @classmethod
    def from_estimator(
        cls,
        estimator: DensityRegressor,
        X: Any,
        y: Any = None,
        *,
        feature: int | str = 0,
        levels: Any = (0.5, 0.9),
        row: int | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> PredictionBandsDisplay:
        """Draw the bands over the feature's range in `X`, or for its 20 commonest labels.

        Parameters
        ----------
        estimator : DensityRegressor
            The fitted estimator.
        X : array-like or data frame of shape (n_samples, n_features)
            Some rows.
        y : array-like of shape (n_samples,), default=None
            Their targets, to draw behind the bands.
        feature : int or str, default=0
            The position or name of the column that varies.
        levels : float or sequence of float, default=(0.5, 0.9)
            The probabilities of the bands.
        row : int, default=None
            The position in `X` of the row whose other features are kept. None keeps each at its
            median, or at its commonest label.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to `plot`.

        Returns
        -------
        PredictionBandsDisplay
        """
        _data.require(estimator, DensityRegressor, cls, "a DensityRegressor")
        if estimator._schema_ is None:
            raise ValueError(f"{cls.__name__} needs a model that was fitted on a dense table.")
        schema, names = Schema.from_state(estimator._schema_), _data.input_names(estimator)
        matrix = schema.encode(open_X(estimator, X, reset=False))
        j = check_feature(feature, names, len(names))
        ordered = sorted(
            (check_real(v, "levels", above=0, below=1) for v in np.ravel(levels).tolist()),
            reverse=True,
        )
        is_label = [
            field.categories is not None or field.kind == "boolean" for field in schema.columns
        ]
        if row is None:
            held = np.array(
                [_typical(x, labelled) for x, labelled in zip(matrix.T, is_label, strict=True)]
            )
        else:
            held = matrix[check_int(row, "row", -len(matrix), len(matrix) - 1)]
        grid = _grid(matrix[:, j], is_label[j], names[j])
        varied = np.where(np.arange(len(held)) == j, grid[:, None], held)
        table = schema.decode(varied) if schema.library else schema.decode_array(varied)
        quantiles = estimator.predict_quantiles(
            table, [0.5, *((1 + s * v) / 2 for v in ordered for s in (-1, 1))]
        ).T

        def shown(codes: np.ndarray) -> np.ndarray:
            values = schema.decode_column(j, codes)
            return values.astype(str) if is_label[j] else values

        rows = None
        if y is not None:
            targets = as_float_array(y, "y").ravel()
            if len(targets) != len(matrix):
                raise ValueError(f"y has {len(targets)} values, but X has {len(matrix)} rows.")
            x = matrix[:, j]
            inside = np.isin(x, grid) if is_label[j] else (x >= grid[0]) & (x <= grid[-1])
            marked = np.flatnonzero(inside)[_drawing.thinned(inside.sum())]
            rows = shown(x[marked]), targets[marked]
        note = "typical" if row is None else f"as in row {row}"
        display = cls(
            values=shown(grid),
            median=quantiles[0],
            bands={v: (quantiles[2 * k + 1], quantiles[2 * k + 2]) for k, v in enumerate(ordered)},
            rows=rows,
            feature_name=names[j],
            target_name=str(getattr(y, "name", None) or "Target"),
            note=f"Other features {note}" if len(names) > 1 else "",
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> PredictionBandsDisplay:
        """Draw the stored bands.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Passed to ``Axes.plot`` for the median.

        Returns
        -------
        PredictionBandsDisplay
            This display.
        """
        ax, is_label = self._start(ax), self.values.dtype.kind == "U"
        x = np.arange(len(self.values)) if is_label else self.values
        marks = {"linestyle": "", "marker": "o"} if is_label else {"linewidth": 2}
        style = _drawing.styled("line", kwargs, label="median", zorder=3, **marks)
        (self.line_,) = ax.plot(x, self.median, **style)
        self.bands_, self.scatter_ = [], None
        for k, (level, (lower, upper)) in enumerate(self.bands.items()):
            alpha = 0.15 + 0.2 * k / max(len(self.bands) - 1, 1)
            style = {"color": self.line_.get_color(), "alpha": alpha, "linewidth": 0}
            style["label"] = f"{100 * level:g}% interval"
            draw = ax.bar if is_label else ax.fill_between
            ends = (upper - lower, 0.6, lower) if is_label else (lower, upper)
            self.bands_.append(draw(x, *ends, **style))
        if self.rows is not None:
            places, targets = self.rows
            if is_label:
                jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(places))
                places = (places[:, None] == self.values).argmax(axis=1) + jitter
            elif places.dtype.kind in "fiu":
                places = _jittered(places, 0)
            targets = _jittered(targets, 1)
            style = {"color": _drawing.DATA_INK, "zorder": 0.5, "label": "rows"}
            self.scatter_ = _drawing.dots(ax, places, targets, **style)
        if is_label:
            slant = {"rotation": 45, "ha": "right"} if sum(map(len, self.values)) > 40 else {}
            ax.set_xticks(x, self.values, **slant, **_drawing.LITERAL)
            ax.use_sticky_edges = False
        elif self.values.dtype.kind in "fiu":
            _drawing.thin_long_ticks(ax.xaxis)
        else:
            ax.tick_params(axis="x", labelrotation=30)
        _drawing.label_axes(ax, self.feature_name, self.target_name)
        _drawing.add_legend(
            ax, title=self.note or None, alignment="left", frameon=True, edgecolor="none"
        )
        return self


def _typical(x: np.ndarray, is_label: bool) -> float:
    values, counts = np.unique(x[~np.isnan(x)], return_counts=True)
    if not len(values):
        return np.nan
    return float(
        values[counts.argmax() if is_label else np.searchsorted(counts.cumsum(), counts.sum() / 2)]
    )


def _grid(x: np.ndarray, is_label: bool, name: str) -> np.ndarray:
    seen = x[x >= 0] if is_label else x[~np.isnan(x)]
    values, counts = np.unique(seen, return_counts=True)
    if len(values) < 2:
        raise ValueError(
            f"Column {name!r} does not vary in X, so there is nothing to draw along it."
        )
    if is_label:
        return np.sort(values[np.argsort(-counts, kind="stable")[:_MOST_LABELS]])
    if len(values) <= _MOST_LABELS and len(seen) > 3 * len(values):
        return values
    return np.linspace(*_data.bulk_range(seen), _N_POINTS)


def _jittered(x: np.ndarray, seed: int) -> np.ndarray:
    """Shake values that are few and repeat, so that their dots show how many they are."""
    values = np.unique(x)
    if not 1 < len(values) <= min(2 * _MOST_LABELS, len(x) / 3):
        return x
    return x + np.diff(values).min() * np.random.default_rng(seed).uniform(-0.2, 0.2, len(x))
