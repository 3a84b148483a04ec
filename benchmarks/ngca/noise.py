"""Does the error depend on the scales of the Gaussian noise?"""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from skdensity.datasets import make_ngca

from .._harness import Report, Table
from ..peers import ica
from ._subspaces import ERROR, MODELS, algorithm_1, medians, sparse_ngca


def run(quick: bool) -> Report:
    exponents = (0, 8) if quick else (0, 2, 4, 6, 8)
    n_seeds = 1 if quick else 5
    makers = [
        partial(make_ngca, model, 1000, 10, noise_scales=np.logspace(-r, r, 8))
        for r in exponents
        for model in MODELS
    ]
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    rows = []
    methods = {"SparseNGCA": sparse_ngca, "Algorithm 1": algorithm_1, "FastICA": ica.fastica}
    for ax, (name, method) in zip(figure.subplots(1, 3, sharey=True), methods.items(), strict=True):
        errors = medians(method, makers, n_seeds)[:, 0].reshape(len(exponents), -1)
        rows += [
            {"method": name, "r": r, **dict(zip(MODELS, line, strict=True))}
            for r, line in zip(exponents, errors.tolist(), strict=True)
        ]
        ax.semilogy(exponents, errors, marker="o", label=list(MODELS))
        ax.set(title=name, xlabel="r")
    figure.axes[0].set_ylabel("error")
    figure.legend(handles=figure.axes[0].lines, loc="outside right center", title="model")
    return Report(
        "NGCA: scales of the noise",
        "The paper's experiment: 1,000 rows and 10 unmixed columns, whose eight Gaussian ones have "
        f"deviations from 10^-r to 10^r. Medians of {n_seeds} seeds. {ERROR}",
        [Table(rows)],
        {"ngca_noise": figure},
    )
