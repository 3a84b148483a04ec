"""What the estimator promises of its outputs, and how it meets awkward input."""

import pickle
import pickletools

import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skdensity import SparseNGCA
from skdensity.datasets import make_ngca
from skdensity.ngca import FewRowsWarning
from skdensity.ngca._whitening import whiten

from .samples import error, unmixed


def fit(X, *arguments, **settings):
    return SparseNGCA(*arguments, random_state=0, **settings).fit(X)


@pytest.fixture(scope="module")
def sample():
    return make_ngca("D", 600, 5, mix=True, random_state=100)


@pytest.fixture(scope="module")
def fitted(sample):
    return fit(sample.data)


def test_scores_are_white_and_ordered(sample, fitted):
    scores = fitted.transform(sample.data)
    np.testing.assert_allclose(scores, (sample.data - fitted.mean_) @ fitted.components_.T)
    np.testing.assert_allclose(np.cov(scores.T, bias=True), np.eye(2), atol=1e-10)
    assert fitted.non_gaussianity_[0] >= fitted.non_gaussianity_[1] > fitted.threshold_[1]
    projector = np.linalg.pinv(fitted.components_) @ fitted.components_
    np.testing.assert_allclose(fitted.projector_, projector, atol=1e-10)


def test_inverse_transform_returns_the_signal(sample, fitted):
    signal = fitted.inverse_transform(fitted.transform(sample.data))
    truth = sample.sources[:, :2] @ sample.mixing[:, :2].T
    assert (signal - truth).std() < 0.15 * truth.std()
    np.testing.assert_allclose(fitted.transform(signal), fitted.transform(sample.data), atol=1e-10)
    with pytest.raises(ValueError, match="2 column"):
        fitted.inverse_transform(sample.data)
    with pytest.raises(NotFittedError):
        SparseNGCA().inverse_transform([[0.0]])


@pytest.mark.parametrize(("model", "size"), [("A", 1), ("A", 2), ("C", 2), ("D", 2)])
def test_the_density_integrates_to_one(model, size):
    fitted = fit(unmixed(model, 500, 2) @ [[2.0, 0.5], [0.0, 0.3]], size)
    knots, step = np.linspace(-9, 9, 900, retstep=True)
    grid = np.array(np.meshgrid(np.sinh(knots), np.sinh(knots))).reshape(2, -1).T
    areas = np.outer(np.cosh(knots), np.cosh(knots)).ravel() * step**2
    assert np.exp(fitted.score_samples(grid)) @ areas == pytest.approx(1, abs=1e-3)


def test_held_out_score_is_near_the_true_log_likelihood():
    X, held_out = unmixed("A", 2000, 6), unmixed("A", 2000, 6, seed=101)
    modes = [stats.norm.pdf(held_out[:, :2], side * 3 / 10**0.5, 10**-0.5) for side in (-1, 1)]
    truth = np.log(np.mean(modes, axis=0)).sum() + stats.norm.logpdf(held_out[:, 2:]).sum()
    assert fit(X).score(held_out) == pytest.approx(truth / 2000, abs=0.025)


def test_totals_weights_and_criteria(sample, fitted):
    X, total = sample.data, fitted.log_likelihood_
    assert fitted.score(X) * len(X) == pytest.approx(total)
    weights = np.arange(len(X)) % 3
    assert fitted.score(X, sample_weight=weights) == pytest.approx(
        fitted.score(X.repeat(weights, 0))
    )
    assert fitted.aic(X) == pytest.approx(-2 * total + 2 * fitted.n_parameters_)
    assert fitted.bic(X) == pytest.approx(-2 * total + np.log(len(X)) * fitted.n_parameters_)
    assert np.isfinite(fitted.score_samples(1e6 * X)).all()


