"""A built-in family is one class. This one is known to no other file."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.utils import get_tags

from skdensity import EmpiricalBayes, KieferWolfowitzNPMLE
from skdensity._likelihoods import Likelihood, base

from .samples import coverage, error


@pytest.fixture(autouse=True)
def family():
    @dataclasses.dataclass(eq=False)
    class Lognormal(Likelihood):
        """log x is normal about log θ, with the variance 1 / exposure. Zero is no valid x."""

        values: np.ndarray
        exposure: np.ndarray

        name = "lognormal"
        keywords = ("exposure",)
        nonnegative, closed = True, False
        limits = np.array([[0.0], [np.inf]])
        centre = property(lambda self: np.log(self.values))
        precision = property(lambda self: self.exposure)

        @classmethod
        def read(cls, X, settings, exposure=1.0):
            base.refuse_cells(X.T <= 0, X.T, "X must be positive, but has {}.")
            return cls(X.T, base.read_per_cell(exposure, "exposure", X.shape))

        def to_state(self):
            return {"values": self.values, "exposure": self.exposure}

        @classmethod
        def from_state(cls, state):
            return cls(state["values"], state["exposure"])

        def interior(self):
            return self.to_working(self.limits)

        def to_working(self, parameters):
            return np.log(np.maximum(parameters, 1e-100))

        def to_parameters(self, points):
            return np.exp(points)

        def log_peak(self):
            return (0.5 * np.log(self.exposure / (2 * np.pi)) - self.centre).sum(axis=0)

        def log_kernel(self, points):
            return -0.5 * (self.exposure[:, None] * (self.centre[:, None] - points) ** 2).sum(0)

    yield
    del base.BY_NAME["lognormal"]


RNG = np.random.default_rng(0)
EXPOSURE = RNG.uniform(2, 6, (400, 1))
LOGS = RNG.normal(0, 0.6, (400, 1))
X = np.exp(RNG.normal(LOGS, EXPOSURE**-0.5))


def test_empirical_bayes_takes_it_with_gaps_and_side_information():
    rows = np.where(np.arange(400)[:, None] % 20, X, np.nan)
    model = EmpiricalBayes("lognormal", precision_dependence=True).fit(rows, exposure=EXPOSURE)
    posterior = pickle.loads(pickle.dumps(model.posterior(rows, exposure=EXPOSURE)))
    assert 0.86 < coverage(posterior, np.exp(LOGS)) < 0.95
    assert error(np.log(posterior.median()), LOGS) < 0.75 * error(np.log(X), LOGS)
    assert np.isfinite(model.transform([[np.nan]], exposure=3.0)).all()
    assert get_tags(model).input_tags.positive_only
    with pytest.raises(ValueError, match="outside the range"):
        EmpiricalBayes("lognormal", null=0).fit(X)


def test_the_npmle_takes_it_and_agrees_with_the_normal_family():
    grid = np.linspace(-2, 2, 21)
    ours = KieferWolfowitzNPMLE("lognormal", grid=np.exp(grid)).fit(X, exposure=EXPOSURE)
    normal = KieferWolfowitzNPMLE(grid=grid).fit(np.log(X), scale=EXPOSURE**-0.5)
    assert_allclose(ours.log_likelihood_, normal.log_likelihood_ - np.log(X).sum(), atol=1e-4)
