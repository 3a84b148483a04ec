"""Which shrinkage rule suits which prior: squared error against known true values."""

from __future__ import annotations

from typing import Any

import numpy as np

from skdensity.npmle import KieferWolfowitzNPMLE
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

from .._harness import Report, Table

METHOD = """\
True values are drawn from the prior, and each row's standard error or exposure is log-uniform
between 1/2 and 2. The figure is the squared error against the true values, relative to that of the
raw estimates, over {n_seeds} seeds: lower is better. The linear rule is `JamesSteinShrinkage` with
a joint prior for normal rows, and `PoissonGammaShrinkage` for counts."""


def circle(rng: np.random.Generator, n_rows: int) -> np.ndarray:
    """Draw points on a circle of radius 6."""
    angles = rng.uniform(0, 2 * np.pi, n_rows)
    return 6 * np.column_stack([np.cos(angles), np.sin(angles)])


PRIORS = {
    ("normal", "standard normal"): lambda rng, n: rng.normal(size=(n, 1)),
    ("normal", "0 or 4, nine to one"): lambda rng, n: 4.0 * (rng.random((n, 1)) < 0.1),
    ("normal", "t(2)"): lambda rng, n: rng.standard_t(2, (n, 1)),
    ("normal", "a circle of radius 6"): circle,
    ("poisson", "gamma(2, 2)"): lambda rng, n: rng.gamma(2, 2, (n, 1)),
    ("poisson", "0.5 or 8, evenly"): lambda rng, n: rng.choice([0.5, 8], (n, 1)),
    ("poisson", "lognormal(0, 1.3)"): lambda rng, n: rng.lognormal(0, 1.3, (n, 1)),
}


def squared_errors(family: str, truth: np.ndarray, rng: np.random.Generator) -> list[float]:
    """Return the error of the raw estimates, and then of each rule."""
    noise = 2 ** rng.uniform(-1, 1, (len(truth), 1))
    linear: Any
    if family == "normal":
        X = raw = rng.normal(truth, noise)
        linear, keywords = JamesSteinShrinkage(dependence="joint"), {"scale": noise}
    else:
        X = rng.poisson(truth * noise)
        raw, linear, keywords = X / noise, PoissonGammaShrinkage(), {"exposure": noise}
    rules = (linear, TweedieShrinkage(family), KieferWolfowitzNPMLE(family))
    estimates = [raw, *(rule.fit_transform(X, **keywords) for rule in rules)]
    return [float(np.square(estimate - truth).sum()) for estimate in estimates]


def run(quick: bool) -> Report:
    """Score every rule on every prior."""
    sizes, n_seeds = ((50,), 1) if quick else ((50, 500), 10)
    rows = []
    for (family, name), draw in PRIORS.items():
        for n_rows in sizes:
            generators = map(np.random.default_rng, range(n_seeds))
            errors = [squared_errors(family, draw(rng, n_rows), rng) for rng in generators]
            raw, *shrunk = np.sum(errors, axis=0).tolist()
            ratios = zip(("linear", "Tweedie", "NPMLE"), shrunk, strict=True)
            case = {"family": family, "prior": name, "rows": n_rows}
            rows.append(case | {rule: f"{error / raw:.3f}" for rule, error in ratios})
    return Report("Shrinkage rules on known priors", METHOD.format(n_seeds=n_seeds), [Table(rows)])
