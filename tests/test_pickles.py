"""Pickles of every format open whole, and new ones depend on nothing private."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from .stored_kinds import Model
from .stored_models import CASES, FOLDER, Inspector, newest_file, outputs, written_layout

STORED = sorted(FOLDER.glob("format_*/*.pickle"))


# scikit-learn warns of any of its own estimators that another of its releases stored.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_stored_model_gives_its_stored_outputs(path):
    stored = path.read_bytes()
    if b"numpy.random" in stored and np.__version__.startswith("1."):
        pytest.skip("NumPy 1 cannot read a random generator that NumPy 2 stored")
    model = pickle.loads(stored)
    results = outputs(path.stem, model)
    for key, expected in json.loads(path.with_suffix(".json").read_text()).items():
        assert_allclose(results[key], expected, rtol=1e-8, atol=1e-10, err_msg=key)
    if isinstance(case := CASES[path.stem], Model):
        assert model.get_params() == case.estimator.get_params()


@pytest.mark.parametrize("name", [name for name in CASES if not CASES[name].foreign])
def test_new_pickle_has_the_stored_layout_and_only_public_classes(name):
    made = CASES[name].build()
    data = pickle.dumps(made)
    inspector = Inspector(data)
    inspector.load()
    assert {module.split(".")[0] for module in inspector.modules} <= {"skdensity", "numpy", "tests"}
    assert not [module for module in inspector.modules if "skdensity" in module and "._" in module]
    stored = newest_file(name).read_bytes()
    assert written_layout(data) == written_layout(stored), "A new layout needs a new format."
    np.testing.assert_equal(outputs(name, pickle.loads(data)), outputs(name, made))


def test_format_1_posterior_opens_in_a_new_process_and_is_stored_again_by_public_names():
    code = (
        "import pickle, sys; posterior = pickle.load(sys.stdin.buffer); "
        "sys.stdout.buffer.write(pickle.dumps(posterior))"
    )
    old = (FOLDER / "format_1" / "posterior_poisson.pickle").read_bytes()
    new = subprocess.run([sys.executable, "-c", code], input=old, capture_output=True, check=True)
    assert b"_families" in old
    assert b"_families" not in new.stdout
    assert_allclose(pickle.loads(new.stdout).mean(), pickle.loads(old).mean())


@pytest.mark.parametrize("name", ["density_normal", "density_joint", "ngca", "tweedie_normal"])
def test_pickles_hold_no_training_data(name):
    X = np.random.default_rng(0).laplace(size=(20_000, 2))
    assert len(pickle.dumps(clone(CASES[name].estimator).fit(X))) < X.nbytes / 10