@pytest.mark.parametrize("scales", [[1e-8, 1e8, 1, 3, 1e-3], [1e-150, 1e150, 1, 1, 1]])
def test_units_do_not_matter(sample, fitted, scales):
    X = (sample.data + 7) * scales
    other = fit(X)
    np.testing.assert_allclose(other.transform(X), fitted.transform(sample.data), atol=1e-6)
    assert other.score(X) == pytest.approx(fitted.score(sample.data) - np.log(scales).sum())


def test_no_linear_map_of_the_columns_matters(sample, fitted):
    scores = fit(sample.sources).transform(sample.sources)
    np.testing.assert_allclose(np.abs(scores), np.abs(fitted.transform(sample.data)), atol=1e-6)


def test_a_far_shift_costs_only_rounding(sample, fitted):
    np.testing.assert_allclose(fit(sample.data + 1e9).projector_, fitted.projector_, atol=1e-3)


def test_signs_do_not_depend_on_the_seed():
    X = unmixed("A") * np.array([1, 1, 5, 5, 5, 5])
    first, second = (SparseNGCA(2, random_state=seed).fit_transform(X) for seed in (0, 1))
    np.testing.assert_allclose(first, second, atol=0.05)


def test_n_jobs_does_not_change_the_result(sample, fitted):
    np.testing.assert_array_equal(fit(sample.data, n_jobs=2).components_, fitted.components_)


def test_constant_duplicate_and_collinear_columns_add_nothing(sample, fitted):
    X = sample.data
    wide = np.column_stack([X, np.full(len(X), 0.1), X[:, 0], X[:, 1] - 3 * X[:, 2]])
    other = fit(wide)
    assert other.rank_ == 5
    assert not other.components_[:, 5].any()
    np.testing.assert_allclose(
        np.abs(other.transform(wide)), np.abs(fitted.transform(X)), atol=1e-6
    )
    with pytest.raises(ValueError, match=r"above the rank of the centred data, 5"):
        fit(wide, 6)


STORES = {
    "double": np.array,
    "single": np.float32,
    "one decimal": lambda x: x.round(1),
    "one decimal in other units": lambda x: 2.54 * x.round(1) + 3,
    "whole numbers": lambda x: (10 * x).round(),
    "three decimals in single": lambda x: x.round(3).astype(np.float32),
    "eight decimals": lambda x: x.round(8),
    "single in large units": lambda x: np.float32(1e8 * x),
    "five decimals in other units": lambda x: 2.54 * x.round(5),
    "seven decimals, then centred": lambda x: (x + 1000).round(7) / 2.54 - 400,
}


@pytest.mark.parametrize("store", STORES.values(), ids=STORES)
def test_the_rounding_of_shares_is_not_a_component(store):
    parts = 15 + 3 * unmixed("A", 1000, 5)
    other = fit(store(np.column_stack([parts, 100 - parts.sum(axis=1)])))
    assert (other.rank_, other.n_components_) == (5, 2)
    assert error(other.components_[:, :5] - other.components_[:, 5:]) < 0.01


def test_a_column_close_to_exact_counts_is_kept():
    X = unmixed("A", 1000, 4)
    counts = (20 * X[:, 3]).round()
    assert fit(np.column_stack([X[:, 1:3], counts, counts + 0.01 * X[:, 0]])).rank_ == 4


def test_a_row_of_huge_codes_does_not_make_counts_look_rounded():
    X = np.random.default_rng(0).poisson(2, (300, 3)).astype(float)
    X[0] = 1e10
    assert fit(X).rank_ == 3


@pytest.mark.parametrize("code", [1e13, 1e14, 1e15, 9.97e36])
def test_a_row_that_dwarfs_the_others_never_lowers_the_rank_in_silence(code):
    X = make_ngca("A", 400, 4, random_state=0).data
    X[7] = code
    if code < 1e15:
        assert whiten(X)[0].shape[1] == 4
    else:
        with pytest.raises(ValueError, match=r"row 7.*missing values"):
            SparseNGCA().fit(X)


