"""The rank of data that was once kept in a short format does not depend on its later units."""

import numpy as np
import pytest

from skdensity.ngca._whitening import whiten

FACTORS = np.random.default_rng(1).uniform(0.1, 10, 16)
UNITS = {
    "unchanged": lambda X: X,
    "volts": lambda X: 1e-6 * X,
    "a factor and a shift per column": lambda X: X * FACTORS + 50 * FACTORS[::-1],
    "standardised": lambda X: (X - X.mean(axis=0)) / X.std(axis=0),
}


def channels(n_rows=600):
    rng = np.random.default_rng(0)
    return rng.laplace(size=(n_rows, 16)) @ np.linalg.qr(rng.standard_normal((16, 16)))[0]


def referenced(X):
    return X - X.mean(axis=1, keepdims=True)


RECORDINGS = {
    "single": lambda X: referenced(np.float32(X)),
    "single, 100 rows": lambda X: referenced(np.float32(X[:100])),
    "single, far from 0": lambda X: referenced(np.float32(X + 1000)),
    "single, with a common signal": lambda X: referenced(np.float32(X + 10 * X[::-1, :1])),
    "half": lambda X: referenced(np.float16(X)),
    "six digits": lambda X: np.char.mod("%.6g", referenced(X)),
}


@pytest.mark.parametrize("units", UNITS.values(), ids=UNITS)
@pytest.mark.parametrize("record", RECORDINGS.values(), ids=RECORDINGS)
def test_the_rounding_left_by_an_average_reference_is_not_a_dimension(record, units):
    assert whiten(units(record(channels()).astype(float)))[0].shape[1] == 15


@pytest.mark.parametrize(("dtype", "size"), [("f8", 1e-10), ("f4", 1e-5), ("f2", 1e-2)])
def test_a_faint_direction_above_the_rounding_is_kept(dtype, size):
    faint = size / 4 * np.random.default_rng(2).choice([-1, 1], (600, 1))
    X = (referenced(channels()) + faint).astype(dtype).astype(float)
    assert whiten(X * FACTORS)[0].shape[1] == 16


def test_a_short_duration_between_large_whole_numbers_is_kept():
    rng = np.random.default_rng(0)
    start = rng.integers(0, 10**7, 600)
    assert whiten(1.0 * np.column_stack([start, start + rng.poisson(3, 600)]))[0].shape[1] == 2
