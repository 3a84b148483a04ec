"""The R packages that `EmpiricalBayes` stands in for: ashr, limma, locfdr, mashr and metafor.

R is slow to start, so most functions take many samples of one size, as the rows of an array.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._rscript import run_r

_ROWS = """
rows <- function(name) matrix(numbers(name), nrow = numbers("count"), byrow = TRUE)
each <- function(f) writeBin(as.numeric(sapply(seq_len(numbers("count")), f)), "result")
"""
_ASH = """
x <- rows("x"); s <- rows("s"); df <- numbers("df")
each(function(i) {
  fit <- ashr::ash(x[i, ], s[i, ], df = if (df[i] < 1000) df[i])
  c(ashr::get_pm(fit), ashr::get_svalue(fit))
})
"""
_LIMMA = """
s <- rows("s"); df <- numbers("df")
each(function(i) {
  squeezed <- limma::squeezeVar(s[i, ]^2, df[i])
  c(df[i] + squeezed$df.prior, sqrt(squeezed$var.post))
})
"""
# Far z-values are moved in, or they would take up most bins and could make its fit fail.
_LOCFDR = """
z <- rows("z")
each(function(i) {
  ends <- median(z[i, ]) + c(-8, 8) * mad(z[i, ])
  fit <- suppressWarnings(locfdr::locfdr(pmin(pmax(z[i, ], ends[1]), ends[2]), plot = 0))
  c(fit$fp0["mlest", c("delta", "sigma")], fit$fdr)
})
"""
# The steps of mashr's vignettes: canonical covariances, and others from the strong rows.
_MASH = """
suppressMessages(library(mashr)); set.seed(1)
x <- rows("x"); s <- rows("s"); V <- matrix(numbers("correlation"), ncol(x))
s[is.na(x)] <- NA; x[is.na(x)] <- NA
start <- proc.time()
data <- mash_set_data(x, s, V = V)
strong <- get_significant_results(mash_1by1(data), 0.05)
learnt <- cov_ed(data, cov_pca(data, min(5, ncol(x) - 1), subset = strong), subset = strong)
fit <- mash(data, c(cov_canonical(data), learnt), verbose = FALSE)
seconds <- sum((proc.time() - start)[1:2])
writeBin(c(seconds, t(get_pm(fit)), t(get_lfsr(fit))), "result")
"""
_METAFOR = """
y <- rows("y"); s <- rows("s"); z <- rows("z"); steps <- list(stepadj = 0.5, maxiter = 1000)
each(function(i) {
  fit <- metafor::rma(y[i, ], sei = s[i, ], mods = z[i, ], control = steps)
  c(fit$beta[2], fit$se[2])
})
"""
_BCG = """
trials <- metafor::escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = metadat::dat.bcg)
writeBin(as.numeric(c(trials$yi, sqrt(trials$vi), trials$ablat)), "result")
"""


class Shrunk(NamedTuple):
    """Posterior means, the error rate by which each is called, and the processor seconds."""

    means: np.ndarray
    rates: np.ndarray
    seconds: float = np.nan


def _run(package: str, script: str, **arrays: np.ndarray) -> np.ndarray:
    count = np.array(len(next(iter(arrays.values()))))
    install = f"micromamba install -c conda-forge r-{package}"
    return run_r(package, install, _ROWS + script, count=count, **arrays)


def ash(x: np.ndarray, scale: np.ndarray, df: np.ndarray | None = None) -> Shrunk:
    """Return the means and s-values of ashr's defaults. `df` has one number for each sample."""
    result = _run("ashr", _ASH, x=x, s=scale, df=np.full(len(x), np.inf) if df is None else df)
    return Shrunk(*result.reshape(len(x), 2, -1).swapaxes(0, 1))


def moderate(scale: np.ndarray, df: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return limma's moderated standard errors, and each sample's total degrees of freedom."""
    script, count = _ROWS + _LIMMA, np.array(len(scale))
    result = run_r("limma", "apt install r-bioc-limma", script, count=count, s=scale, df=df)
    result = result.reshape(len(scale), -1)
    return result[:, 1:], result[:, 0]


def locfdr(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each sample's null mean and deviation, and its local false discovery rates."""
    result = _run("locfdr", _LOCFDR, z=z).reshape(len(z), -1)
    return result[:, 0], result[:, 1], result[:, 2:]


def hiv_z_values() -> np.ndarray:
    """Return the z-values of the HIV study (van 't Wout and others, 2003) that locfdr ships."""
    script = 'data(hivdata, package = "locfdr"); writeBin(as.numeric(hivdata), "result")'
    return _run("locfdr", script, nothing=np.zeros(1))


def bcg_trials() -> np.ndarray:
    """Return the log risk ratios, their errors and the latitudes of metafor's BCG trials."""
    return _run("metafor", _BCG, nothing=np.zeros(1)).reshape(3, -1)


def mash(X: np.ndarray, scale: np.ndarray, correlation: np.ndarray) -> Shrunk:
    """Return mashr's means and local false sign rates for one table, with NaN for gaps."""
    result = _run("mashr", _MASH, x=X, s=scale, correlation=correlation)
    means, rates = result[1:].reshape(2, *X.shape)
    return Shrunk(means, rates, result[0])


def meta_regression(y: np.ndarray, scale: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    """Return metafor's slopes and their standard errors, as two rows."""
    return _run("metafor", _METAFOR, y=y, s=scale, z=covariate).reshape(-1, 2).T
