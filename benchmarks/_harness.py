"""What the benchmark scripts share: timing, memory, missing peers, and the shape of a report.

A script `benchmarks/FOLDER/QUESTION.py` has the name FOLDER_QUESTION, and defines
`run(quick: bool) -> Report`. With `quick` it runs a small version, to check that it works. A module
whose name starts with an underscore holds what the scripts of its folder share.
"""

from __future__ import annotations

import importlib
import math
import os
import pickle
import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar
from urllib.parse import quote

_Result = TypeVar("_Result")


@dataclass
class Table:
    """Rows with the same keys, which head the columns. Floats show three significant digits."""

    rows: Sequence[Mapping[str, Any]]
    caption: str = ""


@dataclass
class Report:
    """One section of a page of results. `method` and `notes` are Markdown.

    `figures` maps a file name, without its ending, to a matplotlib figure.
    """

    title: str
    method: str
    tables: Sequence[Table]
    figures: Mapping[str, Any] = field(default_factory=dict)
    notes: str = ""


class MissingPeer(Exception):
    """A peer is not installed. The text, fit for a table's cell, says how to install it."""

    def __init__(self, name: str, command: str) -> None:
        super().__init__(f"{name} is missing: `{command}`")


def import_peer(module: str, distribution: str | None = None) -> ModuleType:
    """Import a peer that comes from pip, or raise `MissingPeer`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        name = distribution or module
        raise MissingPeer(name, f"pip install {name}") from error


def timed(
    work: Callable[[], _Result],
    repeats: int = 5,
    budget: float = 3.0,
    clock: Callable[[], float] = time.perf_counter,
) -> tuple[float, _Result]:
    """Return the median time of up to `repeats` calls, and the last result. By default, wall time.

    Repetition stops once `budget` seconds are spent, so a slow call is timed once.
    """
    times: list[float] = []
    while not times or (len(times) < repeats and sum(times) < budget):
        start = clock()
        result = work()
        times.append(clock() - start)
    return statistics.median(times), result


def processor_timed(
    work: Callable[[], _Result], repeats: int = 1, budget: float = 3.0
) -> tuple[float, _Result]:
    """As `timed`, in this process's processor time, which other programs hardly change.

    It adds up all threads, and leaves out child processes such as joblib's workers and R.
    """
    return timed(work, repeats, budget, time.process_time)


def peak_memory(work: Callable[[], _Result]) -> tuple[float, _Result]:
    """Return the peak in MB that `work` allocates beyond what exists already, and its result.

    `tracemalloc` sees every NumPy array, but not the few MB of BLAS's own buffers.
    """
    tracemalloc.start()
    try:
        result = work()
        return tracemalloc.get_traced_memory()[1] / 1e6, result
    finally:
        tracemalloc.stop()


def cell(value: Any) -> str:
    """Format one value of a table."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return "" if value is None else str(value).replace("|", "\\|")


def remembered(key: str, work: Callable[[], _Result]) -> _Result:
    """Return `work()`, and keep it under `key` in the folder BENCHMARK_CACHE, if that is set.

    For the peers' scores, which do not change with our code. Empty the folder when a peer does.
    """
    if not (folder := os.environ.get("BENCHMARK_CACHE")):
        return work()
    path = Path(folder, quote(key, safe=" "))
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(work()))
    return pickle.loads(path.read_bytes())
