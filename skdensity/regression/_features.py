"""The numbers that the learners see, from columns of numbers and of labels' codes.

A number enters twice: standardised, and *tempered* by an inverse hyperbolic sine, which is about
its logarithm if it is positive and skewed, and otherwise pulls in its tails. A gap gets the median
and an indicator. A label gets an indicator for each value. If it has many, only the commonest get
one, and all get an effect in the additive model.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

# The most indicators of one label. More cost every learner time, and each has fewer rows.
_MOST_INDICATORS = 24
# A number is followed this share of its range beyond each end, and then held.
_REACH = 0.5
# With so many labels that occur once, held-out rows show what a new label costs.
_ENOUGH_UNKNOWN = 20
# An unknown cell is tried at these levels of its column's distribution.
_LEVELS = (np.arange(12) + 0.5) / 12


class Inputs(NamedTuple):
    """Some rows as the learners see them."""

    tempered: np.ndarray
    """Tempered numbers, then indicators, of shape (n_rows, n_inputs), in single precision."""
    straight: np.ndarray
    """The standardised numbers, in the order of the first inputs."""
    codes: np.ndarray
    """The labels that have many values, with 0 for one not seen."""

    def take(self, rows: Any) -> Inputs:
        """Return these rows."""
        return Inputs(self.tempered[rows], self.straight[rows], self.codes[rows])


class _Number(NamedTuple):
    column: int
    median: float
    unit: float
    low: float
    high: float
    origin: float
    softness: float
    shift: float
    spread: float
    n_gaps: int
    typical: np.ndarray

    def inputs(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.where(np.isnan(x), self.median, x).clip(self.low, self.high)
        tempered = np.arcsinh((x - self.origin) / self.softness)
        return (tempered - self.shift) / self.spread, (x - self.median) / self.unit


class _Label(NamedTuple):
    column: int
    values: np.ndarray
    """The codes that were seen, ascending, with infinity for a gap."""
    counts: np.ndarray
    marked: np.ndarray
    """The positions of the values that have an indicator."""

    @property
    def has_many(self) -> bool:
        return bool((self.counts > 1).sum() > _MOST_INDICATORS)

    def positions(self, x: np.ndarray) -> np.ndarray:
        """Return each value's position, or -1 if it was not seen."""
        x = np.where(np.isnan(x), np.inf, x)
        found = np.searchsorted(self.values, x).clip(max=len(self.values) - 1)
        return np.where(self.values[found] == x, found, -1)


