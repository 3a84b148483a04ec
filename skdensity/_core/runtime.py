"""Use of the machine: chunks of rows, BLAS threads, parallel jobs, progress bars and warnings."""

from __future__ import annotations

import functools
import inspect
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import joblib
from sklearn import config_context, get_config
from sklearn.utils import parallel
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# One float64 array of this many cells, with a temporary or two, stays in a core's cache.
CHUNK_CELLS = 2**16
_MIN_CHUNK_ROWS = 64


def row_chunks(n_rows: int, n_columns: int = 1, cells: int = CHUNK_CELLS) -> Iterator[slice]:
    """Cut `n_rows` rows into slices of about `cells` cells each."""
    step = max(_MIN_CHUNK_ROWS, cells // max(n_columns, 1))
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


@functools.cache
def _blas() -> ThreadpoolController:
    # Finding the loaded libraries takes milliseconds, and setting their threads microseconds.
    return ThreadpoolController().select(user_api="blas")


_LIMITING = threading.Lock()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Run BLAS on one thread: on small matrices, waking others costs more than it saves.

    The setting belongs to the process under OpenBLAS, and to the calling thread under MKL. So each
    caller lowers it where it finds it above 1, and restores only that. Restoring a 1 that another
    thread had set would leave it there for good.
    """
    with _LIMITING:
        found = ((library, library.num_threads) for library in _blas().lib_controllers)
        lowered = [(library, count) for library, count in found if (count or 1) > 1]
        for library, _ in lowered:
            library.set_num_threads(1)
    try:
        yield
    finally:
        with _LIMITING:
            for library, count in lowered:
                library.set_num_threads(count)


class _SilentBar(tqdm):
    """Even a disabled bar starts tqdm's thread, and makes a lock that fixes the start method."""

    monitor_interval = 0


_SilentBar.set_lock(threading.RLock())


def progress(verbose: int, total: int | None = None, description: str = "") -> Any:
    """Return a progress bar, a context manager with `update()`, that is silent unless `verbose`."""
    return (tqdm if verbose else _SilentBar)(total=total, desc=description, disable=not verbose)


def parallel_map(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    n_jobs: int | None,
    *,
    prefer: str | None = None,
) -> list[_Result]:
    """Apply `function` to each item, in order, with one BLAS thread to a job.

    `prefer` is joblib's hint, "threads" or "processes".
    """
    items = list(items)
    with single_threaded_blas():
        if len(items) < 2 or joblib.effective_n_jobs(n_jobs) == 1:
            return [function(item) for item in items]
        # scikit-learn's version carries the warning filters to other processes. In threads, which
        # share them, its jobs would reset and restore them all at once, and so lose some.
        library, config = joblib if prefer == "threads" else parallel, get_config()
        calls = (library.delayed(_call)(function, item, config) for item in items)
        return library.Parallel(n_jobs=n_jobs, prefer=prefer)(calls)


def _call(function: Callable[[_Item], _Result], item: _Item, config: dict[str, Any]) -> _Result:
    with single_threaded_blas(), config_context(**config):
        return function(item)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the line that called into this library, however deep this call is."""
    depth, _ = _first_caller_outside()
    warnings.warn(message, category, stacklevel=depth)


def called_by_meta_estimator() -> bool:
    """Return whether the call into this library came from scikit-learn, as a Pipeline's does."""
    _, module = _first_caller_outside()
    return module.startswith("sklearn.")


def _first_caller_outside() -> tuple[int, str]:
    """Return how many frames up the first module that is not ours is, and its name."""
    prefixes = ("skdensity.", "sklearn.utils._set_output")  # The second wraps every `transform`.
    frame, depth = inspect.currentframe(), 0
    while frame is not None and (name := frame.f_globals.get("__name__", "")).startswith(prefixes):
        frame, depth = frame.f_back, depth + 1
    return depth, "" if frame is None else name
