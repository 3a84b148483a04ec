"""A link between two columns of labels: how much likelier each pair is than by chance.

With n[f, c] the rows that have label f of the finer column and c of the coarser, and m the coarser
column's shares, the ratio is ``(n[f, c] / m[c] + a) / (n[f] + a)``. The number a of rows that draw
it towards 1 is tiny where one column fixes the other, as a city does its state. The ratios are a
sparse matrix plus one of rank one, so a link between long lists of labels stays small.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

# Up to this many pairs of labels, a dense matrix is faster.
_MOST_DENSE = 2**16


class Link(NamedTuple):
    """The ratios `matrix + outer(left, right)`, from the labels of `source` to `target`'s."""

    source: int
    target: int
    matrix: Any
    left: np.ndarray
    right: np.ndarray
    is_fixed: bool

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Link:
        """Undo `to_state`."""
        shape = len(state["left"]), len(state["right"])
        matrix = matrix_of(state["values"], state["rows"], state["columns"], shape)
        ends = state["source"], state["target"]
        return cls(*ends, matrix, state["left"], state["right"], state["is_fixed"])

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        rows, columns, values = sparse.find(self.matrix)
        return {
            "source": self.source,
            "target": self.target,
            "rows": rows,
            "columns": columns,
            "values": values,
            "left": self.left,
            "right": self.right,
            "is_fixed": self.is_fixed,
        }

    def reversed(self) -> Link:
        """Return the same link, from its other end."""
        matrix = self.matrix.T.tocsr() if sparse.issparse(self.matrix) else self.matrix.T
        return Link(self.target, self.source, matrix, self.right, self.left, self.is_fixed)

    def rows(self, codes: np.ndarray) -> np.ndarray:
        """Return the ratios of all the target's labels, for each of the source's `codes`."""
        return np.asarray(self.matrix[codes] + np.outer(self.left[codes], self.right))

    def pairs(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the ratio of each pair of codes."""
        return np.asarray(
            np.ravel(self.matrix[source, target]) + self.left[source] * self.right[target]
        )

    def send(self, weights: np.ndarray) -> np.ndarray:
        """Sum the ratios over the source's labels, which have `weights` along the last axis."""
        flat = weights.reshape(-1, len(self.left))
        sums = flat @ self.matrix + np.outer(flat @ self.left, self.right)
        return np.asarray(sums.reshape(*weights.shape[:-1], len(self.right)))


def matrix_of(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> Any:
    """Return the dense or sparse matrix in which the `values` at each place are added up."""
    if shape[0] * shape[1] > _MOST_DENSE:
        return sparse.csr_array((values, (rows, columns)), shape=shape)
    return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)
