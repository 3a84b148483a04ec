"""R's logspline, through one call of Rscript for all the fits. R times itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ._rscript import run_r

_INSTALL = "apt install r-cran-logspline"
_SCRIPT = """
values <- numbers("values"); sizes <- matrix(numbers("sizes"), 2); bounds <- numbers("bounds")
result <- list(); used <- 0
for (i in seq_len(ncol(sizes))) {
  train <- values[used + seq_len(sizes[1, i])]; used <- used + sizes[1, i]
  test <- values[used + seq_len(sizes[2, i])]; used <- used + sizes[2, i]
  arguments <- if (is.na(bounds[i])) list(train) else list(train, lbound = bounds[i])
  result[[i]] <- tryCatch({
    start <- Sys.time()
    capture.output(fit <- suppressWarnings(do.call(logspline::logspline, arguments)))
    c(as.numeric(Sys.time() - start, units = "secs"), log(logspline::dlogspline(test, fit)))
  }, error = function(e) rep(NaN, 1 + length(test)))
}
writeBin(unlist(result), "result")
"""


def fit_and_score(
    pairs: Sequence[tuple[np.ndarray, np.ndarray]], lower_bounds: Sequence[float]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Fit the first vector of each pair. Return the seconds, and the second's log-densities.

    A bound of NaN is none. Where logspline fails or overflows, the log-densities are NaN.
    """
    result = run_r(
        "logspline",
        _INSTALL,
        _SCRIPT,
        values=np.concatenate([part for pair in pairs for part in pair]),
        sizes=np.array([[len(part) for part in pair] for pair in pairs]),
        bounds=np.array(lower_bounds),
    )
    parts = np.split(result, np.cumsum([1 + len(test) for _, test in pairs])[:-1])
    scores = [np.where(np.isposinf(part).any(), np.nan, part[1:]) for part in parts]
    return np.array([part[0] for part in parts]), scores
