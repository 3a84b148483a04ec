"""Rows that share no likelihood with any other, as when errors are tiny beside the spread.

Such a row is a problem of its own, whose optimum is an atom at the row's centre with the row's
weight. The other rows share the remaining weight.

The gap of the whole is that of the other rows. At their optimum, a row's term of the mean
likelihood ratio is at most its kernel. Every point is out of reach either of a given isolated row,
or of all other rows, and the kernels out of reach sum to less than `LEFT_OUT`.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from .grouping import typical_point
from .sample import ArrangedSample

LEFT_OUT = 1e-14  # Near the rounding error of the ratio. A larger one would isolate few more rows.
# Fewer isolated rows, by count or by share, cost the solver less than the search for them.
_FEWEST, _LEAST_SHARE = 100, 0.1


def isolated_rows(sample: ArrangedSample) -> np.ndarray | None:
    """Return a mask of the isolated rows, or None if there are too few to matter."""
    rows, fewest = sample.rows, max(_FEWEST, _LEAST_SHARE * len(sample))
    if not rows.decay or len(sample) < fewest:
        return None
    apart = 2 * sample.widest * math.sqrt(math.log(len(sample) / LEFT_OUT) / rows.decay)
    room = np.log1p((sample.box[1] - sample.box[0]) / apart).sum()
    if room < math.log(fewest):
        return None
    centres = rows.centre.T
    if rows.log_kernel(sample.clip_to_box(centres).T[:, None]).min() < -1e-6:
        return None  # The bounds keep some row's atom from its centre.
    points = (centres - typical_point(centres)) / apart
    tree = cKDTree(points, balanced_tree=False)
    isolated = np.isinf(tree.query(points, [2], distance_upper_bound=1.0)[0][:, 0])
    return isolated if isolated.sum() >= fewest else None
