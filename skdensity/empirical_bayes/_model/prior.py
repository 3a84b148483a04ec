"""The prior of a whole row, and Bayes's rule.

The prior is a mixture of *classes*, which come in blocks of one kind:

- `IndependentClasses`: within a class the columns are independent, and each has its own weights on
  that column's components. One column alone is one such class.
- `ProductClasses`: class k takes component k of every column.
- `NormalClasses`: a class is a normal distribution with a full covariance.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.runtime import row_chunks
from ..._distributions.closed_forms import Distributions, Normals, PointMasses
from ..._distributions.marginals import Marginals
from ..._mixtures import NoisyRows, NormalMixture
from .column_components import ColumnComponents
from .components import RowEffects
from .far_rows import TrainingRange, own_posteriors, tail_log_marginals
from .measurements import Measurements

_Parts = list[tuple[np.ndarray, Distributions]]
# Cells of a row by a component in a chunk. Fewer cost more calls, and more leave the cache.
_CHUNK_CELLS = 2**15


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
    parts: Callable[[int, np.ndarray], _Parts]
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

        def parts(j: int, shares: np.ndarray) -> _Parts:
            weights = scaled[j][0] * (self.tables[j].T @ (shares / sums[j]))
            return columns[j].posterior_parts(cells[j], weights)

        return ClassPosteriors(np.asarray(logs), parts)

    def prior_parts(
        self, column: ColumnComponents, j: int, shares: np.ndarray, effects: RowEffects | None
    ) -> _Parts:
        return column.prior_parts(self.tables[j].T @ shares, effects)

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
    ) -> _Parts:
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
    if data.covariance is None:
        noise = (rows.scale.T * unit) ** 2
    else:
        noise = data.covariance.transpose(2, 0, 1) * unit[:, :, None] * unit[:, None]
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

        def parts(j: int, shares: np.ndarray) -> _Parts:
            if not moments:
                means, variances = rows.posterior(mixture)
                means = np.where(data.exact.T, data.rows.centre.T, effects.apply(means))
                moments.extend([means, np.sqrt(variances) * effects.stretch * ~data.exact.T])
            return _normal_parts(shares, moments[0][:, :, j], moments[1][:, :, j])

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
    ) -> _Parts:
        means, scales = self.means[:, j, None], self.covariances[:, j, j, None] ** 0.5
        if effects is not None:
            means, scales = effects.apply(means), scales * effects.stretch
        return _normal_parts(shares, means, scales)

    def select(self, kept: np.ndarray) -> NormalClasses:
        return NormalClasses(self.means[kept], self.covariances[kept])

    def to_state(self) -> dict[str, Any]:
        return {"kind": "normal", "means": self.means, "covariances": self.covariances}


def _normal_parts(shares: np.ndarray, means: np.ndarray, scales: np.ndarray) -> _Parts:
    smooth = scales > 0
    parts: _Parts = [(shares * ~smooth, PointMasses(means))] if not smooth.all() else []
    if smooth.any():
        parts.append((shares * smooth, Normals(means, np.where(smooth, scales, 1.0))))
    return parts


Classes = IndependentClasses | ProductClasses | NormalClasses


def _classes_from_state(state: Mapping[str, Any]) -> Classes:
    if state["kind"] == "normal":
        return NormalClasses(state["means"], state["covariances"])
    if state["kind"] == "product":
        return ProductClasses(state["size"])
    return IndependentClasses(state["tables"])


@dataclasses.dataclass(eq=False)
class RowPrior:
    """`proportions` are those of the classes of all `blocks`, in order.

    With the `ranges` of the columns' training cells, posteriors allow for cells far beyond them.
    """

    columns: Sequence[ColumnComponents]
    blocks: Sequence[Classes]
    proportions: np.ndarray
    ranges: Sequence[TrainingRange] = ()

    def by_block(self, shares: np.ndarray) -> list[np.ndarray]:
        return np.split(shares, np.cumsum([len(block) for block in self.blocks])[:-1])

    def with_proportions(self, proportions: np.ndarray) -> RowPrior:
        """Return the prior with these proportions, and without the classes that have none."""
        pairs: Any = zip(self.blocks, self.by_block(proportions > 0), strict=True)
        blocks = [block.select(kept) for block, kept in pairs if kept.any()]
        return RowPrior(self.columns, blocks, proportions[proportions > 0])

    def chunks(self, n_rows: int) -> Iterator[slice]:
        size = max(len(self.proportions), *map(len, self.columns))
        return row_chunks(n_rows, size, _CHUNK_CELLS)

    def condition(self, data: Measurements) -> Iterator[tuple[slice, RowPosteriors]]:
        """Yield the posteriors of the rows, chunk by chunk."""
        for span in self.chunks(len(data)):
            yield span, RowPosteriors(self, data.take(span))

    def marginal(self, j: int, n_copies: int = 1, effects: RowEffects | None = None) -> Marginals:
        """Return the priors of column j for `n_copies` rows with `effects`, or average ones."""
        shares = self.by_block(self.proportions[:, None])
        parts = [
            (np.broadcast_to(weights, (len(weights), n_copies)), part)
            for block, share in zip(self.blocks, shares, strict=True)
            for weights, part in block.prior_parts(self.columns[j], j, share, effects)
        ]
        return self.columns[j].marginals(parts)

    def top_threshold(self, j: int, fraction: float) -> tuple[float, float]:
        """Return the value that `fraction` of all rows' parameters in column j exceed.

        Also return the share of a point mass at that value which belongs to the top.
        """
        side = self.columns[j].side
        effects = None
        if side is not None:
            effects = RowEffects(side.population[0], side.population[1], side.pivot)
        priors = self.marginal(j, 1 if effects is None else len(effects.shift), effects).pooled()
        threshold = priors.quantile(np.array([fraction]), from_above=True)
        tied, above = priors.mass(threshold)[0], priors.sf(threshold)[0]
        return threshold[0], float(np.clip((fraction - above) / tied, 0, 1)) if tied else 0.0

    def log_marginal(self, data: Measurements) -> np.ndarray:
        """Return the log-likelihood of each row."""
        return np.concatenate([rows.log_marginal for _, rows in self.condition(data)])

    def to_state(self) -> dict[str, Any]:
        return {
            "columns": [column.to_state() for column in self.columns],
            "blocks": [block.to_state() for block in self.blocks],
            "proportions": self.proportions,
            "ranges": [list(map(float, seen)) for seen in self.ranges],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> RowPrior:
        columns = [ColumnComponents.from_state(column) for column in state["columns"]]
        blocks = list(map(_classes_from_state, state["blocks"]))
        ranges = [TrainingRange(*seen) for seen in state.get("ranges", ())]
        return cls(columns, blocks, state["proportions"], ranges)


class RowPosteriors:
    """The posteriors of a chunk of rows. One that no class can produce gets a logarithm of -inf."""

    def __init__(self, prior: RowPrior, data: Measurements) -> None:
        self._prior = prior
        self._blocks = [block.condition(prior.columns, data) for block in prior.blocks]
        self.class_logs = np.concatenate([block.log_marginals for block in self._blocks])
        with np.errstate(divide="ignore"):
            log_prior = np.log(prior.proportions)[:, None]
        self._shares, self.log_marginal = normalised(self.class_logs + log_prior, log_prior)
        self.impossible = np.isneginf(self.log_marginal)
        if (far := _far_class(prior, data)) is not None:
            logs = np.vstack([self.log_marginal, far.log_marginals])
            near, beyond = normalised(logs, np.array([[0.0], [-np.inf]]))[0]
            self._shares = np.vstack([self._shares * near, beyond])
            self._blocks.append(far)
            self.impossible &= beyond == 0

    def _by_block(self, shares: np.ndarray) -> Iterator[tuple[ClassPosteriors, np.ndarray]]:
        starts = np.cumsum([len(block.log_marginals) for block in self._blocks])[:-1]
        return zip(self._blocks, np.split(shares, starts), strict=True)

    def marginal(self, j: int) -> Marginals:
        """Return the posteriors of column j."""
        pairs = self._by_block(self._shares)
        parts = [part for block, shares in pairs for part in block.parts(j, shares)]
        return self._prior.columns[j].marginals(parts)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a class for each row, and then its parameters, of shape (n, d)."""
        n_classes, n_rows = self._shares.shape
        below = np.cumsum(self._shares, axis=0)
        chosen = (below <= rng.random(n_rows) * below[-1]).sum(axis=0)
        indicators = (chosen == np.arange(n_classes)[:, None]).astype(np.float64)
        draws = np.empty((n_rows, len(self._prior.columns)))
        for block, shares in self._by_block(indicators):
            if not len(index := np.flatnonzero(shares.any(axis=0))):
                continue
            if block.draw is not None:
                draws[index] = block.draw(shares, rng)[index]
                continue
            for j, column in enumerate(self._prior.columns):
                marginals = column.marginals(block.parts(j, shares)).take(index)
                draws[index, j] = marginals.quantile(rng.uniform(1e-15, 1, len(index)))
        return draws


def _far_class(prior: RowPrior, data: Measurements) -> ClassPosteriors | None:
    """Return the class in which far cells keep their own values, and the others ignore them."""
    if not prior.ranges:
        return None
    columns, cells = prior.columns, data.columns()
    tails = np.array(list(map(tail_log_marginals, prior.ranges, columns, cells)))
    if not (far := tails > -np.inf).any():
        return None
    others = dataclasses.replace(data, missing=data.missing | far)
    rest = RowPosteriors(dataclasses.replace(prior, ranges=()), others)
    logs = np.where(far.any(axis=0), rest.log_marginal + tails.sum(axis=0, where=far), -np.inf)

    def parts(j: int, shares: np.ndarray) -> _Parts:
        usual = [(weights * shares * ~far[j], part) for weights, part in rest.marginal(j).parts]
        return usual + own_posteriors(columns[j], cells[j], shares * far[j])

    return ClassPosteriors(logs[None], parts)
