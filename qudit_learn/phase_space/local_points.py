"""The points that act on only a few of many qudits."""

import itertools
import math

import numpy as np

from .._limits import MAX_CHOSEN_POINTS, MAX_MAP_POINTS, check_dimensions, check_integer
from .._switches import checks_switches
from ..errors import InputError
from .points import Point, Points, digits


@checks_switches
def local_points(d: int, n: int, *, weight: int = 1, neighbours: bool = False) -> list[Point]:
    """Every (q, p) that acts on at most `weight` qudits, the origin included, for `points=`.

    With `neighbours`, those qudits lie within `weight` consecutive ones.

    Raises:
        InputError: an argument is out of range, or there are too many such points.

    Examples:
        >>> len(ql.local_points(3, 10)), len(ql.local_points(3, 10, weight=2, neighbours=True))
        (81, 657)
    """
    d, n = check_dimensions(d, n)
    weight, each = min(check_integer("weight", weight, 1), n), d * d - 1
    limit, total = min(MAX_CHOSEN_POINTS, MAX_MAP_POINTS // (2 * n)), 1
    supports: list[tuple[int, ...]] = []
    for size, first in itertools.product(range(1, weight + 1), range(n)):
        later = range(first + 1, min(first + weight, n) if neighbours else n)
        if (total := total + math.comb(len(later), size - 1) * each**size) > limit:
            raise InputError(
                f"That is past the limit of {limit:,} points. Lower weight, or use neighbours=True."
            )
        supports += [(first, *others) for others in itertools.combinations(later, size - 1)]
    blocks = [np.zeros((1, n), dtype=np.int64)]
    for support in supports:
        blocks.append(np.zeros((each ** len(support), n), dtype=np.int64))
        blocks[-1][:, support] = 1 + digits(np.arange(len(blocks[-1])), each, len(support))
    return Points(d, *np.divmod(np.vstack(blocks), d)).to_list()
