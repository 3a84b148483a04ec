"""scikit-learn's own checks, on every public estimator and its main settings."""

import re
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdensity import (
    AutoDensity,
    DensityImputer,
    EmpiricalBayes,
    KieferWolfowitzNPMLE,
    PolyBaseDensity,
    PolyIntensity,
    SparseNGCA,
)
from skdensity._likelihoods import find_family
from skdensity._tables.features import check_X
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

# The checks fit tiny samples of noise, which is what these warnings are for.
pytestmark = pytest.mark.filterwarnings(
    "ignore::skdensity.exceptions.ColumnTypeWarning",
    "ignore::skdensity.exceptions.DegenerateColumnWarning",
    "ignore::skdensity.exceptions.MisfitWarning",
    "ignore::skdensity.ngca.NoSignalWarning",
    "ignore::skdensity.ngca.FewRowsWarning",
    "ignore::skdensity.polynomial.FewValuesWarning",
    "ignore::skdensity.polynomial.OutsideSupportWarning",
    "ignore:.*impossible under every atom:RuntimeWarning",
)

DEFAULTS = [
    PolyBaseDensity(),
    KieferWolfowitzNPMLE(),
    EmpiricalBayes(),
    SparseNGCA(),
    JamesSteinShrinkage(),
    TweedieShrinkage(),
    AutoDensity(),
    DensityImputer(AutoDensity(dependence="gaussian")),
]
OTHER_SETTINGS = [
    PolyBaseDensity(base="auto", max_degree=4, criterion="bic"),
    PolyBaseDensity(3, base="uniform"),
    PolyBaseDensity(base="adaptive"),
    PolyBaseDensity(2, shape="unimodal"),
    PolyBaseDensity(2, symmetric=True, solver="ipm"),
    KieferWolfowitzNPMLE("t"),
    KieferWolfowitzNPMLE(grid="adaptive"),
    KieferWolfowitzNPMLE(solver="cnm"),
    AutoDensity(dependence="gaussian"),
    AutoDensity(dependence="independent"),
    SparseNGCA(1),
    SparseNGCA(0.9, structure="clusters", n_stages=1),
    SparseNGCA(structure="outliers", n_stages=1),
    SparseNGCA(1, whiten=False, init="random", refine=False),
]


@parametrize_with_checks(DEFAULTS + OTHER_SETTINGS)
def test_estimator_passes(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [PolyBaseDensity(2), *DEFAULTS[1:]], ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ],
    ids=lambda check: check.__name__,
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_feature_names_and_output_containers(estimator, check):
    check(type(estimator).__name__, estimator)


class Domain(NamedTuple):
    """Why a check's own data is refused, the words that refuse it, and a map to valid data."""

    reason: str
    refusal: str
    make_valid: Callable


COUNTS = Domain("counts are whole numbers", "whole|integer|fraction", lambda X: np.round(2 * X))
ONE_COLUMN = Domain("event times are one column", "one column", lambda X: X[:, :1])
FEW_COLUMNS = Domain(
    "a joint model and a full grid take few columns", "columns|memory", lambda X: X[:, :3]
)
MORE_ROWS = Domain("a covariance needs more rows than columns", "rows here", lambda X: X[:, :3])
NONZERO = Domain("a row of likelihoods is not all zero", "zero", lambda X: X + (X == 0))
POSITIVE = Domain("the support starts at 0", "support|outside", lambda X: np.abs(X) + 0.1)

RESTRICTED = {
    KieferWolfowitzNPMLE("poisson"): COUNTS,
    PoissonGammaShrinkage(): COUNTS,
    TweedieShrinkage("poisson"): COUNTS,
    PolyIntensity(max_degree=4): ONE_COLUMN,
    PolyBaseDensity(2, dependence="joint"): FEW_COLUMNS,
    JamesSteinShrinkage(dependence="joint"): MORE_ROWS,
    KieferWolfowitzNPMLE(grid=3): FEW_COLUMNS,
    KieferWolfowitzNPMLE("precomputed"): NONZERO,
    PolyBaseDensity(2, base="exponential"): POSITIVE,
    PolyBaseDensity(2, base="lognormal"): POSITIVE,
}


def refusal_in(error, pattern):
    while error is not None:
        if isinstance(error, ValueError) and re.search(pattern, str(error)):
            return True
        error = error.__cause__ or error.__context__
    return False


def read_through(make_valid, monkeypatch):
    """Pass every `X` through `make_valid`, once it has been checked."""

    widths = {}

    def read_valid(estimator, *args, **kwargs):
        """Check against the width that was given, and then record the one that is used."""
        if id(estimator) in widths and hasattr(estimator, "n_features_in_"):
            estimator.n_features_in_ = widths[id(estimator)]
        given = check_X(estimator, *args, **kwargs)
        valid = make_valid(given)
        if isinstance(estimator, PolyBaseDensity):
            widths[id(estimator)], estimator.n_features_in_ = given.shape[1], valid.shape[1]
        return valid

    for name, module in list(sys.modules.items()):
        if name.startswith("skdensity.") and getattr(module, "check_X", None) is check_X:
            monkeypatch.setattr(module, "check_X", read_valid)


@parametrize_with_checks(list(RESTRICTED))
def test_restricted_estimator_passes_on_valid_data(estimator, check, monkeypatch):
    """Run each check as it is. If its data is refused for the listed reason, on valid data."""
    domain = next(value for key, value in RESTRICTED.items() if repr(key) == repr(estimator))
    try:
        return check(estimator)
    except (ValueError, AssertionError) as error:
        if not refusal_in(error, domain.refusal):
            raise
    read_through(domain.make_valid, monkeypatch)
    return check(estimator)


@parametrize_with_checks(
    [
        EmpiricalBayes(null=0),
        EmpiricalBayes(shape="unimodal"),
        EmpiricalBayes("t"),
        EmpiricalBayes("poisson"),
    ]
)
def test_empirical_bayes_passes_on_one_column(estimator, check, monkeypatch):
    """A shape needs one column, and with more the other settings take several times as long."""
    rounded = COUNTS.make_valid if estimator.family == "poisson" else np.asarray
    read_through(lambda X: rounded(X.min(axis=1, keepdims=True)), monkeypatch)
    check(estimator)


class TenTrials(KieferWolfowitzNPMLE):
    """The checks pass no keywords, so this fills in `trials`, and rounds to successes."""

    def _read(self, X, known, reset=False):
        successes = np.minimum(np.round(check_X(self, X, reset=reset)), 10)
        return find_family("binomial", ["trials"]).read(successes, self._settings(), trials=10)


@parametrize_with_checks([TenTrials("binomial")])
def test_binomial_family_passes_with_its_trials_filled_in(estimator, check):
    check(estimator)
