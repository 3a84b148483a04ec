"""The rules of docs/architecture.md: imports point one way, and a class name has one meaning."""

import ast
import graphlib
import re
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
    {"_tables"},
    {"_distributions", "_bootstrap"},
    {"_backend", "_likelihoods", "datasets"},
    {"_mixtures"},
    {"polynomial", "npmle", "ngca", "shrinkage"},
    {"_columns"},
    {"regression", "metrics"},
    {"empirical_bayes", "auto_density"},
    {"plotting"},
]
# Another package enters by `__init__`, or by the one module that is named for the purpose.
ENTRIES = {
    "skdensity.auto_density._encoded",
    "skdensity.npmle._mixing_solver",
    "skdensity.polynomial._column_fit",
    "skdensity.regression._light",
}
# These hold independent parts, each in a module that is named for it.
TOOLBOXES = {"_core", "_tables", "_distributions", "_columns"}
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


def may_import(name, target):
    (_, package, *_), (_, other, *inner) = name.split("."), target.split(".")
    is_entry = not inner or target in ENTRIES or (other in TOOLBOXES and len(inner) == 1)
    return other == package or (DEPTH[other] < DEPTH[package] and is_entry)


@pytest.mark.parametrize("name", [name for name in PATHS if "." in name])
def test_module_imports_earlier_layers_through_their_entries(name):
    assert [target for target in imported(name) if not may_import(name, target)] == []


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("auto_density._estimator", "npmle._solvers.prior"),
        ("auto_density._estimator", "npmle._posterior"),
        ("npmle._estimator", "_likelihoods.normal"),
        ("npmle._estimator", "polynomial"),
        ("_core.runtime", "_backend"),
    ],
)
def test_the_rule_refuses_inner_modules_and_later_layers(name, target):
    assert not may_import(f"skdensity.{name}", f"skdensity.{target}")


def test_only_the_first_private_part_of_a_path_has_an_underscore():
    public = {"skdensity", *(f"skdensity.{name}" for name in DEPTH if name[0] != "_")}
    assert [name for name in PATHS if name.count("._") != (name not in public)] == []


def test_no_imports_in_a_circle():
    order = graphlib.TopologicalSorter({name: imported(name) for name in PATHS}).static_order()
    assert set(order) == set(PATHS)


def test_no_class_name_is_defined_twice():
    nodes = (node for tree in TREES.values() for node in tree.body)
    counts = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_file_that_the_architecture_page_names_exists():
    checkout = Path(__file__).parents[1]
    page = (checkout / "docs" / "architecture.md").read_text("utf-8")
    paths = [path.as_posix() for path in (*PATHS.values(), *checkout.glob("tests/**/*.py"))]
    named = re.findall(r"`([\w/]+\.py)`", page)
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in paths)] == []
