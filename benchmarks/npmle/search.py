"""How often does the search behind the NPMLE's gap miss a peak, and which starts find them?"""

from __future__ import annotations

import itertools
from collections import Counter
from typing import Any
from unittest import mock

import numpy as np
from scipy.spatial import cKDTree

from skdensity.npmle._certificate import ascent, peak_search
from skdensity.npmle._certificate.gradient_function import (
    DiscreteMixture,
    RatioPeaks,
    mean_ratio_at,
)
from skdensity.npmle._certificate.local_axes import LocalAxes

from .._harness import Report, Table
from ._diffuse import DESCRIPTION, KINDS, Problem, draw_problem

METHOD = f"""
Beyond three dimensions the gap rests on local ascents from chosen starts, which could miss a peak
of the gradient function. Here each default fit is checked from all the starts of the second table,
each followed to its end in double precision. A fit has missed a peak if the check finds one above
its tolerance. Each kind of problem has {{n_rows}} rows, in {{dimensions}} dimensions, with
{{n_seeds}} samples of each. {DESCRIPTION}.
"""
CAPTION = """
What each kind of start finds of the {n_peaks:,} peaks that hold no atom and come within 3% of
deserving one. The work is the number of points at which the gradient function's derivatives are
computed. The fit's own search mixes these kinds, and also starts from the peaks of its earlier
rounds.
"""
_HIGH = 0.97
_APART = 0.25  # In widths: peaks that are closer count as one.


def _final_search(problem: Problem) -> tuple[Any, peak_search.PeakSearch, DiscreteMixture]:
    """Fit, and return the estimator with its last search and the mixture that this was given."""
    search_once = peak_search.PeakSearch._search_once
    with mock.patch.object(
        peak_search.PeakSearch, "_search_once", autospec=True, side_effect=search_once
    ) as calls:
        model = problem.fit()
    return model, *calls.call_args.args[:2]


def _starts(search: peak_search.PeakSearch, mixture: DiscreteMixture) -> dict[str, np.ndarray]:
    atoms, derivatives = mixture.atoms, mixture.derivatives
    rows, widths = search._near_rows(0.5, scatter=False)
    noise = np.random.default_rng(1).normal(size=(3, *rows.shape)) / np.sqrt(rows.shape[1] / 2)
    axes = LocalAxes(search._sample.box, atoms, derivatives)
    crossings = search._crossings(1e8)
    heights = mean_ratio_at(search._sample, mixture.log_marginal, crossings)
    return {
        "the rows": rows,
        "3 random points near each row": np.concatenate(rows + widths * noise),
        "between each atom and its 3 nearest": peak_search._between_atoms(
            atoms, derivatives.width, 3
        ),
        "where two rows cross": crossings[np.argsort(-heights)[: 10 * len(atoms)]],
        "ascents along the axes": search._lattice.coordinate_ascent(
            mixture.log_marginal, np.concatenate([atoms, rows]), 10 * len(atoms)
        ),
        **{
            f"{length} widths beside each atom": peak_search._beside_atoms(
                atoms, axes, {length: np.inf}
            )
            for length in (0.4, 0.9, 1.6)
        },
    }


def _check(problem: Problem, found: Counter[str], work: Counter[str]) -> dict[str, Any]:
    """Check one fit, and add to the counts of peaks `found` and of `work`, by kind of start."""
    model, search, mixture = _final_search(problem)
    sample, atoms, derivatives = search._sample, mixture.atoms, mixture.derivatives
    unit, peaks, highest = np.median(derivatives.width, axis=0), {}, 1.0
    searches: dict[str, np.ndarray | None] = {**_starts(search, mixture), "the fit's search": None}
    for name, starts in searches.items():
        with mock.patch.object(
            ascent, "mean_ratio_derivatives", wraps=ascent.mean_ratio_derivatives
        ) as passes:
            if starts is None:
                ends = search._search_once(mixture, thorough=True)
            else:
                with mock.patch.object(ascent, "_FEW_STARTS", np.inf):
                    arguments = sample, mixture.log_marginal, atoms, derivatives, starts
                    ends = RatioPeaks(*ascent.ascend_to_peaks(*arguments, 1e-8, True), gap=0.0)
        work[name] += sum(len(call.args[2]) for call in passes.call_args_list)
        highest = max(highest, ends.values.max())
        others = peak_search.peaks_without_atoms(ends, atoms, derivatives)
        peaks[name] = others.points[others.values > _HIGH] / unit
    pooled = np.concatenate(list(peaks.values()))
    distinct = np.delete(pooled, [j for _, j in cKDTree(pooled).query_pairs(_APART)], axis=0)
    for name, points in peaks.items():
        found[name] += int((cKDTree(points).query(distinct)[0] < _APART).sum())
    found["all"] += len(distinct)
    work["atoms"] += len(atoms)
    return {"atoms": len(atoms), "converged": model.converged_, "excess": highest - 1}


def run(quick: bool) -> Report:
    n_rows, dimensions, n_seeds = (200, (4,), 1) if quick else (600, (4, 5, 6, 8, 10), 2)
    found, work, fits = Counter[str](), Counter[str](), []
    for kind in KINDS:
        checks = [
            _check(draw_problem(kind, n_rows, d, seed), found, work)
            for d, seed in itertools.product(dimensions, range(n_seeds))
        ]
        atoms, excess = ([check[key] for check in checks] for key in ("atoms", "excess"))
        fits.append(
            {
                "problem": kind,
                "fits": len(checks),
                "atoms": f"{min(atoms)} to {max(atoms)}",
                "converged": sum(check["converged"] for check in checks),
                "missed a peak": sum(value > 1.01e-8 for value in excess),
                "largest gap per row": float(max(excess)),
            }
        )
    n_peaks, n_atoms = found.pop("all"), work.pop("atoms")
    starts = [
        {"starts": name, "found": f"{count / n_peaks:.0%}", "work per atom": work[name] / n_atoms}
        for name, count in found.items()
    ]
    method = METHOD.format(
        n_rows=n_rows, dimensions=", ".join(map(str, dimensions)), n_seeds=n_seeds
    )
    tables = [Table(fits), Table(starts, CAPTION.format(n_peaks=n_peaks).strip())]
    return Report("NPMLE: the search for peaks", method, tables)
