"""The far tail of a squared Mahalanobis distance, in logarithms."""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, betaln


def log_beta_tail(odds: np.ndarray, a: float, b: float) -> np.ndarray:
    """Return log P(B / (1 - B) > `odds`) for B with the Beta(a, b) distribution."""
    odds = np.clip(odds, 1e-300, 1e300)
    tail = betainc(b, a, 1 / (1 + odds))
    # Where that underflows, the first term of the tail's asymptotic series is accurate.
    log_rest = -np.log1p(odds)
    far = (a - 1) * (np.log(odds) + log_rest) + b * log_rest - betaln(a, b)
    far -= np.log(np.maximum(b - (a - 1) / odds, 1e-3))
    return np.where(tail > 1e-250, np.log(np.maximum(tail, 1e-300)), far)
