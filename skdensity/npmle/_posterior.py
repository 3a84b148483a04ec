"""The posterior of each row under a discrete prior, and its summaries."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.runtime import warn
from .._core.stored_state import public, with_version, without_version
from .._distributions.posterior import CellPosteriors
from .._likelihoods import Likelihood, rows_from_state, rows_to_state
from ..exceptions import MisfitWarning, NarrowPosteriorWarning
from ._bayes_rule import PosteriorChunk, bayes_rule
from ._misfit import count_far_rows


@public("skdensity.npmle")
class Posterior(CellPosteriors):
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

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self._rows), self.atoms.shape[1]

    def _quantiles(self, levels: np.ndarray) -> np.ndarray:
        def quantiles(chunk: PosteriorChunk) -> np.ndarray:
            columns = []
            for column in self.atoms[chunk.atoms].T:
                order = np.argsort(column)
                below = np.cumsum(chunk.weights[:, order], axis=1)
                for level in levels:
                    reached = (below >= level * below[:, -1:]) & (below > 0)
                    columns.append(column[order[reached.argmax(axis=1)]])
            return np.column_stack(columns)

        table = self._gather(quantiles, self.atoms.shape[1] * len(levels))
        return np.moveaxis(table.reshape(*self._shape, -1), 2, 0)

    def _cdf(self, thresholds: np.ndarray) -> np.ndarray:
        def below(chunk: PosteriorChunk) -> np.ndarray:
            within = self.atoms[chunk.atoms] <= thresholds[chunk.rows, None]
            return np.einsum("nk,nkd->nd", chunk.weights, within)

        return np.minimum(self._gather(below), 1.0)

    def _smaller_tail(self, centres: np.ndarray, margins: np.ndarray) -> np.ndarray:
        def rate(chunk: PosteriorChunk) -> np.ndarray:
            atoms, weights = self.atoms[chunk.atoms], chunk.weights
            centre, margin = centres[chunk.rows, None], margins[chunk.rows, None]
            sides = atoms <= centre + margin, atoms >= centre - margin
            return np.minimum(*(np.einsum("nk,nkd->nd", weights, side) for side in sides))

        return np.minimum(self._gather(rate), 1.0)

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        uniforms = rng.random((len(self), count))

        def choices(chunk: PosteriorChunk) -> np.ndarray:
            below = np.cumsum(chunk.weights, axis=1)
            draws = uniforms[chunk.rows] * below[:, -1:]
            places = [(below <= draw[:, None]).sum(axis=1) for draw in draws.T]
            return chunk.atoms[np.column_stack(places)]

        return self.atoms[self._gather(choices, count).T.astype(np.intp)]

    def _warn_if_narrow(self, fault: str) -> None:
        if self.is_narrow:
            warn(
                f"{fault}. They take the NPMLE's {len(self.atoms)} fitted atom(s) for the only "
                "possible values: 90% intervals cover 40 to 75%, and pure noise can get sign "
                "rates of 0. Use skdensity.EmpiricalBayes, whose prior is smooth.",
                NarrowPosteriorWarning,
            )

    def _gather(
        self, summary: Callable[[PosteriorChunk], np.ndarray], n_columns: int | None = None
    ) -> np.ndarray:
        result = np.empty((len(self), n_columns or self.atoms.shape[1]))
        n_impossible = n_far = 0
        for chunk in bayes_rule(self._rows, self._points, self._prior):
            result[chunk.rows] = summary(chunk)
            n_impossible += int(np.isneginf(chunk.log_marginal).sum())
            n_far += count_far_rows(chunk.log_marginal, self.atoms.shape[1])
        if n_far and self.is_narrow:
            warn(
                f"{n_far} row(s) lie far from every atom of the fitted prior, and are pulled all "
                "the way to the nearest. Fit on data that includes them, or use "
                "skdensity.EmpiricalBayes, which leaves such a row near its own value.",
                MisfitWarning,
            )
        if n_impossible:
            warn(
                f"{n_impossible} row(s) are impossible under every atom of the fitted prior, so "
                "they are given the prior itself. Fit on data that includes such rows.",
                RuntimeWarning,
            )
        return result