def test_units_do_not_matter_in_a_balanced_design_with_ties():
    design = np.array(np.meshgrid([0, 1], [0, 1], [1, 2, 3], np.arange(10))).reshape(4, -1).T
    X = np.column_stack([design, np.random.default_rng(0).poisson(3, len(design))])
    Y = X * [1e-3, 7, 0.1, 1e5, 0.3]
    np.testing.assert_allclose(fit(Y, 3).transform(Y), fit(X, 3).transform(X), atol=1e-6)


def test_a_faint_direction_that_is_not_rounding_is_kept():
    X = unmixed("A", 1000, 4)
    X[:, :2] = 1e-9 * X[:, :2] + X[:, 2:]
    other = fit(X)
    assert (other.rank_, other.n_components_) == (4, 2)


@pytest.mark.filterwarnings("ignore::skdensity.ngca.NoSignalWarning")
@pytest.mark.parametrize("shape", [(59, 3), (12, 40), (2, 3)])
def test_too_few_rows_warn(shape):
    X = np.random.default_rng(0).standard_normal(shape)
    with pytest.warns(FewRowsWarning, match="PCA"):
        scores = fit(X).transform(X)
    np.testing.assert_allclose(scores.std(axis=0), 1)


def test_a_gross_outlier_takes_one_component_and_spares_the_rest():
    X = unmixed("A")
    X[0, 2] = 1e9
    other = fit(X)
    assert other.n_components_ == 3
    assert error(other.components_ * X.std(axis=0), 3) < 0.02


def test_as_many_components_as_the_rank(sample):
    other = fit(sample.data, 5)
    assert (other.converged_, other.dual_gap_) == (True, 0)
    np.testing.assert_allclose(other.inverse_transform(other.transform(sample.data)), sample.data)


@pytest.mark.parametrize("settings", [{"max_iter": 2}, {"solver_options": {"max_iter": 2}}])
def test_stopping_short_warns(sample, settings):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        other = fit(sample.data, 2, **settings)
    assert (other.converged_, other.n_iter_) == (False, 2)
    assert other.dual_gap_ > 1e-4 * other.objective_


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_components": 0}, "n_components must be 'auto', 'trace' or a positive integer"),
        ({"n_components": 1.5}, "n_components must"),
        ({"n_components": "trace"}, "needs a residual_tolerance"),
        ({"residual_tolerance": 0.1}, "only with n_components='trace'"),
        ({"n_test_functions": "many"}, "n_test_functions must"),
        ({"n_components": 2, "n_test_functions": 6, "whiten": False}, "at least 7"),
        ({"n_stages": 0}, "n_stages"),
        ({"whiten": "yes"}, "whiten"),
        ({"init": "pca"}, "init"),
        ({"refine": None}, "refine"),
        ({"alpha": 0}, "alpha"),
        ({"constraint_tolerance": -1}, "constraint_tolerance"),
        ({"solver": "scs"}, "solver"),
        ({"solver_options": {"eps": 1}}, "takes 'tol' and 'max_iter'"),
        ({"solver": "ipm", "whiten": False, "n_test_functions": 100}, "small problems"),
    ],
    ids=str,
)
def test_bad_parameters_are_named(sample, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(sample.data, **settings)


@pytest.mark.parametrize(("X", "message"), [(np.ones((9, 3)), "constant"), ([[1, 2]], "1 sample")])
def test_data_without_spread_is_refused(X, message):
    with pytest.raises(ValueError, match=message):
        fit(X)


def test_the_pickle_names_no_private_module_and_holds_no_rows(sample, fitted):
    stored = pickle.dumps(fitted)
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    names = [word for word in words if word.startswith("skdensity")]
    assert names == ["skdensity", "skdensity.SparseNGCA"]
    assert len(stored) < sample.data.nbytes / 4
    assert pickle.loads(stored).score(sample.data) == fitted.score(sample.data)


def test_verbose_shows_progress(sample, capsys):
    fit(sample.data, verbose=1)
    assert "refining" in capsys.readouterr().err
