"""The density of the data's projection on a subspace.

The scores y = W z - b of the whitened rows have the density q: one law for all m scores, or a
product of one law for each, whichever the Bayesian criterion prefers. Where it suits, a law with
few parameters gives a far less noisy subspace than a flexible one.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ._laws import LAWS, Law, fit_mixture, fit_radial, parameter_cost
from ._search import principal_axes


class Model(NamedTuple):
    """The laws of consecutive blocks of the scores `filters @ z - offset`."""

    filters: np.ndarray
    offset: np.ndarray
    laws: tuple[Law, ...]

    @property
    def n_parameters(self) -> int:
        """Count the parameters of the density inside the subspace."""
        size = len(self.filters)
        rotation = size * (size - 1) // 2 if len(self.laws) > 1 else 0
        return rotation + sum(law.n_parameters for law in self.laws)

    @property
    def log_jacobian(self) -> float:
        return float(np.log(np.linalg.svd(self.filters, compute_uv=False)).sum())

    def points(self, rows: np.ndarray) -> np.ndarray:
        return self.filters @ rows.T - self.offset[:, None]

    def blocks(self, points: np.ndarray) -> Iterator[tuple[Law, np.ndarray]]:
        return zip(self.laws, points.reshape(len(self.laws), -1, points.shape[1]), strict=True)

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        """Return the log density of the rows' projection on the subspace."""
        blocks = self.blocks(self.points(rows))
        return sum(law.posterior(block)[0] for law, block in blocks) + self.log_jacobian

    def score(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the sum of log q over `points`, and the gradient at each."""
        parts = [law.log_density(block) for law, block in self.blocks(points)]
        return sum(part[0].sum() for part in parts), np.vstack([part[1] for part in parts])

    def criterion(self, rows: np.ndarray) -> float:
        return self.log_density(rows).sum() - parameter_cost(len(rows)) * self.n_parameters

    def refitted(self, rows: np.ndarray, n_steps: int) -> Model:
        """Take EM steps on the laws."""
        blocks = self.blocks(self.points(rows))
        return self._replace(laws=tuple(law.improved(block, n_steps)[0] for law, block in blocks))

    def to_state(self) -> dict[str, Any]:
        """Return the model as arrays, numbers and strings, for a pickle that lasts."""
        names = {kind: name for name, kind in LAWS.items()}
        laws = [(names[type(law)], dataclasses.asdict(law)) for law in self.laws]
        return {"filters": self.filters, "offset": self.offset, "laws": laws}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Model:
        laws = tuple(LAWS[name](**fields) for name, fields in state["laws"])
        return cls(state["filters"], state["offset"], laws)


def select_model(frame: np.ndarray, sample: np.ndarray) -> Model:
    """Return the density on the span of `frame` that the criterion prefers."""
    axes = principal_axes(frame, sample)
    models = [_fit_block(axes, sample)]
    if len(axes) > 1:
        filters, offsets, laws = zip(
            *(_fit_block(axis[None], sample) for axis in axes), strict=True
        )
        models.append(Model(np.vstack(filters), np.hstack(offsets), sum(laws, ())))
    return max(models, key=lambda model: model.criterion(sample))


def _fit_block(frame: np.ndarray, sample: np.ndarray) -> Model:
    model = _robust_frame(frame, sample)
    points = model.points(sample)
    law, _ = max(fit_radial(points), fit_mixture(points), key=lambda fit: fit[1])
    return model._replace(laws=(law,))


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
