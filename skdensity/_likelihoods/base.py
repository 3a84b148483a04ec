"""What the solvers need to know of a family: the likelihoods L_i(θ) of a set of rows.

The solvers work in *working coordinates* u, in which the likelihood of a row has about the same
width wherever it peaks: u = θ for location families, √θ for rates, arcsin √θ for probabilities,
and log θ for variances. The *kernel* of a row is its likelihood divided by its peak.

Arrays hold the rows on their last axis, whose length is 1 if all rows share the value. `points`
have shape (d, k, 1) for k points against every row, or (d, k, n) for k points of each row's own.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .._tables.numbers import check_per_row

_Rows = TypeVar("_Rows", bound="Likelihood")

# A log kernel below this stands for a likelihood of exactly zero.
IMPOSSIBLE = -1e199
# Likelihoods whose proportions differ by more than this ratio of widths can meet far from their
# centres, and get a wider search. A lower ratio is safer, and slower.
_ELONGATION = 10.0
# Every subclass of `Likelihood` that has a name.
BY_NAME: dict[str, type[Likelihood]] = {}


class FamilySettings(NamedTuple):
    """The constructor's parameters that families read."""

    family: Any
    scale: Any
    df: float


@dataclasses.dataclass(eq=False)
class Likelihood:
    """Rows of data under one family. Every field that is an array is indexed by row."""

    # It is in users' files, and never changes. If `selectable`, it is a value of `family` too.
    name: ClassVar[str]
    selectable: ClassVar[bool] = True
    # The per-row keywords. The first says how precise a row is.
    keywords: ClassVar[tuple[str, ...]] = ()
    # The kind of components that `EmpiricalBayes` builds a prior from. This one suits any family.
    components: ClassVar[str] = "link normal"
    # Whether negative observations are refused, and one that is valid where all keywords are 1.
    nonnegative: ClassVar[bool] = False
    valid_value: ClassVar[float] = 1.0
    # Whether the parameter may be 0, where that is an end of its `limits`.
    closed: ClassVar[bool] = True
    # Whether `log_growth` bounds the kernel off the real axis, as the proof in one dimension needs.
    analytic: ClassVar[bool] = True
    # The kernel is at most exp(-decay z²) at z widths from its peak. 0 promises nothing.
    decay: ClassVar[float] = 0.0
    # Whether a weighted sum of the log kernels peaks at the precision-weighted mean of the centres.
    mean_shift: ClassVar[bool] = False
    # Whether the rows are counts.
    discrete: ClassVar[bool] = False
    # Whether the likelihoods are known for a fixed set of components only, with no parameter space.
    fixed_components: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            BY_NAME[cls.name] = cls

    @classmethod
    def read(cls, X: np.ndarray, settings: FamilySettings, **known: Any) -> Likelihood:
        """Check the rows and their keywords, and bind them to the family."""
        raise NotImplementedError

    @classmethod
    def draw(
        cls,
        parameters: np.ndarray,
        settings: FamilySettings,
        rng: np.random.Generator,
        **known: Any,
    ) -> np.ndarray:
        """Draw one observation for each row of `parameters`."""
        raise NotImplementedError

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds of these rows. Its keys never change."""
        raise NotImplementedError

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Likelihood:
        """Undo `to_state`."""
        raise NotImplementedError

    @property
    def centre(self) -> np.ndarray:
        """Where each row's likelihood peaks, of shape (d, n)."""
        raise NotImplementedError

    @property
    def precision(self) -> np.ndarray:
        """One over the squared width of each likelihood, by coordinate: 0 if it is flat."""
        raise NotImplementedError

    def informative(self) -> np.ndarray:
        """Return which rows have a likelihood that depends on the parameter."""
        return self.precision.max(axis=0) > 0

    def warn_if_underdispersed(self, weights: np.ndarray) -> None:
        """Warn if the rows vary far less than their noise alone would make them."""

    def warn_if_filtered(self, weights: np.ndarray, reference: Any = 0.0) -> None:
        """Warn if the rows near `reference`, or the lowest counts, seem to have been left out."""

    def estimate_cdf(self, threshold: float, parameters: np.ndarray) -> np.ndarray:
        """Return the chance that a row's own estimate is at most `threshold`, in one dimension.

        The result has a row for each of `parameters`, and a column for each level of noise.
        """
        raise NotImplementedError

    def log_peak(self) -> np.ndarray:
        """Return the log-likelihood of each row at its centre, with all constants."""
        raise NotImplementedError

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        """Return the log of the kernel, of shape (k, n)."""
        raise NotImplementedError

    def score(self, points: np.ndarray) -> np.ndarray:
        """Return the gradient of the log-likelihood, of shape (d, k, n)."""
        raise NotImplementedError

    def second_order(self, points: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sum the Hessians of the log-likelihoods, and the precision matrices, with `ratios`.

        `points` have shape (k, d), and both results (k, d, d).
        """
        totals = [row_sums(ratios, part) for part in self.statistics(np.zeros(points.shape[1]))]
        return self.second_order_from(points, np.concatenate(totals, axis=1))

    def log_kernel_near(self, origins: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return the log kernel at `origins + offsets`, in one dimension, with an origin a row."""
        return self.log_kernel((origins + offsets[:, None])[None])

    def log_growth(self, distance: np.ndarray, height: float) -> np.ndarray:
        """Bound how much larger the kernel is in a complex disc than on the disc's real diameter.

        The bound holds within `height` of the real axis. The row's centre lies `distance` above
        the diameter, or below it if that is negative.
        """
        return 0.5 * height**2 * self.precision[0]

    def statistics(self, origin: np.ndarray) -> list[np.ndarray]:
        """Return T, in parts, such that the log kernel is η(u)·T plus a constant of the row."""
        raise NotImplementedError

    def natural(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return η at `points` of shape (k, d). It is zero at `origin`."""
        raise NotImplementedError

    def natural_slope(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return the derivatives of η, of shape (k, d, p)."""
        raise NotImplementedError

    def second_order_from(
        self, points: np.ndarray, totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `second_order`, given the sums of T with the ratios."""
        raise NotImplementedError

    def rounding_gain(self, origin: np.ndarray) -> float:
        """Return the size of the terms that cancel in η·T: infinite if there is no such form."""
        return np.inf

    def precision_matrices(self) -> np.ndarray:
        """Return the whole precision of each row, of shape (n, d, d) or (1, d, d)."""
        return diagonal_matrices(self.precision.T)

    def elongated(self) -> bool:
        """Return whether the likelihoods differ much in shape, and not only in size."""
        matrices = self.take(slice(None, None, 1 + len(self) // 2000)).precision_matrices()
        unit = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2).max(axis=0)) + 1e-150
        matrices = matrices / unit / unit[:, None]
        matrices += 1e-12 * np.eye(len(unit)) * (matrices.max(axis=(1, 2), keepdims=True) + 1e-150)
        spectra = np.linalg.eigvals(np.linalg.solve(matrices[0], matrices)).real
        return bool((spectra.max(axis=1) > _ELONGATION**2 * spectra.min(axis=1)).any())

    def factors(self) -> list[Likelihood]:
        """Return the likelihoods in one dimension whose product this is, if there are any."""
        parts = [
            {name: array[a : a + 1] for name, array in self._arrays()}
            for a in range(len(self.centre))
        ]
        return [dataclasses.replace(self, **part) for part in parts]

    def alternatives(self) -> list[tuple[np.ndarray, Likelihood]]:
        """Return the simpler likelihoods that one column mixes, if any, with their log weights."""
        return []

    def with_moments(self: _Rows, centre: np.ndarray, precision: np.ndarray) -> _Rows | None:
        """Return made-up rows with these centres and precisions, if the family has such rows."""
        return None

    @property
    def limits(self) -> np.ndarray:
        """The ends of the parameter space, of shape (2, 1) or (2, d)."""
        return np.array([[-np.inf], [np.inf]])

    def interior(self) -> np.ndarray:
        """Return how near to `limits` an atom may move, in working coordinates."""
        return self.limits

    def hull(self) -> np.ndarray:
        """Return a box, of shape (2, d), outside which every likelihood only falls."""
        return np.array([self.centre.min(axis=1), self.centre.max(axis=1)])

    def to_working(self, parameters: np.ndarray) -> np.ndarray:
        return parameters

    def to_parameters(self, points: np.ndarray) -> np.ndarray:
        return points

    @property
    def width(self) -> np.ndarray:
        """The width of each likelihood. A flat one counts as far wider than any other."""
        precision = self.precision
        least = precision.min(where=precision > 0, initial=np.inf)
        return np.maximum(precision, 1e-4 * least if least < np.inf else 1.0) ** -0.5

    def __len__(self) -> int:
        return max(array.shape[-1] for _, array in self._arrays())

    def take(self: _Rows, index: slice | np.ndarray) -> _Rows:
        """Return the rows at `index`, a slice or an array of positions."""
        parts = {
            name: array[..., index] if isinstance(index, slice) else array.take(index, axis=-1)
            for position, (name, array) in enumerate(self._arrays())
            if array.shape[-1] > 1 or position == 0
        }
        return dataclasses.replace(self, **parts)

    def join(self: _Rows, parts: Sequence[_Rows]) -> _Rows:
        """Return the rows of all `parts`, which share whatever these rows share."""
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name, array in self._arrays()
            if array.shape[-1] > 1
        }
        return dataclasses.replace(self, **arrays)

    def columns(self) -> list[np.ndarray]:
        """Return everything that tells one row from another, as vectors."""
        varying = (array for _, array in self._arrays() if array.shape[-1] == len(self))
        return [column for array in varying for column in array.reshape(-1, len(self))]

    def with_values(self: _Rows, values: np.ndarray) -> _Rows:
        """Return rows with other `values`, if one column is all that tells these rows apart."""
        name, array = next(self._arrays())
        changes: dict[str, Any] = {name: values.reshape(*array.shape[:-1], -1)}
        return dataclasses.replace(self, **changes)

    def _arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        for field in self.__dataclass_fields__:
            if isinstance(value := getattr(self, field), np.ndarray):
                yield field, value


def against_rows(points: np.ndarray) -> np.ndarray:
    """Lay out `points` of shape (k, d) to meet every row."""
    return points.T[:, :, None]


def row_sums(ratios: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return Σ_i ratios[j, i] values[a, i], where all rows may share their values."""
    if values.shape[-1] == 1:
        return ratios.sum(axis=1)[:, None] * values.T
    return ratios @ values.T


def diagonal_matrices(diagonals: np.ndarray) -> np.ndarray:
    """Turn (k, d) into a stack of diagonal matrices."""
    return diagonals[:, :, None] * np.eye(diagonals.shape[1])


def read_per_cell(value: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return a per-row keyword with shape (d, n), or (d, 1) if all rows share it."""
    array = check_per_row(value, name, shape)
    if len(array) and (array[-1] == array[0]).all() and (array == array[0]).all():
        array = array[:1]
    return np.broadcast_to(array, (len(array), shape[1])).T


def refuse_cells(bad: np.ndarray, values: np.ndarray, message: str) -> None:
    """Raise a ValueError for the first row with a `bad` cell; `message` has a slot for it."""
    if bad.any():
        row, column = np.argwhere(bad.T)[0]
        value = float(np.broadcast_to(values, bad.shape)[column, row])
        place = f" in row {row}" if bad.shape[1] > 1 else ""
        raise ValueError(message.format(f"{value!r}{place}"))
