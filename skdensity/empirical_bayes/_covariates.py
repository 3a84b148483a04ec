"""Covariates as numbers, with an indicator column for each label."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.runtime import warn
from .._tables.numbers import as_float_array
from .._tables.schema import UNSEEN, Schema
from .._tables.table import column_names


class Design(NamedTuple):
    """`values` have shape (p, n). Each of `labels` is the start and the end of some indicators."""

    values: np.ndarray
    labels: tuple[tuple[int, int], ...] = ()


class CovariateEncoder(NamedTuple):
    """What `fit` saw of the covariates. Without labels or dates they need no `schema`.

    `codes[j]` are the labels of column j that have a coefficient, and `shares[j]` their shares of
    the rows. Any other label, or a missing one, is read as those shares: an average row.
    """

    schema: Schema | None = None
    codes: tuple[np.ndarray | None, ...] = ()
    shares: tuple[np.ndarray | None, ...] = ()

    @classmethod
    def learn(cls, covariates: Any, weights: np.ndarray) -> CovariateEncoder:
        """`weights` are 0 for the rows that measure nothing."""
        if covariates is None:
            return cls()
        _check_shape(np.shape(covariates), len(weights))
        schema, matrix = Schema.learn(covariates, "covariates", weights=weights)
        if schema.all_numbers and all(field.categories is None for field in schema.columns):
            return cls()
        codes: list[np.ndarray | None] = [None] * len(schema.columns)
        shares = list(codes)
        for j, (field, values) in enumerate(zip(schema.columns, matrix.T, strict=True)):
            if field.categories is not None:
                known = values >= 0
                totals = np.bincount(values[known].astype(np.intp), weights[known])
                # The coefficient of a label with one row would be that row's own noise.
                kept = np.flatnonzero(totals > 1)
                if field.kind != "ordered":
                    kept = kept[np.argsort([str(name) for name in field.categories[kept]])]
                codes[j], shares[j] = kept, totals[kept] / totals[kept].sum()
        return cls(schema, tuple(codes), tuple(shares))

    def encode(self, covariates: Any, n_rows: int, *, warn_if_unseen: bool = True) -> Design:
        if covariates is None:
            return Design(np.empty((0, n_rows)))
        if self.schema is None:
            array = as_float_array(covariates, "covariates")
            _check_shape(array.shape, n_rows)
            return Design(array.reshape(n_rows, -1).T)
        _check_shape(np.shape(covariates), n_rows)
        matrix = self.schema.encode(covariates, "covariates")
        blocks, labels = [np.empty((0, n_rows))], []
        for field, values, codes, shares in zip(
            self.schema.columns, matrix.T, self.codes, self.shares, strict=True
        ):
            if codes is None or shares is None:
                blocks.append(as_float_array(values, f"Column {field.name!r} of covariates")[None])
                continue
            if warn_if_unseen and (count := np.count_nonzero(values == UNSEEN)):
                warn(
                    f"Column {field.name!r} of covariates has {count} row(s) with a label that fit "
                    "did not see. They get the prior of a row whose label is unknown."
                )
            matches, start = values == codes[:, None], sum(map(len, blocks))
            blocks.append(np.where(matches.any(axis=0), matches, shares[:, None]))
            labels.append((start, start + len(codes)))
        return Design(np.vstack(blocks), tuple(labels))

    def names(self, covariates: Any, n_columns: int) -> np.ndarray:
        """Return a name for each of the `n_columns` columns of the design."""
        if self.schema is None:
            given = column_names(covariates) or [getattr(covariates, "name", None)] * n_columns
            return np.array([_name(name, j) for j, name in enumerate(given)], dtype=object)
        names = []
        for j, (field, codes) in enumerate(zip(self.schema.columns, self.codes, strict=True)):
            name = _name(field.name, j)
            labels: Any = field.categories
            names += [name] if codes is None else [f"{name}={label}" for label in labels[codes]]
        return np.array(names, dtype=object)

    def to_state(self) -> dict[str, Any] | None:
        if self.schema is None:
            return None
        schema = self.schema.to_state()
        return {"schema": schema, "codes": list(self.codes), "shares": list(self.shares)}

    @classmethod
    def from_state(cls, state: Mapping[str, Any] | None) -> CovariateEncoder:
        if state is None:
            return cls()
        return cls(
            Schema.from_state(state["schema"]), tuple(state["codes"]), tuple(state["shares"])
        )


def _name(name: Any, position: int) -> str:
    return name if isinstance(name, str) and name else f"x{position}"


def _check_shape(shape: tuple[int, ...], n_rows: int) -> None:
    if len(shape) not in (1, 2) or shape[0] != n_rows:
        raise ValueError(
            f"covariates has shape {shape}, but X has {n_rows} rows. Give one row of "
            "covariates for each, as an array of shape (n_samples, n_covariates)."
        )
