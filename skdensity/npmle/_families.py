"""The private paths that a `Posterior` stored in format 1 names. Only unpickling imports this.

Such a pickle holds its rows as, say, ``skdensity.npmle._families._normal.Normal``. Each path is
given a class that only receives the stored fields, and `Posterior` converts them. This file must
keep its name for as long as format 1 is read.
"""

from __future__ import annotations

import sys
import types
from typing import Any

# (module, class): the kind in `rows_from_state`
_KINDS = {
    ("_normal", "Normal"): "normal",
    ("_correlated", "CorrelatedNormal"): "correlated normal",
    ("_student", "Student"): "t",
    ("_poisson", "Poisson"): "poisson",
    ("_binomial", "Binomial"): "binomial",
    ("_precomputed", "Precomputed"): "precomputed",
    ("_custom", "Custom"): "user",
}


class _Format1Rows(dict[str, Any]):
    """Unpickles to what `rows_to_state` returns today."""

    kind: str

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.update(fields, kind=self.kind)


for (_module_name, _class_name), _kind in _KINDS.items():
    _module = types.ModuleType(f"{__name__}.{_module_name}")
    setattr(_module, _class_name, type(_class_name, (_Format1Rows,), {"kind": _kind}))
    sys.modules[_module.__name__] = _module
