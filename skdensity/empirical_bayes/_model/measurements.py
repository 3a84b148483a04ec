"""Rows of data with what the families do not know of: missing cells, exact cells and covariates."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.merging import sort_rows
from ..._likelihoods import Likelihood, rows_from_state, rows_to_state, vague_cells


@dataclasses.dataclass(eq=False)
class Measurements:
    """n rows that measure d parameters each. Arrays have the rows on their last axis.

    Where a cell is `missing`, `rows` holds a stand-in. Where it is `exact`, `rows` holds its value
    and a stand-in for its standard error. `rows` treats the cells as independent: the errors'
    `correlation` has shape (d, d, n or 1). `covariates` has shape (p, n), and each of `labels` is
    the start and the end of one label's indicators in it. `log_size`, of shape (d, n), is the log
    of the standard error, exposure, trials or df if the prior uses it.
    """

    rows: Likelihood
    missing: np.ndarray
    exact: np.ndarray
    covariates: np.ndarray
    log_size: np.ndarray | None = None
    correlation: np.ndarray | None = None
    labels: tuple[tuple[int, int], ...] = ()

    def __len__(self) -> int:
        return self.missing.shape[1]

    @property
    def n_columns(self) -> int:
        return len(self.missing)

    @property
    def has_side_information(self) -> bool:
        return len(self.covariates) > 0 or self.log_size is not None

    def take(self, index: slice | np.ndarray) -> Measurements:
        """Return the rows at `index`, a slice or an array of positions."""
        parts: dict[str, Any] = {
            name: value[..., index]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray) and (name != "correlation" or value.shape[-1] > 1)
        }
        return dataclasses.replace(self, rows=self.rows.take(index), **parts)

    def columns(self) -> list[Measurements]:
        """Return each column on its own."""
        if self.n_columns == 1:
            return [self]
        return [
            Measurements(
                rows,
                self.missing[j : j + 1],
                self.exact[j : j + 1],
                self.covariates,
                None if self.log_size is None else self.log_size[j : j + 1],
                labels=self.labels,
            )
            for j, rows in enumerate(self.rows.factors())
        ]

    def merged(self, weights: np.ndarray) -> tuple[Measurements, np.ndarray]:
        """Return the distinct rows that say something, in an order set by their values alone."""
        kept = np.flatnonzero((weights > 0) & ~self.missing.all(axis=0))
        table = self if len(kept) == len(self) else self.take(kept)
        if not len(kept):
            return table, weights[kept]
        keys = [*table.rows.columns(), *table.covariates]
        keys += [row for mask in (table.missing, table.exact) for row in mask if row.any()]
        if table.correlation is not None and table.correlation.shape[-1] > 1:
            keys += list(table.correlation.reshape(-1, len(table)))
        order, starts = sort_rows(keys)
        return table.take(order[starts]), np.add.reduceat(weights[kept][order], starts)

    def without_vague_cells(self, weights: np.ndarray) -> Measurements:
        """Mark as missing the cells whose errors are so large that they say nothing."""
        widths = np.broadcast_to(self.rows.width, self.missing.shape)
        columns = zip(self.rows.centre, widths, weights * ~self.missing, strict=True)
        vague = np.array([vague_cells(*column) for column in columns]) & ~self.exact
        return dataclasses.replace(self, missing=self.missing | vague) if vague.any() else self

    def warn_if_implausible(self, weights: np.ndarray, nulls: list[float]) -> None:
        """Warn if the complete rows seem filtered, or vary far less than their noise would."""
        usable = weights * ~(self.missing | self.exact).any(axis=0)
        if len(kept := np.flatnonzero(usable)):
            rows = self.rows if len(kept) == len(self) else self.rows.take(kept)
            rows.warn_if_filtered(usable[kept], np.array(nulls)[:, None])
            rows.warn_if_underdispersed(usable[kept])

    def to_state(self) -> dict[str, Any]:
        return {
            "rows": rows_to_state(self.rows),
            "missing": self.missing,
            "exact": self.exact,
            "covariates": self.covariates,
            "log_size": self.log_size,
            "correlation": self.correlation,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Measurements:
        correlation = state.get("correlation")
        if state.get("covariance") is not None:  # As format 2 has it.
            correlation = correlation_of(state["covariance"].transpose(2, 0, 1))
        return cls(
            rows=rows_from_state(state["rows"]),
            missing=state["missing"],
            exact=state["exact"],
            covariates=state["covariates"],
            log_size=state["log_size"],
            correlation=correlation,
        )


def correlation_of(covariances: np.ndarray) -> np.ndarray | None:
    """Turn covariances (n, d, d) into correlations (d, d, n or 1), or None if all are 0."""
    if np.count_nonzero(covariances) == len(covariances) * covariances.shape[1]:
        return None
    scale = np.sqrt(np.einsum("ndd->nd", covariances))
    correlations = covariances / scale[:, :, None] / scale[:, None]
    shared = np.ptp(correlations, axis=0).max() < 1e-14
    return correlations[: 1 if shared else None].transpose(1, 2, 0)
