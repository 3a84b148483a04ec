"""R's mixsqp, through Rscript. R times itself, so its start-up and the files are not counted."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from .._harness import MissingPeer

_INSTALL = "apt install r-cran-mixsqp libopenblas0-pthread"
_ABSENT = 3  # The script's exit status without the package.
_SCRIPT = """
if (!requireNamespace("mixsqp", quietly = TRUE)) quit(status = {absent})
numbers <- function(name) readBin(name, "double", file.size(name) / 8)
{load}
seconds <- system.time({{
  {build}
  fit <- mixsqp::mixsqp(L, control = list(verbose = FALSE))
}})[["elapsed"]]
writeBin(c(seconds, as.numeric(fit$x)), "result")
"""


def fit_matrix(likelihoods: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the seconds taken and the weights, for a matrix of likelihoods."""
    load = f'L <- matrix(numbers("matrix"), {len(likelihoods)})'
    return _run(load, "", matrix=likelihoods.T)


def fit_normal(x: np.ndarray, scale: np.ndarray, grid: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the seconds taken, building the matrix included, and the weights on `grid`."""
    load = 'x <- numbers("x"); s <- numbers("scale"); grid <- numbers("grid")'
    return _run(load, 'L <- dnorm(outer(x, grid, "-") / s) / s', x=x, scale=scale, grid=grid)


def _run(load: str, build: str, **arrays: np.ndarray) -> tuple[float, np.ndarray]:
    if shutil.which("Rscript") is None:
        raise MissingPeer("mixsqp", _INSTALL)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for key, array in arrays.items():
            np.ascontiguousarray(array, dtype=np.float64).tofile(folder / key)
        (folder / "fit.R").write_text(_SCRIPT.format(absent=_ABSENT, load=load, build=build))
        done = subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode == _ABSENT:
            raise MissingPeer("mixsqp", _INSTALL)
        if done.returncode:
            raise RuntimeError(f"mixsqp failed:\n{done.stderr}")
        result = np.fromfile(folder / "result")
    weights = np.maximum(result[1:], 0.0)
    return float(result[0]), weights / weights.sum()
