"""`BatchDistribution`: SciPy's interface to one distribution for each of many rows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.runtime import single_threaded_blas
from .._core.stored_state import public, with_version, without_version
from .._core.validation import as_generator
from .batch_kind import KINDS, BatchKind


@public("skdensity")
class BatchDistribution:
    """One distribution for each row of a table. Estimators return it: do not construct it.

    It behaves as a frozen `scipy.stats` distribution whose parameters have the shape `(n_rows,)`.
    So `cdf(y)` takes a value for each row, `cdf(3.0)` one for all, and `cdf(grid[:, None])` returns
    the shape `(len(grid), n_rows)`. A slice, a mask or a list of positions selects rows. A whole
    number selects one, whose methods then take any shape, and return numbers for numbers.

    A distribution can have point masses, a continuous part, or both. `pmf` gives the probability of
    a value itself, and `pdf` the density of the continuous part. The other methods cover both.
    """

    def __init__(self, kind: BatchKind, scalar: bool = False) -> None:
        self._kind, self._scalar = kind, scalar

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that arguments broadcast against: `(n_rows,)`, or `()` for a single row."""
        return () if self._scalar else (len(self._kind),)

    def __len__(self) -> int:
        if self._scalar:
            raise TypeError("This is the distribution of a single row, which has no length.")
        return len(self._kind)

    def __bool__(self) -> bool:
        return len(self._kind) > 0

    def __getitem__(self, rows: Any) -> BatchDistribution:
        positions = self._positions[rows] if not self._scalar else None
        if positions is None or positions.ndim > 1:
            raise IndexError(f"Distributions of shape {self.shape} cannot be indexed by {rows!r}.")
        return BatchDistribution(self._kind.take(np.atleast_1d(positions)), positions.ndim == 0)

    def __iter__(self) -> Iterator[BatchDistribution]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        return f"BatchDistribution(shape={self.shape})"

    def __getstate__(self) -> dict[str, Any]:
        kind = self._kind
        return with_version({"kind": kind.name, "rows": kind.to_state(), "scalar": self._scalar})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = without_version(state, self)
        self._kind, self._scalar = KINDS[state["kind"]].from_state(state["rows"]), state["scalar"]

    def logpdf(self, x: Any) -> Any:
        """Return the logarithm of `pdf`."""
        return self._at_values(x, lambda kind, x, rows: kind.log_density(x, rows), -np.inf, -np.inf)

    def pdf(self, x: Any) -> Any:
        """Return the density of the continuous part, which is 0 if there is none."""
        return np.exp(self.logpdf(x))

    def logpmf(self, k: Any) -> Any:
        """Return the logarithm of `pmf`."""
        return self._at_values(k, lambda kind, x, rows: kind.log_mass(x, rows), -np.inf, -np.inf)

    def pmf(self, k: Any) -> Any:
        """Return the probability of each value itself, which is 0 in a continuous part."""
        return np.exp(self.logpmf(k))

    def point_masses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values or labels that have a probability of their own, and those.

        Returns
        -------
        values : ndarray of shape (n_values,)
            Of a count's endless values, these are the ones up to a little beyond the data.
        probabilities : ndarray of shape (n_rows, n_values), or (n_values,) for a single row
        """
        x = self._kind.listed_values()
        every = x if self._scalar else x[:, None]
        logs = self._apply(lambda kind, x, rows: kind.log_mass(x, rows), every)
        return self._kind.decode(x), np.exp(logs).T

    def logcdf(self, x: Any) -> Any:
        """Return the logarithm of `cdf`."""
        logs = self._at_values(x, lambda kind, x, rows: kind.log_tail(x, rows, False), -np.inf, 0.0)
        return np.minimum(logs, 0.0)

    def cdf(self, x: Any) -> Any:
        """Return the probability of a value up to and including `x`."""
        return np.exp(self.logcdf(x))

    def logsf(self, x: Any) -> Any:
        """Return the logarithm of `sf`."""
        logs = self._at_values(x, lambda kind, x, rows: kind.log_tail(x, rows, True), 0.0, -np.inf)
        return np.minimum(logs, 0.0)

    def sf(self, x: Any) -> Any:
        """Return the probability of a value above `x`."""
        return np.exp(self.logsf(x))

    def ppf(self, q: Any) -> Any:
        """Return the least value whose `cdf` is at least `q`, or NaN for `q` outside [0, 1]."""
        return self._kind.decode(self._quantiles(q, right=False))[()]

    def isf(self, q: Any) -> Any:
        """Return the least value whose `sf` is at most `q`."""
        return self._kind.decode(self._quantiles(q, right=True))[()]

    def median(self) -> Any:
        """Return each row's median."""
        return self.ppf(0.5)

    def interval(self, confidence: Any = 0.9) -> tuple[Any, Any]:
        """Return the ends of the central range that holds at least this probability."""
        level = np.asarray(confidence, dtype=np.float64)
        if not ((level >= 0) & (level <= 1)).all():
            raise ValueError(f"confidence must be between 0 and 1, got {confidence!r}.")
        level = np.broadcast_to(level, self._broadcast(level.shape))
        lower, upper = self.ppf(np.array([1 - level, 1 + level]) / 2)
        return lower, upper

    def support(self) -> tuple[Any, Any]:
        """Return the least and the greatest value that each row can take."""
        return self.interval(1.0)

    def mean(self) -> Any:
        """Return each row's mean."""
        return self._kind.decode(self._moments[0].copy().reshape(self.shape))[()]

    def std(self) -> Any:
        """Return each row's standard deviation."""
        return self._kind.decode(self._moments[1].copy().reshape(self.shape), spread=True)[()]

    def var(self) -> Any:
        """Return each row's variance."""
        return self.std() ** 2

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Draw a value for each row, or with `size=(n_draws, n_rows)` that many for each."""
        shape, rng = (
            self.shape if size is None else tuple(np.ravel(size)),
            as_generator(random_state),
        )
        if (
            self._broadcast(shape, f"For many draws, pass size=(n_draws, {len(self._kind)}).")
            != shape
        ):
            raise ValueError(f"size must end with the number of rows, {len(self)}; got {size!r}.")
        draws = self._apply(
            lambda kind, _, rows: kind.sample(rows, rng), np.broadcast_to(0.0, shape)
        )
        return self._kind.decode(draws)[()]

    @functools.cached_property
    def _positions(self) -> np.ndarray:
        return np.arange(len(self._kind))

    @functools.cached_property
    def _moments(self) -> np.ndarray:
        result = np.empty((2, len(self._kind)))
        with single_threaded_blas():
            for span, kind in self._parts():
                result[:, span] = kind.moments()
        return result

    def _at_values(
        self, x: Any, method: Callable[..., np.ndarray], least: float, most: float
    ) -> Any:
        """Apply `method` to finite values. Those at -inf get `least`, and those at inf `most`."""

        def evaluate(kind: BatchKind, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
            result = np.where(np.isnan(x), np.nan, np.where(x < 0, least, most))
            if (finite := np.isfinite(x)).any():
                result[finite] = method(kind, x[finite], rows[finite])
            return result

        return self._apply(evaluate, self._kind.encode(x))[()]

    def _quantiles(self, q: Any, right: bool) -> np.ndarray:
        def evaluate(kind: BatchKind, q: np.ndarray, rows: np.ndarray) -> np.ndarray:
            low, high = (np.broadcast_to(end, len(kind))[rows] for end in kind.limits())
            result = np.where(q == right, low, np.where(q == (not right), high, np.nan))
            if (inner := (q > 0) & (q < 1)).any():
                result[inner] = kind.quantile(q[inner], rows[inner], right)
            return result

        return self._apply(evaluate, np.asarray(q, dtype=np.float64))

    def _broadcast(self, shape: tuple[int, ...], remedy: str = "") -> tuple[int, ...]:
        try:
            return np.broadcast_shapes(shape, self.shape)
        except ValueError:
            remedy = remedy or "To use each value for every row, pass values[:, None]."
            raise ValueError(
                f"The shape {shape} does not broadcast against the {len(self)} rows. {remedy}"
            ) from None

    def _parts(self) -> Iterator[tuple[slice, BatchKind]]:
        """Yield a few rows at a time, which bounds the memory."""
        n, step = len(self._kind), self._kind.rows_at_once
        for span in (slice(start, start + step) for start in range(0, n, step)):
            yield span, self._kind if n <= step else self._kind.take(self._positions[span])

    def _apply(self, evaluate: Callable[..., np.ndarray], x: np.ndarray) -> np.ndarray:
        shape = self._broadcast(x.shape)
        if 0 in shape:
            return np.empty(shape)
        x = np.broadcast_to(x, shape).reshape(-1, len(self._kind))
        result = np.empty(x.shape)
        with single_threaded_blas():
            for span, kind in self._parts():
                step = max(kind.values_at_once // len(kind), 1)
                for start in range(0, len(x), step):
                    block = x[start : start + step, span]
                    rows = np.tile(np.arange(len(kind)), len(block))
                    found = evaluate(kind, block.flatten(), rows)
                    result[start : start + step, span] = found.reshape(block.shape)
        return result.reshape(shape)
