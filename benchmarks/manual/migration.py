"""The pairs of calls in docs/migration.md, each run on one sample."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats
from sklearn.decomposition import FastICA
from sklearn.neighbors import KernelDensity

from skdensity import (
    DensityRegressor,
    EmpiricalBayes,
    KieferWolfowitzNPMLE,
    PolyBaseDensity,
    SparseNGCA,
)

from .._harness import MissingPeer, Report, Table, import_peer
from ..peers._rscript import run_r
from ..peers.regressors import fit_ngboost, fit_quantile_forest

METHOD = """Each pair of calls runs on one simulated sample that suits both. The difference is the
root mean square of theirs less ours, over that of theirs about its mean, or over its size if it is
one number. It shows that the calls answer the same question, and not which answer is better."""
Pairs = Iterator[tuple[str, Any, Any]]


def _r(package: str, code: str, **arrays: np.ndarray) -> np.ndarray:
    reads = "".join(f'{name} <- numbers("{name}")\n' for name in arrays)
    script = f'library({package})\n{reads}writeBin(as.numeric({{{code}}}), "result")'
    return run_r(package, f"install.packages('{package}')", script, **arrays)


def _densities(rng: np.random.Generator) -> Pairs:
    x, grid = rng.gamma(4, size=1000), np.linspace(0.5, 10, 50)
    ours = PolyBaseDensity(base="adaptive", support=(0, None)).fit(x[:, None]).distribution()
    smoothed = KernelDensity(bandwidth=0.4).fit(x[:, None]).score_samples(grid[:, None])
    yield "`KernelDensity`, the density", np.exp(smoothed), ours.pdf(grid)
    theirs = _r("logspline", "dlogspline(grid, logspline(x, lbound = 0))", x=x, grid=grid)
    yield "`dlogspline`", theirs, ours.pdf(grid)


def _lifetimes(rng: np.random.Generator) -> Pairs:
    death, entry = 10 * rng.weibull(3, 800), rng.uniform(0, 8, 800)
    death, entry = death[death > entry], entry[death > entry]
    end, died, grid = np.minimum(death, entry + 7), death < entry + 7, np.linspace(3, 14, 30)
    theirs = import_peer("lifelines").KaplanMeierFitter().fit(end, died, entry=entry)
    model = PolyBaseDensity(base="adaptive", support=(0, None))
    model.fit(end[:, None], upper=np.where(died, end, np.inf), truncated_below=entry)
    yield "lifelines, the survival curve", theirs.predict(grid), model.distribution().sf(grid)


def _regression(rng: np.random.Generator) -> Pairs:
    X, new = rng.uniform(-1, 1, (2, 800, 3))
    y = 2 * X[:, 0] + 0.5 * np.exp(X[:, 1]) * rng.normal(size=800)
    ours = DensityRegressor(random_state=0).fit(X, y).predict_quantiles(new, 0.9)[:, 0]
    yield "NGBoost, the 90% quantile", fit_ngboost(X, y)[1](new).ppf(0.9), ours
    yield "quantile forest, the same", fit_quantile_forest(X, y, 10).predict(new, 0.9), ours


def _ashr(rng: np.random.Generator) -> Pairs:
    s = rng.uniform(0.5, 1.5, 2000)
    x = rng.normal((rng.random(2000) < 0.3) * rng.exponential(3, 2000), s)
    model = EmpiricalBayes(null=0, shape="unimodal").fit(x[:, None], scale=s)
    ours = model.posterior(x[:, None], scale=s)
    for prior in ("halfuniform", "uniform"):
        code = f'fit <- ash(x, s, mixcompdist = "{prior}"); c(get_pm(fit), get_lfsr(fit))'
        means, rates = _r("ashr", code, x=x, s=s).reshape(2, -1)
        yield f'ashr with "{prior}", on positive effects: `get_pm`', means, ours.mean()
        yield "and `get_lfsr`", rates, ours.local_false_sign_rate()


def _mashr(rng: np.random.Generator) -> Pairs:
    X = (rng.random((600, 1)) < 0.3) * rng.normal(0, 3, (600, 1)) + rng.normal(size=(600, 4))
    code = "d <- mash_set_data(t(matrix(X, 4)), 1); t(ashr::get_pm(mash(d, cov_canonical(d))))"
    yield "mashr, `get_pm`", _r("mashr", code, X=X), EmpiricalBayes(null=0).fit_transform(X)


def _limma(rng: np.random.Generator) -> Pairs:
    spread, effects = np.sqrt(6 / rng.chisquare(6, 2000)), (rng.random(2000) < 0.2) * 3.0
    samples = rng.normal(effects * rng.normal(size=2000), spread, (5, 2000))
    x, v = samples.mean(axis=0)[:, None], samples.var(axis=0, ddof=1)
    ours = EmpiricalBayes("variance").fit_transform(v[:, None], df=4)
    yield "limma, `squeezeVar`", _r("limma", "squeezeVar(v, 4)$var.post", v=v), ours
    code = "topTable(eBayes(lmFit(matrix(y, ncol = 5))), n = Inf, sort.by = 'none')$adj.P.Val"
    known = {"scale": np.sqrt(v / 5), "df": 4}
    model = EmpiricalBayes("t", null=0, pool_variances=True).fit(x, **known)
    found = model.discoveries(x, **known).sum()
    yield "limma, the number of discoveries", np.sum(_r("limma", code, y=samples) < 0.05), found


def _locfdr(rng: np.random.Generator) -> Pairs:
    z = rng.normal(0.3 + (rng.random(5000) < 0.05) * 5, 1.2)
    theirs = _r("locfdr", "fit <- locfdr(z, plot = 0); c(fit$fp0[3, 2], fit$fdr)", z=z)
    model = EmpiricalBayes(null=0, empirical_null=True).fit(z[:, None])
    yield "locfdr, the null's scale", theirs[0], model.null_scale_
    yield "locfdr, `fdr`", theirs[1:], model.posterior(z[:, None]).local_false_discovery_rate()


def _metafor(rng: np.random.Generator) -> Pairs:
    z, s = rng.normal(size=60), rng.uniform(0.2, 0.6, 60)
    y = rng.normal(0.5 * z + 0.3 * rng.normal(size=60), s)
    code = "fit <- rma(y, sei = s, mods = z); c(fit$beta[2], fit$se[2], blup(fit)$pred)"
    theirs, known = _r("metafor", code, y=y, s=s, z=z), {"scale": s, "covariates": z[:, None]}
    model = EmpiricalBayes().fit(y[:, None], **known)
    yield "metafor, the slope", theirs[0], model.coef_
    yield "metafor, its error", theirs[1], model.coef_std_
    yield "metafor, `blup`", theirs[2:], model.transform(y[:, None], **known)


def _mixsqp(rng: np.random.Generator) -> Pairs:
    L = stats.norm.pdf(rng.normal(rng.choice([0, 3], 1000))[:, None], np.arange(-3, 7))
    ours = KieferWolfowitzNPMLE("precomputed").fit(L).weights_
    yield "mixsqp, the weights", _r("mixsqp", "mixsqp(t(matrix(L, 10)))$x", L=L), ours


def _ica(rng: np.random.Generator) -> Pairs:
    X = np.c_[5 * rng.laplace(size=1000), rng.normal(size=(1000, 3))] @ np.triu(np.ones((4, 4)))
    theirs, ours = (m(1, random_state=0).fit_transform(X)[:, 0] for m in (FastICA, SparseNGCA))
    yield "`FastICA`, one strong component", theirs, ours * np.sign(ours @ theirs)


def run(quick: bool) -> Report:
    groups = [_densities, _lifetimes, _regression, _ashr, _mashr, _limma, _locfdr, _metafor]
    rows: list[dict[str, Any]] = []
    for pairs in [_ica] if quick else [*groups, _mixsqp, _ica]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                found = list(pairs(np.random.default_rng(0)))
            except MissingPeer as missing:
                rows.append({"answer": str(missing)})
                continue
        for name, theirs, ours in found:
            theirs, ours = np.ravel(theirs), np.ravel(ours)
            size = theirs.std() if len(theirs) > 1 else abs(theirs[0])
            difference = np.sqrt(np.mean((theirs - ours) ** 2)) / size
            rows.append({"answer": name, "difference": f"{difference:.1%}"})
    return Report("Other packages' calls beside ours", METHOD, [Table(rows)])
