"""Blocks of classes of rows, and what each makes of some measurements.

- `IndependentClasses`: within a class the columns are independent, and each has its own weights on
  that column's components. One column alone is one such class.
- `ProductClasses`: class k takes component k of every column.
- `NormalClasses`: a class is a normal distribution with a full covariance.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._distributions.closed_forms import Distributions, Normals, PointMasses
from ..._mixtures import NoisyRows, NormalMixture
from .column_components import ColumnComponents
from .components import RowEffects
from .measurements import Measurements

Parts = list[tuple[np.ndarray, Distributions]]


def normalised(logs: np.ndarray, fallback: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Return exp(`logs`) scaled to sum to 1 along the first axis, and the log of each sum.

    Where every term is impossible, the logs of the shares are `fallback`.
    """
    top = logs.max(axis=0)
    if (impossible := np.isneginf(top)).any():
        logs = np.where(impossible, fallback, logs)
        top = logs.max(axis=0)
    logs = logs - top
    # Results that underflow are far slower to compute than to mask.
    shares = np.exp(np.maximum(logs, -600.0))
    shares *= logs > -600.0
    total = shares.sum(axis=0)
    shares /= total
    return shares, np.where(impossible, -np.inf, np.log(total) + top)


class ClassPosteriors(NamedTuple):
    """The log-likelihood (K, n) of some rows under each class of a block, and their posteriors.

    `parts(j, shares)` returns those of column j, given the probabilities (K, n) of the classes.
    `draw(shares, rng)`, if the columns of a class are dependent, draws whole rows (n, d).
    """

    log_marginals: np.ndarray
    parts: Callable[[int, np.ndarray], Parts]
    draw: Callable[[np.ndarray, np.random.Generator], np.ndarray] | None = None


@dataclasses.dataclass(eq=False)
class IndependentClasses:
    """`tables[j][k]` holds the weights of column j's components in class k."""

    tables: Sequence[np.ndarray]

    def __len__(self) -> int:
        return len(self.tables[0])

    def condition(self, columns: Sequence[ColumnComponents], data: Measurements) -> ClassPosteriors:
        cells = data.columns()
        scaled = [normalised(c.log_marginals(cell)) for c, cell in zip(columns, cells, strict=True)]
        sums = [np.maximum(t @ s[0], 1e-300) for t, s in zip(self.tables, scaled, strict=True)]
        logs = sum(np.log(total) + s[1] for total, s in zip(sums, scaled, strict=True))

        def parts(j: int, shares: np.ndarray) -> Parts:
            weights = scaled[j][0] * (self.tables[j].T @ (shares / sums[j]))
            return columns[j].posterior_parts(cells[j], weights)

        return ClassPosteriors(np.asarray(logs), parts)

    def prior_parts(
        self, column: ColumnComponents, j: int, shares: np.ndarray, effects: RowEffects | None
    ) -> Parts:
        return column.prior_parts(self.tables[j].T @ shares, effects)

    def agreement(self, columns: Sequence[ColumnComponents]) -> tuple[np.ndarray, np.ndarray]:
        """Return each class's chance of an effect in a column (K, d), and of one sign in two."""
        present, above = np.empty((2, len(self), len(columns)))
        for j, (column, table) in enumerate(zip(columns, self.tables, strict=True)):
            priors = column.marginals(column.prior_parts(table.T, None))
            present[:, j], above[:, j] = 1 - table[:, 0], priors.sf(np.array([column.null]))
        signs = np.array([above, present - above])
        return present, np.einsum("ska,skb->kab", signs, signs)

    def select(self, kept: np.ndarray) -> IndependentClasses:
        return IndependentClasses([table[kept] for table in self.tables])

    def to_state(self) -> dict[str, Any]:
        return {"kind": "independent", "tables": list(self.tables)}


@dataclasses.dataclass(eq=False)
class ProductClasses:
    size: int

    def __len__(self) -> int:
        return self.size

    def condition(self, columns: Sequence[ColumnComponents], data: Measurements) -> ClassPosteriors:
        cells = data.columns()
        logs = sum(column.log_marginals(cell) for column, cell in zip(columns, cells, strict=True))
        return ClassPosteriors(
            np.asarray(logs), lambda j, shares: columns[j].posterior_parts(cells[j], shares)
        )

    def prior_parts(
        self, column: ColumnComponents, j: int, shares: np.ndarray, effects: RowEffects | None
    ) -> Parts:
        return column.prior_parts(shares, effects)

    def to_state(self) -> dict[str, Any]:
        return {"kind": "product", "size": self.size}


