"""The stored objects of AutoDensity. tests/stored_models.py says how they are kept."""

import numpy as np

from skdensity import AutoDensity

from ..stored_kinds import (
    CRABS,
    SHELLS,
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


CASES = MODELS | {
    "column_mixed": column("table_mixed", 2, np.arange(22.0, 40, 2)),
    "column_discrete": column("table_discrete", 1, np.arange(22.0, 40, 2)),
    "column_continuous": column("table_gaussian", 1, np.arange(11.0, 20)),
}
