"""Run the benchmarks, and write their tables and plots into the manual or benchmarks/results/."""

from __future__ import annotations

import argparse
import importlib
import os
from pathlib import Path

from ._harness import MissingPeer
from ._page import publish, render

_SHARED_FOLDERS = ("data", "peers")


def script_names() -> list[str]:
    """List the scripts as FOLDER_QUESTION, folder by folder, with each folder's speed first."""
    scripts = sorted(
        Path(__file__).parent.glob("[a-z]*/[a-z]*.py"),
        key=lambda path: (path.parent, not path.stem.endswith("speed"), path.stem),
    )
    return [
        f"{path.parent.name}_{path.stem}"
        for path in scripts
        if path.parent.name not in _SHARED_FOLDERS
    ]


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
        folder, _, question = name.partition("_")
        try:
            report = importlib.import_module(f"benchmarks.{folder}.{question}").run(arguments.quick)
        except MissingPeer as missing:
            print(f"{name} did not run. {missing}\n", flush=True)
            continue
        print(render(name, report), flush=True)
        if not arguments.quick:
            publish(name, report, names)


if __name__ == "__main__":
    main()
