"""List the public names and signatures. `python -m tests.public_api` records today's."""

import functools
import importlib
import inspect
import json
from pathlib import Path

RECORD = Path(__file__).with_suffix(".json")
MODULES = [
    "auto_density",
    "datasets",
    "empirical_bayes",
    "exceptions",
    "metrics",
    "ngca",
    "npmle",
    "plotting",
    "polynomial",
    "regression",
    "shrinkage",
]
TOP_LEVEL = ["BootstrapResult", "bootstrap"]  # The names that belong to no subpackage.


def public_objects():
    """Map each dotted name to its class or function, once, under its subpackage."""
    modules = [importlib.import_module(f"skdensity.{name}") for name in MODULES]
    found = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    top = importlib.import_module("skdensity")
    return found | {f"skdensity.{name}": getattr(top, name) for name in TOP_LEVEL}


def parameters(function):
    """Write a signature without annotations, as a list that keeps the order."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(bare))[1:-1].split(", ") if bare else []


def is_ours(function):
    return getattr(function, "__module__", "").startswith("skdensity")


def signatures():
    found = {}
    for name, thing in public_objects().items():
        if not inspect.isclass(thing):
            found[name] = parameters(thing)
            continue
        found[name] = parameters(thing.__init__) if is_ours(thing.__init__) else []
        for attribute in dir(thing):
            member = getattr(thing, attribute, None)
            if attribute.startswith("_"):
                continue
            if isinstance(member, property | functools.cached_property):
                if is_ours(member.fget if isinstance(member, property) else member.func):
                    found[f"{name}.{attribute}"] = []
            elif inspect.isroutine(member) and is_ours(member):
                found[f"{name}.{attribute}"] = parameters(member)
    return found


if __name__ == "__main__":
    lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in signatures().items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
