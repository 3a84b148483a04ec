"""Maximum likelihood over subspaces.

The model is a density q for the scores y = W z - b of the whitened rows, and an independent
normal for the rest. With that normal fitted, the log-likelihood per row exceeds the Gaussian
model's by

    mean log q(W z - b) + ½ log det(W W') + (m/2) log(2πe).

Refinement alternates EM steps on q with quasi-Newton steps on W and b.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import minimize

from .._core.runtime import row_chunks
from ._kernel_score import sharpen
from ._law_selection import fit_radial
from ._laws import MixtureLaw
from ._model import Model, fit_block, select_model
from ._negentropy import measure
from ._pursuit import complement, dependent_directions, orthonormalise
from ._rows import Rows
from ._search import principal_axes

_MAX_ROUNDS = 12
_MAX_RIVALS = 4
_MAX_JOINT_SIZE = 3
# The pair that best separates simulated groups whose distances grow with a size factor, among those
# that try the correction on at most 5% of fits to the paper's five models. The first is a squared
# correlation, and the second the lead in information of the kept directions over the dropped one.
_STRONG_DEPENDENCE = 0.03
_CLEAR_LEAD = 1.25
# The cost of a parameter in a law that no longer steers the subspace, and so may be richer.
_LIGHT_COST = 1.5
# Below this, a peak's width is set by the sample's noise and not by the law.
_WEAK_INFORMATION = 0.3


def best_refinement(frames: list[np.ndarray], rows: Rows) -> Model:
    """Refine the promising `frames` of the sample, and finish the likeliest on all the rows."""
    sample = rows.sample
    starts = shortlist(frames, sample)
    rivals = [_refine(select_model(start, sample), sample, 2) for start in starts]
    best = int(np.argmax([_evidence(rival, sample) for rival in rivals]))
    model = _refine(rivals[best], sample, 3)
    frame = orthonormalise(model.filters)
    if _widest_cosine(frame, starts[best]) < 0.995:
        # The sharper view of the scores may call for another law.
        fresh = _refine(select_model(frame, sample), sample, 1)
        model = max(model, fresh, key=lambda rival: rival.criterion(sample))
    corrected = _allow_for_dependence(model, sample)
    if corrected is not None:
        return corrected.from_sample(rows)
    return _finish(model.from_sample(rows), rows)


def _finish(model: Model, rows: Rows) -> Model:
    if any(isinstance(law, MixtureLaw) for law in model.laws):
        sharper = sharpen(model, rows.picked, rows.white)
        if sharper is not None:
            # Kernels helped, so the law is too coarse.
            return sharper.reselected(rows.picked, _LIGHT_COST)
    return _refine(model, rows.picked, 2 if rows.is_subsampled else _MAX_ROUNDS, rows.white)


def _allow_for_dependence(model: Model, sample: np.ndarray) -> Model | None:
    """Correct a subspace that is too small for a signal whose coordinates depend on each other.

    The likelihood takes the rest to be independent of the scores. Where it clearly is not, as when
    groups fan out along a further direction, the likeliest subspace lines up with one group at
    the others' expense. So that direction is fitted too, and the subspace kept is the one that
    holds most of the joint law's information, if one stands out. `None` means no correction.
    """
    size, rank = model.filters.shape
    if size == rank or size > _MAX_JOINT_SIZE:
        return None
    frame, outside = orthonormalise(model.filters), complement(model.filters)
    directions, z_values = dependent_directions(outside @ sample.T, frame @ sample.T)
    # On noise the largest z-value is near sqrt(2 × dimension), the edge of Wigner's semicircle.
    if z_values[0] ** 2 < 2 * len(outside) + _STRONG_DEPENDENCE * len(sample):
        return None
    extra = directions[:1] @ outside
    wider = _refine(fit_block(np.vstack([frame, extra]), sample, _LIGHT_COST), sample, 5)
    narrow = max(
        rival.criterion(sample, _LIGHT_COST)
        for rival in (model, fit_block(frame, sample, _LIGHT_COST))
    )
    independent = narrow + fit_block(extra, sample, _LIGHT_COST).criterion(sample, _LIGHT_COST)
    # Noise lends the extra direction about a nat for each dimension that it was chosen from.
    if wider.criterion(sample, _LIGHT_COST) < independent + len(outside):
        return None
    information, axes = _information(wider, sample)
    if information[1] < _CLEAR_LEAD * max(information[0], _WEAK_INFORMATION):
        return None
    return select_model(np.linalg.solve(axes, wider.filters)[1:], sample)


def _evidence(model: Model, sample: np.ndarray) -> float:
    """Approximate the log-likelihood averaged over subspaces, less a constant, as Laplace did.

    A sharp law can fit noise by fine turns of the subspace. Its peak is narrow, and pays for that.
    """
    size, rank = model.filters.shape
    information = np.maximum(_information(model, sample)[0], _WEAK_INFORMATION)
    return model.criterion(sample) - (rank - size) / 2 * np.log(information).sum()


def _information(model: Model, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the information per row on turns of the subspace, and its axes in the scores' units.

    These are the eigenvalues and eigenvectors of E[ψψ'] - I, for ψ the gradient of the log density
    in orthonormal coordinates.
    """
    triangle = np.linalg.qr(model.filters.T)[1]
    gradient = triangle @ model.score(model.points(sample))[1]
    values, vectors = np.linalg.eigh(gradient @ gradient.T / len(sample))
    return values - 1, triangle.T @ vectors


