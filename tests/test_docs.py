"""Run every code block of the README, the guides and the docstrings, and every example."""

import doctest
import importlib
import inspect
import io
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from .public_api import public_objects

ROOT = Path(__file__).parents[1]
RUNNER = runpy.run_path(str(ROOT / "docs" / "render.py"))
PAGES = [page for page in RUNNER["PAGES"] if RUNNER["EXAMPLE"].search(page.read_text("utf-8"))]
EXAMPLES = sorted((ROOT / "docs" / "examples").glob("*.py"))
# A page whose models grow random trees says so, as those differ between releases of scikit-learn.
FIGURES_VARY = "<!-- The figures vary with scikit-learn's release. -->"
FIGURE = re.compile(r"\d[\d,]*\.?\d*")


def figures(text):
    return [float(figure.replace(",", "")) for figure in FIGURE.findall(text)]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_shows_what_it_prints_and_draws(page, tmp_path):
    examples = RUNNER["EXAMPLE"].finditer(page.read_text("utf-8"))
    for example, printed in zip(examples, RUNNER["run_page"](page), strict=True):
        shown = example["output"] or ""
        if FIGURES_VARY in page.read_text("utf-8"):
            assert figures(printed) == pytest.approx(figures(shown), rel=0.1), example["code"]
            printed, shown = FIGURE.sub("", printed), FIGURE.sub("", shown)
        assert printed.split() == shown.split(), example["code"]
    for picture in tmp_path.glob("*.png"):
        assert (ROOT / "docs" / "images" / picture.name).exists()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example_prints_results_and_saves_its_figure(example, tmp_path, capsys):
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out
    assert list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("name", public_objects())
def test_docstring_examples(name):
    module, _, attribute = name.rpartition(".")
    thing = getattr(importlib.import_module(module), attribute)
    assert inspect.getdoc(thing)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = io.StringIO()
    # module=False finds the methods of classes that carry the name of their public module.
    for test in doctest.DocTestFinder().find(thing, name, module=False, globs={}):
        runner.run(test, out=report.write)
    assert runner.failures == 0, report.getvalue()


def test_ci_runs_the_test_command_of_the_readme():
    script = ROOT / ".ci" / "run"
    if not script.exists():
        pytest.skip("not in a checkout")
    lines = (ROOT / "README.md").read_text("utf-8").splitlines()
    assert next(line for line in lines if "run.py tests" in line) in script.read_text("utf-8")


def benchmark_section(link, page):
    path, anchor = link.split("#")
    sections = re.split(r"^## ", (page.parent / path).read_text("utf-8"), flags=re.MULTILINE)
    slugs = [
        re.sub(r"[^\w -]", "", text.partition("\n")[0]).lower().replace(" ", "-")
        for text in sections
    ]
    return " ".join(sections[slugs.index(anchor)].split())


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "docs" / "benchmarks.md"], ids=lambda page: page.name
)
def test_each_headline_figure_stands_in_the_benchmark_that_its_row_links_to(page):
    figure = re.compile(r"(?<![\w.`])\d[\d,]*(?:\.\d+)?(?: of \d+)?(?<!,)")
    lines = [line for line in page.read_text("utf-8").splitlines() if line.startswith("|")]
    rows = {line: re.findall(r"\(([\w/]*benchmarks/\w+\.md#[\w-]+)\)", line) for line in lines}
    assert sum(map(bool, rows.values())) >= 8
    for line, links in rows.items():
        measured = " ".join(benchmark_section(link, page) for link in links)
        known = set(figure.findall(measured)) | set(figure.findall(measured.replace(" of ", " / ")))
        claimed = figure.findall(re.sub(r"`[^`]*`|\]\([^)]*\)", "", line)) if links else []
        assert [each for each in claimed if each not in known] == [], line
