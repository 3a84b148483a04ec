"""A script run by Rscript, with arrays passed through files."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from .._harness import MissingPeer

_ABSENT = 3  # The script's exit status without the package.
_PREAMBLE = """
if (!requireNamespace("{package}", quietly = TRUE)) quit(status = {absent})
numbers <- function(name) readBin(name, "double", file.size(name) / 8)
"""


def run_r(package: str, install: str, script: str, **arrays: np.ndarray) -> np.ndarray:
    """Return what `script` writes to the file "result". It reads an array by `numbers(name)`.

    It is run by the first Rscript on the path that has `package`.
    """
    programs = filter(None, (shutil.which("Rscript", path=entry) for entry in os.get_exec_path()))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for key, array in arrays.items():
            np.ascontiguousarray(array, dtype=np.float64).tofile(folder / key)
        (folder / "fit.R").write_text(_PREAMBLE.format(package=package, absent=_ABSENT) + script)
        for program in programs:
            done = subprocess.run([program, "fit.R"], cwd=folder, capture_output=True, text=True)
            if done.returncode == 0:
                return np.fromfile(folder / "result")
            if done.returncode != _ABSENT:
                raise RuntimeError(f"{package} failed:\n{done.stderr}")
    raise MissingPeer(package, install)
