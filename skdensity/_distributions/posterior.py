"""What every posterior offers, so that one estimator can stand in for another."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.validation import as_generator, check_int, check_real
from .._tables.numbers import as_float_array, check_per_row


class CellPosteriors:
    """The posterior distributions of the parameters of some rows.

    A subclass gives `mean` and `var`, and the private members that are not implemented here.
    """

    def __len__(self) -> int:
        return self._shape[0]

    def var(self) -> np.ndarray:
        raise NotImplementedError

    def std(self) -> np.ndarray:
        """Return the posterior standard deviations, of shape (n_samples, n_features)."""
        return np.sqrt(self.var())

    def median(self) -> np.ndarray:
        """Return the posterior medians, of shape (n_samples, n_features)."""
        return self.quantile(0.5)

    def quantile(self, q: Any) -> np.ndarray:
        """Return the smallest values at which the posterior distribution functions reach `q`.

        Parameters
        ----------
        q : float or array-like of shape (n_levels,)
            Probabilities from 0 to 1.

        Returns
        -------
        ndarray of shape (n_samples, n_features) or (n_levels, n_samples, n_features)
            The quantiles.
        """
        levels = as_float_array(q, "q")
        if levels.ndim > 1 or not levels.size or levels.min() < 0 or levels.max() > 1:
            raise ValueError(f"q must be a probability from 0 to 1, or a list of them; got {q!r}.")
        table = self._quantiles(levels.ravel())
        return table if levels.ndim else table[0]

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Return equal-tailed intervals that hold at least `level` of each posterior.

        Parameters
        ----------
        level : float, default=0.95
            A probability between 0 and 1.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_features)
            The ends. A cell that is almost surely on one point, such as the null, gets it alone.
        """
        tail = (1 - check_real(level, "level", above=0, maximum=1)) / 2
        self._warn_if_narrow("These intervals are too short")
        lower, upper = self.quantile([tail, 1 - tail])
        return lower, upper

    def cdf(self, t: Any) -> np.ndarray:
        """Return the posterior probability that each parameter is at most `t`.

        Parameters
        ----------
        t : float or array-like
            One threshold, one per row, or an array that broadcasts to (n_samples, n_features).
            With as many rows as columns a vector could mean either, and is refused.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The probabilities.
        """
        return self._cdf(read_thresholds(t, "t", self._shape))

    def local_false_sign_rate(self, reference: Any = None, *, threshold: Any = 0.0) -> np.ndarray:
        """Return the chance of being wrong in claiming the likelier side of `reference`.

        If many rows may equal the reference exactly, fit `EmpiricalBayes` with it as `null`.
        Any other prior puts them all a little to one side, and the rates are too small.

        Parameters
        ----------
        reference : float or array-like, default=None
            One value of the parameter, or one per row or cell. None is the null, or else 0.
        threshold : float or array-like, default=0.0
            The claim is that the parameter is further than this from the reference.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            min(P(θ ≥ reference - threshold), P(θ ≤ reference + threshold)).
        """
        reference = self._default_reference() if reference is None else reference
        centres = read_thresholds(reference, "reference", self._shape)
        margins = read_thresholds(threshold, "threshold", self._shape)
        if not 0 <= margins.min() <= margins.max() < np.inf:
            raise ValueError(
                f"threshold is a distance from the null, and must be finite and at least 0; got "
                f"{threshold!r}."
            )
        self._warn_if_narrow("These sign rates are too small")
        return self._smaller_tail(centres, margins)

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
        ndarray of shape (n_rows, n_features) or (n_samples, n_rows, n_features)
            Values of the parameters.
        """
        count = 1 if n_samples is None else check_int(n_samples, "n_samples", 1)
        draws = self._draw(count, as_generator(random_state))
        return draws[0] if n_samples is None else draws

    @property
    def _shape(self) -> tuple[int, int]:
        raise NotImplementedError

    def _quantiles(self, levels: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _cdf(self, thresholds: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _smaller_tail(self, centres: np.ndarray, margins: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def _default_reference(self) -> Any:
        return 0.0

    def _warn_if_narrow(self, fault: str) -> None:
        """Warn of `fault` if the prior is a few fitted points."""


def read_thresholds(value: Any, name: str, shape: tuple[int, int]) -> np.ndarray:
    """Return one value, or one per row, dimension or cell, broadcast to `shape`."""
    given = as_float_array(value, name, allow_inf=True)
    if given.shape == shape[:1] == shape[1:] and (given != given[:1]).any():
        raise ValueError(
            f"With {shape[0]} rows and as many dimensions, {name} could hold a threshold for each "
            f"row or for each dimension. Give it the shape ({shape[0]}, 1) for rows, or "
            f"(1, {shape[0]}) for dimensions."
        )
    if given.shape not in ((1, shape[1]), shape[1:]):
        given = check_per_row(given, name, shape, allow_inf=True)
    return np.broadcast_to(given, shape)
