"""Pickles of every format open whole, and new ones depend on nothing private."""

import io
import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skdensity._core.stored_state import FORMAT_VERSION

from .stored_models import FOLDER, MODELS, outputs

STORED = sorted(FOLDER.glob("format_*/*.pickle"))


# scikit-learn warns of any of its own estimators that another of its releases stored.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_stored_model_gives_its_stored_outputs(path):
    model = pickle.loads(path.read_bytes())
    results = outputs(path.stem, model)
    for key, expected in json.loads(path.with_suffix(".json").read_text()).items():
        assert_allclose(results[key], expected, rtol=1e-8, atol=1e-10, err_msg=key)
    if path.stem in MODELS:
        assert model.get_params() == MODELS[path.stem][0].get_params()


class Recorder(pickle.Unpickler):
    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.modules = set()

    def find_class(self, module, name):
        self.modules.add(module)
        return super().find_class(module, name)


def layout(value):
    """The keys of nested state, without the values."""
    if isinstance(value, dict):
        return {key: layout(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and value and isinstance(value[0], dict):
        return layout(value[0])
    return None


@pytest.mark.parametrize("name", MODELS)
def test_new_pickle_has_the_stored_layout_and_only_public_classes(name):
    estimator, X, keywords = MODELS[name]
    recorder = Recorder(pickle.dumps(clone(estimator).fit(X, **keywords)))
    fresh = recorder.load()
    assert {module.split(".")[0] for module in recorder.modules} <= {"skdensity", "numpy", "tests"}
    assert not [module for module in recorder.modules if "skdensity" in module and "._" in module]
    stored = pickle.loads((FOLDER / f"format_{FORMAT_VERSION}" / f"{name}.pickle").read_bytes())
    assert layout(vars(fresh)) == layout(vars(stored)), "A new layout needs a new FORMAT_VERSION."


@pytest.mark.parametrize("name", ["density_normal", "density_joint", "ngca", "tweedie_normal"])
def test_pickles_hold_no_training_data(name):
    X = np.random.default_rng(0).laplace(size=(20_000, 2))
    assert len(pickle.dumps(clone(MODELS[name][0]).fit(X))) < X.nbytes / 10
