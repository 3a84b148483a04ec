"""The stored objects of SparseNGCA. tests/stored_models.py says how they are kept."""

import numpy as np

from skdensity import SparseNGCA

from ..stored_kinds import (
    CRABS,
    Model,
)

WILD_CRABS = CRABS + 5 * np.eye(*CRABS.shape) * [1, 1, 0, 0, 0]

CASES = {
    "ngca": Model(SparseNGCA(2, random_state=0), CRABS),
    "ngca_clusters": Model(SparseNGCA(0.9, structure="clusters", random_state=0), CRABS),
    "ngca_outliers": Model(SparseNGCA(2, structure="outliers", random_state=0), WILD_CRABS),
}
