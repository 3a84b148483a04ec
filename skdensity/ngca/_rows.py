"""The whitened rows, and the sample of them that guides the searches."""

from __future__ import annotations

import numpy as np

from ._pursuit import orthonormalise

_SAMPLE_ROWS = 20_000


class Rows:
    """`white` is every row. `picked` is some or all of them, and `sample` those, whitened anew.

    Pursuit and the likelihood rely on a covariance of exactly I: from a random start, the signal's
    pull is weaker than a subsample's error in the covariance. So the sample has coordinates of
    its own, sample = (picked - mean) @ root.
    """

    def __init__(self, white: np.ndarray, rng: np.random.Generator) -> None:
        n_rows, rank = white.shape
        self.white = self.picked = self.sample = white
        self.mean, self.root = np.zeros(rank), np.eye(rank)
        limit = max(_SAMPLE_ROWS, min(2 * rank**2, 4 * _SAMPLE_ROWS))
        self.is_subsampled = n_rows > limit
        if self.is_subsampled:
            self.picked = white[np.sort(rng.choice(n_rows, limit, replace=False))]
            self.mean = self.picked.mean(axis=0)
            centred = self.picked - self.mean
            values, vectors = np.linalg.eigh(centred.T @ centred / limit)
            # A direction that varies only in the other rows stays a spike, which pursuit will see.
            self.root = vectors / np.sqrt(np.maximum(values, 1e-8)) @ vectors.T
            self.sample = centred @ self.root

    def from_sample(self, frame: np.ndarray) -> np.ndarray:
        """Return the frame for `white` whose leading rows span what those of `frame` do."""
        return orthonormalise(frame @ self.root)

    def to_sample(self, frame: np.ndarray) -> np.ndarray:
        """Undo `from_sample`."""
        return orthonormalise(np.linalg.solve(self.root, frame.T).T)
