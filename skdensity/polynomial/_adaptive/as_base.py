"""The adaptive base as `PolyBaseDensity` offers it: its refusals, its table and its misfit."""

from __future__ import annotations

import math
from typing import Any

from ..._core.runtime import progress
from ..._core.scores import penalty_per_parameter
from .._fit.misfit import find_misfit
from .._fit.model_choice import ColumnFit
from .._fit.selection_table import score_entries
from .._fit.settings import PolynomialSettings
from .._fit.solve import check_size
from .._fit.spikes import find_spike
from .._model.constraints import DensityConstraints
from .._model.nested_models import MAX_DEGREE
from .._model.observations import Observations
from .._model.suitability import check_inside
from .._refits import drawn_from
from .fit import AdaptiveFit, AdaptiveSettings, fit_adaptive
from .scores import BaseCandidate


def fit_column_adaptively(
    data: Observations,
    constraints: DensityConstraints,
    settings: PolynomialSettings,
    first: BaseCandidate | None = None,
) -> ColumnFit:
    """Check one column against its support, fit it, and compare the fit with it."""
    start = -math.inf if constraints.start is None else constraints.start
    end = math.inf if constraints.end is None else constraints.end
    check_inside(start, end, f"the support ({start:.15g}, {end:.15g})", constraints, data)
    check_size(len(data), 1, settings.solver_settings.solver)
    choices = AdaptiveSettings(
        constraints.vanishing_order if math.isfinite(start) or math.isfinite(end) else 0,
        settings.smoothing,
        settings.degree,
        MAX_DEGREE if settings.max_degree is None else settings.max_degree,
        penalty_per_parameter(settings.criterion, data.total) / 2,
        settings.solver_settings,
    )
    with progress(settings.verbose, None, "Mixtures") as bar:
        fit = fit_adaptive(data, (start, end), choices, bar.update, first)
    effective_size = data.effective_size()
    unpenalised = len(data.values) > 0 and settings.degree is not None and not fit.smoothing
    return ColumnFit(
        state=fit.density.to_state(),
        degree=fit.density.degree,
        smoothing=fit.smoothing,
        n_parameters=fit.n_parameters,
        log_likelihood=fit.log_likelihood,
        gap=fit.gap,
        n_iter=fit.n_iter,
        converged=fit.converged,
        estimated_ends=(False, False),
        effective_size=effective_size,
        can_spike=unpenalised and fit.density.degree >= max(effective_size, 2),
        misses_data=False,
        tried=_table_rows(fit, data.total),
        misfit=None if first else find_misfit(fit.density.cdf, data, None, constraints),
        spike=None if first else find_spike(fit.density.cdf, fit.density.log_density, data),
        start=drawn_from(fit.tried, fit.weights),
    )


def _table_rows(fit: AdaptiveFit, n_rows: float) -> list[dict[str, Any]]:
    """Describe each mixture that was tried for the base, the best first."""
    return [
        {
            "base": "adaptive",
            "degree": 0,
            "loc": math.nan,
            "scale": math.nan,
            "warp": candidate.family.warp.kind,
            "kernel": candidate.family.kernel.name,
            "n_components": len(candidate.parameters),
            **score_entries(candidate.log_likelihood, n_rows, candidate.n_parameters),
            "selected": candidate is fit.tried[0],
            "weight": weight,
        }
        for candidate, weight in zip(fit.tried, fit.weights, strict=True)
    ]
