"""npeb's Gaussian location mixture, with its defaults: the rows as atoms, CVXPY, then EM."""

from __future__ import annotations

import contextlib
import io
import time
import warnings

import numpy as np

from .._harness import import_peer


def fit_normal(X: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the seconds taken, the atoms and the weights, for unit noise."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = import_peer("npeb").GLMixture(prec_type="diagonal", homoscedastic=True)
        start = time.perf_counter()
        model.fit(X, np.ones(X.shape[1]), score_every=None)
        return time.perf_counter() - start, *model.get_params()
