"""Patterns of effects across several columns with a null, in the manner of Urbut et al. (2019).

A *pattern* is a covariance of the effects that is 0 outside some columns, and each of a few
multiples of it is a class. The directions of the clearest rows are clustered for a start. EM then
moves each pattern to the second moments of its rows, less the noise, and keeps only the columns and
the directions that stand clear of that noise. Patterns that do not pay for their parameters are
dropped. None of this is convex: it only proposes classes, and a convex program weighs them.

All is in units of each column's typical standard error.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from .._model.absence import NO_ABSENCE
from .._model.blocks import normalised
from .._model.measurements import Measurements
from .._model.null_rows import NullRows, supports_of
from .._model.sparse_classes import SparseClasses
from .classes import ClassProposal

_MULTIPLES = np.array([0.07, 0.3, 1.0, 3.5])  # Of a pattern. More would cost time in proportion.
_MOST_PATTERNS, _MOST_CLUSTERED = 24, 1000  # And the rows that are clustered, at a quadratic cost.
_ROUNDS = 6
_MOST_PARTS = 6  # Larger patterns leave skipped columns to absences.py, which is cheaper.
_FEWEST_ROWS = 5.0  # Of a pattern.
# A column belongs to a pattern if it stands this many standard errors clear of the noise, and has
# this share of the largest column's variance. Lower values claim null cells beside large effects.
_CLEAR, _LEAST_VARIANCE = 3.3, 0.02


class _Pattern(NamedTuple):
    covariance: np.ndarray
    n_parameters: float
    n_rows: float

    @property
    def cost(self) -> float:
        """Schwarz's charge for the parameters, and the log of the number of such supports."""
        d, m = len(self.covariance), np.count_nonzero(np.diag(self.covariance))
        return self.n_parameters * max(np.log(self.n_rows) / 2, 1.5) + math.log(math.comb(d, m))

    def parts(self) -> list[_Pattern]:
        """Return a small pattern without each of its columns in turn, for effects that skip one."""
        support = np.diag(self.covariance) > 0
        if not 2 < support.sum() <= _MOST_PARTS:
            return []
        masks = 1 - np.eye(len(support))[support]
        return [self._replace(covariance=self.covariance * np.outer(m, m)) for m in masks]


def pattern_proposal(
    data: Measurements,
    weights: np.ndarray,
    nulls: np.ndarray,
    total_weight: float,
    given: Sequence[tuple[np.ndarray, float]] = (),
    rivals: np.ndarray | None = None,
) -> ClassProposal:
    """Return classes for normal rows, which may be a sample of rows that weigh `total_weight`.

    `given` are the covariances of further classes, each with its pseudo-rows. `rivals` are the
    rows' log-likelihoods (K, n) under other classes, which a pattern must improve on.
    """
    rows: Any = data.rows
    scale = np.broadcast_to(rows.scale, data.missing.shape)
    counts = weights * ~data.missing
    units = np.exp((counts * np.log(scale)).sum(axis=1) / np.maximum(counts.sum(axis=1), 1e-300))
    values = (rows.values - nulls[:, None]) / units[:, None]
    standard = dataclasses.replace(rows, values=values, scale=rows.scale / units[:, None])
    rivals = np.empty((0, len(data))) if rivals is None else rivals + np.log(units) @ ~data.missing
    search = _PatternSearch(dataclasses.replace(data, rows=standard), weights, rivals)
    found, products = search.patterns(), np.outer(units, units)
    found += [part for pattern in found for part in pattern.parts()]
    groups = [pattern.covariance * _MULTIPLES[:, None, None] for pattern in found]
    groups = [group * products for group in (*groups, *search.plain_patterns)]
    groups += [covariance[None] for covariance, _ in given]
    patterns = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    # A pattern with p parameters flatters its own rows by about p nats in all.
    charges, pseudo_rows = np.zeros((2, len(groups)))
    charges[: len(found)] = [total_weight * p.n_parameters / p.n_rows for p in found]
    pseudo_rows[len(groups) - len(given) :] = [count for _, count in given]
    block = SparseClasses(np.concatenate(groups), np.tile(NO_ABSENCE, (len(patterns), 1)))
    return ClassProposal(block, charges[patterns], pseudo_rows[patterns])


