"""Small published tables, and the simulated data of the papers behind the estimators."""

from ._simulated import make_density_mixture, make_ngca
from ._tables import (
    load_batting_1970,
    load_buffalo_snowfall,
    load_coal_disasters,
    load_crabs,
    load_galaxies,
    load_old_faithful,
    load_sacramento_homes,
)

__all__ = [
    "load_batting_1970",
    "load_buffalo_snowfall",
    "load_coal_disasters",
    "load_crabs",
    "load_galaxies",
    "load_old_faithful",
    "load_sacramento_homes",
    "make_density_mixture",
    "make_ngca",
]
