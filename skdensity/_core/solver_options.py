"""The reading of `solver_options`, for every solver that is our own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .validation import check_int, check_real


def read_solver_options(
    solver: str, options: Mapping[str, Any] | None, **defaults: Any
) -> dict[str, Any]:
    """Return `defaults`, overridden by the user's `options`.

    A name that is not among `defaults` is refused. `tol` and `max_iter` are checked here, and any
    other value by the solver that reads it.
    """
    given = dict(options or {})
    if unknown := [name for name in given if name not in defaults]:
        takes = " and ".join(map(repr, defaults)) or "none"
        raise ValueError(
            f"solver_options has {unknown}, which solver={solver!r} does not know: it takes "
            f"{takes}. Drop them, or choose the solver that they belong to."
        )
    if "tol" in given:
        given["tol"] = check_real(given["tol"], "solver_options['tol']", above=0)
    if "max_iter" in given:
        given["max_iter"] = check_int(given["max_iter"], "solver_options['max_iter']", 1)
    return {**defaults, **given}
