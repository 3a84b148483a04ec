"""Run the quickstart or the tests, each in a virtual environment of its own.

    python3 scripts/run.py quickstart
    python3 scripts/run.py tests [arguments for pytest]

The environment is made on first use, in `.venv/` or in the folder that SKDENSITY_ENVIRONMENTS
names, and is reused until pyproject.toml changes. Only the standard library is needed to start.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# name: (the extra to install, the arguments for Python)
JOBS = {
    "quickstart": ("plot", ["docs/examples/quickstart.py"]),
    "tests": ("test", ["-m", "pytest", "-n", "auto"]),
}


def environment(job: str, extra: str) -> Path:
    """Return the Python of an environment that has this checkout installed, with `extra`."""
    folder = Path(os.environ.get("SKDENSITY_ENVIRONMENTS", ROOT / ".venv")).resolve() / job
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    record = folder / "installed.txt"
    wanted = f"{ROOT}\n{(ROOT / 'pyproject.toml').read_text('utf-8')}"
    if python.exists() and record.exists() and record.read_text("utf-8") == wanted:
        return python
    print(f"Installing skdensity[{extra}] in {folder}", flush=True)
    install = ["install", "--quiet", "--disable-pip-version-check", "--editable", f".[{extra}]"]
    if subprocess.run([*create(folder, python), *install], cwd=ROOT).returncode:
        sys.exit("The installation failed: pip's message is above.")
    record.write_text(wanted, "utf-8")
    return python


def create(folder: Path, python: Path) -> list[str]:
    """Make an environment, and return the command that runs pip for it."""
    venv = [sys.executable, "-m", "venv", str(folder)]
    if succeeds(venv):
        return [str(python), "-m", "pip"]
    # Debian's Python cannot put pip into an environment unless python3-venv is installed.
    if succeeds([*venv, "--without-pip"]):
        for pip in ([sys.executable, "-m", "pip"], [shutil.which("pip3") or "pip3"]):
            if succeeds([*pip, "--python", str(python), "--version"]):
                return [*pip, "--python", str(python)]
    sys.exit(
        f"{sys.executable} cannot make a virtual environment with pip in {folder}. On Debian and "
        "Ubuntu, install the package python3-venv."
    )


def succeeds(command: list[str]) -> bool:
    """Run a command in silence, and tell whether it worked."""
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def main() -> int:
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit(f"skdensity needs Python 3.10 or later, and this is {sys.version.split()[0]}.")
    if len(sys.argv) < 2 or sys.argv[1] not in JOBS:
        sys.exit(__doc__)
    extra, arguments = JOBS[sys.argv[1]]
    python = environment(sys.argv[1], extra)
    return subprocess.run([str(python), *arguments, *sys.argv[2:]], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
