"""How many of the discoveries of `EmpiricalBayes` are false, and how many true ones it makes."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from skdensity import EmpiricalBayes

from .._harness import MissingPeer, Report, Table
from ..peers.ash import ash_s_values, ashrink_s_values
from ..peers.bioconductor import q_values
from ._priors import CONTINUOUS, SPARSE, Sample, draw_sample

METHOD = """
The normal rows of the coverage benchmark, with `null=0` and a level of 0.05. A claim is false if
the effect is 0 or has the other sign. A cell gives the mean number of true claims, and in brackets
the mean share of a list that is false, where an empty list counts as 0. So with all effects 0, that
share is how often anything is claimed. Benjamini-Hochberg is `scipy.stats.false_discovery_control`,
and qvalue is Bioconductor's; both claim the sign of the estimate, and control only false nulls.
There are 40 samples of 100 rows, 15 of 1,000 and 3 of 10,000, and four times as many of the sparse
priors, whose false shares have standard errors of about 0.005 to 0.01.
"""
SAMPLES = {100: 40, 1000: 15, 10_000: 3}
LEVEL = 0.05


def our_claims(sample: Sample) -> np.ndarray:
    """Return the sign that is claimed for each row, or 0."""
    model = EmpiricalBayes(null=0).fit(sample.X, **sample.keywords)
    found = model.discoveries(sample.X, level=LEVEL, **sample.keywords)
    return (found * np.sign(model.transform(sample.X, **sample.keywords)))[:, 0]


def tally(claims: list[np.ndarray], samples: list[Sample]) -> tuple[float, float]:
    """Return the mean number of true claims, and the mean share of false ones."""
    pairs = zip(claims, samples, strict=True)
    true = np.array([(signs * sample.truth[:, 0] > 0).sum() for signs, sample in pairs])
    made = np.array([np.count_nonzero(signs) for signs in claims])
    return true.mean(), ((made - true) / np.maximum(made, 1)).mean()


def _p_values(sample: Sample) -> np.ndarray:
    return 2 * stats.norm.sf(np.abs(sample.X[:, 0]) / sample.keywords["scale"])


def _cell(claims: list[np.ndarray], samples: list[Sample]) -> str:
    return "{:,.1f} ({:.3f})".format(*tally(claims, samples))


def _peer_cell(rates: list[np.ndarray], samples: list[Sample]) -> str:
    pairs = zip(rates, samples, strict=True)
    return _cell([(rate <= LEVEL) * np.sign(sample.X[:, 0]) for rate, sample in pairs], samples)


def _main_table(counts: dict[int, int]) -> Table:
    groups = {
        (name, n): [
            draw_sample("normal", prior, n, 1, index)
            for index in range(count * (4 if name in SPARSE else 1))
        ]
        for name, prior in (CONTINUOUS | SPARSE).items()
        for n, count in counts.items()
    }
    try:
        storey: Any = iter(q_values([_p_values(s) for group in groups.values() for s in group]))
    except MissingPeer as missing:
        storey = str(missing)
    rows = []
    for (name, n), samples in groups.items():
        adjusted = [stats.false_discovery_control(_p_values(s)) for s in samples]
        ash = [ash_s_values(s.X[:, 0], s.keywords["scale"]) for s in samples]
        row = {"prior": name, "rows": n}
        row["`EmpiricalBayes`"] = _cell([our_claims(s) for s in samples], samples)
        row["ashr's model"] = _peer_cell(ash, samples)
        row["Benjamini-Hochberg"] = _peer_cell(adjusted, samples)
        is_absent = isinstance(storey, str)
        row["qvalue"] = (
            storey if is_absent else _peer_cell([next(storey) for _ in samples], samples)
        )
        rows.append(row)
    return Table(rows)


def _correlated_table(n_samples: int) -> Table:
    rows = []
    for name in "all zero", "sparse, both sides":
        for blocks, correlation in (100, 0.5), (10, 0.3), (1, 0.1):
            samples = []
            for index in range(n_samples):
                rng = np.random.default_rng([2, blocks, index])
                truth, shared = (
                    SPARSE[name](rng, 1000),
                    rng.normal(size=blocks).repeat(1000 // blocks),
                )
                x = rng.normal(truth + np.sqrt(correlation) * shared, np.sqrt(1 - correlation))
                samples.append(Sample(truth[:, None], x[:, None], {"scale": np.ones(1000)}))
            adjusted = [stats.false_discovery_control(_p_values(s)) for s in samples]
            rows.append(
                {
                    "prior": name,
                    "errors": f"{blocks} block(s), correlation {correlation}",
                    "`EmpiricalBayes`": _cell([our_claims(s) for s in samples], samples),
                    "Benjamini-Hochberg": _peer_cell(adjusted, samples),
                }
            )
    caption = (
        f"Errors that are correlated within blocks, which is outside the model: {n_samples} "
        "samples of 1,000 rows."
    )
    return Table(rows, caption)


def _agreement() -> str:
    _, X, keywords = draw_sample("normal", SPARSE["half zero"], 200, 3)
    rows = X[:, 0], keywords["scale"]
    try:
        difference = np.abs(ash_s_values(*rows) - ashrink_s_values(*rows)).max()
    except MissingPeer as missing:
        return str(missing)
    return (
        "ashr's model is solved by our own solver, because `ashrink`'s EM is too slow for so many "
        f"fits. On one sample of 200 rows, their s-values differ by at most {difference:.1g}."
    )


def run(quick: bool) -> Report:
    tables = [_main_table({100: 1} if quick else SAMPLES), _correlated_table(1 if quick else 20)]
    return Report("EmpiricalBayes: discoveries", METHOD, tables, notes=_agreement())
