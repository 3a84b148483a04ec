"""Exponential families as matrix products.

Their log kernel is η(u)·T_i + c_i. So the kernels of a block are one product, and the derivatives
of Σ_i r_i L_i(u) follow from the sums of r_i T_i and r_i T_i T_iᵀ, which are another. The terms of
η·T cancel, so this form is used only where that costs few digits. Elsewhere the families' plain
formulas apply.
"""

from __future__ import annotations

import copy

import numpy as np

from ..._core.runtime import row_chunks
from ..._likelihoods import Likelihood

# The largest size of the terms that cancel. It keeps the error of a log kernel near 1e-11; a larger
# one would give more data the fast form, and fewer digits.
_LARGEST_CANCELLATION = 2e5
# The same for single precision, where the error is then below 1e-4, and far less on average.
_LARGEST_SINGLE_CANCELLATION = 500.0


class ExponentialForm:
    """The features of a row are the parts of T that vary from row to row, then 1, then c.

    `cancellation` is the largest size of the terms that cancel, and `dtype` that of the kernels.
    """

    def __init__(self, rows: Likelihood, origin: np.ndarray, cancellation: float) -> None:
        self._rows, self._origin, self._cancellation = rows.take(slice(2)), origin, cancellation
        self.dtype: type[np.floating] = np.float64
        parts = self._rows.statistics(origin)
        self._varying = [part.shape[1] > 1 for part in parts]
        varies = np.repeat(self._varying, [len(part) for part in parts])
        shared = np.where(varies, 0.0, np.concatenate([part[:, 0] for part in parts]))
        self._to_statistics = np.column_stack([np.eye(len(varies))[:, varies], shared])
        self._pairs = np.triu_indices(self._to_statistics.shape[1])

    @classmethod
    def if_accurate(cls, rows: Likelihood) -> ExponentialForm | None:
        """Return the form, unless the family has none or it would lose too many digits."""
        if len(rows) < 2:
            return None
        some = rows.take(slice(None, None, 1 + len(rows) // 512))
        origin = np.clip(some.centre.mean(axis=1), *some.interior())
        largest = np.max([rows.take(span).rounding_gain(origin) for span in row_chunks(len(rows))])
        return cls(rows, origin, largest) if largest < _LARGEST_CANCELLATION else None

    def in_single_precision(self) -> ExponentialForm:
        """Return the form in single precision, or itself if that would lose too many digits."""
        if self._cancellation > _LARGEST_SINGLE_CANCELLATION:
            return self
        form = copy.copy(self)
        form.dtype = np.float32
        return form

    def features(self, rows: Likelihood) -> np.ndarray:
        """Return the features of `rows`, with one column for each row."""
        parts = zip(rows.statistics(self._origin), self._varying, strict=True)
        constant = rows.log_kernel(self._origin[:, None, None])
        varying = [part for part, varies in parts if varies]
        return np.concatenate([*varying, np.ones_like(constant), constant], dtype=self.dtype)

    def natural(self, points: np.ndarray) -> np.ndarray:
        """Return the matrix that takes features to log kernels at `points`."""
        natural = self._rows.natural(points, self._origin) @ self._to_statistics
        return np.concatenate([natural, np.ones((len(points), 1))], axis=1, dtype=self.dtype)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """Return the matrices, of shape (k, d, p), that take all features but c to scores."""
        slopes = self._rows.natural_slope(points, self._origin)
        k, d, _ = slopes.shape
        return (slopes.reshape(k * d, -1) @ self._to_statistics).reshape(k, d, -1)

    @property
    def n_features(self) -> int:
        return self._to_statistics.shape[1] + 1

    @property
    def n_products(self) -> int:
        return len(self._pairs[0])

    def products(self, features: np.ndarray) -> np.ndarray:
        """Return the products of pairs of features."""
        return features[self._pairs[0]] * features[self._pairs[1]]

    def moments(
        self, points: np.ndarray, sums: np.ndarray, with_hessian: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return Σ r, Σ r s, Σ r s sᵀ and `second_order`, given the sums of r × `products`.

        Here s is the score. Unless `with_hessian`, the sums are of r × all features but c, and
        Σ r s sᵀ is NaN.
        """
        slopes = self.slopes(points)
        if with_hessian:
            moments = np.empty((len(points), slopes.shape[2], slopes.shape[2]))
            a, b = self._pairs
            moments[:, a, b] = moments[:, b, a] = sums
            sums, squares = moments[:, -1], slopes @ moments @ slopes.transpose(0, 2, 1)
        else:
            squares = np.full((len(points), 1, 1), np.nan)
        second = self._rows.second_order_from(points, sums @ self._to_statistics.T)
        return sums[:, -1], np.einsum("kdp,kp->kd", slopes, sums), squares, *second
