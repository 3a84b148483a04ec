import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skdensity import PolyBaseDensity
from skdensity._core import stored_state
from skdensity._core.estimator import Estimator, atomic_fit
from skdensity._core.runtime import parallel_map, row_chunks, single_threaded_blas


def blas_threads(_=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_import_loads_no_heavy_optional_module():
    code = "import sys, skdensity; print(*{'cvxpy', 'matplotlib', 'dask'} & set(sys.modules))"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert result.stdout.strip() == b""


@pytest.mark.parametrize("n_rows", [0, 1, 64, 1000])
def test_chunks_cover_each_row_once(n_rows):
    rows = np.arange(n_rows)
    assert [row for chunk in row_chunks(n_rows, 5000) for row in rows[chunk]] == list(rows)


def test_blas_threads_return_after_fits_that_overlap():
    inside, leave = threading.Event(), threading.Event()

    def other_fit():
        with single_threaded_blas():
            inside.set()
            leave.wait(30)

    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        thread = threading.Thread(target=other_fit)
        with single_threaded_blas():
            thread.start()
            inside.wait(30)
            during = blas_threads()
        leave.set()
        thread.join()
        assert 1 in during
        assert blas_threads() == before


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_jobs_keep_their_order(n_jobs):
    assert parallel_map(abs, [-3, 1, -2], n_jobs, prefer="threads") == [3, 1, 2]


def test_an_interrupted_fit_keeps_the_previous_one():
    class Interrupted(Estimator):
        @atomic_fit
        def fit(self, value):
            setattr(self, f"{value}_", True)
            if value == "half":
                raise KeyboardInterrupt
            return self

    model = Interrupted().fit("stale").fit("whole")
    with pytest.raises(KeyboardInterrupt):
        model.fit("half")
    assert vars(model) == {"whole_": True}


def test_a_pickle_from_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stored_state, "FORMAT_VERSION", stored_state.FORMAT_VERSION + 1)
        stored = pickle.dumps(PolyBaseDensity())
    with pytest.raises(ValueError, match="Upgrade skdensity"):
        pickle.loads(stored)
