"""Published and independently computed values on real data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdensity.npmle import KieferWolfowitzNPMLE


def assert_reaches(model, reference):
    """References come from grids and looser solvers, so we may be a little above them."""
    assert reference - 0.002 <= model.log_likelihood_ <= reference + 0.01
    assert model.converged_
    assert model.dual_gap_ < 1e-3


def test_illness_spells_match_nspmix(external_table):
    table = external_table("thai_illness")
    model = KieferWolfowitzNPMLE("poisson").fit(table[["illness_spells"]], None, table["children"])
    assert_reaches(model, -1553.8102)
    assert_allclose(model.atoms_.ravel(), [0.1434, 2.8173, 8.1642, 16.1558], atol=1e-4)
    assert_allclose(model.weights_, [0.1969, 0.4800, 0.2693, 0.0538], atol=1e-4)


def test_gene_z_values_match_nspmix(external_table):
    model = KieferWolfowitzNPMLE().fit(external_table("brca_z"))
    assert_reaches(model, -5741.5051)
    assert_allclose(model.atoms_.ravel(), [-1.352, 0.022, 1.348], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "family", "columns", "keyword", "source", "reference"),
    [
        ("tacks", "binomial", ["points_up"], "trials", "trials", -640.2765),
        ("norberg_insurance", "poisson", ["deaths"], "exposure", "exposure", -140.2910),
        ("woba_2022", "normal", ["woba"], "scale", "std_error", 994.2867),
        ("nhl_2012", "poisson", ["goals"], "exposure", "games", -1903.2349),
        ("nhl_2012", "poisson", ["assists"], "exposure", "games", -2222.6440),
        ("nhl_2012", "poisson", ["goals", "assists"], "exposure", "games", -3969.3705),
    ],
)
def test_likelihoods(external_table, name, family, columns, keyword, source, reference):
    table = external_table(name)
    model = KieferWolfowitzNPMLE(family).fit(table[columns], **{keyword: table[source]})
    assert_reaches(model, reference)


@pytest.mark.parametrize("solver", ["auto", "ipm"])
@pytest.mark.parametrize(
    ("name", "reference"), [("ashr", -55.7228), ("ashr_binom", -763.5063), ("flashr", -786.9479)]
)
def test_matrices_match_mixsqp(external_table, name, reference, solver):
    matrix = external_table(f"likelihoods_{name}").to_numpy()
    assert_reaches(KieferWolfowitzNPMLE("precomputed", solver=solver).fit(matrix), reference)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [(["goals"], [0.804]), (["assists"], [0.761]), (["goals", "assists"], [0.805, 0.756])],
)
def test_predicts_the_playoffs(external_table, columns, expected):
    table = external_table("nhl_2012")
    rates = KieferWolfowitzNPMLE("poisson").fit_transform(table[columns], exposure=table["games"])
    raw = table[columns].to_numpy() / table[["games"]].to_numpy()
    games = table[["playoff_games"]].to_numpy()
    outcome = table[[f"playoff_{column}" for column in columns]].to_numpy()
    errors = [((estimate * games - outcome) ** 2).sum(axis=0) for estimate in (rates, raw)]
    assert_allclose(errors[0] / errors[1], expected, atol=1e-3)


def test_predicts_second_half_batting(external_table):
    table = external_table("batting_2005")
    table["x"] = np.arcsin(np.sqrt((table["hits"] + 0.25) / (table["at_bats"] + 0.5)))
    table["scale"] = 0.5 / np.sqrt(table["at_bats"])
    first, second = (table[table["half"] == half].set_index("player") for half in (1, 2))
    first["shrunk"] = KieferWolfowitzNPMLE().fit_transform(first[["x"]], scale=first["scale"])[:, 0]
    errors = [
        ((first[name] - second["x"]) ** 2 - second["scale"] ** 2).sum() for name in ("shrunk", "x")
    ]
    assert errors[0] / errors[1] == pytest.approx(0.603, abs=1e-3)
