"""From whitened rows to ordered, tested components: search, relax, refine."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ._model import Model, select_model
from ._negentropy import measure, threshold
from ._pursuit import complement, orthonormalise, polish
from ._refinement import best_refinement, shortlist
from ._rows import Rows
from ._saddle import Bracket
from ._search import Search, balanced_axes
from ._stages import Stages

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
        self._alpha, self._rng, self._bar = alpha, rng, bar
        self._rows = Rows(white, rng)
        self._search = Search(self._rows, alpha, rng, n_jobs, bar)

    def count_significant(self) -> int:
        """Return the number of significant axes that pursuit finds."""
        self._bar.set_description_str("testing the dimension")
        return self._search.count_significant()

    def find(self, size: int, stages: Stages, *, pursuit: bool, refine: bool) -> Subspace:
        """Find a subspace of dimension `size`, or of the one that `stages` arrives at."""
        rows = self._rows
        self._bar.set_description_str("searching")
        hints = shortlist(self._search.frames(size), rows.sample) if pursuit else []
        self._bar.set_description_str("relaxing")
        hint = rows.from_sample(hints[0]) if hints else None
        frame, brackets = stages.run(rows.white, size, hint, self._rng)
        self._bar.set_description_str("refining")
        if refine:
            rivals = [rival for rival in hints if len(rival) == len(frame)]
            model = best_refinement([rows.to_sample(frame), *rivals], rows)
        else:
            model = self._density_on(frame)
        self._bar.update()
        axes, values = self._order(model)
        thresholds = [threshold(*rows.white.shape, k, self._alpha) for k in range(len(axes))]
        return Subspace(axes, values, np.array(thresholds), model, brackets)

    def trim(self, subspace: Subspace) -> Subspace:
        """Keep the significant components, or else the first."""
        size = max(subspace.n_significant, 1)
        if size == len(subspace.axes):
            return subspace
        axes, values, thresholds = (part[:size] for part in subspace[:3])
        return Subspace(axes, values, thresholds, self._density_on(axes), subspace.brackets)

    def _density_on(self, frame: np.ndarray) -> Model:
        rows = self._rows
        return select_model(rows.to_sample(frame), rows.sample).from_sample(rows)

    def _order(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return uncorrelated axes of the model's subspace, and their non-Gaussianity."""
        if len(model.laws) == len(model.filters):
            # The scores are independent sources, which the likelihood places better than pursuit.
            left, _, right = np.linalg.svd(orthonormalise(model.filters[:, None])[:, 0], False)
            axes = left @ right
        else:
            rows = self._rows
            axes = rows.from_sample(balanced_axes(rows.to_sample(model.filters), rows.sample))
        values = np.array([self._peak_beside(axis, complement(axes)) for axis in axes])
        order = np.argsort(-values, kind="stable")
        return axes[order], np.maximum(values[order], 0)

    def _peak_beside(self, axis: np.ndarray, outside: np.ndarray) -> float:
        """Return the non-Gaussianity of `axis`, or of a direction close to it if that is higher.

        The threshold is for the highest peak that noise can raise, so a peak is what must be
        compared with it. The likelihood's axis lies nearer the truth, and so beside the peak.
        """
        rank, basis = len(axis), np.vstack([axis, outside])
        peak = polish(basis @ self._rows.picked.T, np.eye(1, len(basis)), rank, 6)[0]
        tilt = peak[1:] @ outside / max(peak[0], np.linalg.norm(peak[1:]) / _MAX_TILT)
        directions = orthonormalise(np.array([[axis], [axis + tilt]]))[:, 0]
        return float(measure(directions @ self._rows.white.T, rank)[0].max())


def log_density(white: np.ndarray, model: Model) -> np.ndarray:
    """Return the log density of whitened rows: the model's inside its subspace, normal outside."""
    frame = orthonormalise(model.filters)
    outside = white - white @ frame.T @ frame
    values = model.log_density(white) - (outside**2).sum(axis=1) / 2
    return values - (white.shape[1] - len(frame)) / 2 * np.log(2 * np.pi)
