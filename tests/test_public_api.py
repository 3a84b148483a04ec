"""What was public stays public, with the same parameters, order and defaults."""

import inspect
import json
import pickle
from importlib import metadata, resources

import pytest

import skdensity

from .public_api import RECORD, public_objects, signatures

RECORDED = json.loads(RECORD.read_text("utf-8"))


def test_recorded_signatures_still_hold():
    current = signatures()
    for name, promised in RECORDED.items():
        assert name in current, f"{name} has disappeared"
        positional = promised[: promised.index("*")] if "*" in promised else promised
        positional = [parameter for parameter in positional if not parameter.startswith("**")]
        assert current[name][: len(positional)] == positional, name
        assert set(promised) <= set(current[name]), name
        added = set(current[name]) - set(promised)
        assert all("=" in parameter or "*" in parameter for parameter in added), name


def test_new_names_are_recorded():
    assert signatures() == RECORDED, "If the additions are to last: python -m tests.public_api"


@pytest.mark.parametrize(
    "name", ["PolyBaseDensity", "PolyIntensity", "KieferWolfowitzNPMLE", "SparseNGCA"]
)
def test_estimators_are_at_the_top_level(name):
    assert name in skdensity.__all__
    assert f"skdensity.{name}".encode() in pickle.dumps(getattr(skdensity, name)())


def test_package_ships_its_version_and_types():
    assert skdensity.__version__ == metadata.version("skdensity")
    assert (resources.files("skdensity") / "py.typed").is_file()


@pytest.mark.parametrize("name", public_objects())
def test_source_can_be_found(name):
    thing = public_objects()[name]
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        thing = type(thing)
    assert f" {thing.__name__}" in inspect.getsource(thing)
