"""An earlier release of skdensity itself, taken from git and run in a process of its own."""

from __future__ import annotations

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from .._harness import MissingPeer

RELEASE = "77482d3"
_ROOT = Path(__file__).parents[2]
_Result = TypeVar("_Result")
_WORKER = """
import pathlib, pickle
work, arguments = pickle.loads(pathlib.Path("call").read_bytes())
pathlib.Path("result").write_bytes(pickle.dumps(work(*arguments)))
"""


def in_release(work: Callable[..., _Result], *arguments: Any, commit: str = RELEASE) -> _Result:
    """Return `work(*arguments)`, computed where `skdensity` is the package of `commit`.

    `work` is a function at the top level of a benchmark script that imports only what that release
    has. It does its own timing, and takes and returns plain data.
    """
    archive = subprocess.run(
        ["git", "archive", commit, "skdensity"], cwd=_ROOT, capture_output=True
    )
    if archive.returncode:
        raise MissingPeer(f"commit {commit}", "git fetch --unshallow")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        Path(folder, "call").write_bytes(pickle.dumps((work, arguments)))
        paths = {"PYTHONPATH": os.pathsep.join([folder, str(_ROOT)])}
        subprocess.run(
            [sys.executable, "-c", _WORKER], cwd=folder, env=os.environ | paths, check=True
        )
        return pickle.loads(Path(folder, "result").read_bytes())
