"""Fitted objects kept as pickles. `python -m tests.stored_models` adds those not yet stored.

A stored file is never rewritten: it stands for what users have on disk. A format has files only for
the objects whose layout it changed.
"""

import io
import json
import pickle
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skdensity import (
    AutoDensity,
    EmpiricalBayes,
    KieferWolfowitzNPMLE,
    PolyBaseDensity,
    PolyIntensity,
    SparseNGCA,
    datasets,
)
from skdensity._core.stored_state import FORMAT_VERSION
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

from .stored_family import Waiting

FOLDER = Path(__file__).parent / "pickles"

SNOW = datasets.load_buffalo_snowfall().data
COAL = datasets.load_coal_disasters().data
CRABS = datasets.load_crabs(as_frame=True).data
SHELLS = CRABS.iloc[:, :2]
WILD_CRABS = CRABS + 5 * np.eye(*CRABS.shape) * [1, 1, 0, 0, 0]
HITS = datasets.load_batting_1970().data[:, :1]
COUNTS = np.round(SNOW / 3)
SPREAD = np.linspace(5, 15, len(SNOW))
GAPPY_SNOW = np.where(np.arange(len(SNOW))[:, None] == 1, np.nan, SNOW)
# One column of each table is not continuous, so that no stored score depends on a quadrature rule.
CAPPED_CRABS = CRABS.iloc[::4, :3].clip(upper=[np.inf, np.inf, 36], axis=1).mask(np.eye(50, 3) > 0)
COUNTED_CRABS = np.c_[SHELLS.iloc[::4, 0], (2 * SHELLS.iloc[::4, 1]).round(), np.ones(50)]
LIKELIHOODS = np.exp(-0.5 * ((SNOW - [40, 70, 90, 120]) / 15) ** 2)

# name: (estimator, X, per-row keywords)
MODELS = {
    "density_normal": (PolyBaseDensity(), SHELLS, {}),
    "density_lognormal": (PolyBaseDensity(4, base="lognormal", shape="unimodal"), SNOW, {}),
    "density_exponential": (PolyBaseDensity(3, base="exponential"), SNOW, {"upper": SNOW + 5}),
    "density_uniform": (PolyBaseDensity(7, base="uniform", boundary="flat"), SNOW, {}),
    "density_joint": (PolyBaseDensity(4, dependence="joint"), SHELLS, {}),
    "density_average": (PolyBaseDensity(base="auto", average=True), SNOW, {}),
    "density_smoothed": (PolyBaseDensity(8, shape="unimodal", smoothing=0.01), SNOW, {}),
    "density_adaptive": (PolyBaseDensity(base="adaptive"), CRABS, {}),
    "density_adaptive_bounded": (
        PolyBaseDensity(base="adaptive", support=(0, 200), boundary="zero"),
        SNOW,
        {"upper": SNOW + 5},
    ),
    "intensity_smoothed": (PolyIntensity(window=(1851, 1963), smoothing="auto"), COAL, {}),
    "intensity": (PolyIntensity(6, window=(1851, 1963)), COAL, {}),
    "npmle_normal": (KieferWolfowitzNPMLE(), SNOW, {"scale": SPREAD}),
    "npmle_covariance": (KieferWolfowitzNPMLE(), SHELLS, {"covariance": [[3, 1], [1, 2]]}),
    "npmle_t": (KieferWolfowitzNPMLE("t", scale=10, df=3, grid=20), SNOW, {}),
    "npmle_t_by_row": (KieferWolfowitzNPMLE("t", scale=10), SNOW, {"df": SPREAD}),
    "npmle_variance": (KieferWolfowitzNPMLE("variance"), SNOW**2, {"df": SPREAD}),
    "npmle_poisson": (KieferWolfowitzNPMLE("poisson"), COUNTS, {"exposure": SPREAD}),
    "npmle_binomial": (KieferWolfowitzNPMLE("binomial"), HITS, {"trials": 45}),
    "npmle_precomputed": (KieferWolfowitzNPMLE("precomputed"), LIKELIHOODS, {}),
    "npmle_own_family": (KieferWolfowitzNPMLE(Waiting()), SNOW, {"exposure": SPREAD}),
    "bayes_null": (EmpiricalBayes(null=80), GAPPY_SNOW, {"scale": SPREAD * (SPREAD > 5)}),
    "bayes_unimodal": (EmpiricalBayes(shape="unimodal", bounds=(0, None)), SNOW, {"scale": SPREAD}),
    "bayes_t": (EmpiricalBayes("t", scale=10, shape="unimodal", mode=80), SNOW[:20], {}),
    "bayes_side_information": (
        EmpiricalBayes("poisson", precision_dependence=True),
        COUNTS,
        {"exposure": SPREAD, "covariates": np.cos(SPREAD)},
    ),
    "bayes_binomial": (EmpiricalBayes("binomial"), HITS, {"trials": 45}),
    "bayes_variance": (EmpiricalBayes("variance"), SNOW**2, {"df": SPREAD}),
    "bayes_own_family": (EmpiricalBayes(Waiting()), SNOW[:20], {"exposure": SPREAD[:20]}),
    "bayes_covariance": (EmpiricalBayes(), SHELLS, {"covariance": [[3, 1], [1, 2]]}),
    "bayes_latent_classes": (EmpiricalBayes("poisson"), SHELLS.round() * 3, {}),
    "bayes_joint_npmle": (EmpiricalBayes(smoothing=0), SHELLS[:20], {}),
    "table_mixed": (
        AutoDensity(column_types=["continuous", "continuous", "mixed"], random_state=0),
        CAPPED_CRABS,
        {},
    ),
    "table_discrete": (AutoDensity(support=(0, None), random_state=0), COUNTED_CRABS, {}),
    "table_gaussian": (AutoDensity(dependence="gaussian", random_state=0), SHELLS, {}),
    "table_independent": (AutoDensity(dependence="independent"), COUNTED_CRABS, {}),
    "ngca": (SparseNGCA(2, random_state=0), CRABS, {}),
    "ngca_clusters": (SparseNGCA(0.9, structure="clusters", random_state=0), CRABS, {}),
    "ngca_outliers": (SparseNGCA(2, structure="outliers", random_state=0), WILD_CRABS, {}),
    "james_stein": (JamesSteinShrinkage(), SNOW, {"scale": SPREAD}),
    "james_stein_joint": (JamesSteinShrinkage(dependence="joint"), SHELLS, {}),
    "poisson_gamma": (PoissonGammaShrinkage(), COUNTS, {"exposure": SPREAD}),
    "tweedie_normal": (TweedieShrinkage(), SHELLS, {}),
    "tweedie_poisson": (TweedieShrinkage("poisson"), COUNTS, {}),
}

