"""The library's EM algorithm for finite mixtures, and the normal mixtures that it fits.

A fit has three parts: the rows, which know how one step is taken; a start; and `run_em`.

    rows = NoisyRows(X, variances)                        # NaN in X is a missing cell
    fit = run_em(rows, weights, rows.start(memberships * weights))
    fit = fit_by_splitting(rows, weights, max_components=10)    # or let it choose the start
    rows.log_marginals(fit.mixture)                       # (components, rows)
    means, variances = rows.posterior(fit.mixture)        # each (components, rows, columns)

`ExactRows` is the fast case of complete rows without noise, with a prior on the covariances.
Nothing here is random, validates its input or warns: the caller reads `fit.converged`.
"""

from .em import EMResult, EMStep, log_total, memberships_of, run_em
from .exact_rows import CovariancePrior, ExactRows
from .linear_algebra import invert
from .mixture import NormalMixture
from .noisy_rows import NoisyRows
from .splitting import fit_by_splitting

__all__ = [
    "CovariancePrior",
    "EMResult",
    "EMStep",
    "ExactRows",
    "NoisyRows",
    "NormalMixture",
    "fit_by_splitting",
    "invert",
    "log_total",
    "memberships_of",
    "run_em",
]
