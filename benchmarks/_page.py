"""Write each report into FOLDER.md, between its own pair of markers.

The main comparisons go to the manual, in docs/benchmarks/. The rest, such as the experiments behind
constants and the comparisons with our earlier commits, go to benchmarks/results/.
"""

from __future__ import annotations

import os
import platform
import re
from importlib import metadata
from pathlib import Path

from ._harness import Report, Table, cell

DOCS = Path(__file__).parents[1] / "docs"
RESULTS = Path(__file__).parent / "results"
_MAIN = {
    "bayes": "ashr conditions coverage discoveries empirical_null meta_analysis replicates",
    "bootstrap": "densities priors",
    "density": "heldout late_entry speed",
    "manual": "memory migration",
    "ngca": "accuracy real_tables",
    "npmle": "speed",
    "regression": "real simulated speed",
    "table": "chain heldout multiple_imputation p_values text_anomalies text_draws text_imputation",
}
IN_MANUAL = {f"{folder}_{name}" for folder, names in _MAIN.items() for name in names.split()}
_SECTION = re.compile(r"<!-- begin (\w+) -->\n.*?<!-- end \1 -->\n", re.DOTALL)


def render(name: str, report: Report) -> str:
    """Return a report as Markdown."""
    parts = [f"## {report.title}", report.method.strip()]
    for table in report.tables:
        parts += [table.caption, _render_table(table)]
    images = "../images/" * (name in IN_MANUAL)
    parts += [f"![{report.title}]({images}{figure}.png)" for figure in report.figures]
    parts += [report.notes.strip(), f"`python -m benchmarks {name}`, on {_machine()}."]
    return "\n\n".join(part for part in parts if part) + "\n"


def publish(name: str, report: Report, order: list[str]) -> None:
    """Replace one section, keep the others in `order`, and save the figures."""
    pages, images = (
        (DOCS / "benchmarks", DOCS / "images") if name in IN_MANUAL else (RESULTS, RESULTS)
    )
    for figure_name, figure in report.figures.items():
        figure.savefig(images / f"{figure_name}.png", dpi=110)
    folder = name.partition("_")[0]
    page = pages / f"{folder}.md"
    text = page.read_text("utf-8") if page.exists() else f"# Benchmarks of {folder}"
    sections = {match[1]: match[0] for match in _SECTION.finditer(text)}
    sections[name] = f"<!-- begin {name} -->\n{render(name, report)}<!-- end {name} -->\n"
    introduction = text.split("<!-- begin ")[0].rstrip() + "\n"
    kept = [sections[section] for section in order if section in sections]
    page.write_text("\n".join([introduction, *kept]), "utf-8")


def _render_table(table: Table) -> str:
    columns = list(dict.fromkeys(key for row in table.rows for key in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [[cell(row.get(column)) for column in columns] for row in table.rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    information = Path("/proc/cpuinfo")
    if information.exists() and (
        found := re.search(r"model name\s*: (.*)", information.read_text())
    ):
        processor = found[1]
    versions = (f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy", "scikit-learn"))
    return (
        f"{os.cpu_count()} cores ({processor}) with Python {platform.python_version()}, "
        + ", ".join(versions)
    )
