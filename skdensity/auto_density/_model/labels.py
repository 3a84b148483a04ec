"""The columns that a mixture's components take as labels, each with probabilities of its own.

Within component k a column has the probabilities θ[k]. Strongly related columns are joined by
links, which form trees that all components share. A child then has the probabilities
``θ[k, c] R[p, c] / Z[k, p]``, where p is its parent's label, R holds the link's ratios, and Z makes
them sum to 1. Missing labels are summed out exactly, by passing messages along the trees.

The labels of n rows are `codes` (columns, n), with -1 for a missing one.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.merging import sort_rows
from .links import Link

_CHUNK_CELLS = 2**20


class LabelMixture:
    """Each column's `probabilities` (k or 1, labels), and `links` from parents to children.

    A link comes after the one that leads to its source.
    """

    def __init__(self, probabilities: list[np.ndarray], links: list[Link]) -> None:
        self.probabilities, self.links = probabilities, links
        self._potentials, self._parents = list(probabilities), {k.target: k for k in links}
        self._incoming: list[list[Link]] = [[] for _ in probabilities]
        for link in links:
            upward = link.reversed()
            totals = upward.send(probabilities[link.target])
            self._potentials[link.source] = self._potentials[link.source] / totals
            self._incoming[link.source].append(upward)
            self._incoming[link.target].append(link)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {"probabilities": self.probabilities, "links": [k.to_state() for k in self.links]}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> LabelMixture:
        """Undo `to_state`."""
        return cls(state["probabilities"], [Link.from_state(link) for link in state["links"]])

    def log_likelihood(self, codes: np.ndarray) -> np.ndarray:
        """Return the log probability of each row's labels in each component, as (k or 1, n)."""
        own = [j for j, potential in enumerate(self._potentials) if len(potential) > 1]
        result = np.zeros((1, codes.shape[1]))
        for j, potential in enumerate(self._potentials):
            if len(potential) == 1:
                result += np.where(codes[j] < 0, 0.0, np.log(potential[:, codes[j]]))
        for link in self.links:
            both = np.flatnonzero((codes[link.source] >= 0) & (codes[link.target] >= 0))
            if len(both):
                result[0, both] += np.log(link.pairs(*codes[[link.source, link.target]][:, both]))
        if own:
            table = np.log(np.vstack([self._potentials[j].T for j in own]))
            sizes = [self._potentials[j].shape[1] for j in own]
            result = (indicators(codes[own], sizes) @ table).T + result
        for j in (j for j, links in enumerate(self._incoming) if links):
            # Each run of missing labels is summed from its top.
            top = codes[j] < 0
            if j in self._parents:
                top &= codes[self._parents[j].source] >= 0
            for rows, which, _, log_totals in self._beliefs(j, codes, np.flatnonzero(top)):
                result[:, rows] += log_totals[:, which]
        return result

    def chances(self, j: int, codes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the chances (n, labels) of the missing column j, given components' `shares`."""
        result = np.empty((codes.shape[1], self._potentials[j].shape[1]))
        for rows, which, beliefs, _ in self._beliefs(j, codes, np.arange(len(result))):
            if len(beliefs) == 1:
                result[rows] = beliefs[0, which] * shares[:, rows].sum(axis=0)[:, None]
                continue
            for i, same in enumerate(np.split(rows, np.flatnonzero(np.diff(which)) + 1)):
                result[same] = shares[:, same].T @ beliefs[:, i]
        return result

    def without_each(self, codes: np.ndarray, log_joint: np.ndarray) -> np.ndarray:
        """Turn `log_joint` (k, n) into the rows' log-likelihoods without each observed label."""
        peaks, result = log_joint.max(axis=0), np.ones(codes.shape)
        shares = np.exp(log_joint - peaks)
        for j, own in enumerate(codes):
            for rows, which, beliefs, _ in self._beliefs(j, codes, np.flatnonzero(own >= 0)):
                result[j, rows] = (shares[:, rows] / beliefs[:, which, own[rows]]).sum(axis=0)
        return np.asarray(np.log(result) + peaks)

    def draw(self, given: np.ndarray, components: np.ndarray, rng: Any) -> np.ndarray:
        """Complete the codes of the one row `given` (columns, 1), once for each of `components`."""
        codes, roots = np.repeat(given, len(components), axis=1), range(len(given))
        for j in [*(j for j in roots if j not in self._parents), *self._parents]:
            if given[j] >= 0:
                continue
            link = self._parents.get(j)
            beliefs = self._belief(j, given, link.source if link else -1)[0][:, 0]
            keys = [components % len(beliefs), codes[link.source] if link else 0 * components]
            for rows, which, examples in _distinct(keys, beliefs.shape[1]):
                odds = beliefs[keys[0][examples]] * (link.rows(keys[1][examples]) if link else 1)
                codes[j, rows] = draw_from_rows(odds, which, rng.random(len(rows)))
        return codes

    def _beliefs(
        self, j: int, codes: np.ndarray, rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield some of `rows`, the position of each among distinct cases, and their `_belief`."""
        if not len(rows):
            return
        keys = list(self._evidence(j, codes[:, rows], -1)) or [np.zeros(len(rows))]
        width = self._potentials[j].size
        if any((key == -1).any() for key in keys):
            width = int(np.prod(np.max([p.shape for p in self._potentials], axis=0)))
        for some, which, examples in _distinct(keys, width):
            yield rows[some], which, *self._belief(j, codes[:, rows[examples]], -1)

    def _evidence(self, j: int, codes: np.ndarray, skipped: int) -> Iterator[np.ndarray]:
        """Yield the labels that bear on column j: its neighbours', and those beyond their gaps."""
        for link in (link for link in self._incoming[j] if link.source != skipped):
            yield (own := codes[link.source])
            if (own < 0).any():
                for further in self._evidence(link.source, codes, j):
                    yield np.where(own < 0, further, -2)

    def _belief(self, j: int, codes: np.ndarray, skipped: int) -> tuple[np.ndarray, np.ndarray]:
        """Return column j's chances (k, n, labels) given the others but `skipped` and beyond it.

        The log of the total by which they were divided follows. Axes may have length 1.
        """
        belief, log_total = self._potentials[j][:, None], np.zeros((1, 1))
        for link in (link for link in self._incoming[j] if link.source != skipped):
            message, gaps = link.rows(codes[link.source].clip(0))[None], codes[link.source] < 0
            if gaps.any():
                inner, inner_totals = self._belief(link.source, codes[:, gaps], j)
                message = np.repeat(message, len(inner), axis=0)
                message[:, gaps], totals = link.send(inner), np.zeros(message.shape[:2])
                totals[:, gaps] = inner_totals
                log_total = log_total + totals
            belief = belief * message + 1e-300
        total = belief.sum(axis=2)
        return belief / total[:, :, None], log_total + np.log(total)


def indicators(codes: np.ndarray, sizes: list[int]) -> Any:
    """Return the sparse matrix (n, all labels) that marks each row's labels."""
    seen, places = codes.T >= 0, codes.T + (np.cumsum(sizes) - sizes).astype(np.intp)
    starts = np.r_[0, np.cumsum(seen.sum(axis=1))]
    return sparse.csr_array((np.ones(starts[-1]), places[seen], starts), (len(seen), sum(sizes)))


def draw_from_rows(odds: np.ndarray, rows: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Return where each of the `rows` of `odds` reaches the share `u` of its total."""
    through = np.cumsum(odds, axis=1)
    through = through / np.maximum(through[:, -1:], 1e-300) + np.arange(len(odds))[:, None]
    places = np.searchsorted(through.ravel(), rows + u, side="right") - rows * odds.shape[1]
    return np.asarray(places.clip(0, odds.shape[1] - 1))


def _distinct(keys: list[np.ndarray], width: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield some rows, the position of each among their distinct keys, and a row for each key."""
    order, starts = sort_rows(keys)
    starts, step = np.r_[starts, len(order)], max(_CHUNK_CELLS // width, 1)
    for first in range(0, len(starts) - 1, step):
        cuts = starts[first : first + step + 1]
        which = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
        yield order[cuts[0] : cuts[-1]], which, order[cuts[:-1]]
