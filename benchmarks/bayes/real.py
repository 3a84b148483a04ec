"""`EmpiricalBayes` on published tables: predictions, and figures that other packages report."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats
from sklearn.model_selection import KFold

from skdensity import EmpiricalBayes, KieferWolfowitzNPMLE

from .._harness import Report, Table
from ..data.external import external_table
from ..shrinkage.hockey import NOTICE, each_column, relative_errors, with_exposure

METHOD = """
Predictions are scored by squared error, relative to the raw rate's. The hockey figures are those of
[its own section](shrinkage.md#empirical-bayes-on-ice-hockey).
The batting study is Brown's (2008): the first
half of 2005 predicts the second, for players with at least 10 at-bats in each, on the arcsine
scale and less the second half's sampling variance.
"""


def _hockey() -> list[dict[str, Any]]:
    table, rows = external_table("nhl_2012"), []
    rules = {
        "`KieferWolfowitzNPMLE`": KieferWolfowitzNPMLE("poisson"),
        "`EmpiricalBayes`": EmpiricalBayes("poisson"),
        "with `precision_dependence`": EmpiricalBayes("poisson", precision_dependence=True),
    }
    for name, estimator in rules.items():
        row = {"estimator": name}
        for label, rule in (
            ("", each_column(with_exposure(estimator))),
            (", joint prior", with_exposure(estimator)),
        ):
            row |= {key + label: text for key, text in relative_errors(rule, table, 500).items()}
        rows.append(row)
    return rows


def _batting() -> list[dict[str, Any]]:
    table = external_table("batting_2005")
    table = table.assign(
        x=np.arcsin(np.sqrt((table["hits"] + 0.25) / (table["at_bats"] + 0.5))),
        scale=0.5 / np.sqrt(table["at_bats"]),
    )
    first, second = (table[table["half"] == half].set_index("player") for half in (1, 2))
    second = second.reindex(first.index)

    def error(estimates: Any) -> float:
        return float(((second["x"] - np.ravel(estimates)) ** 2 - second["scale"] ** 2).sum())

    rules = {
        "`KieferWolfowitzNPMLE`": (KieferWolfowitzNPMLE(), {}),
        "`EmpiricalBayes`": (EmpiricalBayes(), {}),
        "with `precision_dependence`": (EmpiricalBayes(precision_dependence=True), {}),
        "and pitchers as a covariate": (
            EmpiricalBayes(precision_dependence=True),
            {"covariates": first[["pitcher"]]},
        ),
    }
    rows = []
    for name, (estimator, extra) in rules.items():
        estimates = estimator.fit_transform(first[["x"]], scale=first["scale"], **extra)
        rows.append({"estimator": name, "batting": error(estimates) / error(first["x"])})
    return rows


def _held_out(n_folds: int) -> list[dict[str, Any]]:
    cases = {
        "brca_z": ("normal", "z", {}),
        "prostate_z": ("normal", "z", {}),
        "woba_2022": ("normal", "woba", {"scale": "std_error"}),
        "commuting_zones": ("normal", "theta25", {"scale": "se25"}),
        "norberg_insurance": ("poisson", "deaths", {"exposure": "exposure"}),
        "surgery_nodes": ("binomial", "malignant", {"trials": "nodes"}),
        "tacks": ("binomial", "points_up", {"trials": "trials"}),
    }
    rows = []
    for name, (family, column, keywords) in cases.items():
        table, gain = external_table(name).dropna(subset=[column, *keywords.values()]), 0.0
        for folds in KFold(n_folds, shuffle=True, random_state=0).split(table):
            train, test = (table.iloc[fold] for fold in folds)
            known, later = (
                {key: part[of] for key, of in keywords.items()} for part in (train, test)
            )
            for sign, kind in (1, EmpiricalBayes), (-1, KieferWolfowitzNPMLE):
                model = kind(family).fit(train[[column]], **known)
                gain += sign * model.score_samples(test[[column]], **later).sum()
        rows.append({"table": f"`{name}`", "rows": len(table), "gain in nats": f"{gain:+.1f}"})
    return rows


def _published() -> list[dict[str, Any]]:
    zones = external_table("commuting_zones").dropna(subset=["theta25", "se25", "stayer25"])
    X, keywords = zones[["theta25"]], {"scale": zones["se25"], "covariates": zones[["stayer25"]]}
    mobility = EmpiricalBayes().fit(X, **keywords)
    lower, upper = mobility.posterior(X, **keywords).interval(0.9)
    z = external_table("prostate_z")[["z"]]
    found = EmpiricalBayes(null=0).fit(z).discoveries(z, level=0.1).sum()
    adjusted = stats.false_discovery_control(2 * stats.norm.sf(z["z"].abs()))
    nodes = external_table("surgery_nodes")
    prior = EmpiricalBayes("binomial").fit(nodes[["malignant"]], trials=nodes["nodes"]).prior()
    figures = [
        ("commuting zones: slope on `stayer25`", f"{mobility.coef_[0, 0]:.4f}", "0.0324, R's ebci"),
        (
            "their mean half-length of 90% intervals",
            f"{(upper - lower).mean() / 2:.3f}",
            "0.123 with a normal prior and 0.195 robust, R's ebci",
        ),
        ("prostate genes at level 0.1", found, f"{(adjusted <= 0.1).sum()}, Benjamini-Hochberg"),
        (
            "surgery nodes: prior mass below 0.2, and above 0.8",
            f"{prior.cdf(0.2):.2f}, {prior.sf(0.8):.2f}",
            "0.59, 0.07, R's deconvolveR",
        ),
    ]
    return [dict(zip(("figure", "ours", "others"), row, strict=True)) for row in figures]


def run(quick: bool) -> Report:
    n_folds = 2 if quick else 10
    held_out = f"The total held-out log-likelihood over the NPMLE's, in {n_folds} folds."
    tables = [
        Table(_hockey()),
        Table(_batting()),
        Table(_held_out(n_folds), held_out),
        Table(_published(), "Beside the figures of other methods."),
    ]
    return Report("EmpiricalBayes: real data", METHOD, tables, notes=NOTICE)