class Features(NamedTuple):
    """How each column that varies becomes inputs."""

    numbers: list[_Number]
    labels: list[_Label]
    numbered: list[_Label]
    """Whole numbers that repeat, and so may be labels, such as patients. They get effects too."""
    constants: np.ndarray
    """The position and the value of each column that never varied, as two rows."""

    @classmethod
    def fit(cls, X: np.ndarray, is_label: np.ndarray, is_used: Any = True) -> Features:
        """Describe the columns of the distinct training rows."""
        numbers = (
            _describe_number(j, X[:, j]) for j in np.flatnonzero(~is_label & is_used).tolist()
        )
        labels = (_describe_label(j, X[:, j]) for j in np.flatnonzero(is_label & is_used).tolist())
        sample = X[:: max(len(X) // 1000, 1)]
        is_whole = ~is_label & is_used & ~(sample % 1 > 0).any(axis=0)
        numbered = (_describe_label(j, X[:, j]) for j in np.flatnonzero(is_whole).tolist())
        constant = np.flatnonzero((X[:1] == X).all(axis=0) & is_used)
        return cls(
            [number for number in numbers if number],
            [label for label in labels if label],
            [
                label
                for label in numbered
                if label and label.has_many and 2 * len(label.values) < len(X)
            ],
            np.array([constant, X[0, constant]]),
        )

    @property
    def sources(self) -> np.ndarray:
        """The column of the table that each input comes from."""
        columns = [number.column for number in self.numbers]
        columns += [number.column for number in self.numbers if number.n_gaps]
        for label in self.labels:
            columns += [label.column] * (len(label.marked) + label.has_many)
        return np.array(columns, dtype=np.intp)

    def inputs(self, X: np.ndarray) -> Inputs:
        """Return the inputs of the rows of `X`."""
        tempered = np.zeros((len(X), len(self.sources)), dtype=np.float32, order="F")
        straight = np.empty((len(X), len(self.numbers)), dtype=np.float32, order="F")
        for k, number in enumerate(self.numbers):
            tempered[:, k], straight[:, k] = number.inputs(X[:, number.column])
        k, codes = len(self.numbers), []
        for number in self.numbers:
            if number.n_gaps:
                tempered[:, k], k = np.isnan(X[:, number.column]), k + 1
        for label in self.labels:
            found, end = label.positions(X[:, label.column]), k + len(label.marked)
            tempered[:, k:end], k = found[:, None] == label.marked, end
            if label.has_many:
                codes.append(found + 1)
                tempered[:, k], k = np.log(np.r_[label.counts, 1][found]) / 2, k + 1
            elif (label.counts == 1).sum() < _ENOUGH_UNKNOWN:
                shares = label.counts[label.marked] / label.counts.sum()
                tempered[found < 0, end - len(shares) : end] = shares
        codes += [label.positions(X[:, label.column]) + 1 for label in self.numbered]
        return Inputs(
            tempered, straight, np.array(codes, dtype=np.int32).reshape(len(codes), len(X)).T
        )

    def new_cells(self, X: np.ndarray) -> np.ndarray:
        """Mark the labels and the gaps that no training row had."""
        marks = np.zeros(X.shape, dtype=bool)
        for number in self.numbers:
            marks[:, number.column] = np.isnan(X[:, number.column]) & (not number.n_gaps)
        for label in self.labels:
            marks[:, label.column] = label.positions(X[:, label.column]) < 0
        return marks

    def lone_labels(self, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each column's lone labels have shown what a new one costs, and their share
        of the rows, which is Good and Turing's estimate of the chance of a new one."""
        counts, shares = np.zeros((2, n_columns))
        for label in self.labels:
            counts[label.column] = (label.counts == 1).sum()
            shares[label.column] = counts[label.column] / label.counts.sum()
        return counts >= _ENOUGH_UNKNOWN, shares

    def fillings(self, X: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        """Return copies of `X`, one after another, with typical values in its unknown cells."""
        copies = np.tile(X, (len(_LEVELS), 1, 1))
        typical = {number.column: number.typical for number in self.numbers}
        for label in self.labels:
            found = np.searchsorted(label.counts.cumsum(), _LEVELS * label.counts.sum())
            typical[label.column] = label.values[found]
        for j in np.flatnonzero(unknown.any(axis=0)).tolist():
            # Each column has its own order, so that two unknown cells vary independently.
            copies[:, unknown[:, j], j] = np.random.default_rng(j).permutation(typical[j])[:, None]
        return copies.reshape(-1, X.shape[1])

    def beyond(self, X: np.ndarray) -> np.ndarray:
        """Mark the numbers that lie so far outside their training range that they are held."""
        marks = np.zeros(X.shape, dtype=bool)
        for number in self.numbers:
            x = X[:, number.column]
            marks[:, number.column] = (x < number.low) | (x > number.high)
        columns = self.constants[0].astype(np.intp)
        marks[:, columns] = ~np.isclose(X[:, columns], self.constants[1], atol=0) & ~np.isnan(
            X[:, columns]
        )
        return marks

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {
            "numbers": [number._asdict() for number in self.numbers],
            "labels": [label._asdict() for label in self.labels],
            "numbered": [label._asdict() for label in self.numbered],
            "constants": self.constants,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Features:
        """Undo `to_state`."""
        numbers = [_Number(**number) for number in state["numbers"]]
        labels, numbered = (
            [_Label(**each) for each in state[key]] for key in ("labels", "numbered")
        )
        return cls(numbers, labels, numbered, state.get("constants", np.empty((2, 0))))


def _describe_number(column: int, x: np.ndarray) -> _Number | None:
    seen = np.sort(x[~np.isnan(x)])
    n_gaps = len(x) - len(seen)
    if not len(seen) or (seen[0] == seen[-1] and not n_gaps):
        return None
    seen = seen[~wild_values(seen)]
    median, extent = float(seen[len(seen) // 2]), float(seen[-1] - seen[0]) or 1.0
    unit = float(((seen - median) / extent).std() * extent) or 1.0
    low, high = seen[0] - _REACH * extent, seen[-1] + _REACH * extent
    origin, softness = median, 3 * (float(np.abs(seen - median).mean()) or 1.0)
    if (bend := logarithm_from(seen)) is not None:
        origin, softness, low = 0.0, bend, seen[0] / 2
    tempered = np.arcsinh((seen - origin) / softness)
    moments = float(tempered.mean()), float(tempered.std()) or 1.0
    limits = float(low), float(high)
    typical = np.quantile(seen, _LEVELS)
    return _Number(int(column), median, unit, *limits, origin, softness, *moments, n_gaps, typical)


def _describe_label(column: int, x: np.ndarray) -> _Label | None:
    values, counts = np.unique(np.where(np.isnan(x), np.inf, x), return_counts=True)
    order = np.argsort(-counts, kind="stable")
    marked = order[counts[order] > 1]
    if len(values) < 2 or not len(marked):
        return None
    if len(marked) > _MOST_INDICATORS:
        marked = marked[counts[marked] * _MOST_INDICATORS >= len(x)]
    return _Label(int(column), values, counts, marked[: 1 if len(values) == 2 else None])


def logarithm_from(ascending: np.ndarray) -> float | None:
    """Return from where on nonnegative, skewed values are best read on a logarithmic scale."""
    positive = ascending[ascending > 0]
    if ascending[0] < 0 or len(positive) < 5 or positive[0] == positive[-1]:
        return None
    centred = (ascending - ascending.mean()) / ascending[-1]
    if (centred**3).mean() < 0.5 * centred.std() ** 3:
        return None
    return float(positive[len(positive) // 50] / (1 if ascending[0] == 0 else 30))


def wild_values(ascending: np.ndarray) -> np.ndarray:
    """Mark up to 1% of the values at each end, if ten times the others' range parts them."""
    n = len(ascending)
    k, wild = max(n // 100, 1), np.zeros(n, dtype=bool)
    if n < 10 or len(np.unique(ascending[k:-k])) < 3:
        return wild
    for values, marks in ((ascending, wild), (-ascending[::-1], wild[::-1])):
        top = values[-k - 1 :]
        if (apart := np.flatnonzero(np.diff(top) / 10 > top[:-1] - values[k])).size:
            marks[n - k + apart[0] :] = True
    return wild
