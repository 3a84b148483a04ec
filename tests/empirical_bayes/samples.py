"""Seeded samples of every family, and their likelihoods from SciPy."""

import numpy as np
from scipy import stats
from scipy.special import expit

from ..stored_family import Waiting

FAMILIES = ["normal", "t", "poisson", "binomial", "variance", "own"]


def family_of(name):
    return Waiting() if name == "own" else name


def link_inverse(name, effects):
    if name in ("normal", "t"):
        return effects
    return expit(effects / 2 - 1) if name == "binomial" else np.exp(effects / 2)


def measure(name, effects, seed=0):
    """Return the parameters for effects of shape (n, d), their rows, and the rows' keywords."""
    rng, theta = np.random.default_rng(seed), link_inverse(name, effects)
    sizes = rng.uniform(0.7, 1.3, (len(theta), 1))
    keywords = {
        "normal": {"scale": sizes},
        "t": {"scale": sizes, "df": np.round(5 * sizes)},
        "poisson": {"exposure": 5 * sizes},
        "binomial": {"trials": np.round(20 * sizes).astype(int)},
        "variance": {"df": np.round(8 * sizes)},
        "own": {"exposure": sizes},
    }[name]
    return theta, distribution(name, theta, **keywords).rvs(random_state=rng) * 1.0, keywords


def distribution(name, theta, scale=None, df=None, exposure=None, trials=None):
    if name in ("normal", "t"):
        return stats.norm(theta, scale) if name == "normal" else stats.t(df, theta, scale)
    if name in ("poisson", "binomial"):
        return stats.poisson(theta * exposure) if trials is None else stats.binom(trials, theta)
    return (
        stats.chi2(df, scale=theta / df) if exposure is None else stats.expon(0, theta * exposure)
    )


def likelihood(name, x, theta, **keywords):
    frozen = distribution(name, theta, **keywords)
    return frozen.pmf(x) if name in ("poisson", "binomial") else frozen.pdf(x)


def normal_effects(n, d=1, seed=1):
    return np.random.default_rng(seed).normal(size=(n, d))


def sparse_effects(n, d=1, seed=1, share=0.2):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 3, (n, d)) * (rng.random((n, d)) < share)


def coverage(posterior, truth):
    lower, upper = posterior.interval(0.9)
    return ((lower <= truth) & (truth <= upper)).mean()


def false_share(model, X, truth, **keywords):
    claims = model.discoveries(X, **keywords) * np.sign(model.transform(X, **keywords))
    return ((claims != 0) & (claims * truth <= 0)).sum() / max(np.count_nonzero(claims), 1)


def error(estimates, truth):
    return np.mean((estimates - truth) ** 2)
