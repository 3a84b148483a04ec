"""The posterior of each row under a discrete prior: P(θ = θ_j | x_i) = π_j L_i(θ_j) / f_i."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.posterior_input import read_levels, read_thresholds
from .._core.runtime import row_chunks, warn
from .._core.stored_state import public, with_version, without_version
from .._core.validation import as_generator, check_int, check_real
from .._likelihoods import IMPOSSIBLE, Likelihood, against_rows, rows_from_state, rows_to_state
from ..exceptions import NarrowPosteriorWarning

_SMALLEST_LOG = -700.0  # Just above where exp underflows.


def bayes_rule(
    rows: Likelihood, points: np.ndarray, prior: np.ndarray
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield, in chunks of rows, posterior weights of shape (rows, k) and the log kernel's mean.

    A row that no atom can produce gets the prior, and a logarithm of -inf.
    """
    used = np.flatnonzero(prior)
    log_prior = np.log(prior[used])[:, None]
    for span in row_chunks(len(rows), len(used) * points.shape[1]):
        logs = rows.take(span).log_kernel(against_rows(points[used])) + log_prior
        top = logs.max(axis=0)
        if (impossible := top < IMPOSSIBLE).any():
            logs[:, impossible], top[impossible] = log_prior, 0.0
        logs -= top
        # Results that underflow are far slower to compute than to mask.
        terms = np.exp(np.maximum(logs, _SMALLEST_LOG)) * (logs > _SMALLEST_LOG)
        total = terms.sum(axis=0)
        terms /= total
        if len(used) < len(prior):
            terms, some = np.zeros((len(prior), len(total))), terms
            terms[used] = some
        yield span, terms.T, np.where(impossible, -np.inf, np.log(total) + top)


