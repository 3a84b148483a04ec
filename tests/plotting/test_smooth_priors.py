"""The displays of `EmpiricalBayes` draw the estimator's own numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skdensity import EmpiricalBayes, KieferWolfowitzNPMLE
from skdensity.plotting import (
    DiscoveriesDisplay,
    NullDisplay,
    PriorDisplay,
    RankingDisplay,
    SharingDisplay,
    ShrinkageDisplay,
)

_rng = np.random.default_rng(0)
TRIALS = _rng.integers(20, 100, 100)
CHANCES = np.where(np.arange(100) < 70, 0.2, _rng.uniform(0.3, 0.9, 100))
TABLE = pd.DataFrame(
    {"$hits$": _rng.binomial(TRIALS, CHANCES) * 1.0}, index=[f"r{i}" for i in range(100)]
)
TABLE.iloc[0] = np.nan


@pytest.fixture(scope="module")
def model():
    return EmpiricalBayes("binomial", null=0.2).fit(TABLE, trials=TRIALS)


@pytest.mark.parametrize(
    "kind", [PriorDisplay, RankingDisplay, DiscoveriesDisplay, ShrinkageDisplay]
)
def test_the_axis_names_a_rate_and_a_display_can_be_drawn_again(kind, model, pyplot):
    ax = pyplot.subplots()[1]
    assert kind.from_estimator(model, TABLE, trials=TRIALS).plot(ax, color="C3").ax_ is ax
    assert ax.get_xlabel().startswith("$hits$ per trial")
    assert not ax.xaxis.label.get_parse_math()


def test_the_curve_and_the_null_share_the_probability(model):
    display = PriorDisplay.from_estimator(model)
    points, density = display.line_.get_data()
    assert display.null_.get_xdata()[0] == 0.2
    assert np.diff(points) @ density[1:] + display.null[1] == pytest.approx(1, abs=0.02)


def test_the_ranking_lists_the_highest_or_the_lowest_rows(model):
    posterior = model.posterior(TABLE, trials=TRIALS)
    order = np.argsort(-posterior.mean()[:, 0])
    display = RankingDisplay.from_estimator(model, TABLE, n_rows=5, level=0.8, trials=TRIALS)
    assert [text.get_text() for text in display.ax_.get_yticklabels()] == list(
        TABLE.index[order[:5]]
    )
    ends = np.array(display.intervals_.get_segments())[:, :, 0].T
    assert_allclose(ends, np.array(posterior.interval(0.8))[:, order[:5], 0])
    everything = RankingDisplay.from_estimator(
        model, TABLE, n_rows=None, lowest=True, trials=TRIALS
    )
    assert_allclose(everything.scatter_.get_offsets()[:, 0], np.sort(posterior.mean()[:, 0]))


def test_the_coloured_rows_are_the_discoveries(model):
    keywords = {"level": 0.1, "threshold": 0.2, "trials": TRIALS}
    display = DiscoveriesDisplay.from_estimator(model, TABLE, **keywords)
    means = model.transform(TABLE, trials=TRIALS)[model.discoveries(TABLE, **keywords)]
    assert len(means) > 5
    assert_allclose(display.discoveries_.get_offsets()[:, 0], means)


def test_refusals():
    X = [[0.0], [3.0]]
    with pytest.raises(ValueError, match="draws an EmpiricalBayes"):
        PriorDisplay.from_estimator(KieferWolfowitzNPMLE().fit(X))
    atoms = EmpiricalBayes(smoothing=0).fit(X)
    with pytest.raises(ValueError, match="no density"):
        PriorDisplay.from_estimator(atoms)
    with pytest.raises(ValueError, match="need a null"):
        DiscoveriesDisplay.from_estimator(atoms, X)
    with pytest.raises(ValueError, match="one name for each"):
        RankingDisplay.from_estimator(atoms, X, labels=["a"])


@pytest.mark.parametrize("pooled", [False, True])
def test_fitted_null_follows_the_histogram_where_the_stated_one_does_not(pooled):
    rng = np.random.default_rng(0)
    X = rng.normal(0.4, 1.4, (3000, 1))
    keywords = {"scale": np.sqrt(rng.chisquare(4, 3000) / 4)} if pooled else {}
    model = EmpiricalBayes(
        "t" if pooled else "normal", null=0, pool_variances=pooled, empirical_null=True
    )
    display = NullDisplay.from_estimator(model.fit(X, **keywords), X, **keywords)
    heights, edges = display.histogram
    fitted, stated = (
        np.abs(np.interp((edges[1:] + edges[:-1]) / 2, *line.get_data()) - heights).mean()
        for line in (display.fitted_, display.stated_)
    )
    assert fitted < stated / 3
    with pytest.raises(ValueError, match="need a null"):
        NullDisplay.from_estimator(EmpiricalBayes().fit(X[:50]), X)


def test_sharing_is_drawn_under_the_columns_names():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(rng.choice([0, 5], (100, 1)) * [1, 1, 0]), columns=list("abc"))
    model = EmpiricalBayes(null=0).fit(X)
    display = SharingDisplay.from_estimator(model)
    assert (display.image_.get_array() == model.sharing_).all()
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == list("abc")
    assert NullDisplay.from_estimator(model, X, feature="c").fitted_ is None
    with pytest.raises((TypeError, ValueError), match="several columns"):
        SharingDisplay.from_estimator(EmpiricalBayes(null=0).fit(X[["a"]]))
