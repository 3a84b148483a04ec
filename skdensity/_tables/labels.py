"""The labels of a column: which there are, which are one label spelt twice, and their codes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.runtime import warn
from ..exceptions import ColumnTypeWarning
from .cells import RawColumn
from .text import quoted

UNSEEN = -1
"""The code of a label that no training row had."""
# Above the 42,000 postcodes of the United States.
MOST_LABELS = 100_000
# With fewer labels than this that occur once, a column is too short to be called an identifier.
_FEWEST_IDENTIFIERS = 10


def used_levels(cells: RawColumn) -> tuple[list[Any], np.ndarray]:
    """Return the levels that occur, by first appearance, and how often each does."""
    n_rows, first = len(cells.values), np.full(len(cells.levels) + 1, len(cells.values))
    np.minimum.at(first, cells.values, np.arange(n_rows))
    counts = cells.level_counts()
    order = np.argsort(first[:-1], kind="stable")[: np.count_nonzero(counts)]
    return [cells.levels[k] for k in order], counts[order]


def is_identifier(counts: np.ndarray) -> bool:
    """Return whether most rows have a label of their own."""
    n_single = int((counts == 1).sum())
    return n_single >= _FEWEST_IDENTIFIERS and 2 * n_single > counts.sum()


def merge_spellings(levels: list[Any], counts: np.ndarray, name: str) -> list[Any]:
    """Return the commonest spelling of each label, and warn of those that differ in case."""
    groups: dict[Any, list[int]] = {}
    for k, level in enumerate(levels):
        groups.setdefault(_key(level), []).append(k)
    cases: dict[str, dict[str, Any]] = {}
    for level in levels:
        if isinstance(level, str):
            cases.setdefault(_trimmed(level).casefold(), {})[_trimmed(level)] = level
    for is_merged in (True, False):
        alike = [list(s) for key, s in cases.items() if len(s) > 1 and _is_word(key) == is_merged]
        if alike:
            outcome = "are read as one" if is_merged else "are kept apart, being so short"
            warn(
                f"{name} has labels that differ only in letter case, such as {quoted(alike[0])}. "
                f"They {outcome}. Correct them, or give the column a category dtype, whose labels "
                "are taken as they are.",
                ColumnTypeWarning,
            )
    return [levels[max(group, key=counts.__getitem__)] for group in groups.values()]


def label_codes(cells: RawColumn, categories: Sequence[Any]) -> np.ndarray:
    """Return the position of each cell among `categories`, as a float."""
    exact = {label: code for code, label in enumerate(categories)}
    codes = [exact.get(level, UNSEEN) for level in cells.levels]
    if UNSEEN in codes:
        loose = {_key(label): code for label, code in reversed(exact.items())}
        pairs = zip(cells.levels, codes, strict=True)
        codes = [loose.get(_key(level), UNSEEN) if c == UNSEEN else c for level, c in pairs]
    return cells.with_levels_as("number", codes).values


def _trimmed(text: str) -> str:
    return " ".join(text.split())


def _is_word(text: str) -> bool:
    """Tell a word from a code in which case may matter, such as the genotypes "Aa" and "AA"."""
    return len(text) > 2


def _key(level: Any) -> str:
    """Return what two spellings of a label share. The number 7 is the label "7"."""
    if isinstance(level, float) and level.is_integer():
        level = int(level)
    text = _trimmed(str(level))
    return text.casefold() if _is_word(text) else text
