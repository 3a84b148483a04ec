"""What the parts and the constants of `DensityRegressor` are worth, on the tuning tables."""

from __future__ import annotations

import itertools
from unittest import mock

import numpy as np

from .._harness import Report, Table
from ._measures import own_scores
from ._tables import real_problems

CHANGES = {
    "no shape factor": ("_fit.stack._LEAST_SHAPE_GAIN", np.inf),
    "no votes for repeated values": ("_fit.repeats._LEAST_GAIN", np.inf),
    "leaves of 20 rows for the spread, not 8": ("_fit.candidates._SPREAD_LEAF", 20),
    "5 rows of noise in the blend, not 1": ("_fit.location_scale._BLEND_PRIOR_ROWS", 5.0),
}
METHOD = """One change at a time, on the first 20 tables of the tuning set. The figures are mean
changes from the defaults, with each table's held to ±10% or ±0.1 nats so that no exact fit
dominates."""


def run(quick: bool) -> Report:
    problems = list(itertools.islice(real_problems(tuning=True), 2 if quick else 20))

    def scores() -> np.ndarray:
        found = [own_scores(problem)[0] for problem in problems]
        return np.array([(np.log(s.pinball + 1e-300), s.log_probability) for s in found])

    usual, rows = scores(), []
    for name, (constant, value) in CHANGES.items():
        with mock.patch(f"skdensity.regression.{constant}", value):
            changes = (scores() - usual).clip(-0.1, 0.1)
        mean, error = changes.mean(axis=0), changes.std(axis=0) / np.sqrt(len(changes))
        loss, nats = f"{mean[0]:+.1%} ± {error[0]:.1%}", f"{mean[1]:+.3f} ± {error[1]:.3f}"
        rows.append({"change": name, "pinball loss": loss, "nats per row": nats})
    return Report("Distributions of a target: parts and constants", METHOD, [Table(rows)])
