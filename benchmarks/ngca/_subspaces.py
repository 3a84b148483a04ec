"""What the NGCA benchmarks share: the error of a subspace, and trials spread over the cores."""

from __future__ import annotations

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skdensity import SparseNGCA
from skdensity._core.runtime import parallel_map
from skdensity.datasets import make_ngca
from skdensity.ngca import FewRowsWarning, NoSignalWarning

Method = Callable[[np.ndarray, int, int], np.ndarray]
Maker = Callable[..., Bunch]

MODELS = "ABCDE"
ERROR = (
    "The error is the squared Frobenius distance between the true and the estimated projector, in "
    "the unmixed coordinates scaled to unit variance. For m components it is at most 2m."
)
FAMILIES = (
    "The densities that refinement fits include those of models A, B, C (as a limit) and E, which "
    "favours it on them."
)
PAPER = {"whiten": False, "init": "random", "refine": False}


def fit_quietly(X: np.ndarray, *arguments: Any, **settings: Any) -> SparseNGCA:
    """Fit where the rows may be too few, or the signal too weak, to be significant."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoSignalWarning)
        warnings.simplefilter("ignore", FewRowsWarning)
        return SparseNGCA(*arguments, **settings).fit(X)


def sparse_ngca(X: np.ndarray, n_components: int, seed: int, **settings: Any) -> np.ndarray:
    return fit_quietly(X, n_components, random_state=seed, **settings).components_


# A gap of 10% is still tighter than the paper's absolute 1e-4, which exceeds the value itself.
algorithm_1 = functools.partial(sparse_ngca, tol=0.1, **PAPER)


def paper_model(model: str, n_features: int, n_samples: int = 1000) -> Maker:
    return functools.partial(make_ngca, model, n_samples, n_features, mix=True)


def subspace_error(filters: np.ndarray, sample: Bunch) -> float:
    basis = np.linalg.qr((filters @ sample.mixing * sample.sources.std(axis=0)).T)[0]
    size = len(sample.components)
    return float(len(filters) + size - 2 * (basis[:size] ** 2).sum())


def _trial(method: Method, make: Maker, seed: int) -> tuple[float, float]:
    sample = make(random_state=seed)
    start = time.process_time()
    filters = method(sample.data, len(sample.components), seed)
    return subspace_error(filters, sample), time.process_time() - start


def trials(method: Method, makers: list[Maker], n_seeds: int) -> np.ndarray:
    """Return each fit's error and seconds, with shape (makers of data, seeds, 2)."""
    calls = [
        functools.partial(_trial, method, make, seed) for make in makers for seed in range(n_seeds)
    ]
    return np.reshape(parallel_map(_call, calls, n_jobs=-1), (len(makers), n_seeds, 2))


def medians(method: Method, makers: list[Maker], n_seeds: int) -> np.ndarray:
    """Return the median error and the median seconds, one row per maker of data."""
    return np.median(trials(method, makers, n_seeds), axis=1)


def _call(trial: Callable[[], tuple[float, float]]) -> tuple[float, float]:
    return trial()


def model_row(method: Method, n_features: int, n_seeds: int) -> dict[str, Any]:
    """Return the error on each of the paper's models, and the mean of their times."""
    results = medians(method, [paper_model(model, n_features) for model in MODELS], n_seeds)
    errors = dict(zip(MODELS, results[:, 0].tolist(), strict=True))
    return {"seeds": n_seeds, **errors, "seconds": float(results[:, 1].mean())}
