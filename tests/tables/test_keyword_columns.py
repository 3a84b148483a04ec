"""Per-row keywords that come as tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skdensity import KieferWolfowitzNPMLE, PolyBaseDensity
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage


@pytest.mark.parametrize(
    ("estimator", "keyword"),
    [
        (KieferWolfowitzNPMLE, "scale"),
        (JamesSteinShrinkage, "scale"),
        (TweedieShrinkage, "scale"),
        (PoissonGammaShrinkage, "exposure"),
    ],
)
def test_a_keyword_with_reordered_columns_is_refused(estimator, keyword):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.poisson(5, (20, 2)), columns=["a", "b"])
    table = pd.DataFrame(rng.uniform(1, 2, (20, 2)), columns=["a", "b"])
    model = estimator().fit(X, **{keyword: table})
    for method in (estimator().fit, model.transform):
        with pytest.raises(ValueError, match="another order"):
            method(X, **{keyword: table[["b", "a"]]})
    assert_array_equal(
        model.transform(X, **{keyword: table.add_suffix("_error")}),
        model.transform(X, **{keyword: table}),
    )


def test_upper_with_reordered_columns_is_refused():
    X = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["a", "b"])
    model = PolyBaseDensity(0, loc=0, scale=1).fit(X, upper=X + 1)
    for method in (model.fit, model.score, model.score_samples):
        with pytest.raises(ValueError, match="another order"):
            method(X, upper=(X + 1)[["b", "a"]])
