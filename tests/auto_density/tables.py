"""A simulated table with a column of each kind, and fits of it that the tests share."""

import functools

import numpy as np
import pandas as pd

from skdensity import AutoDensity


def customers(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    member = rng.random(n_rows) < 0.4
    wealth = rng.normal(size=n_rows)
    visits = rng.poisson(np.exp(0.5 * wealth + member))
    columns = {
        "income": np.exp(3 + 0.5 * wealth + 0.1 * rng.normal(size=n_rows)),
        "age": 40 + 12 * member + 4 * wealth + 3 * rng.normal(size=n_rows),
        "member": member,
        "visits": visits,
        "rating": np.round(3 + wealth + 0.6 * rng.normal(size=n_rows)).clip(1, 5),
        "spent": visits * rng.gamma(8, size=n_rows),
    }
    return pd.DataFrame(columns).astype(float)


@functools.cache
def fitted(*names, dependence="mixture"):
    """A model of these columns, or of all. Tests must not change it."""
    table = customers(300)
    return AutoDensity(dependence=dependence, random_state=0).fit(table[list(names or table)])


def rule(model, name, n_cells=120):
    """Nodes and weights that sum over a column's masses and integrate over the rest of it."""
    column = model.distribution(name)
    if model.column_types_[list(model.feature_names_in_).index(name)] == "discrete":
        nodes = np.arange(max(column.support()[0], -10), min(column.support()[1], 80) + 1)
        return nodes, np.ones(len(nodes))
    tail = np.geomspace(1e-7, 0.01, 12)
    edges = np.unique(column.ppf(np.r_[tail, np.linspace(0.02, 0.98, n_cells), 1 - tail]))
    if column.pmf(edges[0]):
        # Beside a mass, the density can be steep where it holds too little to get a quantile.
        edges = np.union1d(edges, edges[0] + (edges[1] - edges[0]) * np.geomspace(1e-5, 0.7, 16))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    halves, masses = np.diff(edges)[:, None] / 2, column.point_masses()[0]
    nodes = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    return np.r_[masses, nodes], np.r_[np.ones(len(masses)), (halves * weights).ravel()]


def rows(model, **cells):
    """Rows with these cells, and the others missing."""
    table = pd.DataFrame(
        {
            name: np.atleast_1d(x)
            for name, x in zip(cells, np.broadcast_arrays(*cells.values()), strict=True)
        }
    )
    return table.reindex(columns=model.feature_names_in_).astype(float)
