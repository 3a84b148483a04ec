"""Are groups that show in one column or one principal component found in a table of any width?"""

from __future__ import annotations

import warnings

import numpy as np

from skdensity import SparseNGCA

from .._harness import Report, Table

_ROWS = 600
_GROUPS = {"1:1, 7 apart": ([5, 5], 7), "1:1, 4 apart": ([5, 5], 4), "9:1, 7 apart": ([9, 1], 7)}
_GROUPS |= {"4:1, 5 apart": ([8, 2], 5), "four, 7 apart": ([1, 1, 1, 1], 7)}


def _fit(X: np.ndarray, seed: int) -> SparseNGCA:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return SparseNGCA(structure="clusters", n_stages=1, random_state=seed).fit(X)


def _found(width: int, n_shifted: int, sizes: list[int], distance: float, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    labels = rng.choice(len(sizes), _ROWS, p=np.divide(sizes, sum(sizes)))
    X = rng.normal(size=(_ROWS, width))
    X[:, :n_shifted] += distance * labels[:, None] / n_shifted**0.5
    model = _fit(X, seed)
    correlation = np.corrcoef(model.transform(X)[:, 0], labels)[0, 1]
    return model.n_significant_ == 1 and abs(correlation) > 0.8


def run(quick: bool) -> Report:
    rows, seeds = [], range(1 if quick else 3)
    for width in (100,) if quick else (10, 100, 250, 700):
        for name, n_shifted in (("one column", 1), ("a tenth of the columns", max(width // 10, 3))):
            rows.append(
                {"columns": width, "groups lie along": name}
                | {
                    groups: sum(_found(width, n_shifted, *design, seed) for seed in seeds)
                    for groups, design in _GROUPS.items()
                }
            )
    method = (
        f"Each table has {_ROWS:,} rows of standard normal noise, and groups of the stated sizes "
        "whose means lie so many standard deviations apart. A cell counts the seeds, of "
        f'{len(seeds)}, on which `structure="clusters"` finds exactly one significant component, '
        "with a correlation above 0.8 with the groups' labels."
    )
    return Report("NGCA: groups in wide tables", method, [Table(rows)])
