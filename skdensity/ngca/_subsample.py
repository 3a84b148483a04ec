"""The whitened rows, and the sample of them that guides the searches."""

from __future__ import annotations

import numpy as np

from ._linear_algebra import orthonormalise
from ._whitening import rewhitening

# A larger sample shows weaker signals and rarer groups, and the searches' time grows with it.
# `benchmarks/ngca/scale.py` measures time and error beyond this size.
_SAMPLE_ROWS = 20_000


def n_searched_rows(n_rows: int, rank: int) -> int:
    """Return the size of the sample, which grows with the square of the rank above 100."""
    return min(n_rows, max(_SAMPLE_ROWS, min(2 * rank**2, 4 * _SAMPLE_ROWS)))


class WhitenedRows:
    """`white` is every row. `picked` is some or all of them, and `sample` those, whitened anew.

    Pursuit and the likelihood rely on a covariance of exactly I: from a random start, the gradient
    due to the signal is smaller than that due to a subsample's error in the covariance. So the
    sample has coordinates of its own, sample = (picked - mean) @ root.
    """

    def __init__(
        self, white: np.ndarray, rng: np.random.Generator, limit: int | None = None
    ) -> None:
        n_rows, rank = white.shape
        self.white = self.picked = self.sample = white
        self.mean, self.root = np.zeros(rank), np.eye(rank)
        limit = limit or n_searched_rows(n_rows, rank)
        self.is_subsampled = n_rows > limit
        if self.is_subsampled:
            self.picked = white[np.sort(rng.choice(n_rows, limit, replace=False))]
            # A direction that varies only in the other rows stays nearly constant here, which
            # pursuit detects as non-Gaussian.
            self.mean, self.root = rewhitening(self.picked, 1e-8)
            self.sample = (self.picked - self.mean) @ self.root

    def from_sample(self, basis: np.ndarray) -> np.ndarray:
        """Return the basis for `white` whose leading rows span what those of `basis` do."""
        return orthonormalise(basis @ self.root)

    def to_sample(self, basis: np.ndarray) -> np.ndarray:
        """Undo `from_sample`."""
        return orthonormalise(np.linalg.solve(self.root, basis.T).T)
