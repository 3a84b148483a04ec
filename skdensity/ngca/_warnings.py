"""The warnings of `SparseNGCA`, and when each is issued."""

from __future__ import annotations

from sklearn.exceptions import ConvergenceWarning

from .._core.runtime import warn
from ..exceptions import FewRowsWarning, NoSignalWarning
from ._relaxation.problem import RelaxationBounds

# A higher limit would flag more fits that show only chance, and more sound fits of a strong signal.
# In `benchmarks/ngca/rows.py`, about nine fits in ten find the subspace with this many. With the
# next lower number there, as few as half do.
_MIN_ROWS_PER_DIMENSION = {"any": 20, "clusters": 20, "outliers": 3}
# What it means that no component is significant.
_NO_SIGNAL = {
    "any": "is significantly non-Gaussian at level alpha={}: the data look Gaussian",
    "clusters": "shows significant groups at level alpha={}: any groups overlap too much to tell",
    "outliers": "shows significant outliers at level alpha={}: no rows stand out beyond chance",
}


def warn_if_few_rows(structure: str, n_rows: int, rank: int) -> None:
    """Warn if the rows are too few for data of this rank."""
    needed = _MIN_ROWS_PER_DIMENSION[structure]
    if n_rows < needed * rank:
        warn(
            f"X has too few rows for its columns: {n_rows} rows in {rank} dimensions, where a "
            "search can miss the signal and show chance instead. Reduce the columns with PCA "
            f"first, to have {needed} rows or more for each.",
            FewRowsWarning,
        )


def warn_if_not_converged(solver: str, stage_bounds: list[RelaxationBounds]) -> None:
    """Warn of the first stage whose relaxation stopped short."""
    for stage, bounds in enumerate(stage_bounds, 1):
        if not bounds.converged:
            warn(
                f"solver={solver!r} did not converge in stage {stage}: after "
                f"{bounds.n_iter} iterations the gap is {bounds.gap:.2g}, on a value of "
                f"{bounds.value:.2g}. Raise max_iter or tol, or try another solver.",
                ConvergenceWarning,
            )
            break
        if bounds.missed_residual:
            warn(
                f"n_components='trace' did not reach residual_tolerance in stage {stage}: it "
                f"stopped at a trace of {bounds.trace:.3g} with a residual of "
                f"{bounds.value**0.5:.3g}, so there may be more components. Raise "
                "residual_tolerance, or use n_components='auto'.",
                ConvergenceWarning,
            )
            break


def warn_if_no_signal(structure: str, alpha: float, n_significant: int, n_kept: int) -> None:
    """Warn if no component passed the test of dimension."""
    if n_significant == 0:
        warn(
            f"No component {_NO_SIGNAL[structure].format(alpha)}, and the {n_kept} component(s) "
            "kept may be noise. More rows or fewer columns would show a weaker signal.",
            NoSignalWarning,
        )
