"""Run the benchmarks, and write their tables and plots into docs/benchmarks.md."""

from __future__ import annotations

import argparse
import importlib
import os
import pkgutil
from pathlib import Path

from ._harness import MissingPeer
from ._page import publish, render

_AREAS = ("density", "table", "bayes", "npmle", "shrinkage", "ngca")


def script_names() -> list[str]:
    """List the scripts area by area, each area's speed first."""
    found = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    found.sort(key=lambda name: (not name.endswith("_speed"), name))
    return [name for area in _AREAS for name in found if name.startswith(f"{area}_")]


def main() -> None:
    names = script_names()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="run small sizes and write nothing")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in names]:
        parser.error(f"no benchmark {unknown[0]!r}; choose from {', '.join(names)}")
    os.environ.setdefault("MPLBACKEND", "Agg")
    for name in arguments.names or names:
        try:
            report = importlib.import_module(f"benchmarks.{name}").run(arguments.quick)
        except MissingPeer as missing:
            print(f"{name} did not run. {missing}\n", flush=True)
            continue
        print(render(name, report), flush=True)
        if not arguments.quick:
            publish(name, report, names)


if __name__ == "__main__":
    main()
