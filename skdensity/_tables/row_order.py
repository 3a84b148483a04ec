"""The warning for pandas arguments whose rows, which are matched by position, have another order.

It is no error, since position can be right: a sorted frame whose index was then reset has the same
labels as its sorted series, in another order.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import narwhals as nw

from .._core.runtime import warn


def check_row_order_in(cls: type) -> None:
    """Make each public method of `cls` that takes `X` compare its index with its arguments'."""
    members = dict(vars(cls))
    if getattr(getattr(cls, "score", None), "__module__", "").startswith("sklearn."):
        members["score"] = inspect.getattr_static(cls, "score")
    for name, member in members.items():
        function = member.__func__ if isinstance(member, classmethod) else member
        is_public = inspect.isfunction(function) and not name.startswith("_")
        if is_public and "X" in inspect.signature(function).parameters:
            checked = _checked(function)
            setattr(cls, name, checked if function is member else classmethod(checked))


def _checked(method: Callable[..., Any]) -> Callable[..., Any]:
    names = list(inspect.signature(method).parameters)

    @functools.wraps(method)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        given = dict(zip(names, args, strict=False)) | kwargs
        if (rows := _index(given.pop("X", None))) is not None:
            for name, value in given.items():
                if (other := _index(value)) is not None and _is_reordered(rows, other):
                    warn(
                        f"{name} has the same index as X in another order, but rows are matched by "
                        f"position. To match them by label, pass {name}.loc[X.index]. If the "
                        f"positions are right, pass {name}.to_numpy()."
                    )
        return method(*args, **kwargs)

    return wrapper


def _index(value: Any) -> Any:
    is_series = nw.dependencies.is_pandas_like_series(value)
    return value.index if is_series or nw.dependencies.is_pandas_like_dataframe(value) else None


def _is_reordered(rows: Any, other: Any) -> bool:
    if len(rows) != len(other) or rows.nlevels != other.nlevels or rows.equals(other):
        return False
    return bool(rows.isin(other).all() and other.isin(rows).all())
