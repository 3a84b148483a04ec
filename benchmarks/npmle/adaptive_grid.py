"""Does the adaptive grid match a fine uniform one? The experiment that came with the method."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skdensity import KieferWolfowitzNPMLE

from .._harness import Report, Table, import_peer, timed

_LINE = np.linspace(4, 16, 241)[:, None]
_METHODS: dict[str, dict[str, Any]] = {
    "uniform grid": {"grid": 1000},
    "adaptive, 10 rounds, dual by `ipm`": {"grid": "adaptive", "solver": "ipm", "max_iter": 10},
    "adaptive, to the tolerance": {"grid": "adaptive"},
    "no grid (default)": {},
}


def run(quick: bool) -> Report:
    repeats = 2 if quick else 30
    line = _compare(1, repeats, _METHODS)
    plane = {"uniform grid": {"grid": 100}, **dict(list(_METHODS.items())[2:])}
    method = (
        "The experiment of section 5.2 of the thesis that proposed the adaptive grid: 100 means "
        f"uniform on (5, 15), plus unit normal noise, repeated {repeats} times. There, 10 rounds "
        "ended with 937 points on average, and agreed with a uniform grid of 1,000. The second "
        "table has the same prior in each of two dimensions. Grid sizes and times are means. The "
        "other columns are the worst over the repeats, against the fit without a grid at "
        "`tol=1e-11`: the total log-likelihood lost, and the differences at the rows in the "
        "posterior mean and in the marginal density."
    )
    tables = [
        Table(line, "One dimension"),
        Table(_compare(2, repeats // 2, plane), "Two dimensions, half as many repeats"),
    ]
    return Report("NPMLE: the adaptive grid", method, tables, {"npmle_adaptive_grid": _figure()})


def _sample(d: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return rng.normal(rng.uniform(5, 15, (100, d)))


def _fit(X: np.ndarray, parameters: dict[str, Any]) -> KieferWolfowitzNPMLE:
    with warnings.catch_warnings():
        if "max_iter" in parameters:
            warnings.simplefilter("ignore", ConvergenceWarning)
        return KieferWolfowitzNPMLE(**parameters).fit(X)


def _compare(d: int, repeats: int, methods: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    samples = [_sample(d, seed) for seed in range(repeats)]
    best = [_fit(X, {"tol": 1e-11}) for X in samples]
    rows = []
    for name, parameters in methods.items():
        seconds, models = timed(lambda p=parameters: [_fit(X, p) for X in samples], repeats=1)
        losses = np.max(
            [_losses(*fits) for fits in zip(samples, models, best, strict=True)], axis=0
        )
        rows.append(
            {
                "method": name,
                "largest grid": round(np.mean([model.n_grid_points_ for model in models])),
                "time (ms)": 1000 * seconds / repeats,
                **dict(
                    zip(("likelihood", "posterior mean", "density"), losses.tolist(), strict=True)
                ),
            }
        )
    return rows


def _losses(X: np.ndarray, model: KieferWolfowitzNPMLE, best: KieferWolfowitzNPMLE) -> list[float]:
    return [
        best.log_likelihood_ - model.log_likelihood_,
        np.abs(model.transform(X) - best.transform(X)).max(),
        np.abs(np.exp(model.score_samples(X)) - np.exp(best.score_samples(X))).max(),
    ]


def _figure() -> Any:
    plt = import_peer("matplotlib.pyplot", "matplotlib")
    X = _sample(1, seed=0)
    figure, (gradient, density, rule) = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    fits = {f"adaptive, {n} round(s)": {"grid": "adaptive", "max_iter": n} for n in (1, 3, 10)}
    for label, parameters in {**fits, "uniform grid": {"grid": 1000}}.items():
        model = _fit(X, parameters)
        style = {"color": "black", "linestyle": ":"} if label == "uniform grid" else {}
        gradient.plot(_LINE, model.gradient_function(_LINE, X), **style)
        density.plot(_LINE, np.exp(model.score_samples(_LINE)), **style)
        rule.plot(_LINE, model.transform(_LINE), label=label, **style)
    gradient.set(xlabel="θ", ylabel="gradient function", ylim=(-8, 4))
    density.set(xlabel="x", ylabel="marginal density")
    rule.set(xlabel="x", ylabel="posterior mean")
    rule.figure.legend(handles=rule.lines, loc="outside right center", frameon=False)
    return figure
