"""Run the Python blocks of the manual's pages, and keep the pictures that they save.

python docs/render_images.py [PAGE.md ...]
"""

from __future__ import annotations

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def page_source(page: Path) -> str:
    """Return a page's Python blocks as one program, each line under its number in the page."""
    text = page.read_text("utf-8")
    source = ""
    for block in _BLOCK.finditer(text):
        source += "\n" * (text.count("\n", 0, block.start(1)) - source.count("\n")) + block[1]
    return source


def run_page(page: Path) -> None:
    """Run a page's Python blocks, top to bottom, in the current folder."""
    exec(compile(page_source(page), str(page), "exec"), {"__name__": "__main__"})


def main(names: list[str]) -> None:
    os.environ.setdefault("MPLBACKEND", "Agg")
    for page in [DOCS / Path(name).name for name in names] or sorted(DOCS.glob("*.md")):
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            run_page(page)
            for picture in Path(scratch).glob("*.png"):
                print("wrote", shutil.copy(picture, DOCS / "images"))
            os.chdir(DOCS)


if __name__ == "__main__":
    main(sys.argv[1:])
