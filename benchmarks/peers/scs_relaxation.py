"""The relaxation of sparse NGCA, written in CVXPY and solved by SCS."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from .._harness import import_peer


def scs_value(gradients: np.ndarray, constraints: np.ndarray, n_components: int) -> float:
    """Return the value of problem (11) with G X = 0, at SCS's default accuracy in CVXPY.

    The objective is scaled to order 1, without which SCS's absolute tolerance would swamp it.
    """
    cp = import_peer("cvxpy")
    import_peer("scs")
    scale = np.linalg.norm(gradients @ null_space(constraints), 2)
    X = cp.Variable((gradients.shape[1],) * 2, PSD=True)
    moment = (gradients / scale) @ X @ (gradients / scale).T
    objective = cp.lambda_sum_smallest((moment + moment.T) / 2, len(gradients) - n_components)
    problem = cp.Problem(cp.Maximize(objective), [cp.sum(cp.abs(X)) <= 1, constraints @ X == 0])
    return float(problem.solve(solver="SCS") * scale**2)
