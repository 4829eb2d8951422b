"""Every vector or matrix that a text could mean. The caller says which of them make sense, and one must be left."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from .._feedback import notice
from .._limits import MAX_CIRCUIT_FILE_BYTES
from ..errors import InputError
from .printed_numbers import ACCOUNTING, GAP, PAIR, cells, has_numpy_padding, joined_pairs, respelled
from .quoting import shown
from .text import read_text

_MAKERS = r"(?:(?:np|numpy)\.)?(?:[aA]rray|matrix|tensor|Statevector|DensityMatrix|Operator)\(\s*|(?:Complex|Float|Int)\w*"
_OPENING = re.compile(rf"\s*(?:[\w\[\]]+\s*=\s*)?(?:{_MAKERS})?(?=[\[{{])")
_CLOSING = re.compile(r"\s*(?:,\s*(?:dtype|(?:input_|output_)?dims)=(?:[\w.]+|\([\d, ]*\))\s*)*\)?[\s;]*")
_NUMBER_LIKE = re.compile(
    r"\s*(?:(?:nan|n/?a|null|none|inf|pi|sqrt|exp|cos|sin|im|[ij])\b(?![ ,;\t]*[a-z]{2}))", re.IGNORECASE
)
_JULIA_TITLE = re.compile(r"\s*\d+(?:-element|[×x]\d+) (?:Vector|Matrix|Array)\{")
_WRAPPED_FROM = 60  # NumPy starts a new line where the next entry would pass 75 characters
_PARTS = {"re": r"re|real", "im": r"im|imag|imaginary"}

Row = tuple[int, list[str]]  # a line's number, and its cells
Choices = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Reading:
    array: np.ndarray
    choices: Choices  # how it departs from plain rows of numbers

    @property
    def is_vector(self) -> bool:
        return 1 in self.array.shape

    def __str__(self) -> str:
        rows, columns = self.array.shape
        kind = f"a vector of {self.array.size:,} entries" if self.is_vector else f"a {rows}×{columns} matrix"
        start = ", ".join(f"{z if z.imag else z.real:.3g}" for z in self.array.flat[:4])
        return f"{kind} ({start}{', …' * (self.array.size > 4)})" + "".join(f", {c}" for c in self.choices)


def read_text_array(path: Path, fits: Callable[[np.ndarray], bool] | None = None) -> np.ndarray:
    """The one reading that `fits`. With no test, a square matrix goes before a vector of norm 1.

    If none fits, it gives the plainest, so that the caller's own checks say what is wrong.
    """
    text = read_text(path, MAX_CIRCUIT_FILE_BYTES)
    try:
        found, problem = _readings(text)
        with np.errstate(all="ignore"):
            left = [each for each in found if fits(each.array)] if fits else _operators(found)
        if not left and problem:
            raise problem
        first, *others = left or found[:1]
        if other := next((each for each in others if not _same(each, first)), None):
            by_d = fits and max(first.array.shape) != max(other.array.shape)
            raise InputError(
                f"it could be {first}, or {other}. {'Give d, or write' if by_d else 'Write'} it as a list with "
                "commas and minus signs, such as [0, -0.6, 0.8j], or save it with numpy.save."
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if first.choices and left:
        notice(f"{path} is read as {first}.")
    return first.array


def _operators(found: list[Reading]) -> list[Reading]:
    squares = [each for each in found if not each.is_vector]
    return squares or [each for each in found if abs(np.linalg.norm(each.array) - 1) < 0.02]


def _same(first: Reading, second: Reading) -> bool:
    """Whether they are one state, as 1, 0 and the matrix with that diagonal are."""
    if max(first.array.shape) != max(second.array.shape):
        return False
    if first.is_vector and second.is_vector:
        return any(np.allclose(first.array.ravel(), sign * second.array.ravel()) for sign in (1, -1))
    one, two = (np.outer(r.array, r.array.conj()) if r.is_vector else r.array for r in (first, second))
    return np.allclose(one, two)


def _readings(text: str) -> tuple[list[Reading], InputError | None]:
    """The plainest first, and the reason if the plainest of all is no array."""
    _check_whole(text)
    titles, body, start = _without_titles(text.translate({0x2212: "-", 0x2013: "-", ord('"'): None}))
    opening, width = _OPENING.match(body), len(body.partition("\n")[0].rstrip())
    found: list[Reading] = []
    problems: list[InputError] = []
    for spelling, choices in _spellings(body[opening.end() :] if opening else body, bool(opening), text):
        try:
            layouts = _bracketed(spelling, start, width) if opening else _tabled(spelling, start, titles)
            for rows, layout, parts in layouts:
                try:
                    found.append(Reading(_numbers(rows, parts), (*choices, *layout)))
                except InputError as error:
                    problems += [] if found else [error]
        except InputError as error:
            problems += [] if found else [error]
    return found, next(iter(problems), None) if not found or _needs_choices(found) else None


def _needs_choices(found: list[Reading]) -> bool:
    """Whether even the plainest reading is a guess at the spelling, which should not hide the fault."""
    return "with decimal commas" in found[0].choices


def _check_whole(text: str) -> None:
    """Refuse what would lose entries, or a factor, if it were passed over as a title or a comment."""
    kind = re.search(r"(?m)^# type: (.*)", text)
    if len(re.findall(r"(?m)^# name: ", text)) > 1:
        raise InputError("it holds several of Octave's variables. Save the state alone.")
    if kind and ("# ndims:" in text or not re.fullmatch(r"(float )?(complex )?matrix\s*", kind[1])):
        raise InputError(f"Octave's {shown(kind[1])} is not read in this form. Save a full vector or matrix.")
    if error := re.search(r"#(?:N/A|(?:VALUE|REF|NUM|DIV/0|NULL)!|NAME\?)", text):
        raise InputError(f"a cell holds the spreadsheet's error {error[0]}. Correct it.")
    if re.search(r"type ?= ?'?bra\b", text):
        raise InputError("it holds a bra. Save the ket.")


def _without_titles(text: str) -> tuple[list[str], str, int]:
    """The lines of words above the numbers, the rest with no comments, and the line where that starts."""
    lines, titles = text.split("\n"), []
    for start, line in enumerate(lines):  # noqa: B007
        words = line.strip(" \t,;'")
        if words[:1] in ("#", "%"):
            titles.append(line.lstrip(" \t#%"))
        elif words:
            named = words[0].isalpha() and not _NUMBER_LIKE.match(words)
            listed = (opening := _OPENING.match(line)) and re.match(
                r"[\[{\s]*($|[\d.(+-]|I\b)", line[opening.end() :]
            )
            if listed or not (named or _JULIA_TITLE.match(line) or words[0] in "[|"):
                break
            titles.append(line)
    else:
        raise InputError("it holds no row of numbers such as 0.5, 0.5+0.5i or (0.5+0.5j).")
    body = re.sub(r"(?m)(?:#|(?<![\d.])%|^(?:Name: .*)?dtype: ).*", "", "\n".join(lines[start:]))
    if re.search(r"\.\.\.|[…⋮⋱]|<<\d+>>", body):
        raise InputError(
            "entries were left out when it was printed, as the dots show. Save all of them, as numpy.save does."
        )
    return titles, body, start + 1


def _spellings(body: str, bracketed: bool, whole: str) -> Iterator[tuple[str, Choices]]:
    body = respelled(body)
    marks: list[tuple[str, Choices]] = [(body, ())]
    if PAIR.search(body) and not re.search(r"\d", PAIR.sub("", body)):
        marks = [(joined_pairs(body), ())]
        if not bracketed and "# type:" not in whole:
            marks.append((PAIR.sub(r"\1,\2", body), ("with each pair as a row",)))
    if not bracketed and re.search(r"\d,\d", body):
        commas = respelled(body.replace(",", "."))
        if ";" in body and "." not in body:
            marks = [(commas, ())]
        elif "." not in body:
            marks.append((commas, ("with decimal commas",)))
    for text, choices in marks:
        for signed, signs in _signs(text):
            if (
                not GAP.search(signed)
                or re.search(r"[,\t]", signed)
                or (bracketed and has_numpy_padding(signed))
            ):
                yield GAP.sub("", signed), (*choices, *signs)
            else:
                yield GAP.sub("", signed), (*choices, *signs, "with spaces inside complex numbers")
                yield signed, (*choices, *signs, "with a new entry after each space")


def _signs(text: str) -> Iterator[tuple[str, Choices]]:
    """Accountants' parentheses stand for a minus sign, but that is in doubt beside real minus signs."""
    if not ACCOUNTING.search(text):
        yield text, ()
        return
    yield ACCOUNTING.sub(r"-\1", text), ("with parentheses as minus signs",)
    if re.search(r"(?<![eE])-|j", text) or not re.search(r"[1-9]", ACCOUNTING.sub("", text)):
        yield ACCOUNTING.sub(r"\1", text), ("with parentheses that only group",)