# Estimators of scikit-learn that hold ours. name: (estimator, X)
CONTAINERS = {
    "pipeline": (make_pipeline(SparseNGCA(2, random_state=0), PolyBaseDensity(4)), CRABS),
    "grid_search": (GridSearchCV(PolyBaseDensity(), {"degree": [0, 2, 4]}, cv=3), SNOW),
}

# What a fitted model returns. name: the model's name
POSTERIORS = {
    name.replace("npmle", "posterior"): name for name in MODELS if name.startswith("npmle")
}
POSTERIORS |= {f"posterior_{name}": name for name in MODELS if name.startswith("bayes")}
DISTRIBUTIONS = {
    name.replace("density", "distribution"): name for name in MODELS if name.startswith("density")
}
PRIORS = {"prior": "npmle_normal", "prior_bayes": "bayes_null"}
PRIORS |= {
    f"prior_{name}": name for name in MODELS if name.startswith("bayes") and name != "bayes_null"
}
COLUMNS = {
    "column_mixed": ("table_mixed", 2),
    "column_discrete": ("table_discrete", 1),
    "column_continuous": ("table_gaussian", 1),
}

NAMES = [*MODELS, *CONTAINERS, *POSTERIORS, *DISTRIBUTIONS, *PRIORS, *COLUMNS]
# Their layout is scikit-learn's.
FOREIGN = set(CONTAINERS)


def build(name):
    """Make the object of this name with today's code."""
    if name in CONTAINERS:
        estimator, X = CONTAINERS[name]
        return clone(estimator).fit(X)
    if name in COLUMNS:
        return build(COLUMNS[name][0]).distribution(COLUMNS[name][1], given={0: 17.0})
    estimator, X, keywords = MODELS[{**POSTERIORS, **DISTRIBUTIONS, **PRIORS}.get(name, name)]
    model = clone(estimator).fit(X, **keywords)
    if name in POSTERIORS:
        return model.posterior(X, **keywords)
    if name in DISTRIBUTIONS:
        return model.distribution()
    return model.prior() if name in PRIORS else model


