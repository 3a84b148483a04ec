"""Bioconductor's qvalue and limma. Each takes many samples at once, since R is slow to start."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ._rscript import run_r

_EACH = """
labels <- numbers("labels"); x <- split(numbers("x"), labels); df <- split(numbers("df"), labels)
writeBin(as.numeric(unlist(mapply({function}, x, df, SIMPLIFY = FALSE))), "result")
"""
# Its estimate of the share of nulls fails if no p-value is large, and the usual remedy is 1.
_QVALUE = """function(p, df)
  tryCatch(qvalue::qvalue(p), error = function(e) qvalue::qvalue(p, pi0 = 1))$qvalues"""


def q_values(p_values: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return Storey's q-values for each sample of p-values."""
    return _for_each("qvalue", _QVALUE, p_values, p_values)


def squeezed_variances(
    variances: Sequence[np.ndarray], df: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Return `squeezeVar`'s posterior variances for each sample."""
    return _for_each("limma", "function(x, df) limma::squeezeVar(x, df)$var.post", variances, df)


def _for_each(
    package: str, function: str, x: Sequence[np.ndarray], df: Sequence[np.ndarray]
) -> list[np.ndarray]:
    sizes = [len(sample) for sample in x]
    result = run_r(
        package,
        f"apt install r-bioc-{package}",
        _EACH.format(function=function),
        labels=np.repeat(np.arange(len(x)), sizes),
        x=np.concatenate(x),
        df=np.concatenate(df),
    )
    return np.split(result, np.cumsum(sizes)[:-1])
