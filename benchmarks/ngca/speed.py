"""How long do one relaxation and one whole fit take, beside their peers?"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from skdensity._core.runtime import single_threaded_blas
from skdensity.datasets import make_ngca
from skdensity.ngca._relaxation.problem import Relaxation
from skdensity.ngca._relaxation.solver import RelaxationSolver
from skdensity.ngca._relaxation.test_functions import damped_tanh
from skdensity.ngca._whitening import whiten

from .._harness import MissingPeer, Report, Table, timed
from ..peers.ica import fastica
from ..peers.scs_relaxation import scs_value
from ._subspaces import MODELS, sparse_ngca, subspace_error


def _relaxation_row(model: str, n_features: int) -> dict[str, Any]:
    white, whitening = whiten(make_ngca(model, 1000, n_features, random_state=0).data)
    directions = np.random.default_rng(0).standard_normal((10 * n_features, n_features))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    means = damped_tanh(white, whitening.colouring, directions)
    with single_threaded_blas():
        seconds, bounds = timed(lambda: RelaxationSolver().solve(Relaxation(*means), 2))
    row = {"model": model, "seconds": seconds, "relative gap": bounds.gap / bounds.value}
    try:
        peer_seconds, value = timed(partial(scs_value, *means, 2), repeats=1)
    except MissingPeer as missing:
        return {**row, "SCS seconds": str(missing)}
    return {
        **row,
        "SCS seconds": peer_seconds,
        "times faster": peer_seconds / seconds,
        "relative difference": abs(bounds.value / value - 1),
    }


def _fit_row(model: str, n_features: int) -> dict[str, Any]:
    sample = make_ngca(model, 1000, n_features, mix=True, random_state=0)
    seconds, filters = timed(partial(sparse_ngca, sample.data, 2, 0), repeats=3, budget=1)
    peer_seconds, peer_filters = timed(partial(fastica, sample.data, 2, 0), repeats=3, budget=0.4)
    return {
        "columns": n_features,
        "model": model,
        "seconds": seconds,
        "`FastICA` seconds": peer_seconds,
        "times its time": seconds / peer_seconds,
        "error": subspace_error(filters, sample),
        "`FastICA` error": subspace_error(peer_filters, sample),
    }


def run(quick: bool) -> Report:
    models = "A" if quick else MODELS
    relaxations = [_relaxation_row(model, 4 if quick else 10) for model in models]
    fits = [_fit_row(model, n_features) for n_features in (10, 50) for model in models]
    return Report(
        "NGCA: speed",
        "The relaxation is the paper's problem (11) on 1,000 rows and 10 columns, with 100 of its "
        'test functions and G X = 0. `solver="auto"` runs beside CVXPY with SCS, both at their '
        "default accuracy; the difference is between their values. The whole fit is "
        "`SparseNGCA(2)` on 1,000 mixed rows, beside `FastICA` with all components, on one seed.",
        [Table(relaxations, "One relaxation"), Table(fits, "One fit")],
        notes="The heavy tails of model E slow our splitting method, and not SCS.",
    )
