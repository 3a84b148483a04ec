"""What a model implements to give one distribution for each of many rows.

`BatchDistribution` does the broadcasting, the chunking, NaN and the levels 0 and 1. So the methods
here take flat arrays of one length: `x[i]` is a finite value for the distribution of `rows[i]`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from .truncated_normal import score_of_tails

KINDS: dict[str, type[BatchKind]] = {}

# The search for a quantile stays within these coordinates, and stops at this error in a score.
_FARTHEST, _TOLERANCE = 300.0, 1e-11
_MAX_STEPS = 200


class BatchKind(ABC):
    """Distributions of one form. `class Own(BatchKind, name="own")` names it in pickles."""

    name: ClassVar[str]
    rows_at_once = 2**14
    """The rows of one `take`, and the values of one call. A costly kind lowers them."""
    values_at_once = 2**16

    def __init_subclass__(cls, name: str) -> None:
        cls.name, KINDS[name] = name, cls

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of rows."""

    @abstractmethod
    def take(self, rows: np.ndarray) -> BatchKind:
        """Return the distributions of the rows at these positions."""

    @abstractmethod
    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""

    @classmethod
    @abstractmethod
    def from_state(cls, state: Mapping[str, Any]) -> BatchKind:
        """Undo `to_state`."""

    @abstractmethod
    def limits(self) -> tuple[Any, Any]:
        """Return the least and the greatest possible value, for all the rows or for each."""

    @abstractmethod
    def log_density(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the log density of the continuous part."""

    @abstractmethod
    def log_mass(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the log probability of each value itself."""

    @abstractmethod
    def log_tail(self, x: np.ndarray, rows: np.ndarray, right: bool) -> np.ndarray:
        """Return log P(X <= x), or if `right` log P(X > x)."""

    @abstractmethod
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's mean and standard deviation."""

    @abstractmethod
    def value_at(self, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Map coordinates increasingly onto the possible values, for `quantile` to search along.

        A point mass takes a whole interval. The search is shortest if z is about standard normal.
        """

    def encode(self, values: Any) -> np.ndarray:
        """Return the user's values as floats. Labels and dates override this and `decode`."""
        return np.asarray(values, dtype=np.float64)

    def decode(self, x: np.ndarray, spread: bool = False) -> np.ndarray:
        """Return floats as the user's values, or if `spread` as differences of such values."""
        return x

    def listed_values(self) -> np.ndarray:
        """Return the values that have a probability of their own, or the main ones if endless."""
        raise NotImplementedError("These distributions do not list their values. Use pmf.")

    def sample(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one value for each of `rows`."""
        return self.quantile(rng.random(len(rows)).clip(2.0**-54), rows, False)

    def normal_score(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the standard normal quantile of P(X <= x), with its digits in both tails."""
        below = np.minimum(self.log_tail(x, rows, False), 0.0)
        above, high = np.log1p(-np.exp(np.minimum(below, -1e-4))), below > -1e-4
        if high.any():
            above[high] = self.log_tail(x[high], rows[high], True)
        return score_of_tails(below, above)

    def quantile(self, q: np.ndarray, rows: np.ndarray, right: bool) -> np.ndarray:
        """Return the least values with probability `q` up to them, or at most `q` beyond them.

        Secant steps on the normal score, which is nearly linear in z, are kept inside a bracket.
        They give way to bisection when they stall, as at a point mass.
        """
        target = -ndtri(q) if right else ndtri(q)
        result, index, n = np.empty(len(q)), np.arange(len(q)), len(q)
        # Each end of the bracket has a coordinate, a value, and the excess of its score.
        low, high = (np.tile([[end], [np.nan], [np.nan]], n) for end in (-_FARTHEST, _FARTHEST))
        z, last_z, last_excess, moves = target, target, np.full(n, np.nan), np.full((2, n), np.inf)
        for step in range(_MAX_STEPS):
            x = self.value_at(z, rows[index])
            excess = np.where(x == low[1], low[2], high[2])
            if (new := (x != low[1]) & (x != high[1])).any():
                scores = self.normal_score(x[new], rows[index[new]])
                excess[new] = scores.clip(-50, 50) - target[index[new]]
            reached = excess >= -_TOLERANCE
            low, high = (
                np.where(reached, low, [z, x, excess]),
                np.where(reached, [z, x, excess], high),
            )
            result[index] = np.where(np.isnan(high[1]), x, high[1])
            going = (np.abs(excess) > _TOLERANCE) & (high[0] - low[0] > 1e-13 * (1 + np.abs(z)))
            if not going.any():
                break
            with np.errstate(divide="ignore", invalid="ignore"):
                move = -excess * (z - last_z) / (excess - last_excess) if step else -excess / 2
            longest, closed = 2.0 ** min(step, 9), ~np.isnan(low[2] + high[2])
            move = np.where(
                closed | (np.sign(move) == -np.sign(excess)), move, np.copysign(np.inf, -excess)
            )
            proposed = z + move.clip(-longest, longest)
            useful = (proposed > low[0]) & (proposed < high[0])
            useful &= ~closed | (new & (np.abs(move) < moves[0] / 2))
            proposed = np.where(useful, proposed, (low[0] + high[0]) / 2)
            moves = np.array([moves[1], np.abs(proposed - z)])[:, going]
            index, last_z, last_excess, z = index[going], z[going], excess[going], proposed[going]
            low, high = low[:, going], high[:, going]
        return result
