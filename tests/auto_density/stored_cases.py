"""The stored objects of AutoDensity. tests/stored_models.py says how they are kept."""

import numpy as np
import pandas as pd

from skdensity import AutoDensity, DensityImputer

from ..stored_kinds import (
    CRABS,
    SHELLS,
    Case,
    Model,
)

# One column of each table is not continuous, so that no stored score depends on a quadrature rule.
CAPPED_CRABS = CRABS.iloc[::4, :3].clip(upper=[np.inf, np.inf, 36], axis=1).mask(np.eye(50, 3) > 0)
COUNTED_CRABS = np.c_[SHELLS.iloc[::4, 0], (2 * SHELLS.iloc[::4, 1]).round(), np.ones(50)]

MODELS = {
    "table_mixed": Model(
        AutoDensity(column_types=["continuous", "continuous", "mixed"], random_state=0),
        CAPPED_CRABS,
    ),
    "table_discrete": Model(AutoDensity(support=(0, None), random_state=0), COUNTED_CRABS),
    "table_gaussian": Model(AutoDensity(dependence="gaussian", random_state=0), SHELLS),
    "table_independent": Model(AutoDensity(dependence="independent"), COUNTED_CRABS),
}


def column(name, feature, x):
    """The case of one column's distribution given the first, evaluated at `x`."""
    return MODELS[name].derived(
        lambda model: model.distribution(feature, given={0: 17.0}),
        lambda stored: {"cdf": stored.cdf(x), "pdf": stored.pdf(x + 0.5), "pmf": stored.pmf(x)},
    )


def sales():
    """A town that fixes its county, a date, an ordered size, and a price that small sales lack."""
    rng = np.random.default_rng(0)
    town, size = rng.integers(6, size=120), rng.integers(3, size=120)
    return pd.DataFrame(
        {
            "town": np.array(list("abcdef"))[town],
            "county": np.array(["north", "south"])[town % 2],
            "day": pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(30 * town + size, "D"),
            "size": pd.Categorical.from_codes(size, ["S", "M", "L"], ordered=True),
            "price": np.where(size > 0, rng.normal(10 + town, 1).round(2), np.nan),
        }
    )


def fit_sales():
    return AutoDensity(column_types={"price": "continuous"}, random_state=0).fit(sales())


def sales_outputs(model):
    rows = sales()[:8].mask(np.eye(8, 5, dtype=bool))
    filled, gaps = model.impute(rows), model.sample(50, 0, given={"size": "S"}, missing=True).price
    return {
        "score_samples": model.score_samples(rows),
        "score_features": model.score_features(rows),
        "transform": model.transform(rows),
        "filled": [*filled.price, *(filled.county == "north"), *filled.day.dt.day_of_year],
        "gaps": gaps.isna().all(),
    }


def fit_chain():
    """A label with many values, an order, and a point mass."""
    rng, table = np.random.default_rng(1), sales().iloc[:, 1:4]
    price = rng.lognormal(size=120)
    table = table.assign(
        street=[
            f"{county} {k}" for county, k in zip(table.county, np.arange(120) % 15, strict=True)
        ],
        price=price,
        paid=price * rng.random(120) * (table["size"] > "S"),
    )
    types = {"price": "continuous", "paid": "mixed"}
    return AutoDensity(column_types=types, dependence="chain", random_state=0).fit(table)


def chain_outputs(model):
    rows = sales().iloc[:3, 1:4].assign(street="north 1", price=1.0, paid=[0.0, 0.5, 1.5])
    draws = model.sample(200, random_state=0)
    return {
        "score_samples": model.score_samples(rows),
        "size": model.distribution("size", given=rows).pmf("M"),
        "order": (draws.paid <= draws.price).all(),
    }


CASES = MODELS | {
    "table_chain": Case(fit_chain, chain_outputs),
    "table_labels": Case(fit_sales, sales_outputs),
    "table_heaps": Case(
        lambda: AutoDensity(column_types="continuous").fit(np.c_[np.sqrt(np.arange(80) // 4)]),
        lambda stored: {"heaped": stored.sample(400, 0, as_frame=True).nunique()[0] < 150},
    ),
    "table_imputer": Case(
        lambda: DensityImputer(sample_posterior=True, random_state=0).fit(
            sales()[["size", "price"]]
        ),
        lambda stored: {
            "scores": stored.density_.score_samples(sales()[["size", "price"]][:8]),
            "gaps": stored.transform(sales()[["size", "price"]]).isna().sum(),
        },
    ),
    "table_label_chances": Case(
        lambda: fit_sales().distribution("town", given=sales()[["county", "price"]][:4]),
        lambda stored: {"pmf": stored.pmf("a"), "all": stored.point_masses()[1]},
    ),
    "table_rows": MODELS["table_mixed"].derived(
        lambda model: model.distribution(2, given=CAPPED_CRABS[:5]),
        lambda stored: {"cdf": stored.cdf(30.0), "mean": stored.mean(), "pmf": stored.pmf(36)},
    ),
    "column_mixed": column("table_mixed", 2, np.arange(22.0, 40, 2)),
    "column_discrete": column("table_discrete", 1, np.arange(22.0, 40, 2)),
    "column_continuous": column("table_gaussian", 1, np.arange(11.0, 20)),
}
