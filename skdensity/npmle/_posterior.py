"""The posterior of each row under a discrete prior, and its summaries."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.posterior_input import read_levels, read_thresholds
from .._core.runtime import warn
from .._core.stored_state import public, with_version, without_version
from .._core.validation import as_generator, check_int, check_real
from .._likelihoods import Likelihood, rows_from_state, rows_to_state
from ..exceptions import NarrowPosteriorWarning
from ._bayes_rule import PosteriorChunk, bayes_rule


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

        def on_all_atoms(chunk: PosteriorChunk) -> np.ndarray:
            weights = np.zeros((len(chunk.weights), len(self.atoms)))
            weights[:, chunk.atoms] = chunk.weights
            return weights

        return self._gather(on_all_atoms, len(self.atoms))

    def mean(self) -> np.ndarray:
        """Return the posterior means, of shape (n_samples, n_dimensions)."""
        means = self._gather(lambda chunk: chunk.weights @ self.atoms[chunk.atoms])
        return np.clip(means, self.atoms.min(axis=0), self.atoms.max(axis=0), out=means)

    def var(self) -> np.ndarray:
        """Return the posterior variances, of shape (n_samples, n_dimensions)."""

        def variance(chunk: PosteriorChunk) -> np.ndarray:
            atoms, weights = self.atoms[chunk.atoms], chunk.weights
            deviations = atoms - (weights @ atoms)[:, None]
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
        levels, d = read_levels(q), self.atoms.shape[1]

        def quantiles(chunk: PosteriorChunk) -> np.ndarray:
            columns = []
            for column in self.atoms[chunk.atoms].T:
                order = np.argsort(column)
                below = np.cumsum(chunk.weights[:, order], axis=1)
                for level in levels.ravel():
                    reached = (below >= level * below[:, -1:]) & (below > 0)
                    columns.append(column[order[reached.argmax(axis=1)]])
            return np.column_stack(columns)

        table = self._gather(quantiles, d * levels.size)
        table = np.moveaxis(table.reshape(len(self), d, -1), 2, 0)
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

        def below(chunk: PosteriorChunk) -> np.ndarray:
            within = self.atoms[chunk.atoms] <= thresholds[chunk.rows, None]
            return np.einsum("nk,nkd->nd", chunk.weights, within)

        return np.minimum(self._gather(below), 1.0)

    def local_false_sign_rate(self) -> np.ndarray:
        """Return min(P(θ ≤ 0), P(θ ≥ 0)): the chance that the likelier sign is wrong.

        Returns
        -------
        ndarray of shape (n_samples, n_dimensions)
            The rates. An atom at exactly 0 counts against both signs.
        """
        self._warn_if_narrow("These sign rates are too small: pure noise can get rates of 0")

        def rate(chunk: PosteriorChunk) -> np.ndarray:
            atoms, weights = self.atoms[chunk.atoms], chunk.weights
            return np.minimum(weights @ (atoms <= 0), weights @ (atoms >= 0))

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
        uniforms = as_generator(random_state).random((len(self), count))

        def choices(chunk: PosteriorChunk) -> np.ndarray:
            below = np.cumsum(chunk.weights, axis=1)
            draws = uniforms[chunk.rows] * below[:, -1:]
            places = [(below <= draw[:, None]).sum(axis=1) for draw in draws.T]
            return chunk.atoms[np.column_stack(places)]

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
        self, summary: Callable[[PosteriorChunk], np.ndarray], n_columns: int | None = None
    ) -> np.ndarray:
        result = np.empty((len(self), n_columns or self.atoms.shape[1]))
        n_impossible = 0
        for chunk in bayes_rule(self._rows, self._points, self._prior):
            result[chunk.rows] = summary(chunk)
            n_impossible += int(np.isneginf(chunk.log_marginal).sum())
        if n_impossible:
            warn(
                f"{n_impossible} row(s) are impossible under every atom of the fitted prior, so "
                "they are given the prior itself. Fit on data that includes such rows.",
                RuntimeWarning,
            )
        return result