Layout = tuple[list[Row], Choices, list[str]]  # with "re" and "im", in order, if those are the columns


def _bracketed(text: str, start: int, width: int) -> Iterator[Layout]:
    """`width` is the length of the first line as it was printed, which shows whether it was wrapped."""
    text = text.replace("{", "[").replace("}", "]")
    inside, _, after = text.rpartition("]")
    inner = list(re.finditer(r"\[([^\[\]]*)\]", inside + "]"))
    between = re.sub(r"[\s,;]", "", re.sub(r"\[[^\[\]]*\]", "r", inside + "]"))
    if not (re.fullmatch(r"r+|\[r+\]", between) and _CLOSING.fullmatch(after) and "r" not in inside):
        raise InputError(
            "its brackets must hold one vector or matrix of plain numbers, with nothing after them. "
            "Write roots and fractions as decimals."
        )

    def entries(part: str) -> list[str]:
        return cells(" ".join(part.split()).rstrip(",")) if "," in part else part.split()

    if between != "r":
        breaks = np.cumsum([text.count("\n", *span) for span in pairwise([0, *(m.start() for m in inner)])])
        yield [(start + int(k), entries(m[1])) for k, m in zip(breaks, inner, strict=True)], (), []
        return
    content = inner[0][1]
    lines = content.split("\n")
    rows = [
        (k, entries(part)) for k, line in enumerate(lines, start) for part in line.split(";") if part.strip()
    ]
    flat = [(k, [cell]) for k, row in rows for cell in row]
    filled = [line.rstrip() for line in lines if line.strip()]
    if ";" in content or len(rows) < 2:
        yield rows, (), []
    elif all(line.endswith(",") for line in filled[:-1]):
        yield flat, (), []
    elif "," not in content and width + width / len(rows[0][1]) > _WRAPPED_FROM:
        if all(len(row) == len(rows) for _, row in rows):
            yield rows, ("with a row on each line",), []
        yield flat, (), []
    else:
        yield rows, (), []


