"""How do the time and the memory of a polynomial fit grow with the rows?"""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from skdensity import PolyBaseDensity, PolyIntensity

from .._harness import Report, Table, peak_memory, timed
from .speed import sample

METHOD = """\
The sample is 0.3 N(-1, 0.5²) + 0.7 N(1, 0.5²), and all settings are the defaults unless stated. For
the censored fit each row has an independent N(1.5, 1) limit. The largest step is the most that ten
times the rows multiply the time by. Memory is the peak that `tracemalloc` sees above the input,
which is a read-only memory map."""


def censored(X: np.ndarray) -> Callable[[], Any]:
    limits = np.random.default_rng(1).normal(1.5, 1, X.shape)
    lower, upper = np.minimum(X, limits), np.where(limits < X, np.inf, X)
    return lambda: PolyBaseDensity().fit(lower, upper=upper)


FITS: dict[str, Callable[[np.ndarray], Callable[[], Any]]] = {
    "`PolyBaseDensity`": lambda X: lambda: PolyBaseDensity().fit(X),
    "adaptive base": lambda X: lambda: PolyBaseDensity(base="adaptive").fit(X),
    "degree 10, β fixed": lambda X: lambda: PolyBaseDensity(10, loc=0.4, scale=0.6).fit(X),
    "right-censored": censored,
    "`PolyIntensity`": lambda X: lambda: PolyIntensity().fit(X),
}


def growth(sizes: list[int]) -> tuple[Table, Figure]:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    rows = []
    for name, prepare in FITS.items():
        results = [timed(prepare(sample(size)), repeats=3, budget=1.5) for size in sizes]
        seconds = np.array([result[0] for result in results])
        axes.loglog(sizes, seconds, marker="o", label=name.strip("`"))
        rows.append(
            {
                "fit": name,
                **{f"{size:,} rows (s)": time for size, time in zip(sizes, seconds, strict=True)},
                "largest step": (seconds[1:] / seconds[:-1]).max(),
                "last gap": results[-1][1].dual_gap_,
            }
        )
    axes.set(xlabel="rows", ylabel="seconds")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return Table(rows), figure


def memory(n_rows: int, base: str) -> Table:
    model, rows = PolyBaseDensity(base=base), []
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "X.npy", sample(n_rows))
        X = np.load(Path(folder) / "X.npy", mmap_mode="r")
        for method in (model.fit, model.score_samples, model.transform):
            seconds, (peak, _) = timed(lambda call=method: peak_memory(lambda: call(X)), repeats=1)
            rows.append({"call": f"`{method.__name__}`", "seconds": seconds, "peak (MB)": peak})
    caption = f"The {base} base on {n_rows:,} rows, where the gap is {model.dual_gap_:.1g}:"
    return Table(rows, caption)


def run(quick: bool) -> Report:
    table, figure = growth([1000, 10_000] if quick else [10_000, 100_000, 1_000_000])
    n_rows = 100_000 if quick else 10_000_000
    tables = [table, memory(n_rows, "normal"), memory(n_rows, "adaptive")]
    return Report("Densities: scale", METHOD, tables, {"density_scale": figure})
