"""The simulated data of the papers on polynomial densities and on sparse NGCA."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from sklearn.utils import Bunch

from .._core.validation import as_generator, check_bool, check_int, check_option
from .._tables.numbers import as_float_array

# (relative mass, family, its arguments). The asymmetric mixture is published as a sum of terms
# c exp(-(x - m)² / (2 s²)), whose masses are proportional to c s.
_MIXTURES: dict[str, list[tuple[float, Any, tuple[float, ...]]]] = {
    "bimodal": [(0.3, stats.norm, (-1, 0.5)), (0.7, stats.norm, (1, 0.5))],
    "asymmetric": [
        (1.0, stats.norm, (0, 1)),
        (5 * math.sqrt(0.1), stats.norm, (1, math.sqrt(0.1))),
        (3 * 0.5, stats.norm, (1, 0.5)),
    ],
    "exponential_gamma": [(0.2, stats.expon, (0, 0.5)), (0.8, stats.gamma, (4,))],
}


def make_density_mixture(
    model: str = "bimodal", n_samples: int = 200, *, random_state: Any = None
) -> Bunch:
    """Draw from one of the three mixtures of the paper on polynomial densities.

    Parameters
    ----------
    model : {"bimodal", "asymmetric", "exponential_gamma"}, default="bimodal"
        - "bimodal": 0.3 N(-1, 0.5²) + 0.7 N(1, 0.5²).
        - "asymmetric": proportional to exp(-x²/2) + 5 exp(-(x-1)²/0.2) + 3 exp(-(x-1)²/0.5).
        - "exponential_gamma": 0.2 Exponential(rate 2) + 0.8 Gamma(shape 4).
    n_samples : int, default=200
        The number of rows.
    random_state : int, Generator, RandomState or None, default=None
        The source of randomness.

    Returns
    -------
    sklearn.utils.Bunch
        `data`, of shape (n_samples, 1), and the true mixture: `weights`, and `components` as
        frozen `scipy.stats` distributions.

    Examples
    --------
    >>> from skdensity.datasets import make_density_mixture
    >>> make_density_mixture("bimodal", 500, random_state=0).data.shape
    (500, 1)
    """
    terms = _MIXTURES[check_option(model, "model", _MIXTURES)]
    n_samples = check_int(n_samples, "n_samples", 1)
    rng = as_generator(random_state)
    weights = np.array([mass for mass, _, _ in terms])
    weights /= weights.sum()
    components = [family(*arguments) for _, family, arguments in terms]
    counts = rng.multinomial(n_samples, weights)
    draws = [part.rvs(n, random_state=rng) for part, n in zip(components, counts, strict=True)]
    data = rng.permutation(np.concatenate(draws))[:, None]
    return Bunch(data=data, weights=weights, components=components)


def _isotropic(radii: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    angles = rng.uniform(0, 2 * np.pi, len(radii))
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def _two_bimodal(n: int, rng: np.random.Generator) -> np.ndarray:
    return (rng.choice([-3.0, 3.0], (n, 2)) + rng.standard_normal((n, 2))) / math.sqrt(10)


def _isotropic_laplace(n: int, rng: np.random.Generator) -> np.ndarray:
    return _isotropic(rng.gamma(2, size=n), rng) / math.sqrt(3)


def _disc(n: int, rng: np.random.Generator) -> np.ndarray:
    return _isotropic(2 * np.sqrt(rng.random(n)), rng)


def _laplace_and_uniform(n: int, rng: np.random.Generator) -> np.ndarray:
    first = rng.laplace(size=n)
    second = rng.random(n) - (np.abs(first) > math.log(2))
    return np.column_stack([first / math.sqrt(2), second * math.sqrt(3)])


def _isotropic_cauchy(n: int, rng: np.random.Generator) -> np.ndarray:
    draws = rng.standard_normal((n, 2)) / np.abs(rng.standard_normal((n, 1)))
    return draws / np.sqrt(np.mean(draws**2, axis=0))


_SOURCES: dict[str, Callable[[int, np.random.Generator], np.ndarray]] = {
    "A": _two_bimodal,
    "B": _isotropic_laplace,
    "C": _disc,
    "D": _laplace_and_uniform,
    "E": _isotropic_cauchy,
}


def make_ngca(
    model: str = "A",
    n_samples: int = 1000,
    n_features: int = 10,
    *,
    mix: bool = False,
    noise_scales: Any = None,
    random_state: Any = None,
) -> Bunch:
    """Hide two non-Gaussian coordinates among Gaussian ones, as in the paper on sparse NGCA.

    Parameters
    ----------
    model : {"A", "B", "C", "D", "E"}, default="A"
        The two coordinates. They have unit variance.

        - "A": independent, each 0.5 N(-3, 1) + 0.5 N(3, 1).
        - "B": isotropic, with density proportional to exp(-|x|).
        - "C": uniform on a disc.
        - "D": one is Laplace. The other is uniform on (0, 1) where the first is at most log 2
          in size, and on (-1, 0) elsewhere.
        - "E": isotropic Cauchy. It has no variance, so each column is scaled to a mean square of 1.
    n_samples : int, default=1000
        The number of rows.
    n_features : int, default=10
        The number of columns, at least 2.
    mix : bool, default=False
        Multiply each row by one random matrix with standard normal entries.
    noise_scales : float or array-like of shape (n_features - 2,), default=None
        Standard deviations of the Gaussian coordinates. `None` means 1.
    random_state : int, Generator, RandomState or None, default=None
        The source of randomness.

    Returns
    -------
    sklearn.utils.Bunch
        - `data`: `sources @ mixing.T`, of shape (n_samples, n_features).
        - `sources`: the unmixed coordinates, the two non-Gaussian ones first.
        - `mixing`: the mixing matrix, the identity unless `mix`.
        - `components`: two filters that span the true subspace, so that `data @ components.T`
          is `sources[:, :2]`.
        - `projector`: the orthogonal projector onto their span, which `SparseNGCA.projector_`
          estimates.

    Examples
    --------
    >>> import numpy as np
    >>> from skdensity.datasets import make_ngca
    >>> sample = make_ngca("D", mix=True, random_state=0)
    >>> np.allclose(sample.data @ sample.components.T, sample.sources[:, :2])
    True
    """
    draw = _SOURCES[check_option(model, "model", _SOURCES)]
    n_samples = check_int(n_samples, "n_samples", 1)
    n_features = check_int(n_features, "n_features", 2)
    scales = as_float_array(1.0 if noise_scales is None else noise_scales, "noise_scales")
    if scales.shape not in ((), (n_features - 2,)) or np.any(scales <= 0):
        raise ValueError(
            f"noise_scales must be one positive number, or n_features - 2 = {n_features - 2} "
            f"of them; got {noise_scales!r}."
        )
    rng = as_generator(random_state)
    signal = draw(n_samples, rng)
    sources = np.hstack([signal, scales * rng.standard_normal((n_samples, n_features - 2))])
    mixing = np.eye(n_features)
    if check_bool(mix, "mix"):
        mixing = rng.standard_normal((n_features, n_features))
    components = np.linalg.inv(mixing)[:2]
    basis = np.linalg.qr(components.T)[0]
    return Bunch(
        data=sources @ mixing.T,
        sources=sources,
        mixing=mixing,
        components=components,
        projector=basis @ basis.T,
    )