class _PatternSearch:
    """Rows whose null is 0 and whose typical standard error is 1."""

    def __init__(self, data: Measurements, weights: np.ndarray, rivals: np.ndarray) -> None:
        rows: Any = data.rows
        d, self._weights, self._seen = data.n_columns, weights, ~data.missing.T
        self._x = np.where(self._seen, rows.values.T, 0.0)
        self._scale = np.broadcast_to(rows.scale.T, self._x.shape)
        self._correlation = np.eye(d) if data.correlation is None else data.correlation.mean(axis=2)
        self._rows = NullRows.of(data, np.zeros(d))
        # Effects in one column, equal effects in all, and independent ones, at every size.
        shapes = [*(np.eye(d)[:, :, None] * np.eye(d)), 1 + 1e-3 * np.eye(d), np.eye(d)]
        largest = max(np.abs(self._x).max(), 4.0)
        sizes = np.geomspace(1.5, largest, min(int(np.log2(largest)) + 1, 8)) ** 2
        self.plain_patterns = np.array(shapes)[:, None] * sizes[:, None, None]
        self._plain_logs = np.vstack(
            [self._rows.log_null, self._logs(np.concatenate(self.plain_patterns)), rivals]
        )

    def patterns(self) -> list[_Pattern]:
        """Return the patterns. The first is fitted to all rows that the others leave."""
        patterns = [found for shares in self._clusters() if (found := self._estimate(shares))]
        for step in range(_ROUNDS):
            if not patterns:
                break
            multiples = [p.covariance * _MULTIPLES[:, None, None] for p in patterns]
            logs = np.vstack([self._logs(np.concatenate(multiples)), self._plain_logs])
            costs = [pattern.cost for pattern in patterns] if step else []
            shares = self._shares(normalised(logs)[0], costs)[: len(patterns) * len(_MULTIPLES)]
            # Rows with small multiples are mostly noise, and say less about the pattern.
            shares = (
                _MULTIPLES / (_MULTIPLES + 0.5) @ shares.reshape(-1, len(_MULTIPLES), len(self._x))
            )
            patterns = [found for share in shares if (found := self._estimate(share))]
        return patterns

    def _logs(self, covariances: np.ndarray) -> np.ndarray:
        return self._rows.log_marginals(supports_of(covariances), len(covariances))

    def _clusters(self) -> list[np.ndarray]:
        """Return the shares of all clear rows, and of clusters of their directions up to sign."""
        rows, sizes = self._rows, np.maximum(self._seen.sum(axis=1), 2)
        singles = rows.pulls**2 / np.maximum(np.einsum("ndd->nd", rows.precisions), 1e-300)
        excess = (rows.distances - singles.max(axis=1)) / chdtri(sizes - 1, 0.01)
        clear = np.argsort(-excess, kind="stable")[: min((excess > 1).sum(), _MOST_CLUSTERED)]
        if not len(clear):
            return []
        weights, directions = self._weights[clear], self._x[clear]
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        # Each centre in turn is the row that adds most to the likeness of all rows to a centre.
        likeness, best, centres = (directions @ directions.T) ** 4, np.zeros(len(clear)), []
        for _ in range(int(np.clip(weights.sum() / 15, 1, _MOST_PATTERNS))):
            centres.append((np.maximum(likeness - best, 0) @ weights).argmax())
            best = np.maximum(best, likeness[centres[-1]])
        axes = directions[centres]
        for _ in range(5):
            cosines = axes @ directions.T
            members = np.abs(cosines).argmax(axis=0) == np.arange(len(axes))[:, None]
            axes = (members * cosines * weights) @ directions
            axes /= np.linalg.norm(axes, axis=1, keepdims=True) + 1e-300
        shares = np.zeros((len(axes) + 1, len(self._x)))
        shares[0, clear], shares[1:, clear] = 1.0, members
        return list(shares)

    def _shares(self, likelihoods: np.ndarray, costs: list[float]) -> np.ndarray:
        """Return the rows' shares in the classes, without patterns that gain under `costs`."""
        weights, size = self._weights, len(_MULTIPLES)

        def improved(masses: np.ndarray, matrix: np.ndarray, steps: int) -> np.ndarray:
            for _ in range(steps):
                masses = masses * (matrix @ (weights / (masses @ matrix + 1e-300))) / weights.sum()
            return masses

        masses = np.full(len(likelihoods), 1.0)
        masses[len(masses) - len(self._plain_logs)] = len(masses)
        masses = improved(masses, likelihoods, 30)
        # For the comparison each pattern is one class, and so are all the plain classes together.
        starts = size * np.arange(len(costs) + 1)
        totals = np.add.reduceat(masses, starts) + 1e-300
        matrix = np.add.reduceat(masses[:, None] * likelihoods, starts) / totals[:, None]
        kept = totals.copy()
        while len(candidates := np.flatnonzero(kept[1:-1]) + 1):
            trials = [improved(kept * (np.arange(len(kept)) != g), matrix, 2) for g in candidates]
            values = np.log(np.array([kept, *trials]) @ matrix + 1e-300) @ weights
            gains = values[0] - values[1:] - np.array(costs)[candidates]
            if gains.min() > 0:
                break
            kept = improved(trials[gains.argmin()], matrix, 3)
        masses *= np.repeat(kept / totals, np.diff([*starts, len(masses)]))
        joint = masses[:, None] * likelihoods
        return joint / (joint.sum(axis=0) + 1e-300)

    def _estimate(self, shares: np.ndarray) -> _Pattern | None:
        """Return the pattern of the rows with these shares, if they have one in several columns."""
        counts = shares * self._weights
        if counts.sum() < _FEWEST_ROWS / 2:
            return None
        n_rows = counts.sum() * min(counts.sum() / (counts @ shares), 2.0)
        # Each cell counts by its precision, given effects of about the size of the noise.
        factors = self._seen / (1 + self._scale**2)

        def mean_products(cells: np.ndarray) -> np.ndarray:
            return (cells * factors * counts[:, None]).T @ (cells * factors) / overlap

        overlap = (factors * counts[:, None]).T @ factors + 1e-300
        totals, noise = mean_products(self._x), mean_products(self._scale) * self._correlation
        n_cells = np.maximum(n_rows * (counts @ self._seen) / counts.sum(), 1e-3)
        support = np.flatnonzero(_clear_columns(totals, noise, n_cells))
        if len(support) < 2 or n_rows < _FEWEST_ROWS:
            return None
        cells, scale = np.ix_(support, support), np.sqrt(np.diag(noise)[support])
        root = scale[:, None] * np.linalg.cholesky(self._correlation[cells])
        white = np.linalg.solve(root, np.linalg.solve(root, (totals - noise)[cells]).T)
        spectrum, axes = np.linalg.eigh(white)
        spectrum, rank = _denoised(spectrum + 1, n_cells[support].mean())
        covariance = np.zeros(totals.shape)
        covariance[cells] = (root @ axes * spectrum) @ (root @ axes).T
        return _Pattern(covariance, 2 + rank * (len(support) - (rank - 1) / 2), n_rows)