def average_rows(
    columns: Sequence[ColumnComponents], data: Measurements
) -> tuple[NoisyRows, RowEffects]:
    """Return normal rows with their side information undone, and its effects, of shape (n, d)."""
    rows: Any = data.rows
    values, stretch = rows.values.T, np.ones((1, data.n_columns))
    effects = RowEffects(np.zeros(1), stretch, 0.0)
    if any(column.side is not None for column in columns):
        shift, stretch, pivot = (
            np.zeros(values.shape),
            np.ones(values.shape),
            np.zeros(len(columns)),
        )
        for j, cells in enumerate(data.columns()):
            if (own := columns[j].effects(cells)) is not None:
                shift[:, j], stretch[:, j], pivot[j] = own
        effects = RowEffects(shift, stretch, pivot)  # type: ignore[arg-type]
        values = effects.undo(values)
    unit = np.where(data.exact.T, 0.0, 1 / stretch) if data.exact.any() else 1 / stretch
    scale = rows.scale.T * unit
    noise = scale**2
    if data.correlation is not None:
        noise = data.correlation.transpose(2, 0, 1) * scale[:, :, None] * scale[:, None]
    return NoisyRows(np.where(data.missing.T, np.nan, values), noise), effects


@dataclasses.dataclass(eq=False)
class NormalClasses:
    """`means` of shape (K, d) and `covariances` (K, d, d), for the normal family."""

    means: np.ndarray
    covariances: np.ndarray

    def __len__(self) -> int:
        return len(self.means)

    def condition(self, columns: Sequence[ColumnComponents], data: Measurements) -> ClassPosteriors:
        rows, effects = average_rows(columns, data)
        mixture = NormalMixture(np.full(len(self), 1 / len(self)), self.means, self.covariances)
        logs = rows.log_marginals(mixture) - (np.log(effects.stretch) * ~data.missing.T).sum(axis=1)
        moments: list[np.ndarray] = []

        def parts(j: int, shares: np.ndarray) -> Parts:
            if not moments:
                means, variances = rows.posterior(mixture)
                means = np.where(data.exact.T, data.rows.centre.T, effects.apply(means))
                moments.extend([means, np.sqrt(variances) * effects.stretch * ~data.exact.T])
            return normal_parts(shares, moments[0][:, :, j], moments[1][:, :, j])

        def draw(shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            chosen = shares.argmax(axis=0), np.arange(len(data))
            means, covariances = (part[chosen] for part in rows.posterior(mixture, full=True))
            scales = np.sqrt(np.einsum("ndd->nd", covariances).clip(0))
            units = np.where(scales > 0, scales, 1.0)
            spectra, axes = np.linalg.eigh(covariances / units[:, None] / units[:, :, None])
            normals = np.sqrt(spectra.clip(0)) * rng.standard_normal(means.shape)
            draws = effects.apply(means + scales * np.einsum("nab,nb->na", axes, normals))
            return np.where(data.exact.T, data.rows.centre.T, draws)

        return ClassPosteriors(logs, parts, draw)

    def prior_parts(
        self, column: ColumnComponents, j: int, shares: np.ndarray, effects: RowEffects | None
    ) -> Parts:
        means, scales = self.means[:, j, None], self.covariances[:, j, j, None] ** 0.5
        if effects is not None:
            means, scales = effects.apply(means), scales * effects.stretch
        return normal_parts(shares, means, scales)

    def select(self, kept: np.ndarray) -> NormalClasses:
        return NormalClasses(self.means[kept], self.covariances[kept])

    def to_state(self) -> dict[str, Any]:
        return {"kind": "normal", "means": self.means, "covariances": self.covariances}


def normal_parts(shares: np.ndarray, means: np.ndarray, scales: np.ndarray) -> Parts:
    smooth = scales > 0
    parts: Parts = [(shares * ~smooth, PointMasses(means))] if not smooth.all() else []
    if smooth.any():
        parts.append((shares * smooth, Normals(means, np.where(smooth, scales, 1.0))))
    return parts
