"""Problem (11) by Nesterov's dual extrapolation, with the prox-transforms of the paper.

The ℓ1 constraint moves into the game through a copy Y of X, as in the paper's problem (23):

    min over P, W   of   max over Z, Y   of   tr(U'(I - P) U X) + <W, Y - X>,    X = J Z J'.

P and Z have the matrix entropy as their distance, W the Frobenius norm on a ball, and Y = u - v the
entropy of (u, v) on a simplex. A tolerance ρ > 0 adds a multiplier for the trailing block's trace,
kept as the trailing block of W. With F the field of descent and ascent, and T the prox-transform,

    z = T(centre, s),    z⁺ = T(z, step F(z)),    s ← s + step F(z⁺),

and the answer is the average of the z⁺. The step is the longest that passes the method's own test,
and from time to time the method restarts with the average as its centre.

Where G is 0, a diagonal X is optimal. The game is then between P and a point of the simplex.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .problem import RelaxationBounds

# Computing the bounds more often stops sooner after convergence, and costs eigendecompositions.
_CHECK_EVERY = 25
# More shortenings of one step make it surer to pass its test, at two prox-transforms each.
_MAX_SHORTENINGS = 8
# One array for each of a game's unknowns.
_Unknowns = tuple[np.ndarray, ...]


def prox_capped(exponent: np.ndarray, trace: float) -> tuple[np.ndarray, np.ndarray]:
    """Maximise <exponent, P> - tr(P log P) on 0 ⪯ P ⪯ I, tr P = `trace`. Return P and log P."""
    values, vectors = np.linalg.eigh(exponent)
    # Cap the k largest eigenvalues at 1, for the least k that leaves the others below 1.
    totals = np.logaddexp.accumulate(values)[::-1]
    remaining = trace - np.arange(int(np.ceil(trace)))
    shifts = totals[: len(remaining)] - np.log(remaining)
    fits = values[::-1][: len(remaining)] <= shifts
    logs = np.minimum(values - shifts[fits.argmax() if fits.any() else -1], 0)
    return (vectors * np.exp(np.maximum(logs, -200))) @ vectors.T, (vectors * logs) @ vectors.T


def prox_spectahedron(exponent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Maximise <exponent, Z> - tr(Z log Z - Z) on Z ⪰ 0, tr Z ≤ 1. Return Z and log Z."""
    values, vectors = np.linalg.eigh(exponent)
    logs = values - max(np.logaddexp.reduce(values), 0)
    return (vectors * np.exp(np.maximum(logs, -200))) @ vectors.T, (vectors * logs) @ vectors.T


