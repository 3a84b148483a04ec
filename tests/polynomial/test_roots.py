"""The bracketed Newton iteration behind every quantile, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdensity._core.roots import bracketed_newton


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("contraction", [None, 0.7])
def test_roots_are_found_from_starts_where_plain_newton_diverges(sign, contraction):
    roots, start = np.linspace(-9, 9, 7), np.full(7, 15.0)

    def newton_step(points, index):
        offsets = points - roots[index]
        return sign * np.arctan(offsets), points - np.arctan(offsets) * (1 + offsets**2)

    found = bracketed_newton(
        newton_step, start, (-20.0 * sign, 20.0 * sign), step_tol=1e-13, contraction=contraction
    )
    assert_allclose(found, roots, atol=1e-12)
    assert (start == 15).all()


def test_bisection_takes_over_where_there_is_no_newton_step():
    def no_step(points, index):
        return points**3 - 2, np.full(len(points), np.nan)

    assert_allclose(bracketed_newton(no_step, np.ones(1), (0.0, 2.0)), np.cbrt(2), rtol=1e-14)
