"""What other packages use of the polynomial densities: the adaptive fit of a column, its rows."""

from ._adaptive.density import AdaptiveDensity
from ._adaptive.fit import AdaptiveSettings, fit_adaptive
from ._input_rows import read_rows
from ._model.observations import Observations

__all__ = ["AdaptiveDensity", "AdaptiveSettings", "Observations", "fit_adaptive", "read_rows"]
