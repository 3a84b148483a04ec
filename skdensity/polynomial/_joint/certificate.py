"""The certificate of a joint density on a fixed base.

For a fixed base the problem is convex in the Gram matrix ``V V'``. With ``q = |V' h|**2``, let ``G
= sum_i w_i h h' / q``. By Jensen's inequality no other density on that base has a mean log-
likelihood that is higher by more than ``log lambda_max(G)``.
"""

from __future__ import annotations

import numpy as np

from .likelihood import JointModel, JointSample, column_dot


def gap_per_row(model: JointModel, sample: JointSample) -> float:
    """Return the certificate ``log lambda_max(G)`` of a normalised model."""
    moments = np.zeros((model.basis.size, model.basis.size))
    for design, weights in sample.chunks(model.basis.size):
        basis = model.basis(model.affine @ design)
        basis *= np.sqrt(weights / column_dot(*[model.factor.T @ basis] * 2))
        moments += basis @ basis.T
    return max(float(np.log(np.linalg.eigvalsh(moments)[-1])), 0.0)
