"""Print a pip constraint that pins each dependency of the tests to its lower bound."""

import re
from pathlib import Path

project = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
tested = project[project.index("\ndependencies = ") : project.index("\ndocs = ")]
for name, version in re.findall(r'"([\w-]+)(?:\[[\w,]+\])?>=([\d.]+)"', tested):
    print(f"{name}=={version}")
