"""How far the count of a repeated value stands above those of the values around it."""

from __future__ import annotations

import numpy as np

# A heap has at least this many rows. Fewer would take chance ties of rounded values for heaps.
LEAST_COUNT = 6


def surroundings(
    counts: np.ndarray, places: np.ndarray, n_rows: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first and last value of a window around each place, and the others' mean count.

    `counts` are those of two or more ascending values. A window reaches `n_rows` rows, and at least
    three values, to each side.
    """
    through = np.cumsum(counts)
    first = np.searchsorted(through, through[places] - counts[places] - n_rows)
    last = np.searchsorted(through, through[places] + n_rows)
    first = np.maximum(np.minimum(first, places - 3), 0)
    last = np.minimum(np.maximum(last, places + 3), len(counts) - 1)
    others = through[last] - through[first] + counts[first] - counts[places]
    return first, last, others / (last - first)
