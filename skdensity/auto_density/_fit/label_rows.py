"""The labels' part of an EM step, for the mixtures of all folds at once.

A component that holds n rows of a label, where the column's own shares and its link would lead one
to expect e, multiplies that label's share by ``(n + b) / (e + b)``. Without a link, that is the
posterior mean under a Dirichlet prior. Each column has its own strength of prior, which the
held-out rows choose: weak where components are nearly pure, and strong where they say nothing.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..._columns.levels import Levels
from .._model.labels import LabelMixture, indicators
from .._model.links import Link
from .folds import Folds
from .link_search import Relation

# A column with more labels has the same probabilities in every component, as have its children.
# It is tied to the rest by its link alone. More would cost memory for each label and component.
MOST_LABELS = 2000
# The least and the most rows in a prior.
_PRIOR_RANGE = (0.02, 1e3)
# With up to so many labels for each column, and so many cells, a dense product is faster.
_DENSE_LABELS, _DENSE_CELLS = 20, 2**23


class LabelRows:
    """The `codes` of the rows of `folds`, in the columns that have `levels`.

    Each fold counts the `relations` in its own rows, and `links` hold them for all rows.
    The probabilities (f, k, labels) of the columns that vary by component lie side by side.
    """

    def __init__(
        self,
        levels: dict[int, Levels],
        codes: np.ndarray,
        folds: Folds,
        relations: Sequence[Relation],
        links: Sequence[Link],
    ) -> None:
        self.levels, self.codes, self.folds = levels, codes, folds
        self._shares = shares = [each.masses for each in levels.values()]
        self.links = [
            [relation.counted(codes, weights, shares) for relation in relations]
            for weights in folds.training_weights()
        ] + [list(links)]
        own = [1 < len(share) <= MOST_LABELS for share in shares]
        for relation in relations:
            own[relation.child] &= own[relation.parent]
        self._own = np.flatnonzero(own).tolist()
        linked = [i for i, relation in enumerate(relations) if own[relation.child]]
        # Each link adds its parent's labels again, in the rows that have the child.
        pairs = [relations[i][:2] for i in linked]
        blocks = [*codes[self._own], *(np.where(codes[c] < 0, -1, codes[p]) for p, c in pairs)]
        sizes = [len(shares[j]) for j in [*self._own, *(parent for parent, _ in pairs)]]
        self._marks = indicators(np.array(blocks, np.intp).reshape(-1, codes.shape[1]), sizes)
        if sum(sizes) <= min(_DENSE_LABELS * len(sizes), _DENSE_CELLS / codes.shape[1]):
            self._marks = self._marks.toarray()
        spans = list(itertools.starmap(slice, itertools.pairwise(np.cumsum([0, *sizes]))))
        self._spans = dict(zip(self._own, spans, strict=False))
        self._owners = np.repeat(np.arange(len(self._own)), sizes[: len(self._own)])
        self._starts = np.flatnonzero(np.diff(self._owners, prepend=-1))
        self.margins = np.concatenate([np.empty(0), *(shares[j] for j in self._own)])
        self._prior_shares, self._edges = self.margins.copy(), []
        for i, (parent, child), span in zip(linked, pairs, spans[len(self._own) :], strict=True):
            every = np.arange(len(shares[parent]))
            ratios = np.array([each[i].rows(every) for each in self.links])
            # A child's prior follows its chances given the parents that it usually has.
            self._prior_shares[self._spans[child]] *= shares[parent] @ ratios[-1] ** 2
            chances = ratios * shares[child] / (ratios @ shares[child])[..., None]
            self._edges.append((span, self._spans[child], ratios[:-1].swapaxes(1, 2), chances))

    def __len__(self) -> int:
        return len(self._own)

    def log_marginals(self, probabilities: np.ndarray) -> np.ndarray:
        """Return each row's log-likelihood (f, k, n), up to terms that all components share.

        A link is passed over where its parent is missing, which is quicker than a sum over it.
        """
        totals = (probabilities[..., child] @ ratios for _, child, ratios, _ in self._edges)
        return self._for_rows(np.log(np.concatenate([probabilities, *(1 / z for z in totals)], 2)))

    def penalty(self, probabilities: np.ndarray, prior_rows: np.ndarray) -> float:
        """Return minus the log of the priors, as for columns without links."""
        return -float((np.log(probabilities) @ (prior_rows[self._owners] * self.margins)).sum())

    def probabilities(
        self, shares: np.ndarray, prior_rows: np.ndarray, final: bool = False
    ) -> np.ndarray:
        """Return the estimate for the rows' `shares` (f, k, n). If `final`, with final links."""
        if not len(self):
            return np.empty((*shares.shape[:2], 0))
        counts, expected = self._counts(shares, final)
        prior = prior_rows[self._owners] * self._prior_shares
        odds = self.margins * (counts + prior) / (expected + prior)
        return np.asarray(odds / self._column_totals(odds))

    def tuned_prior(self, memberships: np.ndarray, prior_rows: np.ndarray) -> np.ndarray:
        """Move each column's prior towards the one under which the held-out rows are likeliest."""
        training = self.folds.training_weights()
        counts, expected = self._counts(memberships * training[:, None], False)
        held = self._counts(memberships * (self.folds.weights - training)[:, None], False)[0]
        for _ in range(5):
            prior = prior_rows[self._owners] * self._prior_shares
            above, below = (
                np.add.reduceat((held * prior / (each + prior)).sum(axis=(0, 1)), self._starts)
                for each in (counts, expected)
            )
            prior_rows = (prior_rows * ((above + 1e-9) / (below + 1e-9)) ** 2).clip(*_PRIOR_RANGE)
        return prior_rows

    def mixture(self, probabilities: np.ndarray, fold: int = -1) -> LabelMixture:
        """Return components with these `probabilities` (k, labels), and the links of a fold."""
        own = {j: probabilities[:, span] for j, span in self._spans.items()}
        each = [own.get(j, shares[None]) for j, shares in enumerate(self._shares)]
        return LabelMixture(each, self.links[fold])

    def mismatches(self, rows: np.ndarray) -> np.ndarray:
        """Return in how many labels each row differs from each of `rows`, as (len(rows), n)."""
        codes = self.codes[self._own]
        others = codes[:, rows, None]
        return np.asarray(((codes[:, None] != others) & (codes[:, None] >= 0)).sum(axis=0))

    def distances(self, shares: np.ndarray) -> np.ndarray:
        """Return half the squared distances (f, k, n) of the rows' indicators to groups' means."""
        counts = self._counts(shares, False)[0]
        means = counts / np.maximum(self._column_totals(counts), 1e-100)
        terms = self._column_totals(means**2) / 2 - means
        return self._for_rows(
            np.pad(terms, [(0, 0), (0, 0), (0, self._marks.shape[1] - len(self.margins))])
        )

    def _for_rows(self, terms: np.ndarray) -> np.ndarray:
        """Add up, for each row, the `terms` (f, k, labels) of its labels."""
        flat = terms.reshape(-1, terms.shape[2]) @ self._marks.T
        return np.asarray(flat.reshape(*terms.shape[:2], -1))

    def _counts(self, shares: np.ndarray, final: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's rows of each label, and those that its parents' labels expect."""
        sums = (shares.reshape(-1, shares.shape[2]) @ self._marks).reshape(*shares.shape[:2], -1)
        counts = sums[..., : len(self.margins)]
        expected = self._column_totals(counts) * self.margins
        for parent, child, _, chances in self._edges:
            shifts = (chances[-1] if final else chances[:-1]) - self.margins[child]
            expected[..., child] += sums[..., parent] @ shifts
        return counts, np.maximum(expected, 0.0)

    def _column_totals(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, self._starts, axis=2)[..., self._owners])
