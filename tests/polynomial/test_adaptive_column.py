"""The fit of one column with the adaptive base, as other packages call it."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdensity.polynomial._adaptive.density import AdaptiveDensity
from skdensity.polynomial._adaptive.fit import fit_adaptive_column


def test_column_fit_is_close_to_the_truth_and_survives_its_state():
    truth = stats.lognorm(1.0)
    fit = fit_adaptive_column(truth.rvs(1000, random_state=0), support=(0.0, np.inf))
    density, q = fit.density, np.linspace(0.001, 0.999, 500)
    x = truth.ppf(q)
    assert fit.converged
    assert np.mean(truth.logpdf(x) - density.logpdf(x)) < 0.01
    assert_allclose(density.cdf(density.ppf(q)), q, rtol=1e-10)
    assert_allclose(density.sf(density.isf(q)), q, rtol=1e-10)
    assert_array_equal(AdaptiveDensity.from_state(density.to_state()).logpdf(x), density.logpdf(x))
