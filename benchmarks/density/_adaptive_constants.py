"""What each constant of the adaptive base trades off: halve it, double it, and compare.

    python -m benchmarks.density._adaptive_constants [NAME ...]

It uses other real columns and other seeds than the published benchmarks. A line takes a minute.
"""

from __future__ import annotations

import sys
import time
from unittest import mock

import numpy as np

from skdensity.polynomial._adaptive import averaging, factor, mixture_newton, mixture_search, scores

from ..data.real_columns import real_columns
from .heldout import column_means, folds
from .known import UNIMODAL, Pairs, losses, score_adaptive, share_with_one_mode

_SEED = 1
_CONSTANTS = {
    name: module
    for module in (mixture_search, mixture_newton, scores, averaging, factor)
    for name, value in vars(module).items()
    if name.startswith("_") and name.isupper() and isinstance(value, int | float)
}


def measure(pairs: Pairs) -> tuple[np.ndarray, str]:
    """Return each column's held-out log-likelihood, and a line with the other figures."""
    start = time.process_time()
    (held_out,) = score_adaptive(pairs).values()
    milliseconds = 1000 * (time.process_time() - start) / len(pairs)
    known = [n * loss for n in (100, 1000) for loss in losses(n, 5, _SEED, score_adaptive).values()]
    modes = [share_with_one_mode(d, n, 30, _SEED) for d in UNIMODAL.values() for n in (100, 1000)]
    line = f"rows x loss {np.exp(np.log(known).mean()):.2f}, one mode {np.mean(modes):.0%}"
    return column_means(held_out), f"{line}, {milliseconds:.0f} ms a fit"


def main(names: list[str]) -> None:
    published = {name for name, _ in real_columns()}
    pairs = folds([values for name, values in real_columns(8) if name not in published])
    reference, line = measure(pairs)
    print(f"As released, on {len(reference)} columns: {line}", flush=True)
    for name in names or _CONSTANTS:
        value = getattr(_CONSTANTS[name], name)
        for changed in (type(value)(value / 2), 2 * value):
            with mock.patch.object(_CONSTANTS[name], name, changed):
                means, line = measure(pairs)
            gain = np.clip(means - reference, -0.1, 0.1).mean()
            print(f"{name} = {changed:g}: held-out {gain:+.4f}, {line}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