def _clear_columns(totals: np.ndarray, noise: np.ndarray, n_cells: np.ndarray) -> np.ndarray:
    """Return the columns that vary more than their noise, or with the others' main direction."""
    excess, errors = totals - noise, np.maximum(np.diag(noise), 1e-300)
    spectrum, axes = np.linalg.eigh(excess)
    others = axes[:, -1] * (1 - np.eye(len(excess)))
    covariances = np.einsum("jl,jl->j", others, excess)
    variances = errors * np.einsum("jl,jl->j", others @ totals, others)
    variances += np.einsum("jl,jl->j", others, noise) ** 2
    clear = covariances**2 * n_cells > _CLEAR**2 * variances
    clear |= np.diag(excess) > errors * (chdtri(n_cells, 1e-4) / n_cells - 1)
    sizes = np.maximum(np.diag(excess), spectrum[-1] * axes[:, -1] ** 2)
    return clear & (sizes > _LEAST_VARIANCE * sizes.max())


def _denoised(spectrum: np.ndarray, n_rows: float) -> tuple[np.ndarray, int]:
    """Return the effects' eigenvalues, given those of whitened rows, and how many stand out.

    Those below Marchenko and Pastur's edge share their mean. None is less than the error that so
    many rows leave in a direction.
    """
    edge, rank = (1 + np.sqrt(len(spectrum) / n_rows)) ** 2, 1
    while rank < len(spectrum) and spectrum[-1 - rank] > edge * max(spectrum[:-rank].mean(), 1):
        rank += 1
    if rank < len(spectrum):
        spectrum = np.r_[np.full(len(spectrum) - rank, spectrum[:-rank].mean()), spectrum[-rank:]]
    return np.maximum(spectrum - 1, max(1 / n_rows, 1e-8 * spectrum[-1])), rank
