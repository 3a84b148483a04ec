"""Groups that show along one of many given directions, such as a column or a principal component.

A search of all directions must beat the highest peak that noise can raise in any of them, which
grows with the dimension. Given directions cost only the logarithm of their number, so their groups
can be told from noise however wide the table is. As in `group_test`, the rows must thin out between
the groups, and a mixture must fit better than a unimodal density. Chance makes the deepest valleys
in a flat density, and there a depth of t has a chance below exp(-t) for each width of window.

`data` always holds one *column* per observation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from ..._core.runtime import row_chunks
from .._dimension_test import significance_threshold
from .group_test import unimodal_gain
from .protocol import TestedAxis
from .tied_mixture import fit_tied_mixtures

# The histograms' bins, in standard deviations, and how many on each side of 0. Finer bins tell more
# groups apart, and further ones reach rarer groups.
_BIN, _N_BINS = 1 / 8, 64
# The windows whose counts are compared, in bins. Narrow ones suit many groups, and wide ones few.
_WINDOWS = (2, 4, 8)
# A valley must hold less than this share of a peak's rows. In a flat column of whole numbers, one
# window can hold three values and the next four.
_SHALLOW = 0.75
# So many of the deepest valleys are tested. More find groups behind more heaped columns.
_N_TESTED = 3
# The numbers of equal slices that also start a mixture. Each costs a fit in one dimension.
_SLICES = (3, 4, 6)


class GroupsOnAxis(NamedTuple):
    """A significant axis, and the memberships of the groups that it shows."""

    axis: TestedAxis
    memberships: np.ndarray


def groups_along(directions: np.ndarray, data: np.ndarray, alpha: float) -> GroupsOnAxis | None:
    """Return the first of the unit `directions` with a deep valley to pass the test of groups."""
    n_rows, level = data.shape[1], alpha / len(directions)
    chunks = row_chunks(len(directions), n_rows, 2**20)
    depths, places = np.hstack([deepest_valleys(directions[part] @ data) for part in chunks])
    threshold = significance_threshold(n_rows, 1, 0, level)
    for index in np.argsort(-depths, kind="stable")[:_N_TESTED]:
        if depths[index] < np.log(len(_WINDOWS) / level):
            break
        scores = directions[index : index + 1] @ data
        ranks = scores[0].argsort().argsort()
        fits = []
        for labels in (scores[0] > places[index], *(count * ranks // n_rows for count in _SLICES)):
            start = (labels == np.arange(labels.max() + 1)[:, None]).astype(data.dtype)
            fits += fit_tied_mixtures(scores, start[None], np.ones(1), 30, balance=0.0)
        best = max(fits, key=lambda fit: fit.gain - len(fit.means) * np.log(n_rows) / n_rows)
        if (gain := best.gain - unimodal_gain(scores[0])) > threshold:
            return GroupsOnAxis(TestedAxis(directions[index], gain, threshold), best.memberships)
    return None


def deepest_valleys(scores: np.ndarray) -> np.ndarray:
    """Return the log-likelihood ratio for each row's deepest valley, and where that lies.

    A window's count is compared with the highest to its left or to its right, whichever is lower.
    """
    lines, size = np.arange(len(scores)), 2 * _N_BINS
    bins = (scores / _BIN + _N_BINS).clip(0, size - 1).astype(np.intp) + size * lines[:, None]
    counts = np.bincount(bins.ravel(), minlength=size * len(scores)).reshape(-1, size)
    through = np.pad(counts.cumsum(axis=1), [(0, 0), (1, 0)])
    depths, places = [], []
    for width in _WINDOWS:
        valleys = through[:, width:] - through[:, :-width]
        left, right = (np.maximum.accumulate(valleys[:, ::step], axis=1) for step in (1, -1))
        peaks = np.minimum(left, right[:, ::-1])
        expected = np.maximum(valleys + peaks, 1) / (1 + _SHALLOW)
        ratios = xlogy(valleys, valleys / (_SHALLOW * expected)) + xlogy(peaks, peaks / expected)
        depths.append(np.where(valleys < _SHALLOW * peaks, ratios, 0.0))
        places.append(_BIN * (np.arange(valleys.shape[1]) + width / 2 - _N_BINS))
    best = (every := np.hstack(depths)).argmax(axis=1)
    return np.array([every[lines, best], np.concatenate(places)[best]])
