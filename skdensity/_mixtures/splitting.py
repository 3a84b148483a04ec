"""The choice of the number of components, for rows with known noise.

Components are added one at a time, each by splitting one that exists, for as long as the criterion
of Hannan and Quinn improves. Its penalty lies between AIC's, which splits normal data too often,
and BIC's, which misses structure that would improve the estimates.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from .em import EMResult, Rows, memberships_of, run_em

# EM steps for each way to split a component, for the best split, and for the chosen mixture. More
# steps rank the candidates more truly, and the time grows in proportion.
_TRIAL_STEPS = 6
_MAX_STEPS = 200
_FINAL_STEPS = 2000
# EM stops at a gain per row that is far below what another component must bring.
_TOLERANCE = 2e-6
# Components tried beyond the best count so far, since a gain may need two of them at once.
_LOOK_AHEAD = 2


class SplittableRows(Rows, Protocol):
    """What the search needs of the rows. `NoisyRows` documents each method."""

    def start(self, shares: np.ndarray) -> Any: ...
    def log_marginals(self, mixture: Any) -> np.ndarray: ...
    def estimates(self) -> tuple[np.ndarray, np.ndarray]: ...
    def n_parameters(self) -> int: ...


def fit_by_splitting(rows: SplittableRows, weights: np.ndarray, max_components: int) -> EMResult:
    """Return the best mixture of up to `max_components`, for positive `weights` of the rows.

    To go from k components to k + 1 takes up to 21 k + 200 steps.
    """
    penalty = max(np.log(np.log(max(weights.sum(), 3.0))), 1.0) * (rows.n_parameters() + 1)

    def improve(start: Any, max_iter: int) -> EMResult:
        return run_em(rows, weights, start, max_iter=max_iter, tol=_TOLERANCE)

    fits = [improve(rows.start(weights[None]), _MAX_STEPS)]
    scores = [fits[0].log_likelihood - penalty]
    while len(fits) < max_components and len(fits) - np.argmax(scores) <= _LOOK_AHEAD:
        splits = _splits(rows, weights, fits[-1].mixture)
        trials = (improve(rows.start(shares), _TRIAL_STEPS) for shares in splits)
        best = max(trials, key=lambda trial: trial.log_likelihood, default=None)
        if best is None:
            break
        fits.append(improve(best.mixture, _MAX_STEPS))
        scores.append(fits[-1].log_likelihood - penalty * len(fits))
    chosen = fits[np.argmax(scores)]
    if chosen.converged:
        return chosen
    final = improve(chosen.mixture, _FINAL_STEPS)
    return final._replace(n_iter=chosen.n_iter + final.n_iter)


def _splits(rows: SplittableRows, weights: np.ndarray, mixture: Any) -> Iterator[np.ndarray]:
    """Yield the rows' weights in one more component, made of a part of one that exists."""
    memberships = memberships_of(rows.log_marginals(mixture), mixture.proportions)[0]
    for k, membership in enumerate(memberships):
        shares = weights * membership
        for part in _parts(rows, shares, membership):
            if 1e-9 < shares @ part / shares.sum() < 1 - 1e-9:
                split = np.vstack([weights * memberships, shares * part])
                split[k] *= ~part
                yield split


def _parts(rows: SplittableRows, shares: np.ndarray, membership: np.ndarray) -> list[np.ndarray]:
    """Return ways to split a component: along its main axis, its core, and its furthest rows."""
    estimates, variances = rows.estimates()
    precisions, offsets = shares[:, None] / variances, estimates - estimates[0]
    centre = (precisions * offsets).sum(axis=0) / np.maximum(precisions.sum(axis=0), 1e-300)
    scores = (offsets - centre) / np.sqrt(variances)
    side = scores @ np.linalg.eigh((scores.T * shares) @ scores)[1][:, -1]
    side *= -1.0 if shares @ (side * side * side) < 0 else 1.0
    distance = np.square(scores).sum(axis=1)
    # The margins keep a tie from being broken by rounding.
    return [
        side > 1e-9 * np.abs(side).max(),
        distance > 1.001 * (shares @ distance) / shares.sum(),
        distance > 0.9 * (distance * (membership > 0.5)).max(),
    ]
