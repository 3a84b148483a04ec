"""Checks that a base suits the shape and the support asked for, and the data."""

from __future__ import annotations

import math

import numpy as np

from .bases.base import BaseDensity
from .constraints import DensityConstraints, UnsuitableError
from .observations import Observations


def check_shape(base: BaseDensity, constraints: DensityConstraints) -> None:
    for shape in (constraints.shape, "symmetric" if constraints.symmetric else None):
        if shape is None or shape in base.shapes:
            continue
        if not base.has_polynomial_slope:
            raise UnsuitableError(
                f"The {base.name} base takes no shape but symmetry. For shape={shape!r}, use "
                "base='auto' or 'uniform'."
            )
        reason = (
            "its support has one end, and a symmetric support has two or none"
            if shape == "symmetric"
            else f"it falls to 0 on the {'left' if shape == 'decreasing' else 'right'}"
        )
        others = "'uniform' or 'exponential'" if shape == "decreasing" else "'uniform'"
        raise UnsuitableError(
            f"A density with the {base.name} base cannot be {shape}, because {reason}. Use "
            f"base={others}, or drop that constraint."
        )


def check_support(base: BaseDensity, constraints: DensityConstraints, data: Observations) -> None:
    start, end = base.support(constraints)
    start, end = -math.inf if start is None else start, math.inf if end is None else end
    where = f"the support ({start:.15g}, {end:.15g}) of the {base.name} base"
    check_inside(start, end, where, constraints, data)


def check_inside(
    start: float, end: float, where: str, constraints: DensityConstraints, data: Observations
) -> None:
    if start >= end:
        raise UnsuitableError(f"Nothing lies inside {where}. Check loc, scale and support.")
    extremes = [float(value) for value in (*data.values[:1], *data.values[-1:])]
    outside = [value for value in extremes if not start <= value <= end]
    outside += data.bounds[(data.bounds[:, 1] <= start) | (data.bounds[:, 0] >= end)][:1].tolist()
    if outside:
        negative = start == 0 and np.max(outside[0]) < 0
        raise UnsuitableError(
            f"{'Negative values in data: ' if negative else 'The value '}{outside[0]} is outside "
            f"{where}. Widen `support`, choose another base, or drop such rows."
        )
    if constraints.mode is not None and not start <= constraints.mode <= end:
        raise UnsuitableError(f"mode={constraints.mode} is outside {where}. Move one or the other.")
    touching = {start, end} & {*extremes, constraints.mode}
    if constraints.vanishing_order and touching:
        point = touching.pop()
        raise UnsuitableError(
            f"boundary={constraints.boundary!r} makes the density 0 at the ends of {where}, but "
            f"{'the mode' if point == constraints.mode else 'a value'} lies on the end {point}. "
            "Widen `support`, use boundary='free', or give rounded values as intervals with "
            "`upper`."
        )
