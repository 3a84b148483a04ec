"""Simulated tables that hide groups or outliers. The structure lies in the first sources."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from sklearn.utils import Bunch

NOISES: dict[str, Callable[[np.random.Generator, tuple[int, int]], np.ndarray]] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "uniform": lambda rng, shape: rng.uniform(-2, 2, shape),
    "normal, 2% wild rows": lambda rng, shape: rng.standard_normal(shape),
}
_TRIANGLE = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])


def make_clusters(
    noise: str,
    shape: tuple[int, int] = (2000, 20),
    distance: float = 5.0,
    shares: tuple[float, float, float] | None = None,
    random_state: int = 0,
) -> Bunch:
    """Hide three normal groups, `distance` deviations apart, in two directions of small variance.

    With a `distance` of 0 there are no groups. Wild rows get ten times the noise in every source.
    """
    rng = np.random.default_rng(random_state)
    labels = rng.choice(3, shape[0], p=shares)
    sources = NOISES[noise](rng, shape)
    if distance:
        sources[:, :2] = distance * _TRIANGLE[labels] + rng.standard_normal((shape[0], 2))
    sources /= sources.std(axis=0)
    scales = np.where(np.arange(shape[1]) < 2, 0.2, 1.0)
    mixing = np.linalg.qr(rng.standard_normal((shape[1],) * 2))[0] * scales
    wild = 10.0 * ("wild" in noise) * (np.arange(shape[0]) < 0.02 * shape[0])
    data = (sources + wild[:, None] * rng.standard_normal(shape)) @ mixing.T
    components = np.linalg.inv(mixing)[:2]
    return Bunch(data=data, target=labels, sources=sources, mixing=mixing, components=components)


def make_outliers(
    shape: tuple[int, int], share: float, n_directions: int, shift: float, random_state: int = 0
) -> Bunch:
    """Shift a `share` of mixed normal rows by `shift` deviations, in one direction or more."""
    rng = np.random.default_rng(random_state)
    sources, count = rng.standard_normal(shape), round(share * shape[0])
    sources[np.arange(count), np.arange(count) % n_directions] += shift
    mixing = rng.standard_normal((shape[1],) * 2)
    data, target = sources @ mixing.T, np.arange(shape[0]) < count
    components = np.linalg.inv(mixing)[:n_directions]
    return Bunch(data=data, target=target, sources=sources, mixing=mixing, components=components)
