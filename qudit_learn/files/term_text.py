"""Sums of terms as people type them, such as 0.5*XX - ZZ or Sz0 Sz1 + 0.5 Sx0^2."""

import cmath
import re
from typing import NamedTuple

from ..errors import InputError
from .quoting import shown

MAX_SPIN_POWER = 32

_SIGN = re.compile(r"\s*([+-]?)\s*")
_NUMBER = re.compile(r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?j?", re.ASCII)
_TIMES = r"\s*(?:\*\s*)?"
_LABEL = re.compile(_TIMES + r"([IXYZ]+)\b")
_FACTOR = re.compile(_TIMES + r"(S[xyzpm]|[XZ])(\d{1,9})(?:(?:\^|\*\*)(-?\d{1,9}))?(?![\d.])", re.ASCII)
_FORMS = (
    "Write a sum of Pauli labels, as in '0.5*XX - ZZ', or of Sx, Sy, Sz, Sp, Sm, X and Z with the number of a qudit "
    "and a whole power, as in 'Sz0 Sz1 + 0.5 Sx0^2'."
)


class TypedTerm(NamedTuple):
    """It has a Pauli `label`, or `factors` as (symbol, qudit, power) from left to right, or neither as a constant."""

    coefficient: complex
    label: str
    factors: tuple[tuple[str, int, int], ...]


def _term(text: str, start: int) -> tuple[TypedTerm, int]:
    """The term that begins there, and where it ends."""
    sign = _SIGN.match(text, start)
    assert sign is not None
    number = _NUMBER.match(text, sign.end())
    end, factors = (number or sign).end(), []
    if label := _LABEL.match(text, end):
        end = label.end()
    while not label and (factor := _FACTOR.match(text, end)):
        factors.append((factor[1], int(factor[2]), int(factor[3] or 1)))
        end = factor.end()
    if end == sign.end() or (start and not sign[1]) or text.startswith("*", sign.end()):
        rest = text[start:].strip()
        where = f" from {shown(rest)} on" if start else ""
        raise InputError(f"Cannot read {shown(text)}{where}. {_FORMS}")
    coefficient = complex(sign[1] + (number[0] if number else "1"))
    return TypedTerm(coefficient, label[1] if label else "", tuple(factors)), end


def parse_terms(text: str) -> list[TypedTerm]:
    """Either all of the terms that are not constants have Pauli labels of one length, or none has."""
    text, end = text.strip().replace("\N{MINUS SIGN}", "-"), 0
    terms: list[TypedTerm] = []
    while end < len(text) or not terms:
        term, end = _term(text, end)
        if not cmath.isfinite(term.coefficient):
            raise InputError(f"A coefficient in {shown(text)} is too large. Scale the sum down.")
        for symbol, qudit, power in term.factors:
            if symbol.startswith("S") and not 0 <= power <= MAX_SPIN_POWER:
                raise InputError(
                    f"The power of {symbol}{qudit} must be from 0 to {MAX_SPIN_POWER}, not {power}."
                )
        terms.append(term)
    lengths = {len(term.label) for term in terms if term.label}
    if lengths and any(term.factors for term in terms):
        raise InputError(f"{shown(text)} mixes Pauli labels with terms on numbered qudits. {_FORMS}")
    if len(lengths) > 1:
        raise InputError(
            f"The Pauli labels in {shown(text)} differ in length. Give each a letter for every qubit."
        )
    return terms
