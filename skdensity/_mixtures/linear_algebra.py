"""Inverses of many small positive definite matrices at once."""

from __future__ import annotations

import numpy as np

# Up to this size, elimination in all matrices at once beats one call of LAPACK for each.
_LARGEST_SWEPT = 16
# A shorter last axis is joined with a longer first one, or NumPy's inner loops would be too short.
_SHORT_AXIS = 32


def invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and log determinants of matrices of shape (..., d, d, n).

    The matrices run along the last axis, where NumPy's loops are fast. The accuracy does not depend
    on the units of the d coordinates.
    """
    if matrices.ndim == 4 and matrices.shape[-1] < min(len(matrices), _SHORT_AXIS):
        k, d, _, n = matrices.shape
        inverses, log_det = invert(matrices.transpose(1, 2, 0, 3).reshape(d, d, k * n))
        return inverses.reshape(d, d, k, n).transpose(2, 0, 1, 3), log_det.reshape(k, n)
    if matrices.shape[-2] > min(_LARGEST_SWEPT, 2 + matrices.shape[-1]):
        return _invert_each(np.moveaxis(matrices, -1, -3))
    result = matrices.copy()
    log_det = np.zeros(matrices.shape[:-3] + matrices.shape[-1:])
    for j in range(matrices.shape[-2]):
        pivot = result[..., j, j, :].copy()
        log_det += np.log(pivot)
        if matrices.shape[-2] > 1:
            ratios = result[..., j, :, :] / pivot[..., None, :]
            result -= ratios[..., :, None, :] * result[..., j, None, :, :]
            result[..., j, :, :] = result[..., :, j, :] = ratios
        result[..., j, j, :] = -1 / pivot
    return np.negative(result, out=result), log_det


def _invert_each(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scales = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    units = scales[..., :, None] * scales[..., None, :]
    correlations = matrices / units
    pivots = np.diagonal(np.linalg.cholesky(correlations), axis1=-2, axis2=-1)
    inverses = np.linalg.inv(correlations) / units
    return np.moveaxis(inverses, -3, -1), 2 * np.log(pivots * scales).sum(axis=-1)
