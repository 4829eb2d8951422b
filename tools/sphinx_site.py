"""A Sphinx extension: formulas as MathML, which needs no network, and the package's docstrings as reStructuredText."""

import inspect
import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError
from sphinx.writers.html5 import HTML5Translator

from .write_reference import CONSTRUCTED, INTERNAL_FIELDS


def mathml(node: nodes.Element, display: str) -> str:
    found = convert(node.astext(), display=display)
    if unknown := re.search(r">(\\\w+)<", found):
        raise ExtensionError(f"The formula {node.astext()!r} uses {unknown[1]}, which cannot be typeset.")
    # As in TeX, there is no space around a bar, a slash or a leading minus, and a thin one around a function's name.
    found = re.sub(r"(&#x00028;</mo>)<mo>(&#x02212;)", r'\1<mo form="prefix">\2', found)
    found = re.sub(r'<mo(?: stretchy="false")?>(&#x0007C;|&#x0002F;)</mo>', r"<mi>\1</mi>", found)
    return re.sub(
        r"<m[io]>(exp|ln|log|det|Tr|Re|Im)</m[io]>", r'<mo lspace="0.15em" rspace="0.15em">\1</mo>', found
    )


def inline_formula(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def block_formula(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="math">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def keep_notation(app: Sphinx, what: str, name: str, item: object, options: object, lines: list[str]) -> None:
    """In a docstring, the star of ρ* and the bars of |y| are physics, and not markup."""
    for index, line in enumerate(lines):
        if line.strip() == "Examples:":
            examples_indent = len(line) - len(line.lstrip())
            ends = (k for k in range(index + 1, len(lines)) if lines[k][: examples_indent + 1].strip())
            rest = lines[(end := next(ends, len(lines))) :]
            keep_notation(app, what, name, item, options, rest)
            lines[end:] = rest
            return
        pieces = line.split("`")
        lines[index] = "`".join(
            text if k % 2 else re.sub(r"[*|]", r"\\\g<0>", text) for k, text in enumerate(pieces)
        )


def hide_constructor(app: Sphinx, what: str, name: str, item: object, *_: object) -> tuple[str, None] | None:
    """Results are made by the tasks, and their constructors are internal."""
    return ("", None) if what == "class" and item not in CONSTRUCTED else None


def skip_internal(app: Sphinx, what: str, name: str, item: object, skip: bool, options: object) -> bool:
    return skip or inspect.ismodule(item) or (what == "class" and name in INTERNAL_FIELDS)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (inline_formula, None), (block_formula, None))
    app.connect(
        "autodoc-process-docstring", keep_notation, priority=400
    )  # before Napoleon adds its own markup
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-skip-member", skip_internal)
    return {"parallel_read_safe": True}
