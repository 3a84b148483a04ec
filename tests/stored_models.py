"""Fitted objects kept as pickles. `python -m tests.stored_models` adds those not yet stored.

Names after the command limit it to those objects. Each `stored_cases.py` under tests/ lists some,
in the terms of stored_kinds.py. A stored file is never rewritten: it stands for what users have on
disk. A format has files only for the objects whose layout it changed.
"""

import importlib
import io
import json
import pickle
import sys
from pathlib import Path

import numpy as np

from skdensity._core.stored_state import FORMAT_VERSION

TESTS = Path(__file__).parent
FOLDER = TESTS / "pickles"


def all_cases():
    """The cases of every folder, by name."""
    cases = {}
    for path in sorted(TESTS.rglob("stored_cases.py")):
        module = ".".join(path.relative_to(TESTS.parent).with_suffix("").parts)
        found = importlib.import_module(module).CASES
        assert not cases.keys() & found.keys(), f"{module} repeats a name"
        cases |= found
    return cases


CASES = all_cases()


def outputs(name, stored):
    """Return what the object of this name computes, as lists of numbers."""
    results = CASES[name].outputs(stored)
    return {key: np.asarray(value, dtype=float).tolist() for key, value in results.items()}


class _Unopened(dict):
    """Stands for any object of ours in a pickle, and keeps its state as it was written."""

    def __new__(cls, *arguments):
        return super().__new__(cls)

    def __init__(self, *arguments):
        self["arguments"] = arguments

    def __setstate__(self, state):
        self["state"] = {key: item for key, item in state.items() if key != "_skdensity_format"}


class Inspector(pickle.Unpickler):
    """Reads a pickle without running our code, and records the modules that it names."""

    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.modules = set()

    def find_class(self, module, name):
        self.modules.add(module)
        return _Unopened if module.startswith("skdensity") else super().find_class(module, name)


def layout(value):
    """The keys of nested state, without the values."""
    if isinstance(value, dict):
        return {key: layout(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and value and isinstance(value[0], dict):
        return layout(value[0])
    return None


def written_layout(data):
    """The layout of a pickle, before any migration."""
    inspector = Inspector(data)
    keys = layout(inspector.load())
    return keys, sorted(module for module in inspector.modules if module.startswith("skdensity"))


def newest_file(name):
    """The pickle of this name in the latest format that has one, or None."""
    paths = (
        FOLDER / f"format_{number}" / f"{name}.pickle" for number in range(FORMAT_VERSION, 0, -1)
    )
    return next((path for path in paths if path.exists()), None)


if __name__ == "__main__":
    folder = FOLDER / f"format_{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or CASES:
        path, newest = folder / f"{name}.pickle", newest_file(name)
        if path == newest or (newest and CASES[name].foreign):
            continue
        made = CASES[name].build()
        data = pickle.dumps(made, protocol=4)
        if newest is None or written_layout(data) != written_layout(newest.read_bytes()):
            path.write_bytes(data)
            path.with_suffix(".json").write_text(json.dumps(outputs(name, made)) + "\n")
