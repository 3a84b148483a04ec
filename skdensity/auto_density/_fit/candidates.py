"""Mixtures of growing size on one set of axes, each judged on rows that it has not seen.

A candidate of size k is the average of one mixture for each fold. They start from different seeds,
so the average is smoother than any of them. Each size draws its covariances towards the pooled
covariance of the size before, so components can grow thin where the rows do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._mixtures import (
    CovariancePrior,
    EMStep,
    ExactRows,
    NormalMixture,
    log_total,
    memberships_of,
    run_em,
)
from .._model.boxes import BoxMixture
from .._model.intervals import Box
from .completion import first_scores, gather_scores, redraw_scores
from .label_rows import LabelRows

# The least variance of a component in any direction, on axes of unit variance. It bounds the
# density of collinear columns. Less would leave their conditional variances without digits.
RIDGE = 1e-7
# The rows of the covariances' prior, for each column. The weak prior lets components differ in
# shape, and the strong one suits components with few rows for their columns. See table_settings.
_WEAK_PRIOR, _STRONG_PRIOR = 0.03, 1.0
# From this many columns on, each size is tried with both priors.
_WIDE = 7
# The rows, for each column, that draw a single component's correlations towards 0.
_SINGLE_PRIORS = (1e-4, 0.2, 1.0, 5.0)
# EM stops early: an average of mixtures gains more from further sizes than from further steps.
_MAX_STEPS, _TOLERANCE = 15, 2e-3
# A component with fewer rows loses its weight. It predicts a little, but it would make an outlier
# among the training rows look usual, and give near copies of it in the draws.
_FEWEST_ROWS = 2.5
# With intervals or missing cells, a size gets so many rounds of new scores, of so many steps each.
_ROUNDS, _STEPS_PER_ROUND = 3, 2
# The single component takes rounds in batches of this length, until a batch leaves it no thinner.
_BATCH, _MAX_BATCHES = 5, 16
# In the choice of seeds, a label that differs counts as this squared distance.
_MISMATCH = 4.0
# EM starts with at most so many rows in a label's prior, so that every column can shape the
# components. The held-out rows then tune the priors, in so many steps.
_FIRST_LABEL_PRIOR, _TUNINGS = 2.0, 2


class TableMixture(NamedTuple):
    """A `NormalMixture`, with the components' `probabilities` of labels, as in `LabelRows`."""

    proportions: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    probabilities: np.ndarray


class Candidate(NamedTuple):
    """A mixture, and the log-likelihood of each held-out row under the part that left it out."""

    mixture: TableMixture
    held_out: np.ndarray


class _TableRows:
    """Latent points and labels together, for `run_em`."""

    def __init__(self, points: ExactRows, labels: LabelRows) -> None:
        self.points, self._labels, self.prior_rows = points, labels, np.ones(len(labels))

    def start(self, shares: np.ndarray, final: bool = False) -> TableMixture:
        probabilities = self._labels.probabilities(shares, self.prior_rows, final)
        return TableMixture(*self.points.start(shares), probabilities)

    def memberships(self, mixtures: TableMixture) -> np.ndarray:
        return self._evaluate(mixtures)[0]

    def step(self, mixtures: TableMixture, weights: np.ndarray) -> EMStep:
        shares, log_marginal, penalty = self._evaluate(mixtures)
        shares *= weights.reshape(len(shares), 1, -1)
        return EMStep(log_marginal.ravel(), self.start(shares), penalty)

    def _evaluate(self, mixtures: TableMixture) -> tuple[np.ndarray, np.ndarray, float]:
        log_marginals, penalty = self.points.evaluate(NormalMixture(*mixtures[:3]))
        if len(self._labels):
            log_marginals += self._labels.log_marginals(mixtures.probabilities)
            penalty += self._labels.penalty(mixtures.probabilities, self.prior_rows)
        return *memberships_of(log_marginals, mixtures.proportions), penalty


