"""Complex numbers as programs and spreadsheets print them → cells that Python's `complex` reads."""

import re

REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
PAIR = re.compile(rf"\(\s*([+-]?{REAL})\s*,\s*([+-]?{REAL})\s*\)")
ACCOUNTING = re.compile(rf"\( *({REAL}) *\)")
# A gap before the sign alone may lie inside one number, or between two.
GAP = re.compile(rf"(?<=[\d.]) +(?=[+-]{REAL}j)")


def respelled(text: str) -> str:
    """With j for the imaginary unit, e for the exponent, and no spaces that are sure to be inside a number."""
    text = re.sub(r"(?<=[\d.])`[\d.]*", "", text).replace("*^", "e")  # Mathematica
    text = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", text)  # Fortran
    text = re.sub(r"(?<=[\d.])(?: ?\* ?(?:im|[iIj])| I|im|[iIJ])\b", "j", text)
    text = re.sub(r"(?<![\w.])(?:im|[iIj])\b", "1j", text)
    text = re.sub(r"(?<=[\d.]) *([+-]) +(?=-?[\d.][\d.,eE+-]{0,40}j)", r"\1", text)
    return text.replace("+-", "-")


def has_numpy_padding(text: str) -> bool:
    """NumPy prints both parts of every entry, and pads the real parts' decimals to one width."""
    decimals = re.findall(rf"\.(\d* *)[+-]{REAL}j", text)
    return (
        len(decimals) == len(re.findall(r"[^\s\[\]]+", GAP.sub("", text)))
        and len(set(map(len, decimals))) == 1
        and not all(each.endswith(" ") for each in decimals)
    )


def joined_pairs(text: str) -> str:
    return PAIR.sub(lambda pair: f"{pair[1]}+{pair[2]}j".replace("+-", "-").replace("++", "+"), text)


def cells(line: str) -> list[str]:
    """Empty cells are kept, since they hold a column's place."""
    if delimiter := next((mark for mark in ";,\t" if mark in line), None):
        return [word for cell in GAP.sub("", line).split(delimiter) for word in cell.split() or [""]]
    return line.split()
