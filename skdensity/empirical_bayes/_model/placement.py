"""Where one column's cells lie on the axis of the components' centres."""

from __future__ import annotations

import numpy as np

from .components import Components
from .measurements import Measurements
from .side_information import SideInformation
from .space import ParameterSpace


def place_cells(
    column: Measurements,
    kind: type[Components],
    space: ParameterSpace,
    side: SideInformation | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return where each likelihood peaks within the bounds, and its width, with `side` undone."""
    centres, widths = kind.place_rows(column.rows, space)
    if side is not None:
        effects = side.effects(column)

        def undo(points: np.ndarray) -> np.ndarray:
            links = effects.undo(space.link(kind.from_axis(points, space)))
            return kind.to_axis(space.inverse_link(links), space)

        if space.is_line:
            widths = widths / effects.stretch
        else:
            ends = kind.to_axis(np.array(space[:2]), space)
            near = np.clip(centres + np.outer([-0.5, 0.5], widths), *ends)
            ratios = np.ptp(undo(near), axis=0) / np.ptp(near, axis=0)
            widths = widths * np.maximum(ratios, 1e-6)
        centres = undo(centres)
    return np.clip(centres, *kind.to_axis(np.array(space[2:]), space)), widths
