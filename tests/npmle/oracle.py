"""Likelihoods and gradient functions from scipy.stats alone, and seeded problems to try them on."""

import itertools

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from skdensity.npmle import KieferWolfowitzNPMLE


class Case:
    """Data, with its family and its per-row keywords."""

    def __init__(self, family, X, df=4.0, **keywords):
        self.family, self.df, self.keywords = family, df, keywords
        if np.ndim(df):
            self.df, self.keywords = 4.0, {**keywords, "df": df}
        self.X = np.asarray(X, dtype=float).reshape(len(X), -1)

    def fit(self, sample_weight=None, **parameters):
        model = KieferWolfowitzNPMLE(self.family, df=self.df, **parameters)
        return model.fit(self.X, sample_weight=sample_weight, **self.keywords)

    def cells(self, name):
        value = np.asarray(self.keywords.get(name, 1.0), dtype=float)
        return np.broadcast_to(value.reshape(-1, 1) if value.ndim < 2 else value, self.X.shape)

    def column_logpdf(self, column, theta):
        """Return an array of shape (rows, len(theta))."""
        x = self.X[:, [column]]
        if self.family == "poisson":
            return stats.poisson.logpmf(x, self.cells("exposure")[:, [column]] * theta)
        if self.family == "binomial":
            return stats.binom.logpmf(x, self.cells("trials")[:, [column]], theta)
        df = self.cells("df")[:, [column]] if "df" in self.keywords else self.df
        if self.family == "variance":
            return stats.chi2.logpdf(x, df, scale=theta / df)
        noise = stats.t(df) if self.family == "t" else stats.norm
        scale = self.cells("scale")[:, [column]]
        return noise.logpdf((x - theta) / scale) - np.log(scale)

    def logpdf(self, points):
        if "covariance" in self.keywords:
            n, d = self.X.shape
            pairs = zip(
                self.X, np.broadcast_to(self.keywords["covariance"], (n, d, d)), strict=True
            )
            logs = [stats.multivariate_normal.logpdf(points, x, matrix) for x, matrix in pairs]
            return np.reshape(logs, (n, -1))
        return sum(self.column_logpdf(column, theta) for column, theta in enumerate(points.T))

    def scores(self, model):
        return logsumexp(self.logpdf(model.atoms_) + np.log(model.weights_), axis=1)

    def gradient(self, model, points):
        return np.exp(self.logpdf(points) - self.scores(model)[:, None]).sum(axis=0) - len(self.X)

    def axis(self, column, atoms, size):
        """Return a dense grid: over the whole range, and around every estimate and every atom."""
        x, low, high = self.X[:, column], -np.inf, np.inf
        if self.family == "variance":
            near = np.outer(atoms[:, column], np.exp([-0.05, -0.005, 0.0, 0.005, 0.05]))
            return np.union1d(np.geomspace(x.min() / 2, 2 * x.max(), size), near)
        if self.family in ("poisson", "binomial"):
            total = np.maximum(
                self.cells("exposure" if self.family == "poisson" else "trials"), 1e-9
            )
            x, width = x / total[:, column], np.sqrt(x + 1) / total[:, column]
            low, high = 0.0, np.inf if self.family == "poisson" else 1.0
        else:
            width = self.cells("scale")[:, column]
        whole = np.linspace(0, 1, size)
        ends = x.min() - 3 * np.median(width), x.max() + 3 * np.median(width)
        ends = np.clip(ends, low, high)
        steps = np.linspace(-2, 2, max(3, size // len(x)))
        own = width[np.abs(x - atoms[:, [column]]).argmin(axis=1)]
        parts = [
            ends[0] + np.ptp(ends) * np.concatenate([whole, whole[::4] ** 3]),
            x[:, None] + width[:, None] * steps,
            atoms[:, [column]] + own[:, None] * [-0.1, -0.01, 0.0, 0.01, 0.1],
        ]
        return np.unique(np.clip(np.concatenate([part.ravel() for part in parts]), low, high))

    def highest_gradient(self, model, bounds=(-np.inf, np.inf)):
        """Return the maximum of the gradient function on a dense grid, in one or two dimensions."""
        d = self.X.shape[1]
        if "covariance" in self.keywords:
            axes = [np.linspace(x.min() - 4, x.max() + 4, 150) for x in self.X.T]
            return self.gradient(model, np.array(list(itertools.product(*axes)))).max()
        axes = [self.axis(column, model.atoms_, 3000 if d == 1 else 400) for column in range(d)]
        logs = [self.column_logpdf(j, np.clip(axis, *bounds)) for j, axis in enumerate(axes)]
        tops = [part.max(axis=1, keepdims=True) for part in logs]
        factors = [
            np.exp(np.maximum(part - top, -300)) for part, top in zip(logs, tops, strict=True)
        ]
        first = factors[0] * np.exp(sum(tops) - self.scores(model)[:, None])
        return (first.sum(axis=0) if d == 1 else first.T @ factors[1]).max() - len(self.X)


def rich_case(family, d):
    """Return a problem with uneven noise, whose optimum has several atoms."""
    rng = np.random.default_rng(d)
    theta, sizes = 2 * rng.normal(size=(80, d)), rng.uniform(0.5, 2, (80, d))
    if family == "poisson":
        return Case(family, rng.poisson(np.exp(theta / 2) * sizes), exposure=sizes)
    if family == "binomial":
        trials = np.ceil(10 * sizes).astype(int)
        return Case(family, rng.binomial(trials, stats.logistic.cdf(theta)), trials=trials)
    if family == "variance":
        return Case(family, np.exp(theta / 2) * rng.chisquare(5 * sizes) / (5 * sizes), 5 * sizes)
    if family == "t by row":
        return Case("t", theta + rng.standard_t(3 * sizes), 3 * sizes)
    if family == "correlated":
        factors = rng.normal(size=(80, d, d))
        covariance = factors @ factors.transpose(0, 2, 1) / d + 0.3 * np.eye(d)
        return Case("normal", theta, covariance=covariance)
    return Case(family, theta + sizes * rng.normal(size=(80, d)), scale=sizes)


def random_case(family, d, seed, most_rows=300):
    """Draw a problem, with a prior, noise levels and a size that all vary with the seed."""
    rng = np.random.default_rng([seed, d])
    n = int(np.exp(rng.uniform(np.log(3), np.log(most_rows))))
    clusters = rng.normal(size=(rng.integers(1, 6), d)) * rng.choice([0.5, 2, 6])
    spread = rng.choice([0, 0.3, 1.5]) * rng.standard_t(rng.choice([2, 30]), size=(n, d))
    theta = clusters[rng.integers(len(clusters), size=n)] + spread
    sizes = np.exp(rng.choice([0, 0.5, 2]) * rng.normal(size=(n, rng.choice([1, d]))))
    zeros = rng.random((n, d)) < rng.choice([0, 0.3, 0.8], size=d)
    if family == "poisson":
        rates = np.exp(np.minimum(theta / 2, 8)) * ~zeros
        return Case(family, rng.poisson(rates * sizes), exposure=sizes)
    if family == "binomial":
        trials = np.ceil(sizes * rng.choice([2, 10, 100])).astype(int)
        chances = np.where(zeros, rng.integers(2, size=(n, d)), stats.logistic.cdf(theta))
        return Case(family, rng.binomial(trials, chances), trials=trials)
    if family == "correlated":
        factors = rng.normal(size=(rng.choice([1, n]), d, d + 1))
        covariance = factors @ factors.transpose(0, 2, 1) / d + 0.02 * np.eye(d)
        noise = np.linalg.cholesky(covariance) @ rng.normal(size=(n, d, 1))
        return Case("normal", theta + noise[:, :, 0], covariance=covariance.squeeze())
    if family in ("variance", "t by row"):
        df = np.broadcast_to(np.ceil(sizes * rng.choice([1, 4, 50])), (n, d))
        if family == "variance":
            return Case(family, np.exp(theta.clip(-20, 20)) * rng.chisquare(df) / df, df)
        return Case("t", theta + rng.standard_t(df), df)
    df = float(rng.choice([1, 3, 10]))
    noise = rng.standard_t(df, (n, d)) if family == "t" else rng.normal(size=(n, d))
    return Case(family, theta + sizes * noise, df=df, scale=sizes)
