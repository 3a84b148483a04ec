"""The check that a solved model is the density that the search took it for.

The solvers see a polynomial's coefficients, and users its roots. Where rounding has let the
polynomial go negative the two differ: the coefficients then claim a likelihood that no density has.
"""

from __future__ import annotations

import math

import numpy as np

from .._densities.polynomial_density import PolynomialDensity
from .._model.nested_models import NEGLIGIBLE_MASS, NestedModels
from .._model.observations import Observations

# How many rows of each kind are compared. A wrong integral shows at any one of them.
_N_ROWS = 256
# The mean difference in log-likelihood, and the dip in a shape as a share of the peak, that are
# taken for rounding. With less, sound fits of a high degree would be passed over.
_LIKELIHOOD_TOL, _SHAPE_TOL = 1e-6, 1e-7


@np.errstate(all="ignore")
def is_sound(density: PolynomialDensity, nested: NestedModels) -> bool:
    """Tell whether a density has the likelihood of its coefficients, its support and its shape."""
    data = _thinned(nested.warped.as_terms()).standardised(density.loc, density.scale)
    rows, log_scale = density.basis.design(data)
    claimed = np.log(density.coefficients @ rows) + log_scale
    actual = density.log_standard_likelihoods(data)
    if not np.average(np.abs(claimed - actual), weights=np.abs(data.all_counts)) <= _LIKELIHOOD_TOL:
        return False
    inside = np.diff(density.cdf(np.array([density.start, density.end])))[0]
    if nested.cut != (-math.inf, math.inf) and inside < 1 - NEGLIGIBLE_MASS:
        return False
    return nested.constraints.shape is None or _has_shape(density, nested.constraints.shape)


def _thinned(data: Observations) -> Observations:
    values, bounds = (
        np.linspace(0, len(part) - 1, min(len(part), _N_ROWS)).round().astype(np.intp)
        for part in (data.values, data.bounds)
    )
    return Observations(
        data.values[values], data.counts[values], data.bounds[bounds], data.interval_counts[bounds]
    )


def _has_shape(density: PolynomialDensity, shape: str) -> bool:
    heights = density.relative_heights()
    # How far each point lies below the highest one to its left, and to its right.
    fallen = np.maximum.accumulate(heights) - heights
    to_rise = np.maximum.accumulate(heights[::-1])[::-1] - heights
    dips = {"increasing": fallen, "decreasing": to_rise, "unimodal": np.minimum(fallen, to_rise)}
    return bool(dips[shape].max(initial=0) <= _SHAPE_TOL)