class MixtureSequence:
    """Fits candidates to the rows that are `box` and `labels`. The first size must be 1."""

    def __init__(self, box: Box, labels: LabelRows, rng: np.random.Generator) -> None:
        self._box, self._labels, self._folds, self._rng = box, labels, labels.folds, rng
        self._weights, self._d = self._folds.training_weights(), len(box.lower)
        self._exact, f = bool((box.lower == box.upper).all()), self._folds.n_folds
        self._pooled = self._overall = identity = np.tile(np.eye(self._d), (f, 1, 1))
        prior = CovariancePrior(0.0, identity, _least_variances(box), RIDGE)
        self._rows = _TableRows(ExactRows(first_scores(box, f, rng), prior), labels)

    def fit(self, size: int) -> list[Candidate]:
        """Return the candidates with `size` components in each fold."""
        return self._fit_single() if size == 1 else self._fit_several(size)

    def _fit_single(self) -> list[Candidate]:
        shares, volume = self._weights[:, None], np.inf
        # Without a prior, a column that is mostly missing would drift to a perfect correlation.
        most_missing = float(self._box.is_missing().mean(axis=1).max(initial=0))
        # So would the scores of many columns in few rows.
        crowding = min(self._d / self._weights[0].sum(), 1.0)
        self._set_prior(
            max(_SINGLE_PRIORS[1] * max(most_missing**4, _SINGLE_PRIORS[0]), crowding**4)
        )
        for _ in range(0 if self._exact else _MAX_BATCHES):
            for _ in range(_BATCH):
                self._redraw(single := self._rows.start(shares), np.ones(shares.shape))
            before, volume = volume, np.linalg.slogdet(single.covariances)[1].mean()
            if volume > before - 0.01 * np.sqrt(self._d):
                break
        fits = []
        for rows in _SINGLE_PRIORS:
            self._set_prior(rows)
            fits.append(self._rows.start(shares))
        together = TableMixture(*map(np.hstack, zip(*fits, strict=True)))
        scores = self._held_out(together)
        best = int(np.argmax(scores @ self._folds.held_out_weights()))
        self._pooled = self._overall = fits[best].covariances[:, 0]
        return [Candidate(TableMixture(*(part.mean(axis=0) for part in fits[best])), scores[best])]

    def _fit_several(self, size: int) -> list[Candidate]:
        # With under a few rows for each column, a weak prior would tie each row to its first seed.
        rows, crowding = self._rows, min(self._d * size / self._weights[0].sum(), 1.0)
        self._set_prior(max(_WEAK_PRIOR, _STRONG_PRIOR * crowding**2))
        if self._box.is_interval().any():
            rows.points = ExactRows(gather_scores(rows.points.points, self._box), rows.points.prior)
        rows.prior_rows = rows.prior_rows.clip(max=_FIRST_LABEL_PRIOR)
        mixtures = self._improve(rows.start(self._seed(size)), _MAX_STEPS)
        for _ in range(0 if self._exact else _ROUNDS):
            self._redraw(mixtures, rows.memberships(mixtures))
            mixtures = self._improve(mixtures, _STEPS_PER_ROUND + 1)
        memberships = rows.memberships(mixtures)
        for _ in range(_TUNINGS if len(self._labels) else 0):
            rows.prior_rows = self._labels.tuned_prior(memberships, rows.prior_rows)
            mixtures = rows.start(memberships * self._weights[:, None])
            memberships = rows.memberships(mixtures)
        candidates = [self._candidate(mixtures, memberships)]
        if self._d >= _WIDE and crowding < 0.5:
            self._set_prior(_STRONG_PRIOR)
            shrunk = rows.start(memberships * self._weights[:, None])
            candidates.append(self._candidate(shrunk, memberships))
        self._pooled = np.einsum("fk,fkij->fij", mixtures.proportions, mixtures.covariances)
        return candidates

    def _candidate(self, mixtures: TableMixture, memberships: np.ndarray) -> Candidate:
        """Judge the folds' mixtures, and then let them learn from the rows that they left out."""
        final = self._rows.start(memberships * self._folds.weights, final=True)
        final, mixtures = self._without_small(final), self._without_small(mixtures)
        final = final._replace(proportions=final.proportions / self._folds.n_folds)
        scores = log_total(self._held_out(mixtures))
        return Candidate(TableMixture(*map(np.concatenate, final)), scores)

    def _without_small(self, mixtures: TableMixture) -> TableMixture:
        rows = mixtures.proportions * self._folds.weights.sum()
        kept = np.where(rows > _FEWEST_ROWS, rows, 1e-9 * rows)
        return mixtures._replace(proportions=kept / kept.sum(axis=1, keepdims=True))

    def _set_prior(self, rows_per_column: float) -> None:
        points, rows = self._rows.points, rows_per_column * self._d
        points.prior = points.prior._replace(rows=rows, covariances=self._pooled)

    def _improve(self, start: TableMixture, max_iter: int) -> TableMixture:
        fit = run_em(self._rows, self._weights.ravel(), start, max_iter=max_iter, tol=_TOLERANCE)
        return fit.mixture

    def _redraw(self, mixtures: TableMixture, memberships: np.ndarray) -> None:
        old = self._rows.points
        points = redraw_scores(old.points, self._box, *mixtures[1:3], memberships, self._rng)
        self._rows.points = ExactRows(points, old.prior)

    def _held_out(self, mixtures: TableMixture) -> np.ndarray:
        """Return the log-likelihood (k, rows) of each component and held-out row, in its fold."""
        held = self._folds.held_out()
        parts = self._folds.parts[held]
        logs = np.log(mixtures.proportions)[parts].T
        if self._exact:
            logs += self._rows.points.evaluate(NormalMixture(*mixtures[:3]))[0][parts, :, held].T
        for fold, (_, means, covariances, probabilities) in enumerate(zip(*mixtures, strict=True)):
            own = np.flatnonzero(parts == fold)
            if self._labels.levels:
                labels = self._labels.mixture(probabilities, fold)
                logs[:, own] += labels.log_likelihood(self._labels.codes[:, held[own]])
            if not self._exact:
                model, box = BoxMixture(means, covariances), self._box.take(held[own])
                logs[:, own] = model.log_joint(box, logs[:, own], rough=True)
        return np.asarray(logs)

    def _seed(self, size: int) -> np.ndarray:
        """Return each row's weight in each component (f, k, n), from a step of k-means.

        Every other fold measures distance on whitened columns, which finds other groups.
        """
        (f, n), folds = self._weights.shape, np.arange(len(self._weights))
        points = np.array(np.broadcast_to(self._rows.points.points, (f, self._d, n)))
        roots = np.linalg.cholesky(self._overall[1::2] + 0.02 * np.eye(self._d))
        points[1::2] = np.linalg.inv(roots) @ points[1::2]
        squares = np.einsum("fdn,fdn->fn", points, points)
        distances, nearest, odds = np.empty((f, size, n)), np.full((f, n), np.inf), self._weights
        for j in range(size):
            totals = np.cumsum(odds, axis=1)
            chosen = (totals < self._rng.random((f, 1)) * totals[:, -1:]).sum(axis=1)
            products = (points[folds, :, chosen][:, None] @ points)[:, 0]
            distances[:, j] = np.abs(squares - 2 * products + squares[folds, chosen, None])
            distances[:, j] += _MISMATCH * self._labels.mismatches(chosen)
            # Odds in proportion to the distance, not its square, spend fewer seeds on outliers.
            nearest = np.minimum(nearest, distances[:, j])
            odds = self._weights * np.sqrt(nearest + 1e-12)
        shares = self._to_nearest(distances)
        centres = shares @ points.swapaxes(1, 2) / shares.sum(axis=2, keepdims=True)
        distances = (centres**2).sum(axis=2, keepdims=True) - 2 * centres @ points
        if len(self._labels):
            distances += _MISMATCH * self._labels.distances(shares)
        return self._to_nearest(distances)

    def _to_nearest(self, distances: np.ndarray) -> np.ndarray:
        nearest = distances == distances.min(axis=1, keepdims=True)
        return np.asarray((nearest + 1e-9) * self._weights[:, None])


def _least_variances(box: Box) -> np.ndarray:
    """Return each column's squared gap between tied points, lest a component collapse onto one."""
    variances = np.zeros(len(box.lower))
    for j, (lower, upper) in enumerate(zip(*box, strict=True)):
        points, counts = np.unique(lower[lower == upper], return_counts=True)
        if len(points) > 1:
            variances[j] = min(np.median(np.repeat(np.diff(points), counts[1:])) ** 2, 0.1)
    return variances
