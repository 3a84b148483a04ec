"""The rules of docs/architecture.md: imports point one way, and a class name has one meaning."""

import ast
import graphlib
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skdensity

ROOT = Path(skdensity.__file__).parent

# A package may import only those of an earlier layer.
LAYERS = [
    {"exceptions"},
    {"_core"},
    {"_backend", "_likelihoods", "datasets"},
    {"_mixtures"},
    {"polynomial", "npmle", "ngca", "shrinkage"},
    {"empirical_bayes", "auto_density"},
    {"plotting"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


PATHS = {module_name(path): path for path in sorted(ROOT.rglob("*.py"))}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in PATHS.items()}


def imported(name):
    """The modules of ours that a module imports, anywhere in its text."""
    package = name if PATHS[name].stem == "__init__" else name.rpartition(".")[0]
    found = set()
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                found.add(inner if (inner := f"{source}.{alias.name}") in PATHS else source)
    return found & set(PATHS)


@pytest.mark.parametrize("package", sorted({name.split(".")[1] for name in PATHS if "." in name}))
def test_package_imports_earlier_layers_and_none_of_their_private_modules(package):
    for name in PATHS:
        if name.split(".")[1:2] != [package]:
            continue
        for target in imported(name):
            _, other, *inner = target.split(".")
            if other != package:
                assert DEPTH[other] < DEPTH[package], f"{name} imports {target}"
                assert not (inner and inner[-1].startswith("_")), f"{name} imports {target}"


def test_no_imports_in_a_circle():
    order = graphlib.TopologicalSorter({name: imported(name) for name in PATHS}).static_order()
    assert set(order) == set(PATHS)


def test_no_class_name_is_defined_twice():
    nodes = (node for tree in TREES.values() for node in tree.body)
    counts = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []
