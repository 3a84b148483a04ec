"""What the benchmarks on tables with text share."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from skdensity import AutoDensity

from .._harness import import_peer, processor_timed, remembered
from ..data.text_tables import TextTable


def fit_ours(frame: Any, **settings: Any) -> AutoDensity:
    """Fit without the warnings about columns, which no benchmark reads."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return AutoDensity(random_state=0, **settings).fit(frame)


def measured(
    work: Callable[[], Any], measure: Callable[[Any], dict[str, float]], key: str | None = None
) -> dict[str, float]:
    """Return the measures of what `work` gives, and its seconds. A peer's are kept under `key`."""

    def both() -> dict[str, float]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            seconds, result = processor_timed(work)
        return {**measure(result), "seconds": seconds}

    return remembered(key, both) if key else both()


def one_hot(table: TextTable, frame: Any, standardise: bool = True) -> np.ndarray:
    """Return the numbers of `frame`, and an indicator for each label of the training rows."""
    numbers, train = frame[table.numeric].astype(float), table.train[table.numeric]
    if standardise:
        numbers = (numbers - train.mean()) / train.std().replace(0, 1)
    labels = [frame[name].to_numpy()[:, None] == table.train[name].unique() for name in table.text]
    return np.hstack([numbers, *labels])


def as_frame(scores: list[dict[str, float]]) -> Any:
    """Return one method's measures, with a row for each table."""
    return import_peer("pandas").DataFrame(scores)
