"""One description of a result, shown as text in a terminal or as HTML in a notebook and a report."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from ._switches import checks_switches

Rows = Sequence[Sequence[str]]


def complex_text(value: complex) -> str:
    return f"{round(value.real, 4) + 0.0:+.4f}{round(value.imag, 4) + 0.0:+.4f}i"


def bound_text(bound: float) -> str:
    """Rounded up, so that the printed bound is still a bound."""
    return f"{math.ceil(round(bound * 1e4, 4)) / 1e4:.4f}"


def error_digits(error: float) -> int:
    """The decimals that show two significant digits of an error."""
    return min(max(1 - math.floor(math.log10(error)), 0), 12) if 1e-11 < error < math.inf else 4


def table(rows: Rows) -> str:
    """Columns are never cut to the terminal's width: a shortened number would be a wrong one."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    )


def element(tag: str, text: object) -> str:
    return f"<{tag}>{escape(str(text))}</{tag}>"


def html_table(rows: Rows) -> str:
    head, *body = (
        "".join(element("td" if index else "th", cell) for cell in row) for index, row in enumerate(rows)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(f'<tr>{row}</tr>' for row in body)}</tbody></table>"


def html_list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(element('li', item) for item in items)}</ul>" if items else ""


def jupyter_html(body: str) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'  # a $ in a file's name is not TeX


@dataclass(frozen=True)
class Summary:
    """Lines above a table, whose first row is its header, and lines below it. All are plain text."""

    lines: Sequence[str]
    rows: Rows = ()
    remarks: Sequence[str] = ()

    def text(self) -> str:
        return "\n\n".join(filter(None, ["\n".join(self.lines), table(self.rows), "\n".join(self.remarks)]))

    def html(self) -> str:
        first, *others = self.lines
        heading = "<br>".join([element("strong", first), *map(escape, others)])
        remarks = "".join(element("p", remark) for remark in self.remarks)
        return f"<p>{heading}</p>{html_table(self.rows) if self.rows else ''}{remarks}"


class Displayed(ABC):
    """Prints, and shows in Jupyter, as its `_summary` followed by its `caveats`. Its methods' switches are checked."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and not name.startswith("_"):
                setattr(cls, name, checks_switches(member))

    @abstractmethod
    def _summary(self) -> Summary: ...

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences that belong beside these numbers."""
        return ()

    def __str__(self) -> str:
        notes = "\n".join(f"Note: {caveat}" for caveat in self.caveats)
        return f"{self._summary().text()}\n\n{notes}".rstrip()

    def _repr_html_(self) -> str:
        return jupyter_html(self._summary().html() + html_list(self.caveats))


def summary_of(shown: Displayed) -> Summary:
    return shown._summary()
