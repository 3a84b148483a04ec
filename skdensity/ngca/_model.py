"""The density of the data's projection on a subspace.

The scores y = W z - b of the whitened rows have the density q, a product of laws for blocks of
scores: one block for all, one for each, or one for each group of dependent scores, whichever the
Bayesian criterion prefers. Where it suits, a law with few parameters gives a far less noisy
subspace than a flexible one.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.sparse.csgraph import connected_components
from scipy.stats import chi2, rankdata

from ._law_selection import select_law
from ._laws import LAWS, Law
from ._rows import Rows
from ._search import principal_axes


class Model(NamedTuple):
    """The laws of consecutive blocks of the scores `filters @ z - offset`."""

    filters: np.ndarray
    offset: np.ndarray
    laws: tuple[Law, ...]

    @property
    def n_parameters(self) -> int:
        """Count the parameters of the density inside the subspace."""
        rotation = (len(self.filters) ** 2 - sum(law.dimension**2 for law in self.laws)) // 2
        return rotation + sum(law.n_parameters for law in self.laws)

    @property
    def log_jacobian(self) -> float:
        return float(np.log(np.linalg.svd(self.filters, compute_uv=False)).sum())

    def points(self, rows: np.ndarray) -> np.ndarray:
        return self.filters @ rows.T - self.offset[:, None]

    def blocks(self, points: np.ndarray) -> Iterator[tuple[Law, np.ndarray]]:
        start = 0
        for law in self.laws:
            yield law, points[start : start + law.dimension]
            start += law.dimension

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        """Return the log density of the rows' projection on the subspace."""
        blocks = self.blocks(self.points(rows))
        return np.sum([law.posterior(block)[0] for law, block in blocks], 0) + self.log_jacobian

    def score(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the sum of log q over `points`, and the gradient at each."""
        parts = [law.log_density(block) for law, block in self.blocks(points)]
        return sum(part[0].sum() for part in parts), np.vstack([part[1] for part in parts])

    def criterion(self, rows: np.ndarray, cost: float | None = None) -> float:
        """Return the log-likelihood less `cost` per parameter, by default the Bayesian one."""
        return self.log_density(rows).sum() - (cost or _bayesian_cost(rows)) * self.n_parameters

    def refitted(self, rows: np.ndarray, n_steps: int) -> Model:
        """Take EM steps on the laws."""
        blocks = self.blocks(self.points(rows))
        return self._replace(laws=tuple(law.improved(block, n_steps)[0] for law, block in blocks))

    def reselected(self, rows: np.ndarray, cost: float) -> Model:
        """Choose each block's law anew, at `cost` per parameter."""
        blocks = self.blocks(self.points(rows))
        return self._replace(laws=tuple(select_law(block, cost) for _, block in blocks))

    def from_sample(self, rows: Rows) -> Model:
        """Return this model of `rows.sample` as a model of `rows.white`."""
        filters = self.filters @ rows.root
        return Model(filters, self.offset + filters @ rows.mean, self.laws)

    def to_state(self) -> dict[str, Any]:
        """Return the model as arrays, numbers and strings, for a pickle that lasts."""
        names = {kind: name for name, kind in LAWS.items()}
        laws = [(names[type(law)], dataclasses.asdict(law)) for law in self.laws]
        return {"filters": self.filters, "offset": self.offset, "laws": laws}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Model:
        laws = tuple(LAWS[name](**fields) for name, fields in state["laws"])
        return cls(state["filters"], state["offset"], laws)


def _bayesian_cost(rows: np.ndarray) -> float:
    return math.log(len(rows)) / 2


def select_model(frame: np.ndarray, sample: np.ndarray) -> Model:
    """Return the density on the span of `frame` that the criterion prefers."""
    axes = principal_axes(frame, sample)
    every = tuple(range(len(axes)))
    partitions: list[list[tuple[int, ...]]] = [[every], [(index,) for index in every]]
    if len(axes) > 2:
        partitions.append(_dependent_groups(axes @ sample.T))
    distinct = {block for partition in partitions for block in partition}
    blocks = {block: fit_block(axes[list(block)], sample) for block in distinct}
    models = [_product([blocks[block] for block in partition]) for partition in partitions]
    return max(models, key=lambda model: model.criterion(sample))


def _product(models: list[Model]) -> Model:
    filters, offsets, laws = zip(*models, strict=True)
    return Model(np.vstack(filters), np.hstack(offsets), sum(laws, ()))


def _dependent_groups(scores: np.ndarray) -> list[tuple[int, ...]]:
    """Group the scores that a chain of clear dependences links.

    A pair is tested by the correlations of the first Legendre polynomials of its ranks.
    """
    size, n_rows = scores.shape
    ranks = (2 * rankdata(scores, axis=1) - 1) / n_rows - 1
    features = np.linalg.qr(legvander(ranks, 4))[0][..., 1:].swapaxes(1, 2).reshape(-1, n_rows)
    squares = ((features @ features.T) ** 2).reshape(size, -1, size, len(features) // size)
    linked = n_rows * squares.sum(axis=(1, 3)) > chi2.isf(1e-3 / size**2, 16)
    count, labels = connected_components(linked, directed=False)
    return [tuple(np.flatnonzero(labels == label).tolist()) for label in range(count)]


def fit_block(frame: np.ndarray, sample: np.ndarray, cost: float | None = None) -> Model:
    """Return the best single law for all the scores of `frame`."""
    model = _robust_frame(frame, sample)
    return model._replace(laws=(select_law(model.points(sample), cost or _bayesian_cost(sample)),))


def _robust_frame(frame: np.ndarray, sample: np.ndarray) -> Model:
    """Centre and sphere the bulk of the scores, by fitting a t distribution to them.

    Under heavy tails a few rows set the variance, and the whitened bulk is a thin sliver.
    """
    scores = frame @ sample.T
    size = len(frame)
    weights = np.ones(len(sample))
    for _ in range(25):
        centre = scores @ weights / weights.sum()
        centred = scores - centre[:, None]
        scatter = (centred * weights) @ centred.T / weights.sum() + 1e-12 * np.eye(size)
        root = np.linalg.inv(np.linalg.cholesky(scatter))
        previous, weights = weights, (4 + size) / (4 + (np.dot(root, centred) ** 2).sum(axis=0))
        if np.abs(weights - previous).max() < 0.02:
            break
    return Model(root @ frame, root @ centre, ())
