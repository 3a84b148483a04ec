"""The base densities. To add one, write its class in a file here and list it in `BASES`."""

from .base import BaseDensity
from .exponential import ExponentialBase
from .logitnormal import LogitnormalBase
from .lognormal import LognormalBase
from .normal import NormalBase
from .uniform import UniformBase

__all__ = ["BASES"]

BASES: dict[str, BaseDensity] = {
    base.name: base
    for base in (NormalBase(), ExponentialBase(), UniformBase(), LognormalBase(), LogitnormalBase())
}
