"""Settings that take a value for each column."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skdensity import PolyBaseDensity

X = pd.DataFrame(np.random.default_rng(0).beta(3, 3, (100, 2)), columns=["a", "b"])


@pytest.mark.parametrize(
    ("common", "name", "by_name", "listed"),
    [
        ({"base": "uniform"}, "support", {"b": (0, 1)}, [None, (0, 1)]),
        ({}, "loc", {1: 0.5}, [None, 0.5]),
        ({"loc": 0.5}, "scale", {"b": 0.3, "a": 0.2}, [0.2, 0.3]),
        ({"shape": "unimodal", "loc": 0.5}, "mode", {"b": 0.45, "a": 0.5}, [0.5, 0.45]),
        ({"dependence": "joint"}, "loc", {"b": 0.4, "a": 0.5}, [0.5, 0.4]),
    ],
)
def test_a_dict_gives_the_fit_of_the_list(common, name, by_name, listed):
    named, plain = (PolyBaseDensity(2, **common, **{name: v}).fit(X) for v in (by_name, listed))
    assert_array_equal(named.score_samples(X), plain.score_samples(X))
    assert_array_equal(named.mode_, plain.mode_)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"loc": {"c": 0}}, "loc has a key that is no column.*'c'"),
        ({"loc": [0, 0, 0]}, "3 entries"),
        ({"loc": {"a": 0}, "dependence": "joint"}, "some columns only"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(ValueError, match=message):
        PolyBaseDensity(2, **parameters).fit(X)
