"""y² of each term of a `TermTable`, from a round of pairs. It shows which terms are worth single copies."""

import math
from typing import Any

import numpy as np

from ...records.rounds import Round
from ..amplitudes.magnitudes import magnitudes
from ..estimate import Estimates
from .term_table import TermTable


def unseen_size(pairs: int) -> float:
    """The typical error of a small term that is taken as 0: the root of its square's noise and of what was found."""
    return math.sqrt(2 / math.sqrt(pairs))


def term_squares(table: TermTable, pairs: Round[Any], delta: float) -> list[Estimates]:
    """y² of every term, for each state. The bounds take half of δ, and leave half for the single copies."""
    records = pairs.of_each_state
    return [
        magnitudes(
            Round(pairs.records | {"data": record}), table.points, delta / 2 / len(records), None
        ).squares
        for record in records
    ]


def clear_sizes(table: TermTable, pairs: Round[Any], delta: float) -> np.ndarray:
    """Each term's largest |y²| among the states in which it is clearly not 0, or 0 if there is no such state."""
    found = [(np.abs(each.values), each.error_bound) for each in term_squares(table, pairs, delta)]
    return np.max([sizes * (sizes > bound) for sizes, bound in found], axis=0)
