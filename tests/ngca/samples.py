"""Data with a known subspace: the first columns are the signal, and the rest is noise."""

import numpy as np

from skdensity.datasets import make_ngca

PAPER = {"whiten": False, "init": "random", "refine": False}


def unmixed(model, n_rows=1000, n_columns=6, seed=100):
    return make_ngca(model, n_rows, n_columns, random_state=seed).data


def with_noise(signal, n_columns, rng):
    noise = rng.standard_normal((len(signal), n_columns - signal.shape[1]))
    return np.hstack([signal / signal.std(axis=0), noise])


def error(filters, size=2):
    """Return the squared distance of the filters' projector from that on the first columns."""
    basis = np.linalg.qr(filters.T)[0]
    truth = np.diag(np.arange(len(basis)) < size)
    return ((basis @ basis.T - truth) ** 2).sum()
