"""`PolyIntensity`: a nonstationary Poisson process with a polynomial intensity.

The log-likelihood Σ log λ(t_i) - ∫λ of N events is largest at λ = N f, where f is the density of
largest likelihood on the window. It then exceeds that of f by N log N - N.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import atomic_fit
from .._core.runtime import single_threaded_blas, warn
from .._core.scores import information_criterion
from .._core.stored_state import public
from .._core.validation import as_generator, check_int
from .._tables.features import check_X
from .._tables.per_row import RoutingMixin
from .._tables.sample_weight import check_sample_weight
from ..exceptions import OutsideSupportWarning
from ._densities.average import AveragedDensity
from ._diagnostics import (
    INTENSITY_REMEDIES,
    warn_if_not_counts,
    warn_if_unsound,
    warn_not_converged,
)
from ._fit.model_choice import ColumnFit, fit_column
from ._fit.selection_table import as_table, score_entries
from ._model.observations import Observations
from ._parameters import read_ends, read_settings, read_shape
from ._refits import WarmStarted

_DATE_HINT = (
    "Convert the event times to numbers in a unit that you choose, such as days since the start: "
    "(dates - start) / numpy.timedelta64(1, 'D'). Give `window` in the same unit; the intensity is "
    "then in events per that unit."
)
# Weights can stand for any number of events. The times of this many take 8 GB.
_MOST_SIMULATED = 1e9


@public("skdensity")
class PolyIntensity(RoutingMixin, WarmStarted):
    """The rate of a Poisson process over time, as a nonnegative polynomial.

    Maximum likelihood at each degree is a semidefinite program, whose solution `dual_gap_`
    certifies.

    Parameters
    ----------
    degree : int or "auto", default="auto"
        The degree of the intensity, at most 40. "auto" takes the best `criterion`, and gives a
        `MisfitWarning` if that intensity is far from the events.
    window : (start, end) or None, default=None
        The period of observation. An end that is `None` is put at the first or the last event,
        which overstates the rate there, so give both if you know them.
    shape : {None, "unimodal", "decreasing", "increasing"}, default=None
        A shape that the intensity has exactly, on the whole window.
    mode : float or None, default=None
        The peak of a unimodal intensity. `None` estimates it.
    smoothing : float, "auto" or None, default=None
        The weight of a roughness penalty, as in `PolyBaseDensity`. Larger is smoother, `None` is 0,
        and "auto" takes the best `criterion`. With a penalty, an automatic degree is simply high
        enough for more terms to change little.
    criterion : {"aic", "bic"}, default="aic"
        What an automatic degree or smoothing minimises.
    max_degree : int or None, default=None
        The highest degree that "auto" tries. As in `PolyBaseDensity`, `None` means the square root
        of the number of events.
    solver : {"auto", "ipm", "cvxpy"}, default="auto"
        What solves the convex problem of the returned model, as in `PolyBaseDensity`.
    solver_options : dict or None, default=None
        Passed to that solver.
    tol : float or None, default=None
        The largest duality gap per event that counts as converged. `None` means 1e-8, or 1e-6 for
        "cvxpy".
    max_iter : int or None, default=None
        The most iterations of that solve. `None` leaves it to the solver.
    verbose : int, default=0
        Whether to show a progress bar.

    Attributes
    ----------
    degree_ : int
        The degree of the intensity.
    smoothing_ : float
        The weight of the roughness penalty.
    window_ : ndarray of shape (2,)
        The start and the end of the window.
    polynomial_ : numpy.polynomial.Legendre
        The intensity on the window, in events per unit of time.
    n_events_ : float
        The number of events, by weight. The intensity integrates to it.
    n_parameters_ : int or float
        The number of free parameters, or with a penalty their effective number. The window's ends
        are not counted.
    log_likelihood_ : float
        Σ log λ(t_i) - ∫λ, on the training events.
    dual_gap_ : float
        How much higher `log_likelihood_` could be at this degree and mode. With a penalty, that is
        said of the penalised log-likelihood.
    converged_ : bool
        Whether the gap per event is within `tol`.
    n_iter_ : int
        The iterations of the final solve.
    selection_results_ : dict of ndarrays
        One entry per degree tried, ready for `pandas.DataFrame`: "degree", "log_likelihood",
        "n_parameters", "aic", "bic" and "selected". With a penalty there is one per smoothing
        tried, and "smoothing" too.
    n_features_in_ : int
        Always 1.
    feature_names_in_ : ndarray of shape (1,)
        The column's name, if `X` had one.

    See Also
    --------
    PolyBaseDensity : The same polynomials as a probability density.

    Examples
    --------
    >>> from skdensity import PolyIntensity
    >>> from skdensity.datasets import load_coal_disasters
    >>> years = load_coal_disasters().data
    >>> model = PolyIntensity(6, window=(1851, 1963)).fit(years)
    >>> round(model.log_likelihood_, 3)
    -48.429
    >>> model.cumulative([[1963]]).round(1)
    array([191.])
    """

    def __init__(
        self,
        degree: int | str = "auto",
        *,
        window: Any = None,
        shape: str | None = None,
        mode: float | None = None,
        smoothing: float | str | None = None,
        criterion: str = "aic",
        max_degree: int | None = None,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.degree = degree
        self.window = window
        self.shape = shape
        self.mode = mode
        self.smoothing = smoothing
        self.criterion = criterion
        self.max_degree = max_degree
        self.solver = solver
        self.solver_options = solver_options
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"smoothing_": 0.0, **state} if "degree_" in state else state)

    @atomic_fit
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> PolyIntensity:
        """Fit the intensity by maximum likelihood.

        Parameters
        ----------
        X : array-like of shape (n_events, 1)
            The times of the events, as numbers, in any order.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_events,), default=None
            How many events each row stands for.

        Returns
        -------
        self
        """
        X = check_X(self, X, reset=True, date_hint=_DATE_HINT)
        if X.shape[1] != 1:
            raise ValueError(f"X must be one column of event times, but has {X.shape[1]} features.")
        weights = None if sample_weight is None else check_sample_weight(sample_weight, len(X))
        events = Observations.collect(X[:, 0], weights=weights)
        settings, constraints = read_settings(self, "uniform"), read_shape(self.shape, self.mode)
        warn_if_not_counts(weights, settings)
        start, end = self._read_window(events.values, constraints.mode)
        constraints, (first,) = (
            replace(constraints, start=start, end=end),
            self._take_starts() or [None],
        )
        with single_threaded_blas():
            column = fit_column(events, constraints, settings, first)
        self._offer_starts([column.start])
        self.window_ = np.array([start, end])
        # A refit has seen each event with probability ½.
        self._store(column, events.total * (2 if first else 1))
        warn_if_unsound(column, "X", INTENSITY_REMEDIES)
        if not self.converged_:
            warn_not_converged(self.solver, self.n_iter_, self.dual_gap_)
        return self

    def _kept_in_refits(self) -> dict[str, Any]:
        return {"window": tuple(self.window_.tolist())}

    def _read_window(self, times: np.ndarray, mode: float | None) -> tuple[float, float]:
        try:
            given = read_ends(self.window, "window")
        except ValueError as error:
            dated = np.iterable(self.window) and any(map(_is_date, self.window))
            raise ValueError(f"{error} {_DATE_HINT if dated else ''}".strip()) from None
        self._estimated_ends_ = np.array([end is None for end in given])
        start = float(times[0]) if given[0] is None else given[0]
        end = float(times[-1]) if given[1] is None else given[1]
        if not math.isfinite(end - start):
            raise ValueError(f"window must have finite ends, got {self.window!r}.")
        for name, time in [("An event", times[0]), ("An event", times[-1]), ("mode", mode)]:
            if time is not None and not start <= time <= end:
                raise ValueError(
                    f"{name} at {time} lies outside the window ({start}, {end}). Widen `window`, "
                    "and check that it has the units of X."
                )
        if start == end:
            raise ValueError(
                f"The times are constant (1 sample, or all at {start}), which leaves the window no "
                "length. Give window=(start, end)."
            )
        return start, end

    def _store(self, column: ColumnFit, n_events: float) -> None:
        gain = n_events * math.log(n_events) - n_events
        rows = []
        for tried in column.tried:
            scores = score_entries(
                tried["log_likelihood"] + gain, n_events, tried["n_parameters"] + 1
            )
            model: dict[str, Any] = {
                key: tried[key] for key in ("degree", "smoothing") if key in tried
            }
            rows.append({**model, **scores, "selected": tried["selected"]})
        component = AveragedDensity.from_state(column.state).best
        self._density_, self.n_events_, self.degree_ = column.state, n_events, column.degree
        self.polynomial_ = component.polynomial() * (n_events / component.scale)
        self.n_parameters_ = column.n_parameters + 1
        self.log_likelihood_ = column.log_likelihood + gain
        self.dual_gap_, self.converged_ = column.gap, column.converged
        self.n_iter_, self.smoothing_ = column.n_iter, column.smoothing
        self.selection_results_ = as_table(rows)

    def _times(self, X: Any) -> np.ndarray:
        return check_X(self, X, reset=False, date_hint=_DATE_HINT)[:, 0]

    def _log_intensity(self, times: np.ndarray) -> np.ndarray:
        start, end = self.window_
        if (self._estimated_ends_ & [times.min() < start, times.max() > end]).any():
            warn(
                f"Some times lie outside ({start:g}, {end:g}), the window that was estimated from "
                "the training events, and get intensity 0. Set `window` to the period observed.",
                OutsideSupportWarning,
            )
        return AveragedDensity.from_state(self._density_).log_density(times) + math.log(
            self.n_events_
        )

    def _total_log_likelihood(self, X: Any, sample_weight: Any) -> tuple[float, float]:
        """Return the log-likelihood of one realisation on the window, and its number of events."""
        times = self._times(X)
        weights = check_sample_weight(sample_weight, len(times))
        total = weights[weights > 0] @ self._log_intensity(times[weights > 0])
        return float(total - self.n_events_), float(weights.sum())

    def predict(self, X: Any) -> np.ndarray:
        """Return the intensity, in events per unit of time.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            Times.

        Returns
        -------
        ndarray of shape (n_samples,)
            0 outside the window: the model does not extrapolate.
        """
        return np.exp(self._log_intensity(self._times(X)))

    def cumulative(self, X: Any) -> np.ndarray:
        """Return the expected number of events from the start of the window up to each time.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            Times.

        Returns
        -------
        ndarray of shape (n_samples,)
            From 0 at the start to `n_events_` at the end.
        """
        times = self._times(X)
        return self.n_events_ * np.exp(
            AveragedDensity.from_state(self._density_).log_tail(times, right=False)
        )

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the log-likelihood per event. The parameters are those of `fit`.

        Returns
        -------
        float
            (Σ log λ(t_i) - ∫λ) / N, with `X` taken as all the events of the window.
        """
        log_likelihood, n_events = self._total_log_likelihood(X, sample_weight)
        return log_likelihood / n_events

    def aic(self, X: Any, sample_weight: Any = None) -> float:
        """Return Akaike's criterion on these events. The parameters are those of `fit`.

        Returns
        -------
        float
            -2 log-likelihood + 2 `n_parameters_`. Lower is better.
        """
        log_likelihood, n_events = self._total_log_likelihood(X, sample_weight)
        return information_criterion("aic", log_likelihood, n_events, self.n_parameters_)

    def bic(self, X: Any, sample_weight: Any = None) -> float:
        """Return the Bayesian criterion on these events. The parameters are those of `fit`.

        Returns
        -------
        float
            -2 log-likelihood + `n_parameters_` log(events). Lower is better.
        """
        log_likelihood, n_events = self._total_log_likelihood(X, sample_weight)
        return information_criterion("bic", log_likelihood, n_events, self.n_parameters_)

    def sample(self, n_samples: int | None = None, random_state: Any = None) -> np.ndarray:
        """Simulate the process on the window.

        Parameters
        ----------
        n_samples : int or None, default=None
            The number of events to condition on. `None` draws it too, as the process does.
        random_state : int, RandomState, Generator or None, default=None
            The source of randomness.

        Returns
        -------
        ndarray of shape (n_events, 1)
            The times of the events, ascending.
        """
        check_is_fitted(self)
        generator = as_generator(random_state)
        if n_samples is None and self.n_events_ > _MOST_SIMULATED:
            raise ValueError(
                f"The process has about {self.n_events_:.3g} events, too many to hold. Give "
                "n_samples, or use `cumulative` for the expected number in a period."
            )
        count = generator.poisson(self.n_events_) if n_samples is None else n_samples
        times = AveragedDensity.from_state(self._density_).sample(
            check_int(count, "n_samples"), generator
        )
        return np.sort(times)[:, None]


def _is_date(value: Any) -> bool:
    return isinstance(value, str | np.datetime64) or hasattr(value, "year")
