"""The table of the models tried, which the estimators keep as `selection_results_`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.scores import information_criterion


def score_entries(log_likelihood: float, n_rows: float, n_parameters: float) -> dict[str, Any]:
    """Return the entries of one model's row that compare it with the others."""
    return {
        "log_likelihood": log_likelihood,
        "n_parameters": n_parameters,
        "aic": information_criterion("aic", log_likelihood, n_rows, n_parameters),
        "bic": information_criterion("bic", log_likelihood, n_rows, n_parameters),
    }


def as_table(rows: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    """Turn a list of rows into a dict of columns."""
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
