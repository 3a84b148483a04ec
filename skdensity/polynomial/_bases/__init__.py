"""The base densities. To add one, write its class in a file here and list it in `BASES`."""

from ._base import Base, Chart, Placement
from ._exponential import Exponential
from ._lognormal import Lognormal
from ._normal import Normal
from ._uniform import Uniform

__all__ = ["BASES", "Base", "Chart", "Placement"]

BASES: dict[str, Base] = {
    base.name: base for base in (Normal(), Exponential(), Uniform(), Lognormal())
}
