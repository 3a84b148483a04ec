"""Where we meet Arrow, SciPy, scikit-learn's routing, threads and pickle."""

import pickle
import subprocess
import sys
import threading
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from packaging.version import parse as parse_version
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_validate
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skdensity import KieferWolfowitzNPMLE, PolyBaseDensity, SparseNGCA
from skdensity._core import runtime
from skdensity.shrinkage import JamesSteinShrinkage, TweedieShrinkage

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": 3 * RNG.laplace(size=200), "b": RNG.gamma(2, 5, 200)})
ERRORS = np.linspace(0.5, 1.5, 200)


@pytest.mark.parametrize("arrow", [pa.table, pa.record_batch])
@pytest.mark.parametrize(
    "model",
    [PolyBaseDensity(2), KieferWolfowitzNPMLE(), SparseNGCA(1), JamesSteinShrinkage()],
    ids=repr,
)
def test_arrow_columns_are_matched_by_name(model, arrow):
    table = arrow(TABLE)
    model = clone(model).fit(table)
    assert list(model.feature_names_in_) == ["a", "b"]
    assert model.score(table) == model.score(TABLE)
    with pytest.raises(ValueError, match="same order"):
        model.score(table.select(["b", "a"]))


def test_arrow_keywords_and_cells_are_checked():
    errors = pa.table({"b": ERRORS, "a": 2 * ERRORS})
    with pytest.raises(ValueError, match="another order"):
        JamesSteinShrinkage().fit(TABLE, scale=errors)
    for column, message in [([1, None], "NaN.*'a'"), (["1", "2"], "'a'.*text")]:
        with pytest.raises(ValueError, match=message):
            JamesSteinShrinkage().fit(pa.table({"a": column, "b": [1.0, 2.0]}))
    dates = pa.array([1, 2], pa.timestamp("s"))
    with pytest.raises(ValueError, match="dates"):
        JamesSteinShrinkage().fit(pa.table({"a": dates, "b": [1.0, 2.0]}))


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="SciPy has them from 1.15")
def test_tweedie_takes_the_random_variables_of_scipy():
    X = TABLE[["a"]].to_numpy()
    normal = stats.Normal(mu=0.0, sigma=2.0)
    assert_allclose(TweedieShrinkage(marginal=normal).fit_transform(X), 0.75 * X, atol=1e-7)
    mixture = stats.Mixture([stats.Normal(mu=mu, sigma=1.0) for mu in (-1.0, 1.0)])
    assert_allclose(TweedieShrinkage(marginal=mixture).fit_transform(X), np.tanh(X), atol=1e-6)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has it from 1.16")
def test_robbins_takes_a_discrete_random_variable():
    counts = np.array([[0.0], [3.0], [8.0]])
    model = TweedieShrinkage("poisson", marginal=stats.Binomial(n=20, p=0.2))
    assert_allclose(model.fit_transform(counts), (20 - counts) / 4)


def test_with_routing_on_the_error_gives_the_way_that_works():
    X, y = TABLE[["a"]].to_numpy(), TABLE["b"].to_numpy()
    pipeline = make_pipeline(JamesSteinShrinkage(), Ridge())
    params = {"scale": ERRORS}
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(JamesSteinShrinkage(), {"loc": [None, 0]}).fit(X, **params)
        for call, remedy in [
            (lambda: search.transform(X), "best_estimator_"),
            (lambda: search.score_samples(X), "best_estimator_"),
            (lambda: cross_val_predict(pipeline, X, y, params=params), "loop over the folds"),
            (
                lambda: cross_validate(
                    pipeline, X, y, params=params, scoring="r2", error_score="raise"
                ),
                "scoring=None",
            ),
        ]:
            with pytest.raises(ValueError, match=f"routing is on.*{remedy}"):
                call()
        assert search.best_estimator_.transform(X, **params).shape == X.shape
        assert pipeline.fit(X, y, **params).predict(X, **params).shape == y.shape
        if parse_version(sklearn.__version__) >= parse_version("1.9"):
            assert np.isfinite(cross_validate(pipeline, X, y, params=params)["test_score"]).all()


