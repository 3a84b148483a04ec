import numpy as np
import pytest
from scipy.special import expit

from skdensity import DensityRegressor


def simulate(kind, n, seed=0):
    """Three features, of which the last is useless, and a target of this kind."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n, 3))
    x, z, noise = X[:, 0], X[:, 1], rng.normal(size=n)
    targets = {
        "spread": lambda: 2 * x + 0.5 * np.exp(z) * noise,
        "price": lambda: 100 * np.exp(x + 0.5 * noise),
        "size": lambda: np.abs(1 + x + 0.7 * noise),
        "count": lambda: rng.poisson(np.exp(1 + x)),
        "large count": lambda: rng.poisson(40 * np.exp(x) * rng.gamma(8, 1 / 8, n)),
        "excess zeros": lambda: rng.poisson(np.exp(2 + x / 2)) * (rng.random(n) < expit(2 * z)),
        "rating": lambda: np.digitize(2 * x + noise, [-1.5, -0.5, 0.5, 1.5]) + 1,
        "uneven": lambda: np.array([0.3, 1, np.e, 7.1])[np.digitize(2 * x + noise, [-1, 0, 1])],
        "claim": lambda: np.exp(5 + x + 0.6 * noise) * (rng.random(n) < expit(2 * z)),
        "capped": lambda: (5 + 4 * x + 2 * noise).clip(2, 8),
        "modes": lambda: np.where(rng.random(n) < expit(3 * z), 2 + x, -2) + 0.3 * noise,
        "list price": lambda: np.where(noise < 1.3, 50 + 40 * np.sin(np.floor(20 * x) ** 2), 9 + z),
    }
    return X, targets[kind]().astype(float)


KINDS = {
    "spread": "continuous",
    "price": "continuous",
    "size": "continuous",
    "count": "discrete",
    "large count": "discrete",
    "excess zeros": "discrete",
    "rating": "discrete",
    "uneven": "discrete",
    "claim": "mixed",
    "capped": "mixed",
    "modes": "continuous",
    "list price": "continuous",
}


@pytest.fixture(scope="session")
def fitted():
    """The default model of each kind of target, fitted once."""
    models = {}

    def model_of(kind):
        if kind not in models:
            models[kind] = DensityRegressor(random_state=0).fit(*simulate(kind, 600))
        return models[kind]

    return model_of
