"""`BatchDistribution`'s shapes and its search for quantiles, against SciPy's own distributions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdensity._distributions.batch import BatchDistribution
from skdensity._distributions.batch_kind import BatchKind


class Known(BatchKind, name="known to scipy"):
    """Gamma or Poisson distributions, with a poor coordinate for the search."""

    rows_at_once, values_at_once = 3, 7

    def __init__(self, family, a):
        self.family, self.a, self.law = family, a, getattr(stats, family)

    def __len__(self):
        return len(self.a)

    def take(self, rows):
        return Known(self.family, self.a[rows])

    def to_state(self):
        return {"family": self.family, "a": self.a}

    @classmethod
    def from_state(cls, state):
        return cls(**state)

    def limits(self):
        return 0.0, np.inf

    def log_density(self, x, rows):
        return self.law.logpdf(x, self.a[rows])

    def log_mass(self, x, rows):
        return self.law.logpmf(x, self.a[rows])

    def log_tail(self, x, rows, right):
        return (self.law.logsf if right else self.law.logcdf)(x, self.a[rows])

    def moments(self):
        return self.law.mean(self.a), self.law.std(self.a)

    def value_at(self, z, rows):
        return np.exp(z) if self.family == "gamma" else np.floor(np.exp(z))


A = np.array([0.3, 1.0, 2.5, 7.0, 40.0, 900.0, 1e4])


@pytest.mark.parametrize("family", ["gamma", "poisson"])
def test_methods_match_scipy(family):
    ours, theirs = BatchDistribution(Known(family, A)), getattr(stats, family)(A)
    q = np.array([1e-10, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6, np.nan, 2.0])[:, None]
    x = np.array([-np.inf, -1, 1, 3, 50, np.nan])[:, None]
    for name, argument in [("ppf", q), ("isf", q), ("cdf", x), ("sf", x), ("cdf", A), ("ppf", 0.2)]:
        assert_allclose(getattr(ours, name)(argument), getattr(theirs, name)(argument), rtol=1e-8)
    name = "pdf" if family == "gamma" else "pmf"
    assert_allclose(getattr(ours, name)(x), getattr(theirs, name)(x))
    for name in ["mean", "median", "std", "var"]:
        assert_allclose(getattr(ours, name)(), getattr(theirs, name)())
    assert_allclose(ours.interval(0.8), theirs.interval(0.8))
    assert_array_equal(ours.support(), [np.zeros(7), np.full(7, np.inf)])


def test_indexing_pickling_and_draws():
    batch = pickle.loads(pickle.dumps(BatchDistribution(Known("gamma", A))))
    assert len(batch) == 7
    for rows in [slice(1, None, 2), A > 2, [4, 0], -1, slice(0)]:
        assert_array_equal(batch[rows].mean(), A[rows])
        assert batch[rows].cdf(1.0).shape == A[rows].shape
    assert_allclose(batch[2].cdf([1, 2, 3]), stats.gamma(2.5).cdf([1, 2, 3]))
    assert [one.mean() for one in batch] == list(A)
    assert batch.rvs(random_state=0).shape == (7,)
    assert stats.kstest(batch.cdf(batch.rvs((20, 7), random_state=0)).ravel(), "uniform")[1] > 0.01
    with pytest.raises(ValueError, match=r"values\[:, None\]"):
        batch.cdf([1, 2])
    with pytest.raises(ValueError, match="n_draws, 7"):
        batch.rvs(100)
