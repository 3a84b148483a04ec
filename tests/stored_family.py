"""A user's own family. Stored pickles name this module and class, so neither may move."""

from dataclasses import dataclass

from scipy import stats


@dataclass
class Waiting:
    """Exponential waiting times, whose mean is the parameter times the exposure."""

    bounds = (0, None)
    keywords = ("exposure",)

    def logpdf(self, X, theta, exposure):
        return stats.expon.logpdf(X, scale=theta * exposure).sum(axis=-1)

    def estimate(self, X, exposure):
        return X / exposure