def test_the_ways_round_a_pipelines_score_samples_and_a_frozen_step():
    X, y, table = TABLE[["a"]], TABLE["b"], TABLE.assign(se=ERRORS)
    model = JamesSteinShrinkage().fit(X, scale=ERRORS)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(FunctionTransformer(), clone(model)).fit(X, scale=ERRORS)
        with pytest.raises(ValueError, match="call it on the last step"):
            pipeline.score_samples(X)
        scores = pipeline[-1].score_samples(pipeline[:-1].transform(X), scale=ERRORS)
        with pytest.raises(ValueError, match="FrozenEstimator"):
            make_pipeline(FrozenEstimator(model), Ridge()).fit(X, y)
        step = FunctionTransformer(lambda T: model.transform(T[["a"]], scale=T["se"]))
        slope = make_pipeline(step, Ridge()).fit(table, y)[-1].coef_
    assert_array_equal(scores, model.score_samples(X, scale=ERRORS))
    assert_array_equal(slope, Ridge().fit(model.transform(X, scale=ERRORS), y).coef_)


def test_a_quiet_fit_starts_no_thread_and_leaves_the_start_method_open():
    program = """
import multiprocessing, threading, numpy, skdensity
X = numpy.random.default_rng(0).laplace(size=(60, 2))
skdensity.KieferWolfowitzNPMLE().fit(X)
skdensity.AutoDensity().fit(X)
assert threading.active_count() == 1
multiprocessing.set_start_method("spawn")
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_subclass_keeps_its_own_routing():
    class Declines(JamesSteinShrinkage):
        __metadata_request__fit = {"sample_weight": False, "scale": "errors"}  # noqa: RUF012

    class Child(Declines):
        pass

    for cls in Declines, Child:
        routing = cls().get_metadata_routing()
        assert routing.fit.requests == {
            "sample_weight": False,
            "scale": "errors",
            "covariance": True,
        }
        assert routing.score.requests["sample_weight"] is True


def test_subclass_pickles_as_itself():
    assert type(pickle.loads(pickle.dumps(OwnShrinkage().fit(TABLE)))) is OwnShrinkage


class OwnShrinkage(JamesSteinShrinkage):
    pass


def test_library_code_never_touches_the_warning_filters(monkeypatch):
    """Restoring them in one thread would undo or repeat what another has done."""
    callers = []
    enter = warnings.catch_warnings.__enter__

    def record(self):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    frozen = FrozenEstimator(KernelDensity(bandwidth=3).fit(TABLE))
    monkeypatch.setattr(warnings.catch_warnings, "__enter__", record)
    PolyBaseDensity(2, solver="cvxpy").fit(TABLE)
    TweedieShrinkage(marginal=frozen).fit_transform(TABLE)
    assert not [name for name in callers if name.startswith("skdensity")]
    callers.clear()
    with sklearn.config_context(working_memory=7):
        configs = runtime.parallel_map(
            lambda _: sklearn.get_config(), range(4), 2, prefer="threads"
        )
    assert callers == []
    assert {config["working_memory"] for config in configs} == {7}


def test_a_warning_from_transform_points_at_the_users_line():
    model = JamesSteinShrinkage().fit(TABLE)
    with pytest.warns(UserWarning, match="feature names") as caught:
        model.transform(TABLE.to_numpy())
    assert caught[0].filename == __file__


@pytest.mark.parametrize("per_thread", [True, False], ids=["as MKL", "as OpenBLAS"])
def test_blas_is_limited_in_each_worker_and_restored(per_thread, monkeypatch):
    class Library:
        state = threading.local() if per_thread else SimpleNamespace()

        @property
        def num_threads(self):
            return getattr(self.state, "count", 8)

        def set_num_threads(self, count):
            self.state.count = count

    library = Library()
    monkeypatch.setattr(runtime, "_blas", lambda: SimpleNamespace(lib_controllers=[library]))
    seen = runtime.parallel_map(lambda _: library.num_threads, range(6), 2, prefer="threads")
    assert seen == [1] * 6
    assert library.num_threads == 8


@pytest.mark.parametrize("seed", [7, np.random.default_rng(7), None])
def test_stored_distributions_keep_their_random_state(seed):
    X = TABLE[["a"]]
    for made in PolyBaseDensity(2).fit(X).distribution(), KieferWolfowitzNPMLE().fit(X).prior():
        made.random_state = seed
        opened = pickle.loads(pickle.dumps(made))
        if seed is None:
            assert opened.random_state is made.random_state
        else:
            assert_array_equal(opened.rvs(9), made.rvs(9))