def outputs(name, stored):
    """Return what the object of this name computes, as lists of numbers."""
    if name in MODELS:
        results = model_outputs(name, stored)
    elif name in CONTAINERS:
        results = {"score_samples": stored.score_samples(CONTAINERS[name][1])[:5]}
    elif name in COLUMNS:
        x = np.arange(22, 40, 2) / (2 if name == "column_continuous" else 1)
        results = {"cdf": stored.cdf(x), "pdf": stored.pdf(x + 0.5), "pmf": stored.pmf(x)}
    elif name in POSTERIORS:
        results = {
            "mean": stored.mean()[:5],
            "std": stored.std()[:5],
        }
        if hasattr(stored, "atoms"):
            results |= {"atoms": stored.atoms, "weights": stored.weights[:5]}
            results["cdf"] = stored.cdf(stored.atoms.mean())[:5]
        else:
            results["top"] = stored.probability_in_top(0.3)[:5]
    else:
        quantiles = stored.ppf([0.01, 0.5, 0.99])
        results = {"ppf": quantiles, "cdf": stored.cdf(quantiles), "moments": stored.stats()}
        if name in DISTRIBUTIONS:
            results["hazard"] = stored.hazard(quantiles)
    return {key: np.asarray(value, dtype=float).tolist() for key, value in results.items()}


def model_outputs(name, model):
    """Return what a model computes from the first rows of its data, and its numeric attributes."""
    _, X, keywords = MODELS[name]
    results = {"score": model.score(X, **keywords)}
    for method in ("transform", "score_samples", "predict", "cumulative", "outlier_scores"):
        if hasattr(model, method):
            accepted = {} if "upper" in keywords and method == "transform" else keywords
            results[method] = getattr(model, method)(X, **accepted)[:5]
    if isinstance(model, AutoDensity | SparseNGCA | PolyBaseDensity):
        results["inverse_transform"] = model.inverse_transform(results["transform"])
    if isinstance(model, PolyBaseDensity):
        results["quantiles"] = model.distribution().ppf([0.01, 0.5])
        results["polynomial"] = model.polynomial_[0](model.loc_[0])
    for attribute, value in vars(model).items():
        public = attribute.endswith("_") and not attribute.startswith("_")
        if (
            public
            and isinstance(value, int | float | np.ndarray)
            and np.asarray(value).dtype != "O"
        ):
            results[attribute] = value
    return results


class _Unopened(dict):
    """Stands for any object of ours in a pickle, and keeps its state as it was written."""

    def __new__(cls, *arguments):
        return super().__new__(cls)

    def __init__(self, *arguments):
        self["arguments"] = arguments

    def __setstate__(self, state):
        self["state"] = {key: item for key, item in state.items() if key != "_skdensity_format"}


class Inspector(pickle.Unpickler):
    """Reads a pickle without running our code, and records the modules that it names."""

    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.modules = set()

    def find_class(self, module, name):
        self.modules.add(module)
        return _Unopened if module.startswith("skdensity") else super().find_class(module, name)


def layout(value):
    """The keys of nested state, without the values."""
    if isinstance(value, dict):
        return {key: layout(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and value and isinstance(value[0], dict):
        return layout(value[0])
    return None


def written_layout(data):
    """The layout of a pickle, before any migration."""
    inspector = Inspector(data)
    keys = layout(inspector.load())
    return keys, sorted(module for module in inspector.modules if module.startswith("skdensity"))


def newest_file(name):
    """The pickle of this name in the latest format that has one, or None."""
    paths = (
        FOLDER / f"format_{number}" / f"{name}.pickle" for number in range(FORMAT_VERSION, 0, -1)
    )
    return next((path for path in paths if path.exists()), None)


if __name__ == "__main__":
    folder = FOLDER / f"format_{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name in NAMES:
        path, newest = folder / f"{name}.pickle", newest_file(name)
        if path == newest or (newest and name in FOREIGN):
            continue
        made = build(name)
        data = pickle.dumps(made, protocol=4)
        if newest is None or written_layout(data) != written_layout(newest.read_bytes()):
            path.write_bytes(data)
            path.with_suffix(".json").write_text(json.dumps(outputs(name, made)) + "\n")
