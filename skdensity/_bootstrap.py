"""The uncertainty of any fit, from refits to random halves of its rows.

A statistic of a half that is drawn without replacement varies about that of all n rows with the
variance σ² (2/n - 1/n) = σ²/n, just as one of n rows drawn with replacement does. But a half holds
no copies, which an estimator would take for a point mass or a discrete column, and which would fall
on both sides of its inner splits.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import has_fit_parameter

from ._core.estimator import Estimator, seeded_copy
from ._core.runtime import progress, single_threaded_blas, warn
from ._core.stored_state import public, with_version, without_version
from ._core.validation import as_generator, check_int, check_real, check_run_controls
from ._core.weights import are_counts
from ._tables.sample_weight import check_sample_weight
from ._tables.table import count_rows, open_table, take_rows
from .exceptions import BootstrapWarning, ConvergenceWarning


@public("skdensity")
class BootstrapResult:
    """The refits that `bootstrap` returns.

    Attributes
    ----------
    estimator_ : estimator
        The fit to all the rows.
    estimators_ : list of estimators
        The refits. Each has seen about half of the rows, so totals over its own training rows, such
        as `log_likelihood_`, are not comparable with those of `estimator_`.
    """

    def __init__(self, estimator: Any, estimators: list[Any]) -> None:
        self.estimator_, self.estimators_ = estimator, estimators

    def __repr__(self) -> str:
        return f"<BootstrapResult: {len(self.estimators_)} refits of {self.estimator_!r}>"

    def __getstate__(self) -> dict[str, Any]:
        return with_version(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(without_version(state, self))

    def values(self, statistic: Callable[[Any], Any]) -> np.ndarray:
        """Return a statistic of each refit. Their standard deviation is its standard error.

        Parameters
        ----------
        statistic : callable
            Takes a fitted estimator, and returns a number or an array of numbers.

        Returns
        -------
        ndarray of shape (n_refits, ...)
            NaN, with a `BootstrapWarning`, where the statistic raises an error or is NaN.
        """
        if not callable(statistic):
            raise ValueError(
                "statistic must be a function of a fitted estimator, such as "
                f"lambda model: model.distribution().median(); got {statistic!r}."
            )
        original = np.asarray(statistic(self.estimator_), dtype=np.float64)
        values, cause = np.full((len(self.estimators_), *original.shape), np.nan), "it is NaN"
        for k, refit in enumerate(self.estimators_):
            try:
                with warnings.catch_warnings():  # The fit to all the rows has given them.
                    warnings.simplefilter("ignore")
                    value = np.asarray(statistic(refit), dtype=np.float64)
                if value.shape != original.shape:
                    raise ValueError(f"its shape is {value.shape}, and not {original.shape}")
                values[k] = value
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
        if (
            n_failed := (np.isnan(values) & ~np.isnan(original))
            .reshape(len(values), -1)
            .any(1)
            .sum()
        ):
            warn(
                f"The statistic failed on {n_failed} of {len(values)} refits ({cause}). They are "
                "left out, so an interval is too short if they are the extreme ones. Make the "
                "statistic return a number for every fit.",
                BootstrapWarning,
            )
        return values

    def interval(self, statistic: Callable[[Any], Any], level: float = 0.95) -> tuple[Any, Any]:
        """Return a confidence interval for a statistic: the central range of its values.

        Parameters
        ----------
        statistic : callable
            Takes a fitted estimator, and returns a number or an array of numbers.
        level : float, default=0.95
            The confidence level, for each number on its own.

        Returns
        -------
        lower, upper : float or ndarray
            In the shape of the statistic.
        """
        tail = (1 - check_real(level, "level", above=0, below=1)) / 2
        if tail * (len(self.estimators_) + 1) < 1 - 1e-9:
            warn(
                f"{len(self.estimators_)} refits are too few for level={level}, and the interval "
                f"is too short. Use n_resamples={int(np.ceil(1 / tail)) - 1} or more.",
                BootstrapWarning,
            )
        ordered = np.sort(self.values(statistic), axis=0)
        return _quantile(ordered, tail), _quantile(ordered, 1 - tail)


def _quantile(ordered: np.ndarray, share: float) -> Any:
    """Interpolate at the rank share × (count + 1), in ascending values with the NaNs last."""
    count = np.maximum((~np.isnan(ordered)).sum(axis=0, keepdims=True), 1)
    rank = (share * (count + 1) - 1).clip(0, count - 1)
    low, high = (np.take_along_axis(ordered, f(rank).astype(int), 0) for f in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):  # Beside an infinite value, it is the outer one.
        between = low + rank % 1 * (high - low)
    return np.where(np.isfinite(between), between, low if share < 0.5 else high)[0][()]


def bootstrap(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    n_resamples: int = 200,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    **keywords: Any,
) -> BootstrapResult:
    """Fit an estimator, and refit it to resamples of the rows, to tell how sure the fit is.

    This is the half-sample bootstrap: a resample keeps each row with probability ½. Its statistics
    vary as much as those of a resample with replacement, and it makes no ties. A refit keeps the
    column types, the support and the number of components of the fit to all the rows.

    Parameters
    ----------
    estimator : estimator
        Any of ours, fitted or not. It is cloned, and left as it is.
    X : array-like or data frame of shape (n_samples, n_features)
        The rows.
    y : array-like of shape (n_samples,), default=None
        The target, for an estimator that takes one.
    n_resamples : int, default=200
        The number of refits. More make the ends of an interval steadier.
    random_state : int, RandomState, Generator or None, default=None
        The source of the resamples, and of the refits' own seeds.
    n_jobs : int or None, default=None
        How many refits run at once. The result does not depend on it.
    verbose : int, default=0
        Whether to show a progress bar.
    **keywords
        Those of the estimator's `fit`. Any with a value for each row are resampled beside their
        rows. A whole `sample_weight` counts so many rows, each kept or dropped on its own. With
        `groups`, which any estimator may have here, the rows of a group stay together.

    Returns
    -------
    BootstrapResult
        With `interval(statistic)`, and the fits as `estimator_` and `estimators_`.

    Warns
    -----
    BootstrapWarning
        If some refits raise an error. They are left out.
    ConvergenceWarning
        If some refits do not converge. They are kept.

    Examples
    --------
    >>> from skdensity import PolyBaseDensity, bootstrap
    >>> from skdensity.datasets import load_buffalo_snowfall
    >>> snow = load_buffalo_snowfall().data
    >>> refits = bootstrap(PolyBaseDensity(0), snow, random_state=0)
    >>> lower, upper = refits.interval(lambda model: model.distribution().mean())
    >>> round(lower), round(upper)
    (73, 86)
    """
    check_int(n_resamples, "n_resamples", 2)
    check_run_controls(verbose, n_jobs)
    rng, original = as_generator(random_state), clone(estimator)
    if original.get_params().get("random_state", 0) is None:
        original.set_params(random_state=int(rng.integers(2**31)))
    takes_groups = has_fit_parameter(original, "groups")
    groups = keywords.get("groups") if takes_groups else keywords.pop("groups", None)
    arguments = {"X": open_table(X).data, "y": y, **keywords}
    if isinstance(original, Estimator):
        prepare = original._fit_for_refits(**arguments)
    else:
        prepare = functools.partial(seeded_copy, clone(original.fit(**arguments)))
    halves = _Halves(arguments, groups)
    calls = (
        delayed(_refit)(prepare, halves, int(s)) for s in rng.integers(2**31, size=n_resamples)
    )
    outcomes = []
    # Jobs in threads share the warning filters, and could leave them changed.
    with progress(verbose, n_resamples, "Refits") as bar, warnings.catch_warnings():
        for outcome in Parallel(n_jobs, return_as="generator")(calls):
            outcomes.append(outcome)
            bar.update()
    return BootstrapResult(original, _usable(outcomes))


class _Halves:
    """Draws the arguments of `fit` for a random half of the rows."""

    def __init__(self, arguments: dict[str, Any], groups: Any) -> None:
        self.arguments, self.n_rows = arguments, count_rows(arguments["X"]) or 0
        self.per_row = [
            name
            for name, value in arguments.items()
            if count_rows(value) == self.n_rows and (name != "covariance" or np.ndim(value) == 3)
        ]
        self.weights = check_sample_weight(arguments.get("sample_weight"), self.n_rows)
        self.splits_rows = groups is None and are_counts(self.weights) and self.weights.max() > 1
        self.units = np.arange(self.n_rows)
        if groups is not None:
            if count_rows(groups) != self.n_rows:
                raise ValueError(f"groups must have a label for each of the {self.n_rows} rows.")
            self.units = np.unique(np.ravel(groups).astype(str), return_inverse=True)[1]

    def draw(self, rng: np.random.Generator) -> dict[str, Any]:
        if self.splits_rows:
            counts = rng.binomial(self.weights.astype(np.int64), 0.5)
        else:
            counts = rng.integers(2, size=self.units.max() + 1)[self.units]
        rows = np.flatnonzero(counts * self.weights)
        half = {name: take_rows(self.arguments[name], rows) for name in self.per_row}
        return self.arguments | half | ({"sample_weight": counts[rows]} if self.splits_rows else {})


def _refit(prepare: Callable[[np.random.Generator], Any], halves: _Halves, seed: int) -> Any:
    """Return a refit, or the error with which the estimator refused its rows."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(), single_threaded_blas():
        warnings.simplefilter("ignore")  # The fit to all the rows has given them.
        try:
            arguments = halves.draw(rng)
            return prepare(rng).fit(**arguments)
        except ValueError as error:
            return error


def _usable(outcomes: list[Any]) -> list[Any]:
    """Return the refits, and report those that failed or did not converge."""
    refits = [outcome for outcome in outcomes if not isinstance(outcome, ValueError)]
    if errors := [outcome for outcome in outcomes if isinstance(outcome, ValueError)]:
        failed = f"{len(errors)} of {len(outcomes)} refits to half of the rows failed"
        if len(errors) >= len(refits):
            raise ValueError(f"{failed}, so there are too few rows to resample. {errors[0]}")
        warn(
            f"{failed}. They are left out, which can make intervals too short. The first error "
            f"was: {errors[0]}",
            BootstrapWarning,
        )
    if n_short := sum(not getattr(refit, "converged_", True) for refit in refits):
        warn(
            f"{n_short} of {len(refits)} refits did not converge. They are kept, with converged_ "
            "False. Raise the estimator's max_iter or tol.",
            ConvergenceWarning,
        )
    return refits
