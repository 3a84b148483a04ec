"""The cost of `pool_variances`, and of a million rows in several conditions."""

from __future__ import annotations

from skdensity import EmpiricalBayes

from .._harness import Report, Table, peak_memory, timed
from . import conditions, replicates

METHOD = """
The genes are those of the benchmark of few replicates, with lognormal variances, 4 degrees of
freedom and sparse effects. The table is the "patterns" prior of the benchmark of conditions, with a
standard error for each cell. Memory is the peak that the fit and `transform` allocate, and tracing
it slows them a little.
"""


def _genes(n: int) -> Table:
    _, x, scale = replicates.draw("sparse, both sides", "lognormal", 4, n)
    models = {
        '`"t"` with `pool_variances`': EmpiricalBayes("t", null=0, pool_variances=True),
        '`"t"`': EmpiricalBayes("t", null=0),
        '`"normal"`': EmpiricalBayes(null=0),
    }
    rows = [
        {"family": name, "seconds": timed(lambda m=model: m.fit(x[:, None], scale=scale), 3)[0]}
        for name, model in models.items()
    ]
    return Table(rows, f"Fits of {n:,} genes with a null.")


def _table(n: int) -> Table:
    _, X, scale, _ = conditions.draw(conditions.Design("patterns", 10, unequal=True), n, 0)
    model = EmpiricalBayes(null=0)
    seconds, (megabytes, _) = timed(
        lambda: peak_memory(lambda: model.fit_transform(X, scale=scale)), 1
    )
    return Table([{"rows": n, "columns": 10, "seconds": seconds, "MB": megabytes}])


def run(quick: bool) -> Report:
    tables = [_genes(300), _table(300)] if quick else [_genes(20_000), _table(1_000_000)]
    return Report("EmpiricalBayes: many genes and conditions", METHOD, tables)
