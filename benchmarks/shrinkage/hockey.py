"""Predict playoff goals and assists from the regular season: the thesis's table 5.2."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from skdensity.npmle import KieferWolfowitzNPMLE
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

from .._harness import Report, Table
from ..data.external import external_table

Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]

NOTICE = (
    "The information used herein was obtained free of charge from and is copyrighted by the Hockey "
    "Databank project. For more information about the Hockey Databank project please visit "
    "http://sports.groups.yahoo.com/group/hockey-databank"
)

METHOD = """\
Each rule estimates the goals and the assists per game of the 839 NHL skaters of the 2012-13 regular
season. The rates, times the games played, predict the playoff counts of the 345 who reached them.
The figure is the sum of squared errors, relative to that of the raw rate: lower is better. Its
standard error comes from resampling the playoff skaters. The exposure is games. The study
is from a thesis on the Kiefer-Wolfowitz method for multivariate responses. That thesis, whose
table 5.2 is in the last column, had time on ice, so its figures are comparable but not the same."""


def each_column(rule: Rule) -> Rule:
    """Give each column a prior of its own."""
    return lambda counts, games: np.hstack([rule(column[:, None], games) for column in counts.T])


def on_counts(estimator: Any) -> Rule:
    """Shrink the counts as if every exposure were equal, and then divide, as the thesis does."""
    return lambda counts, games: estimator.fit_transform(counts) / games


def with_exposure(estimator: Any) -> Rule:
    """Tell the estimator each row's exposure."""
    return lambda counts, games: estimator.fit_transform(counts, exposure=games)


def kernel_robbins(counts: np.ndarray, games: np.ndarray) -> np.ndarray:
    """Apply Robbins's formula to a kernel estimate of the counts' marginal, by Scott's rule."""
    kernel = stats.gaussian_kde(counts.T)
    estimator = TweedieShrinkage("poisson", marginal=lambda points: kernel.logpdf(points.T))
    return on_counts(estimator)(counts, games)


def james_stein(dependence: str) -> Rule:
    """Shrink the rates, with the Poisson standard errors of the pooled rate."""

    def rule(counts: np.ndarray, games: np.ndarray) -> np.ndarray:
        errors = np.sqrt(counts.sum(axis=0) / games.sum() / games)
        estimator = JamesSteinShrinkage(dependence=dependence)
        return np.asarray(estimator.fit_transform(counts / games, scale=errors))

    return rule


NPMLE = with_exposure(KieferWolfowitzNPMLE("poisson"))
TWEEDIE = with_exposure(TweedieShrinkage("poisson"))

# Each rule, with the thesis's figures for goals and assists.
WITH_EXPOSURE: dict[str, tuple[Rule, str]] = {
    "raw rate": (lambda counts, games: counts / games, "1, 1"),
    "`JamesSteinShrinkage`": (james_stein("independent"), "0.997, 0.997"),
    "`PoissonGammaShrinkage`": (with_exposure(PoissonGammaShrinkage()), "0.811, 0.867"),
    "`TweedieShrinkage`": (each_column(TWEEDIE), "0.824, 0.882"),
    "`KieferWolfowitzNPMLE`": (each_column(NPMLE), "0.803, 0.861"),
    "`JamesSteinShrinkage`, joint prior": (james_stein("joint"), ""),
    "`TweedieShrinkage`, joint marginal": (TWEEDIE, ""),
    "`KieferWolfowitzNPMLE`, joint prior": (NPMLE, ""),
}
WITHOUT_EXPOSURE: dict[str, Rule] = {
    "James-Stein, unit variance": on_counts(JamesSteinShrinkage()),
    "Poisson-gamma": on_counts(PoissonGammaShrinkage()),
    "Tweedie, kernel marginal": each_column(kernel_robbins),
}


def relative_errors(rule: Rule, table: Any, n_resamples: int) -> dict[str, str]:
    """Return the rule's squared error over the raw rate's, with its standard error."""
    counts, games = table[["goals", "assists"]].to_numpy(), table[["games"]].to_numpy()
    played = table["playoff_games"].to_numpy() > 0
    later = table[played]
    exposure = later[["playoff_games"]].to_numpy()
    outcome = later[["playoff_goals", "playoff_assists"]].to_numpy()
    errors, raw = (
        (rates[played] * exposure - outcome) ** 2 for rates in (rule(counts, games), counts / games)
    )
    draws = np.random.default_rng(0).integers(len(later), size=(n_resamples, len(later)))
    spread = (errors[draws].sum(axis=1) / raw[draws].sum(axis=1)).std(axis=0)
    ratios = errors.sum(axis=0) / raw.sum(axis=0)
    return {
        name: f"{ratio:.3f} ± {error:.3f}"
        for name, ratio, error in zip(("goals", "assists"), ratios, spread, strict=True)
    }


def run(quick: bool) -> Report:
    """Score every rule."""
    table, n_resamples = external_table("nhl_2012"), 100 if quick else 2000
    exposed = [
        {"estimator": name, **relative_errors(rule, table, n_resamples), "the thesis": published}
        for name, (rule, published) in WITH_EXPOSURE.items()
    ]
    literal = [
        {"formula": name, **relative_errors(rule, table, n_resamples)}
        for name, rule in WITHOUT_EXPOSURE.items()
    ]
    caption = (
        "The thesis's own formulas for three of the rules shrink the counts first and divide by "
        "the exposure afterwards. With exposures from 1 game to a season, that loses the gain."
    )
    tables = [Table(exposed, "Each estimator is given the games played."), Table(literal, caption)]
    return Report("Empirical Bayes on ice hockey", METHOD, tables, notes=NOTICE)