def shortlist(frames: list[np.ndarray], sample: np.ndarray) -> list[np.ndarray]:
    """Drop the frames that a rough likelihood puts far behind, and twins of earlier frames."""
    if all(_are_twins(frames[0], frame) for frame in frames[1:]):
        return frames[:1]
    gains = np.array([_rough_gain(frame, sample) for frame in frames])
    bar = gains.max() - 0.4 * abs(gains.max())
    kept: list[int] = []
    for index in np.flatnonzero(gains >= bar).tolist():
        if not any(_are_twins(frames[index], frames[other]) for other in kept):
            kept.append(index)
    return [frames[index] for index in sorted(kept, key=lambda index: -gains[index])[:_MAX_RIVALS]]


def _widest_cosine(frame: np.ndarray, other: np.ndarray) -> float:
    """Return the cosine of the widest angle between two spans."""
    return float(np.linalg.norm(frame @ other.T, -2))


def _are_twins(frame: np.ndarray, other: np.ndarray) -> bool:
    return _widest_cosine(frame, other) > 0.85


def _rough_gain(frame: np.ndarray, sample: np.ndarray) -> float:
    """Bound a frame's gain over the Gaussian, per row, from its axes or from its radius."""
    scores = principal_axes(frame, sample) @ sample.T
    radial = fit_radial(scores)[0].posterior(scores)[0].mean()
    gaussian = -(len(frame) * math.log(2 * math.pi) + (scores**2).sum(axis=0).mean()) / 2
    return max(radial - gaussian, measure(scores, sample.shape[1])[0].sum())


def _refine(
    model: Model, sample: np.ndarray, n_rounds: int, white: np.ndarray | None = None
) -> Model:
    """Alternate the two steps. The subspace is fitted to `white` if given, the laws to `sample`."""
    for _ in range(n_rounds):
        model, gain = _move_subspace(model, sample if white is None else white, sample)
        model = model.refitted(sample, 4)
        if gain < 0.05:
            break
    return model


def _move_subspace(model: Model, rows: np.ndarray, sample: np.ndarray) -> tuple[Model, float]:
    """Raise the likelihood of `rows` over the filters and offset, and return the gain too."""
    chart = _Chart(model, sample, len(rows))
    values: list[float] = []

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, filters_slope, offset_slope = likelihood_and_slopes(chart.model_at(step), rows)
        values.append(value)
        return values[0] - value, -chart.pull_back(filters_slope, offset_slope)

    options = {"maxiter": 8, "maxfun": 20, "gtol": 0.02, "ftol": 1e-4}
    result = minimize(loss, np.zeros(chart.size), jac=True, method="L-BFGS-B", options=options)
    return (chart.model_at(result.x), -result.fun) if result.fun < 0 else (model, 0.0)


def likelihood_and_slopes(model: Model, rows: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log-likelihood, less a constant, and its gradients in the filters and offset."""
    left, lengths, right = np.linalg.svd(model.filters, full_matrices=False)
    value = len(rows) * np.log(lengths).sum()
    filters_slope = len(rows) * (left / lengths) @ right
    offset_slope = np.zeros(len(lengths))
    for chunk in row_chunks(len(rows), 16):
        total, gradient = model.score(model.points(rows[chunk]))
        value += total
        filters_slope += gradient @ rows[chunk]
        offset_slope -= gradient.sum(axis=1)
    return value, filters_slope, offset_slope


class _Chart:
    """Coordinates around a model in which the log-likelihood's Hessian is near the identity.

    A step changes the scores y to y + A y + B u + c, where u is the rest of z. With ψ the gradient
    of log q, the information per row is E[ψψ'] - (W W')⁻¹ for each column of B, E[ψψ'] for c, and
    about E[(ψ_i y_j)²] for A_ij.
    """

    def __init__(self, model: Model, sample: np.ndarray, n_rows: int) -> None:
        self._model = model
        self._outside = complement(model.filters)
        points = model.points(sample)
        gradient = model.score(points)[1]
        information, axes = _information(model, sample)
        self._tilt = axes / np.sqrt(n_rows * np.maximum(information, _WEAK_INFORMATION))
        self._shift = axes / np.sqrt(n_rows * np.maximum(information + 1, 1))
        self._shear = 1 / np.sqrt(n_rows * (gradient**2 @ points.T**2 / len(sample) + 0.1))
        self.size = model.filters.size + len(points)

    def model_at(self, step: np.ndarray) -> Model:
        filters, offset, laws = self._model
        table = step.reshape(len(filters), -1)
        shear = table[:, : len(filters)] * self._shear
        tilt = self._tilt @ table[:, len(filters) : -1] @ self._outside
        shift = self._shift @ table[:, -1]
        return Model(filters + shear @ filters + tilt, offset + shear @ offset + shift, laws)

    def pull_back(self, filters_slope: np.ndarray, offset_slope: np.ndarray) -> np.ndarray:
        filters, offset, _ = self._model
        shear = (filters_slope @ filters.T + np.outer(offset_slope, offset)) * self._shear
        tilt = self._tilt.T @ filters_slope @ self._outside.T
        return np.column_stack([shear, tilt, self._shift.T @ offset_slope]).ravel()