def _tabled(text: str, start: int, titles: list[str]) -> Iterator[Layout]:
    rows = [(k, row) for k, line in enumerate(text.split("\n"), start) if any(row := cells(line))]
    # Spreadsheets pad a table with empty columns on either side.
    margin = min(next(k for k, cell in enumerate(row) if cell) for _, row in rows) if rows else 0
    for _, row in rows:
        del row[:margin]
        while not row[-1]:
            row.pop()
    if parts := _parts(titles[-1] if titles else ""):
        yield _without_index(rows) or rows if len(rows[0][1]) == 3 else rows, (), parts
        return
    yield rows, (), []
    if indexed := _without_index(rows):
        yield indexed, ("with the first column as row numbers",), []
    if len(rows) > 1 and _counts_up([cell for cell in rows[0][1] if cell], (0,)):
        if len(list(filter(None, rows[0][1]))) == len(rows[1][1]):
            yield rows[1:], ("with the first row as a header",), []
        elif indexed := _without_index(rows[1:]):
            yield indexed, ("with the first row and column as labels",), []


def _parts(header: str) -> list[str]:
    words = re.findall("[a-z]+", header.lower())
    parts = [part for word in words for part, names in _PARTS.items() if re.fullmatch(names, word)]
    return parts if sorted(parts) == ["im", "re"] else []


def _counts_up(labels: list[str], firsts: tuple[int, ...]) -> bool:
    return any(all(label == str(k) for k, label in enumerate(labels, first)) for first in firsts)


def _without_index(rows: list[Row]) -> list[Row] | None:
    if len(rows) > 1 and len(rows[0][1]) > 1 and _counts_up([row[0] for _, row in rows], (0, 1)):
        return [(line, row[1:]) for line, row in rows]
    return None


def _numbers(rows: list[Row], parts: list[str]) -> np.ndarray:
    values = []
    for line, row in rows:
        try:
            values.append(list(map(complex, row)))
        except ValueError:
            what = "has an empty cell. Write 0 there" if "" in row else "is not a row of numbers"
            raise InputError(
                f"line {line}, {shown(' '.join(row))}, {what}. Entries look like 0.5, 0.5+0.5i or (0.5+0.5j)."
            ) from None
    if len(set(map(len, values))) != 1 or not values[0]:
        raise InputError("it must hold rows of numbers that are equally long.")
    array = np.array(values)
    height, width = array.shape
    if parts:
        if width != 2 or array.imag.any():
            raise InputError(
                "under re and im there must be two columns of real numbers, and at most row numbers."
            )
        return (array[:, parts.index("re")] + 1j * array[:, parts.index("im")])[:, None]
    if width == 2 and height > 2:
        raise InputError(
            "it has two columns. If they are real and imaginary parts, put the header re,im above them. Otherwise "
            "write each entry as one number, such as 0.5+0.5i."
        )
    if height != width and 1 not in array.shape:
        raise InputError(f"it has {height:,} rows of {width:,} numbers. Give one vector, or a square matrix.")
    return array
