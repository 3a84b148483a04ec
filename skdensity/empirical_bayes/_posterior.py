"""The posterior of each row under a smooth prior, and the decisions that follow from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.runtime import single_threaded_blas, warn
from .._core.stored_state import public, with_version, without_version
from .._core.validation import check_bool, check_real
from .._distributions.marginals import Marginals
from .._distributions.posterior import CellPosteriors
from .._tables.sample_weight import check_sample_weight
from ..exceptions import NarrowPosteriorWarning
from ._decisions import s_values
from ._model.components import AtomComponents
from ._model.measurements import Measurements
from ._model.prior import RowPosteriors, RowPrior


@public("skdensity.empirical_bayes")
class SmoothPosterior(CellPosteriors):
    """The posterior distributions of some rows, from `EmpiricalBayes.posterior`.

    Summaries describe each column on its own, given the whole row, and have the shape
    (n_samples, n_features). They are computed on demand, in chunks of rows. About `level` of the
    intervals hold their true values, on average over the rows. `sample` draws whole rows.

    Examples
    --------
    >>> import numpy as np
    >>> from skdensity import EmpiricalBayes
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(np.repeat([0.0, 4.0], [900, 100]))[:, None]
    >>> posterior = EmpiricalBayes(null=0).fit(X).posterior([[0.5], [5.0]])
    >>> posterior.local_false_discovery_rate().round(1).ravel()
    array([1., 0.])
    >>> posterior.median().round().ravel()
    array([0., 4.])
    """

    def __init__(self, prior: RowPrior, data: Measurements) -> None:
        self._prior, self._data = prior, data

    def __getstate__(self) -> dict[str, Any]:
        return with_version({"prior": self._prior.to_state(), "rows": self._data.to_state()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = without_version(state, self)
        self._prior = RowPrior.from_state(state["prior"])
        self._data = Measurements.from_state(state["rows"])

    def __repr__(self) -> str:
        return f"<SmoothPosterior of {len(self)} rows and {self._data.n_columns} column(s)>"

    def mean(self) -> np.ndarray:
        """Return the posterior means, of shape (n_samples, n_features)."""
        return self._gather(lambda cells, *_: cells.mean())

    def var(self) -> np.ndarray:
        """Return the posterior variances, of shape (n_samples, n_features)."""
        return self._gather(lambda cells, *_: cells.var())

    def local_false_discovery_rate(self) -> np.ndarray:
        """Return the probability that each parameter is exactly the null. It needs `null`.

        The data cannot tell the null from a very small effect, so this depends on the prior more
        than `local_false_sign_rate` does.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The rates.
        """
        if self._prior.columns[0].null is None:
            raise ValueError(
                "A false discovery rate is the chance of being exactly null, and this prior has "
                "no null. Fit EmpiricalBayes(null=0), or with whatever value means no effect."
            )
        nulls = [column.null for column in self._prior.columns]
        return self._gather(lambda cells, _, j: cells.mass(np.full(len(cells), nulls[j])))

    def s_value(
        self, reference: Any = None, *, threshold: Any = 0.0, sample_weight: Any = None
    ) -> np.ndarray:
        """Return the expected share of false claims in the shortest list that holds each cell.

        That list has every cell of these rows whose `local_false_sign_rate` is at most the cell's
        own. A missing cell is on no list, and gets 1.

        Parameters
        ----------
        reference, threshold
            As in `local_false_sign_rate`.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts in a list.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The s-values (Stephens, 2017).
        """
        weights = check_sample_weight(sample_weight, len(self))
        errors = self.local_false_sign_rate(reference, threshold=threshold)
        return s_values(errors, self._data.missing.T, weights)

    def probability_in_top(self, fraction: float, adjusted: bool = False) -> np.ndarray:
        """Return the chance that each parameter is among the highest `fraction` of the population.

        The population is the one that the prior was fitted to, whichever rows are asked about. For
        the lowest tenth, take `1 - probability_in_top(0.9)`.

        Parameters
        ----------
        fraction : float
            A share between 0 and 1.
        adjusted : bool, default=False
            Whether to compare each row only with rows of the same covariates, which gives a
            risk-adjusted rank. A row that measured nothing then gets `fraction`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The probabilities. Over the training rows they average about `fraction`.
        """
        fraction = check_real(fraction, "fraction", above=0, below=1)
        adjusted = check_bool(adjusted, "adjusted")
        tops = [self._prior.top_threshold(j, fraction) for j in range(self._shape[1])]

        def chances(cells: Marginals, span: slice, j: int) -> np.ndarray:
            threshold, tied = tops[j]
            if adjusted and self._prior.columns[j].side is not None:
                column = self._data.take(span).columns()[j]
                threshold, tied = self._prior.peer_thresholds(j, fraction, column)
            threshold = np.broadcast_to(threshold, len(cells))
            return np.minimum(cells.sf(threshold) + tied * cells.mass(threshold), 1.0)

        return self._gather(chances)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self._data), self._data.n_columns

    def _quantiles(self, levels: np.ndarray) -> np.ndarray:
        return self._gather(lambda cells, *_: [cells.quantile(level) for level in levels])

    def _cdf(self, thresholds: np.ndarray) -> np.ndarray:
        return self._gather(lambda cells, span, j: cells.cdf(thresholds[span, j]))

    def _smaller_tail(self, centres: np.ndarray, margins: np.ndarray) -> np.ndarray:
        def rates(cells: Marginals, span: slice, j: int) -> np.ndarray:
            low, high = centres[span, j] - margins[span, j], centres[span, j] + margins[span, j]
            return np.minimum(cells.sf(low) + cells.mass(low), cells.cdf(high))

        return self._gather(rates)

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        draws = np.empty((count * len(self), self._shape[1]))
        with single_threaded_blas():
            for span in self._prior.chunks(len(draws)):
                rows = self._data.take(np.arange(span.start, span.stop) % len(self))
                draws[span] = RowPosteriors(self._prior, rows).draw(rng)
        return draws.reshape(count, *self._shape)

    def _default_reference(self) -> Any:
        if self._prior.columns[0].null is None and self._prior.columns[0].space.floor >= 0:
            raise ValueError(
                "This parameter is never negative, so its sign says nothing. Pass the value to "
                "compare it with as reference=..., or fit with that value as null."
            )
        return [[column.null or 0.0 for column in self._prior.columns]]

    def _warn_if_narrow(self, fault: str) -> None:
        if isinstance(self._prior.columns[0].groups[0], AtomComponents):
            warn(
                f"{fault}. With smoothing=0 they take a few fitted atoms for the only possible "
                "values. Leave smoothing at 'auto'.",
                NarrowPosteriorWarning,
            )

    def _chunks(self) -> Iterator[tuple[slice, RowPosteriors]]:
        n_impossible = 0
        for span, rows in self._prior.condition(self._data):
            n_impossible += int(rows.impossible.sum())
            yield span, rows
        if n_impossible:
            warn(
                f"{n_impossible} row(s) are impossible under the fitted prior, so their posteriors "
                "mean nothing. Check them against bounds, or fit on data that includes such rows.",
                RuntimeWarning,
            )

    def _gather(self, summary: Callable[[Marginals, slice, int], Any]) -> np.ndarray:
        """Return a summary (..., rows) of every column's posteriors, as (..., n, d)."""
        result = None
        with single_threaded_blas():
            for span, rows in self._chunks():
                for j in range(self._shape[1]):
                    values = np.asarray(summary(rows.marginal(j), span, j))
                    if result is None:
                        result = np.empty(values.shape[:-1] + self._shape)
                    result[..., span, j] = values
        assert result is not None
        return result