@public("skdensity.npmle")
class Posterior:
    """The posterior distributions of some rows, from `KieferWolfowitzNPMLE.posterior`.

    Each lies on the atoms of the fitted prior. Summaries describe each coordinate on its own, and
    are computed in chunks, so that only `weights` takes memory for every pair of a row and an atom.

    The prior is taken as known. Its means are accurate, but a posterior on a few fitted atoms
    understates the uncertainty of a row: 90% intervals cover 40 to 75% of the true values, and on
    pure noise every sign can look certain. `EmpiricalBayes` gives intervals and rates that hold.

    Attributes
    ----------
    atoms : ndarray of shape (n_atoms, n_dimensions)
        The atoms of the prior.
    is_narrow : bool
        Whether the fit chose the atoms, as it does unless `grid` lists them or the likelihoods are
        precomputed. Then `interval` and `local_false_sign_rate` raise a `NarrowPosteriorWarning`.

    Examples
    --------
    >>> from skdensity.npmle import KieferWolfowitzNPMLE
    >>> model = KieferWolfowitzNPMLE(grid=[-1.0, 1.0]).fit([[-2.0], [2.0]])
    >>> posterior = model.posterior([[0.0], [1.0]])
    >>> posterior.weights.round(2)
    array([[0.5 , 0.5 ],
           [0.12, 0.88]])
    >>> posterior.local_false_sign_rate().round(2)
    array([[0.5 ],
           [0.12]])
    """

    def __init__(
        self, atoms: np.ndarray, prior: np.ndarray, rows: Likelihood, points: np.ndarray
    ) -> None:
        self.atoms, self.is_narrow = atoms, False
        self._prior, self._rows, self._points = prior, rows, points

    def __getstate__(self) -> dict[str, Any]:
        rows = rows_to_state(self._rows)
        return with_version(
            {
                "atoms": self.atoms,
                "is_narrow": self.is_narrow,
                "_prior": self._prior,
                "_rows": rows,
                "_points": self._points,
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = without_version(state, self)
        self.atoms, self._prior, self._points = state["atoms"], state["_prior"], state["_points"]
        self._rows = rows_from_state(state["_rows"])
        # Format 1 did not record who chose the atoms, so it gets the warning where it may need it.
        self.is_narrow = state.get("is_narrow", not self._rows.fixed_components)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Posterior of {len(self)} rows on {len(self.atoms)} atoms>"

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """The probability of each atom for each row, of shape (n_samples, n_atoms)."""
        return self._gather(lambda _, weights: weights, len(self.atoms))

    def mean(self) -> np.ndarray:
        """Return the posterior means, of shape (n_samples, n_dimensions)."""
        means = self._gather(lambda _, weights: weights @ self.atoms)
        return np.clip(means, self.atoms.min(axis=0), self.atoms.max(axis=0), out=means)

    def var(self) -> np.ndarray:
        """Return the posterior variances, of shape (n_samples, n_dimensions)."""

        def variance(_: slice, weights: np.ndarray) -> np.ndarray:
            deviations = self.atoms - (weights @ self.atoms)[:, None]
            return np.einsum("nk,nkd->nd", weights, deviations**2)

        return self._gather(variance)

    def std(self) -> np.ndarray:
        """Return the posterior standard deviations, of shape (n_samples, n_dimensions)."""
        return np.sqrt(self.var())

    def median(self) -> np.ndarray:
        """Return the posterior medians, of shape (n_samples, n_dimensions)."""
        return self.quantile(0.5)

    def quantile(self, q: Any) -> np.ndarray:
        """Return the smallest atoms at which the posterior distribution functions reach `q`.

        Parameters
        ----------
        q : float or array-like of shape (n_levels,)
            Probabilities from 0 to 1.

        Returns
        -------
        ndarray of shape (n_samples, n_dimensions) or (n_levels, n_samples, n_dimensions)
            The quantiles.
        """
        levels = read_levels(q)
        orders = np.argsort(self.atoms, axis=0).T

        def quantiles(_: slice, weights: np.ndarray) -> np.ndarray:
            columns = []
            for column, order in zip(self.atoms.T, orders, strict=True):
                below = np.cumsum(weights[:, order], axis=1)
                for level in levels.ravel():
                    reached = (below >= level * below[:, -1:]) & (below > 0)
                    columns.append(column[order[reached.argmax(axis=1)]])
            return np.column_stack(columns)

        table = self._gather(quantiles, len(orders) * levels.size)
        table = np.moveaxis(table.reshape(len(self), len(orders), -1), 2, 0)
        return table if levels.ndim else table[0]

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Return equal-tailed intervals that hold at least `level` of each posterior.

        Parameters
        ----------
        level : float, default=0.95
            A probability between 0 and 1.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_dimensions)
            The ends, which are coordinates of atoms.
        """
        tail = (1 - check_real(level, "level", above=0, maximum=1)) / 2
        self._warn_if_narrow("These intervals are too short: at 90% they cover 40 to 75%")
        lower, upper = self.quantile([tail, 1 - tail])
        return lower, upper

    def cdf(self, t: Any) -> np.ndarray:
        """Return the posterior probability that each coordinate is at most `t`.

        Parameters
        ----------
        t : float or array-like
            One threshold, one per row, or an array that broadcasts to (n_samples, n_dimensions).
            With as many rows as dimensions a vector could mean either, and is refused.

        Returns
        -------
        ndarray of shape (n_samples, n_dimensions)
            The probabilities.
        """
        thresholds = read_thresholds(t, "t", (len(self), self.atoms.shape[1]))

        def below(span: slice, weights: np.ndarray) -> np.ndarray:
            return np.einsum("nk,nkd->nd", weights, self.atoms <= thresholds[span, None])

        return np.minimum(self._gather(below), 1.0)

    def local_false_sign_rate(self) -> np.ndarray:
        """Return min(P(θ ≤ 0), P(θ ≥ 0)): the chance that the likelier sign is wrong.

        Returns
        -------
        ndarray of shape (n_samples, n_dimensions)
            The rates. An atom at exactly 0 counts against both signs.
        """
        self._warn_if_narrow("These sign rates are too small: pure noise can get rates of 0")

        def rate(_: slice, weights: np.ndarray) -> np.ndarray:
            return np.minimum(weights @ (self.atoms <= 0), weights @ (self.atoms >= 0))

        return np.minimum(self._gather(rate), 1.0)

    def sample(self, n_samples: int | None = None, random_state: Any = None) -> np.ndarray:
        """Draw from the posterior of every row.

        Parameters
        ----------
        n_samples : int, default=None
            How many draws for each row. None gives one, without the leading axis.
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness.

        Returns
        -------
        ndarray of shape (n_rows, n_dimensions) or (n_samples, n_rows, n_dimensions)
            Atoms.
        """
        count = 1 if n_samples is None else check_int(n_samples, "n_samples", 1)
        rng = as_generator(random_state)

        def choices(_: slice, weights: np.ndarray) -> np.ndarray:
            below = np.cumsum(weights, axis=1)
            draws = rng.random((len(weights), count)) * below[:, -1:]
            return np.column_stack([(below <= draw[:, None]).sum(axis=1) for draw in draws.T])

        draws = self.atoms[self._gather(choices, count).T.astype(np.intp)]
        return draws[0] if n_samples is None else draws

    def _warn_if_narrow(self, fault: str) -> None:
        if self.is_narrow:
            warn(
                f"{fault}. They take the NPMLE's {len(self.atoms)} fitted atom(s) for the only "
                "possible values. For intervals, sign rates and discoveries, use "
                "skdensity.EmpiricalBayes, whose prior is smooth.",
                NarrowPosteriorWarning,
            )

    def _gather(
        self, summary: Callable[[slice, np.ndarray], np.ndarray], n_columns: int | None = None
    ) -> np.ndarray:
        result = np.empty((len(self), n_columns or self.atoms.shape[1]))
        n_impossible = 0
        for span, weights, log_marginal in bayes_rule(self._rows, self._points, self._prior):
            result[span] = summary(span, weights)
            n_impossible += int(np.isneginf(log_marginal).sum())
        if n_impossible:
            warn(
                f"{n_impossible} row(s) are impossible under every atom of the fitted prior, so "
                "they are given the prior itself. Fit on data that includes such rows.",
                RuntimeWarning,
            )
        return result
