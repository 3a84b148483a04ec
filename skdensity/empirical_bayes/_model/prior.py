"""The prior of a whole row, which is a mixture of blocks of classes, and Bayes's rule."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..._core.runtime import row_chunks
from ..._distributions.marginals import Marginals
from .blocks import (
    ClassPosteriors,
    IndependentClasses,
    NormalClasses,
    Parts,
    ProductClasses,
    normalised,
)
from .column_components import ColumnComponents
from .components import RowEffects
from .far_rows import TrainingRange, own_posteriors, tail_log_marginals
from .measurements import Measurements
from .sparse_classes import SparseClasses

# Cells of a row by a component in a chunk. Fewer cost more calls, and more leave the cache.
_CHUNK_CELLS = 2**15

Classes = IndependentClasses | ProductClasses | NormalClasses | SparseClasses


def _classes_from_state(state: Mapping[str, Any]) -> Classes:
    if state["kind"] == "normal":
        return NormalClasses(state["means"], state["covariances"])
    if state["kind"] == "sparse":
        return SparseClasses.from_state(state)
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
            yield span, self.posteriors(data.take(span))

    def posteriors(self, data: Measurements) -> RowPosteriors:
        return RowPosteriors(self, data)

    def marginal(self, j: int, n_copies: int = 1, effects: RowEffects | None = None) -> Marginals:
        """Return the priors of column j for `n_copies` rows with `effects`, or average ones."""
        shares = self.by_block(self.proportions[:, None])
        parts = [
            (np.broadcast_to(weights, (len(weights), n_copies)), part)
            for block, share in zip(self.blocks, shares, strict=True)
            for weights, part in block.prior_parts(self.columns[j], j, share, effects)
        ]
        return self.columns[j].marginals(parts)

    def top_threshold(self, j: int, fraction: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the value that `fraction` of all rows' parameters in column j exceed.

        Also return the share of a point mass at that value which belongs to the top.
        """
        side = self.columns[j].side
        effects = None
        if side is not None:
            effects = RowEffects(side.population[0], side.population[1], side.pivot)
        priors = self.marginal(j, 1 if effects is None else len(effects.shift), effects).pooled()
        return _threshold(priors, fraction)

    def peer_thresholds(
        self, j: int, fraction: float, cells: Measurements
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `top_threshold` for each of `cells`, among the rows with its covariates."""
        side = self.columns[j].side
        assert side is not None
        peers = [self.marginal(j, len(cells), effects) for effects in side.peers(cells)]
        parts = [(w / len(peers), part) for priors in peers for w, part in priors.parts]
        return _threshold(self.columns[j].marginals(parts), fraction)

    def sharing(self) -> np.ndarray:
        """Return, of the rows with an effect in either of two columns, the share with one sign."""
        blocks: Any = self.blocks
        parts = zip(*(block.agreement(self.columns) for block in blocks), strict=True)
        present, agreeing = map(np.concatenate, parts)
        either = 1 - (1 - present[:, :, None]) * (1 - present[:, None])
        agreeing, either = (np.tensordot(self.proportions, a, 1) for a in (agreeing, either))
        return np.where(np.eye(len(either)), 1.0, agreeing / np.maximum(either, 1e-300))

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


def _threshold(priors: Marginals, fraction: float) -> tuple[np.ndarray, np.ndarray]:
    threshold = priors.quantile(np.array([fraction]), from_above=True)
    tied, wanted = priors.mass(threshold), fraction - priors.sf(threshold)
    return threshold, np.clip(wanted, 0, tied) / np.where(tied > 0, tied, 1.0)


class RowPosteriors:
    """The posteriors of a chunk of rows. One that no class can produce gets a logarithm of -inf."""

    def __init__(self, prior: RowPrior, data: Measurements) -> None:
        self._prior = prior
        self._blocks = [block.condition(prior.columns, data) for block in prior.blocks]
        self.class_logs = np.concatenate([block.log_marginals for block in self._blocks])
        with np.errstate(divide="ignore"):
            log_prior = np.log(prior.proportions)[:, None]
        self.shares, self.log_marginal = normalised(self.class_logs + log_prior, log_prior)
        self.impossible = np.isneginf(self.log_marginal)
        if (far := _far_class(prior, data)) is not None:
            logs = np.vstack([self.log_marginal, far.log_marginals])
            near, beyond = normalised(logs, np.array([[0.0], [-np.inf]]))[0]
            self.shares = np.vstack([self.shares * near, beyond])
            self._blocks.append(far)
            self.impossible &= beyond == 0

    def _by_block(self, shares: np.ndarray) -> Iterator[tuple[ClassPosteriors, np.ndarray]]:
        starts = np.cumsum([len(block.log_marginals) for block in self._blocks])[:-1]
        return zip(self._blocks, np.split(shares, starts), strict=True)

    def marginal(self, j: int) -> Marginals:
        """Return the posteriors of column j."""
        pairs = self._by_block(self.shares)
        parts = [part for block, shares in pairs for part in block.parts(j, shares)]
        if isinstance(self._prior.blocks[-1], SparseClasses):
            # Its absences weigh the classes anew for each cell.
            total = sum(weights.sum(axis=0) for weights, _ in parts)
            parts = [(weights / total, part) for weights, part in parts]
        return self._prior.columns[j].marginals(parts)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a class for each row, and then its parameters, of shape (n, d)."""
        n_classes, n_rows = self.shares.shape
        below = np.cumsum(self.shares, axis=0)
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

    def parts(j: int, shares: np.ndarray) -> Parts:
        usual = [(weights * shares * ~far[j], part) for weights, part in rest.marginal(j).parts]
        return usual + own_posteriors(columns[j], cells[j], shares * far[j])

    return ClassPosteriors(logs[None], parts)
