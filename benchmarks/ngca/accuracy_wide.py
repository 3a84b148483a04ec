"""Which methods still find the subspace when the rows are fewer than the columns squared?"""

from __future__ import annotations

from .._harness import Report
from .accuracy import table


def run(quick: bool) -> Report:
    return Report(
        "NGCA: accuracy in 50 columns",
        "As in [the accuracy benchmark](#ngca-accuracy). Here noise has projections that look as "
        "non-Gaussian as models B and C do, so a fit either finds the subspace or misses it.",
        [table(6 if quick else 50, quick)],
    )
