"""Numbers and tables as text."""

import math
from collections.abc import Sequence


def complex_text(value: complex) -> str:
    return f"{round(value.real, 4) + 0.0:+.4f}{round(value.imag, 4) + 0.0:+.4f}i"


def bound_text(bound: float) -> str:
    """Rounded up, so that the printed bound is still a bound."""
    return f"{math.ceil(round(bound * 1e4, 4)) / 1e4:.4f}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """Columns are never cut to the terminal's width: a shortened number would be a wrong one."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    )