def prox_simplex(exponent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Maximise <exponent, u> - Σ u log u on the simplex. Return u and log u."""
    logs = exponent - exponent.max()
    mass = np.exp(np.maximum(logs, -200))
    return mass / mass.sum(), logs - np.log(mass.sum())


def prox_ball(point: np.ndarray, radius: float) -> np.ndarray:
    """Return the nearest matrix with a Frobenius norm of at most `radius`."""
    return point / max(1.0, float(np.linalg.norm(point)) / radius)


def _log(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.log(np.maximum(values, 1e-12))) @ vectors.T


def _plus(blocks: _Unknowns, other: _Unknowns, factor: float) -> _Unknowns:
    return tuple(a + factor * b for a, b in zip(blocks, other, strict=True))


class _DiagonalGame:
    """The game in P and the diagonal of X."""

    rates = (1.0, 10.0)

    def __init__(self, bounds: RelaxationBounds) -> None:
        self.bounds, problem = bounds, bounds.problem
        self._gradients = problem.gradients / problem.lengths[int(bounds.trace)]

    def centre(self) -> _Unknowns:
        dimension, size = self._gradients.shape
        return np.zeros((dimension, dimension)), np.zeros(size)

    def prox(self, exponent: _Unknowns) -> tuple[_Unknowns, _Unknowns]:
        projector, log_projector = prox_capped(exponent[0], self.bounds.trace)
        weights, log_weights = prox_simplex(exponent[1])
        return (projector, weights), (log_projector, log_weights)

    def mirror(self, point: _Unknowns) -> _Unknowns:
        projector, weights = point
        return _log(projector), np.log(np.maximum(weights, 1e-12))

    def field(self, point: _Unknowns) -> _Unknowns:
        (projector, weights), gradients = point, self._gradients
        outside = (gradients * (gradients - projector @ gradients)).sum(axis=0)
        return (gradients * weights) @ gradients.T, outside

    def offer(self, point: _Unknowns) -> None:
        projector, weights = point
        self.bounds.offer_weights(weights)
        self.bounds.offer_projector(projector)


class _FullGame:
    """The game in P, W, Z and (u, v). Z is divided by its largest trace, 1 or 2."""

    # The reciprocal weights of the distances, for an objective scaled to order 1.
    rates = (1.5, 15.0, 1.0, 8.0)

    def __init__(self, bounds: RelaxationBounds) -> None:
        self.bounds, self.problem = bounds, bounds.problem
        self._unit = float(self.problem.lengths[int(bounds.trace)]) ** 2
        self._image = np.outer(self.problem.lengths, self.problem.lengths) / self._unit
        self._mass = 1.0 + self.problem.has_slack
        # Proposition 1's bound on |W|, doubled for the tolerance's multiplier.
        largest = (self.problem.gradients**2).sum(axis=0).max() / self._unit
        self._radius = 2 * len(self.problem.basis) * largest

    def centre(self) -> _Unknowns:
        lifted, order = self.problem.basis.shape
        size = self.problem.n_functions
        cone = -np.log(order) * np.eye(order)
        return 0 * self._image, np.zeros((lifted,) * 2), cone, np.zeros((2, size, size))

    def prox(self, exponent: _Unknowns) -> tuple[_Unknowns, _Unknowns]:
        """Return the prox-transform from the centre, and the distance's gradient there."""
        projector, multiplier, cone, signed = exponent
        projector, log_projector = prox_capped(projector, self.bounds.trace)
        size = self.problem.n_functions
        multiplier = multiplier.copy()
        multiplier[size:, size:] = np.maximum(multiplier[size:, size:], 0)
        multiplier = prox_ball(multiplier, self._radius)
        cone, log_cone = prox_spectahedron(cone)
        signed, log_signed = prox_simplex(signed)
        point = projector, multiplier, cone, signed
        return point, (log_projector, multiplier, log_cone, log_signed)

    def mirror(self, point: _Unknowns) -> _Unknowns:
        """Return the exponent whose prox-transform is `point`."""
        projector, multiplier, cone, signed = point
        return _log(projector), multiplier, _log(cone), np.log(np.maximum(signed, 1e-12))

    def field(self, point: _Unknowns) -> _Unknowns:
        """Return the directions of descent and ascent."""
        projector, multiplier, cone, signed = point
        basis, size, order = self.problem.basis, self.problem.n_functions, len(self._image)
        lifted = self._mass * basis @ cone @ basis.T
        mismatch = np.zeros_like(lifted)
        mismatch[:size, :size] = lifted[:size, :size] - signed[0] + signed[1]
        if self.problem.has_slack:
            excess = np.trace(lifted[size:, size:]) - 1
            np.fill_diagonal(mismatch[size:, size:], excess / (len(lifted) - size))
        gain = -basis.T @ multiplier @ basis
        gain[:order, :order] += self._image * (np.eye(order) - projector)
        ball_multiplier = multiplier[:size, :size]
        moment = self._mass * self._image * cone[:order, :order]
        return moment, mismatch, self._mass * gain, np.stack([ball_multiplier, -ball_multiplier])

    def offer(self, point: _Unknowns) -> None:
        projector, multiplier, cone, _ = point
        values, vectors = np.linalg.eigh(cone)
        self.bounds.offer_root(vectors * np.sqrt(np.maximum(values, 0)))
        axes = self.problem.axes
        self.bounds.offer_projector(axes @ projector @ axes.T, self._unit * multiplier)


def solve_by_extrapolation(
    bounds: RelaxationBounds, max_iter: int, callback: Callable[[], object]
) -> None:
    """Narrow `bounds`."""
    game = _DiagonalGame(bounds) if bounds.problem.constraints is None else _FullGame(bounds)

    def scaled_field(point: _Unknowns) -> _Unknowns:
        return tuple(rate * part for rate, part in zip(game.rates, game.field(point), strict=True))

    def distance(
        point: _Unknowns, mirror: _Unknowns, other: _Unknowns, other_mirror: _Unknowns
    ) -> float:
        terms = zip(
            _plus(mirror, other_mirror, -1), _plus(point, other, -1), game.rates, strict=True
        )
        return sum(float(np.vdot(a, b)) / rate for a, b, rate in terms)

    state, step = game.centre(), 1.0
    point, mirror = game.prox(state)
    average, weight, restart_at = point, 0.0, _CHECK_EVERY
    while bounds.n_iter < max_iter and not bounds.converged:
        bounds.n_iter += 1
        field = scaled_field(point)
        for _ in range(_MAX_SHORTENINGS):
            ahead, ahead_mirror = game.prox(_plus(mirror, field, step))
            new_state = _plus(state, scaled_field(ahead), step)
            new_point, new_mirror = game.prox(new_state)
            # The step is short enough if z⁺ is a better guess of the next z than z is of z⁺.
            moved = distance(ahead, ahead_mirror, point, mirror)
            missed = distance(new_point, new_mirror, ahead, ahead_mirror)
            if missed <= 0.7 * moved + 1e-20:
                break
            step *= 0.7
        state, point, mirror = new_state, new_point, new_mirror
        weight += step
        average = _plus(average, _plus(ahead, average, -1), step / weight)
        step = min(1.02 * step, 1e3)
        if bounds.n_iter % _CHECK_EVERY == 0 or bounds.n_iter == max_iter:
            game.offer(average)
            game.offer(ahead)
        if bounds.n_iter == restart_at:
            weight, restart_at = 0.0, int(1.1 * restart_at) + 50
            state = game.mirror(average)
            point, mirror = game.prox(state)
        callback()
