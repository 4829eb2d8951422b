"""Lists and points as they are typed on a command line."""

import re
from typing import Any

from ..errors import InputError


def parse_integers(option: str, text: str) -> list[int]:
    """Read 0,1,4 or 0-3, or a mixture of the two."""
    numbers: list[int] = []
    try:
        for part in text.replace(",", " ").split():
            first, dash, last = part.partition("-")
            span = range(int(first), int(last if dash else first) + 1)
            if not 0 < len(span) <= 100_000:
                raise ValueError(part)
            numbers += span
    except (ValueError, OverflowError):
        raise InputError(f"{option} takes whole numbers such as 0,1,4 or 0-3, not {text!r}.") from None
    return numbers


def parse_reals(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers such as 0.7,0.6, not {text!r}.") from None


def parse_points(texts: list[str] | None) -> list[Any] | None:
    if not texts:
        return None
    try:
        return [
            [[int(number) for number in half.split(",")] for half in text.split(":" if ":" in text else ",")]
            for text in texts
        ]
    except ValueError:
        raise InputError("--point takes q,p such as 1,2 or, for n qudits, q0,q1:p0,p1.") from None


def parse_layout(text: str) -> list[int] | list[list[int]]:
    """A colon or a semicolon parts the two copies. Brackets, as in Python or a profile, do too."""
    copies = [parse_integers("--layout", part.strip("[] ")) for part in re.split(r"[:;]|\]\s*,\s*\[", text)]
    return copies[0] if len(copies) == 1 else copies
