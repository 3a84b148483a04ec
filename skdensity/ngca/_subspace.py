"""From whitened rows to ordered, tested components: search, relax, refine."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._runtime import row_chunks
from ._model import Model, select_model
from ._negentropy import measure, threshold
from ._pursuit import complement, orthonormalise, polish
from ._refinement import allow_for_dependence, best_refinement, shortlist
from ._saddle import Bracket
from ._search import Search, principal_axes
from ._stages import Stages

# Searches and density fits read this many rows at most, or twice the square of the rank.
_SAMPLE_ROWS = 20_000
_MAX_TILT = 0.45


class Subspace(NamedTuple):
    """Orthonormal whitened `axes`, the least Gaussian first, and what is known of them."""

    axes: np.ndarray
    non_gaussianity: np.ndarray
    thresholds: np.ndarray
    model: Model
    brackets: list[Bracket]

    @property
    def n_significant(self) -> int:
        return int(np.cumprod(self.non_gaussianity > self.thresholds).sum())


class SubspaceFinder:
    """The steps of a fit, with the rows and the random stream that they share."""

    def __init__(
        self,
        white: np.ndarray,
        alpha: float,
        rng: np.random.Generator,
        n_jobs: int | None,
        bar: Any,
    ) -> None:
        self._white, self._alpha, self._rng, self._bar = white, alpha, rng, bar
        self._sample = white
        limit = max(_SAMPLE_ROWS, min(2 * white.shape[1] ** 2, 4 * _SAMPLE_ROWS))
        if len(white) > limit:
            self._sample = white[np.sort(rng.choice(len(white), limit, replace=False))]
        self._search = Search(white, self._sample, alpha, rng, n_jobs, bar)

    def count_significant(self) -> int:
        """Return the number of significant axes that pursuit finds."""
        self._bar.set_description("testing the dimension")
        return self._search.count_significant()

    def find(self, size: int, stages: Stages, *, pursuit: bool, refine: bool) -> Subspace:
        """Find a subspace of dimension `size`, or of the one that `stages` arrives at."""
        white, sample = self._white, self._sample
        self._bar.set_description("searching")
        hints = shortlist(self._search.frames(size), sample) if pursuit else []
        self._bar.set_description("relaxing")
        frame, brackets = stages.run(white, sample, size, hints, self._rng)
        self._bar.set_description("refining")
        if refine:
            rivals = [frame] + [hint for hint in hints if len(hint) == len(frame)]
            model = allow_for_dependence(best_refinement(rivals, sample, white), sample)
        else:
            model = select_model(frame, sample)
        self._bar.update()
        axes, values = self._order(model)
        thresholds = [threshold(*white.shape, k, self._alpha) for k in range(len(axes))]
        return Subspace(axes, values, np.array(thresholds), model, brackets)

    def _order(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return uncorrelated axes of the model's subspace, and their non-Gaussianity."""
        if len(model.laws) > 1:
            # The scores are independent sources, which the likelihood places better than pursuit.
            left, _, right = np.linalg.svd(orthonormalise(model.filters[:, None])[:, 0], False)
            axes = left @ right
        else:
            axes = principal_axes(orthonormalise(model.filters), self._sample)
        values = np.array([self._peak_beside(axis, complement(axes)) for axis in axes])
        order = np.argsort(-values, kind="stable")
        return axes[order], np.maximum(values[order], 0)

    def _peak_beside(self, axis: np.ndarray, outside: np.ndarray) -> float:
        """Return the non-Gaussianity of `axis`, or of a direction close to it if that is higher.

        The threshold is for the highest peak that noise can raise, so a peak is what must be
        compared with it. The likelihood's axis lies nearer the truth, and so beside the peak.
        """
        rank, basis = len(axis), np.vstack([axis, outside])
        peak = polish(basis @ self._sample.T, np.eye(1, len(basis)), rank, 6)[0]
        tilt = peak[1:] @ outside / max(peak[0], np.linalg.norm(peak[1:]) / _MAX_TILT)
        directions = orthonormalise(np.array([[axis], [axis + tilt]]))[:, 0]
        return float(measure(directions @ self._white.T, rank)[0].max())


def log_density(white: np.ndarray, model: Model) -> np.ndarray:
    """Return the log density of whitened rows: the model's inside its subspace, normal outside."""
    frame = orthonormalise(model.filters)
    values = np.empty(len(white))
    for rows in row_chunks(len(white), 16):
        outside = white[rows] - white[rows] @ frame.T @ frame
        values[rows] = model.log_density(white[rows]) - (outside**2).sum(axis=1) / 2
    return values - (white.shape[1] - len(frame)) / 2 * np.log(2 * np.pi)
