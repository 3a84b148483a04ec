"""R's mixsqp, through Rscript. R times itself, so its start-up and the files are not counted."""

from __future__ import annotations

import numpy as np

from ._rscript import run_r

_INSTALL = "apt install r-cran-mixsqp libopenblas0-pthread"
_SCRIPT = """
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
    result = run_r("mixsqp", _INSTALL, _SCRIPT.format(load=load, build=build), **arrays)
    weights = np.maximum(result[1:], 0.0)
    return float(result[0]), weights / weights.sum()
