"""Run the Python blocks of the manual's pages, and keep what they print and the pictures they save.

python docs/render.py [PAGE.md ...]

What a block prints stands in a `text` block directly below it. The files of docs/data lie in its
folder.
"""

from __future__ import annotations

import contextlib
import io
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n*```text\n(?P<output>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)


def run_page(page: Path) -> list[str]:
    """Run a page's Python blocks, top to bottom, in the current folder. Return what each prints."""
    text = page.read_text("utf-8")
    shutil.copytree(DOCS / "data", ".", dirs_exist_ok=True)
    names, outputs = {"__name__": "__main__"}, []
    for example in EXAMPLE.finditer(text):
        lines_above = "\n" * text.count("\n", 0, example.start("code"))
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(lines_above + example["code"], str(page), "exec"), names)
        outputs.append("".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()))
    return outputs


def write_outputs(page: Path, outputs: list[str]) -> None:
    """Put each output below its Python block."""
    remaining = iter(outputs)

    def with_output(example: re.Match[str]) -> str:
        output = next(remaining)
        return f"```python\n{example['code']}```\n" + (output and f"\n```text\n{output}```\n")

    page.write_text(EXAMPLE.sub(with_output, page.read_text("utf-8")), "utf-8")


def main(names: list[str]) -> None:
    os.environ.setdefault("MPLBACKEND", "Agg")
    by_name = {page.name: page for page in PAGES}
    for page in [by_name[Path(name).name] for name in names] or PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            write_outputs(page, run_page(page))
            for picture in Path(scratch).glob("*.png"):
                print("wrote", shutil.copy(picture, DOCS / "images"))
            os.chdir(DOCS)


if __name__ == "__main__":
    main(sys.argv[1:])
