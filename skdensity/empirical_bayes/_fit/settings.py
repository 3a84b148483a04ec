"""What the user asked of one column's prior, and what a fit of it returns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._model.column_components import ColumnComponents
from .._model.components import Components
from .._model.space import ParameterSpace

# The fewest and the most pseudo-rows that only the null explains. The data cannot tell a null from
# very small effects, and these settle that in the null's favour. More give fewer false discoveries,
# and fewer true ones, most of all in a small sample (benchmarks/bayes/constants.py).
NULL_ROWS = 3.0, 9.0
# Two broad components keep later rows from being ruled out, or shrunk into the bulk from far away.
# These are their widths, relative to one that covers every row, and their pseudo-rows. More would
# widen every interval of a small sample, and rule the prior's higher moments.
BROAD_WIDTHS = np.array([1.0, 5.0])
BROAD_ROWS = np.array([0.1, 1e-9])


class ColumnSettings(NamedTuple):
    """`smooth` and `uniform` are the kinds of components. A `smoothing` of None is "auto".

    `restriction` spells out the user's settings that may keep the prior from fitting the rows.
    A `rough` fit takes the noise for the width, and weighs the components on a summary of the rows.
    """

    space: ParameterSpace
    smooth: type[Components]
    uniform: type[Components]
    null: float | None
    smoothing: float | None
    unimodal: bool
    mode: float | None
    restriction: str = ""
    rough: bool = False

    @property
    def most_cells(self) -> int:
        """How many rows stand for all in the search, whose time is in proportion."""
        kind = self.uniform if self.unimodal else self.smooth
        return 2000 if kind.closed_form else 600

    def null_rows(self, total_weight: float) -> list[float]:
        """Return the pseudo-rows of the null, or nothing if there is no null."""
        return [] if self.null is None else [float(np.clip(0.3 * total_weight**0.5, *NULL_ROWS))]


class ChosenComponents(NamedTuple):
    """The components of a column, the pseudo-rows of each, and the settings that gave them.

    `crowded` says that the rows have finer structure than these components can follow.
    """

    components: ColumnComponents
    pseudo_rows: np.ndarray
    width: float
    mode: float | None = None
    crowded: bool = False

    def select(self, kept: np.ndarray) -> ChosenComponents:
        """Return the components in the mask `kept`, and those with pseudo-rows."""
        kept = kept | (self.pseudo_rows > 0)
        components = self.components.select(kept)
        return self._replace(components=components, pseudo_rows=self.pseudo_rows[kept])
