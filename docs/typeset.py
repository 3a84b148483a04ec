"""A MkDocs hook that turns formulas into MathML, so that the site needs no outside script."""

from __future__ import annotations

import html
import re
from typing import Any

from latex2mathml.converter import convert

# The form in which pymdownx.arithmatex leaves `$...$` and `$$...$$`.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_: Any) -> str:
    def as_mathml(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        # The converter leaves out the space that TeX puts after the name of a function.
        latex = re.sub(r"\\(log|exp)(?= +[\w\\])", r"\g<0>\\,", html.unescape(formula[2]))
        return convert(latex, display=display)

    return _FORMULA.sub(as_mathml, content)
