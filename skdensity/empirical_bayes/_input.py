"""The reading of rows that may have missing cells, exact cells and covariates.

The families refuse NaN and a standard error of 0 or infinity. So such cells are marked, and the
families see a stand-in from the same column.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._likelihoods import FamilySettings, Likelihood, find_family, read_noise
from .._tables.numbers import as_float_array, check_per_row
from ._covariates import Design
from ._model.measurements import Measurements, correlation_of


def read_measurements(
    X: np.ndarray,
    settings: FamilySettings,
    known: dict[str, Any],
    design: Design,
    with_sizes: bool = False,
) -> Measurements:
    """Bind `X`, in which NaN is a missing cell, and its per-row keywords to the family."""
    family, built_in = find_family(settings.family, known), isinstance(settings.family, str)
    if family.fixed_components:
        raise ValueError(
            "EmpiricalBayes smooths a prior over the parameter's values, which "
            "family='precomputed' does not give. Use KieferWolfowitzNPMLE for it."
        )
    cells = {
        name: check_per_row(value, name, X.shape, allow_inf=name == "scale", allow_nan=True)
        for name, value in known.items()
        if name != "covariance"
    }
    missing, exact, covariance = np.isnan(X), np.zeros(X.shape, dtype=bool), None
    if "covariance" in known:
        given = _blank_missing(known["covariance"], missing)
        scale, covariance = read_noise(np.nan_to_num(X), 1.0, known.get("scale"), given)
        cells["scale"] = np.broadcast_to(scale.T, X.shape)
    if "scale" in cells:
        missing = missing | np.isposinf(cells["scale"])
        if built_in:
            exact = ~missing & (cells["scale"] == 0)
    _refuse_unknown_keywords(cells, missing)
    if not built_in:
        missing = _whole_rows(missing)
    filled = {name: _with_stand_ins(value, missing | exact) for name, value in cells.items()}
    if exact.any():
        # Without any noisy cell to copy, this keeps the standard errors in the units of X.
        size = np.abs(np.where(exact, X, 0.0)).max() or 1.0
        filled["scale"] = np.where((missing | exact).all(axis=0), size, filled["scale"])
    if not built_in and missing.all():
        # No value is known to be valid in such a family, and no likelihood is needed.
        return unmeasured_rows((len(X), 1), settings, known, design, with_sizes)
    values = _with_stand_ins(X, missing, family.valid_value)
    if missing.any() and "exposure" in filled and family.discrete:
        values = np.where(missing, 0.0, values)
    rows = family.read(values, settings, **_as_keywords(filled))
    if len(rows.centre) != (X.shape[1] if built_in else 1):
        raise ValueError(
            f"The family has {len(rows.centre)} parameters, and EmpiricalBayes takes a family of "
            "your own only with one. Use KieferWolfowitzNPMLE for more."
        )
    missing, exact = missing.T[: len(rows.centre)], exact.T[: len(rows.centre)]
    return Measurements(
        rows,
        missing | (rows.precision == 0),
        exact,
        design.values,
        _log_sizes(cells, rows) if with_sizes else None,
        None if covariance is None else correlation_of(covariance),
        design.labels,
    )


def unmeasured_rows(
    shape: tuple[int, int],
    settings: FamilySettings,
    known: dict[str, Any],
    design: Design,
    with_sizes: bool,
) -> Measurements:
    """Return rows of missing cells, whose posteriors are their priors in any family."""
    normal = FamilySettings("normal", 1.0, settings.df)
    names = _size_names(find_family(settings.family, ()))
    sizes = [known[name] for name in names if name in known and with_sizes]
    noise = {"scale": sizes[0]} if sizes else {}
    if "covariance" in known and with_sizes:
        scale = read_noise(np.zeros(shape), 1.0, None, known["covariance"]).scale
        noise = {"scale": np.broadcast_to(scale.T, shape)}
    return read_measurements(np.full(shape, np.nan), normal, noise, design, with_sizes)


def draw_rows(
    parameters: np.ndarray,
    settings: FamilySettings,
    known: dict[str, Any],
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw a row for each row of `parameters`. An infinite or unknown scale gives NaN."""
    family = find_family(settings.family, known)
    if "scale" not in known or not isinstance(settings.family, str):
        return family.draw(parameters, settings, rng, **known)
    scale = check_per_row(known["scale"], "scale", parameters.shape, allow_inf=True, allow_nan=True)
    exact, missing = scale == 0, np.isnan(scale) | np.isposinf(scale)
    usable = _as_keywords({"scale": _with_stand_ins(scale, exact | missing)})
    rows = family.draw(parameters, settings, rng, **(known | usable))
    return np.where(missing, np.nan, np.where(exact, parameters, rows))


def _as_keywords(cells: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name: value[0, 0] if value.shape == (1, 1) else value for name, value in cells.items()}


def _refuse_unknown_keywords(cells: dict[str, np.ndarray], missing: np.ndarray) -> None:
    for name, value in cells.items():
        if (bad := np.isnan(value) & ~missing).any():
            raise ValueError(
                f"{name} contains NaN in row {int(bad.any(axis=1).argmax())}, where X has a value. "
                f"Give that cell its {name}, or mark it as missing with NaN in X."
            )


def _whole_rows(missing: np.ndarray) -> np.ndarray:
    if (partial := missing.any(axis=1) & ~missing.all(axis=1)).any():
        raise ValueError(
            f"Row {int(partial.argmax())} of X is partly missing. A family of your own reads a row "
            "as a whole, so make all of its cells NaN or none."
        )
    return missing


def _with_stand_ins(values: np.ndarray, unusable: np.ndarray, default: float = 1.0) -> np.ndarray:
    """Replace the unusable cells by the first usable one in their column, or else by `default`."""
    if not unusable.any():
        return values
    values = np.broadcast_to(values, unusable.shape)
    first = values[unusable.argmin(axis=0), np.arange(values.shape[1])]
    return np.where(unusable, np.where(unusable.all(axis=0), default, first), values)


def _blank_missing(covariance: Any, missing: np.ndarray) -> Any:
    """Let the covariances of missing cells be anything, NaN included."""
    matrices = as_float_array(covariance, "covariance", allow_inf=True, allow_nan=True)
    n, d = missing.shape
    if matrices.shape != (n, d, d) or not missing.any():
        return matrices
    return np.where(missing[:, :, None] | missing[:, None], np.eye(d), matrices)


def _size_names(family: type[Likelihood]) -> tuple[str, ...]:
    """Return the keywords that say how precise a row is. The first that is given counts."""
    return family.keywords[:1] if family.selectable else family.keywords


def _log_sizes(cells: dict[str, np.ndarray], rows: Likelihood) -> np.ndarray:
    """Return the log of each cell's size as (d, n), with NaN where it is 0, infinite or unknown."""
    given = (cells[name].T for name in _size_names(type(rows)) if name in cells)
    sizes = next(given, np.full((1, 1), np.nan))
    sizes = np.broadcast_to(sizes[: len(rows.centre)], (len(rows.centre), len(rows)))
    return np.log(np.where((sizes > 0) & (sizes < np.inf), sizes, np.nan))
