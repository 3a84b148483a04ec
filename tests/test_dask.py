"""Work on a Dask cluster gives the local results."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skdensity import KieferWolfowitzNPMLE, PolyBaseDensity, SparseNGCA
from skdensity.datasets import load_crabs, load_old_faithful

distributed = pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def fit_on_cluster(client, estimator, X):
    with distributed.get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        fitted = clone(estimator).set_params(n_jobs=2).fit(X)
    assert stream.data, "no task ran on the cluster"
    return fitted


def test_grid_search(client):
    X = load_old_faithful().data
    search = GridSearchCV(PolyBaseDensity(), {"degree": [2, 4], "scale": [0.5, None]}, cv=2)
    remote = fit_on_cluster(client, search, X).cv_results_["mean_test_score"]
    assert_allclose(remote, search.fit(X).cv_results_["mean_test_score"], rtol=1e-9)


@pytest.mark.parametrize("estimator", [PolyBaseDensity(2), SparseNGCA(2, random_state=0)], ids=repr)
def test_own_n_jobs(client, estimator):
    X = load_crabs().data
    remote = fit_on_cluster(client, estimator, X)
    assert_allclose(remote.transform(X), clone(estimator).fit(X).transform(X), atol=1e-9)


def test_density_through_a_histogram(client):
    rows = np.random.default_rng(0).gamma(8, size=50_000)
    counts, edges = da.histogram(da.from_array(rows, 10_000), 500, (rows.min(), rows.max()))
    binned = PolyBaseDensity(4).fit_histogram(counts.compute(), edges)
    exact = PolyBaseDensity(4).fit(rows[:, None])
    assert binned.score(rows[:, None]) == pytest.approx(exact.score(rows[:, None]), abs=1e-5)


def test_poisson_prior_through_value_counts(client):
    rng = np.random.default_rng(0)
    rows = rng.poisson(rng.gamma(2, size=50_000))
    values, counts = da.compute(*da.unique(da.from_array(rows, 10_000), return_counts=True))
    tabled = KieferWolfowitzNPMLE("poisson").fit(values[:, None], sample_weight=counts)
    exact = KieferWolfowitzNPMLE("poisson").fit(rows[:, None])
    assert tabled.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=1e-6)
    assert_allclose(tabled.atoms_, exact.atoms_, atol=1e-6)
