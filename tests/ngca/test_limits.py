"""Work past the stated limits is refused before it starts, and a missed target is reported."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skdensity import SparseNGCA
from skdensity.ngca import _limits
from skdensity.ngca._pursuit.subspace_search import ProjectionPursuit
from skdensity.ngca._relaxation import solver

from .samples import unmixed


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((200, 5), {"n_test_functions": 10**7}, "limit of 15,000. Lower n_test_functions"),
        ((200, 5), {"n_test_functions": 4000, "whiten": False}, "3,000 with whiten=False"),
        ((80_000, 2), {"n_test_functions": 10_000}, "sample of the rows"),
        ((200, 5), {"n_stages": 10**7}, "n_stages must be an integer from 1 to 10000"),
        ((200, 5), {"n_components": 301}, "at most 300 components"),
        ((1500, 72), {"solver": "cvxpy"}, "2,628 equations.*solver='auto'"),
        ((1500, 60), {"solver": "ipm", "n_test_functions": 12_000}, "equations × test functions"),
        (
            (200, 5),
            {"solver": "dual_extrapolation", "whiten": False, "n_test_functions": 1001},
            "limit of 1,000",
        ),
        ((3, 50_001), {}, "at most 50,000 columns.*PCA"),
    ],
    ids=str,
)
def test_too_much_work_is_refused_before_any_search(shape, settings, message, monkeypatch):
    monkeypatch.delattr(ProjectionPursuit, "_add_axes")
    with pytest.raises(ValueError, match=message):
        SparseNGCA(**settings).fit(np.random.default_rng(0).random(shape))


@pytest.mark.parametrize(("n_rows", "most"), [(10**7, 1250), (25_000, 4000), (4000, 50_000)])
def test_the_widest_tables_are_those_stated(n_rows, most):
    _limits.check_shape(n_rows, most)
    with pytest.raises(ValueError, match=f"at most {most:,} columns"):
        _limits.check_shape(n_rows, most + 1)


def test_auto_stops_at_the_limit_on_components(monkeypatch):
    monkeypatch.setattr(_limits, "MAX_COMPONENTS", 1)
    with pytest.raises(ValueError, match="needs 2 or more"):
        SparseNGCA(random_state=0).fit(np.random.default_rng(0).random((500, 4)))


def test_trace_minimisation_says_when_it_misses_its_target(monkeypatch):
    monkeypatch.setattr(solver, "_MAX_TRACE_STEPS", 1)
    model = SparseNGCA("trace", residual_tolerance=0.3, n_stages=1, refine=False, random_state=0)
    with pytest.warns(ConvergenceWarning, match="did not reach residual_tolerance"):
        model.fit(unmixed("A", 500, 4))
    assert not model.converged_
    assert model.objective_ > 0.3**2
