"""Entropies and magic: logarithms of means, with a lower bound where the shots do not resolve one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..estimate import Estimate
from .error_propagation import Linearised

_RESOLVED = 4  # standard errors from 0, for a logarithm to be taken
_UNRESOLVED = (
    "This value is past what the shots resolve, so only a lower bound is given. More shots "
    "would raise that bound."
)


class Interval(NamedTuple):
    """A mean, and the half-width of its interval."""

    mean: Linearised
    width: float

    def estimate(self) -> Estimate:
        return Estimate(self.mean.value, self.width, std_error=self.mean.error)


def in_bits(factors: Sequence[tuple[int, Interval]], floor: float, sigmas: float) -> Estimate:
    """−log₂ Π x^power, from each (power, x). `floor` is its least value in any state."""
    errors = [x.error for _, (x, _) in factors]
    if all(
        x.value > max(_RESOLVED * error, 1.5 * width)
        for (_, (x, width)), error in zip(factors, errors, strict=True)
    ):
        total = sum((x.bits() * power for power, (x, _) in factors), Linearised(0))
        # The logarithm bends, and the widths allow for more than the standard errors.
        more = sum(
            abs(power) * (-math.log2(1 - width / x.value) - sigmas * error / x.value / math.log(2))
            for (power, (x, width)), error in zip(factors, errors, strict=True)
        )
        error = total.error
        return Estimate(total.value, sigmas * error + more, std_error=error)
    ends = [
        (power, min(max(x.value, 0) + width, 1) if power > 0 else x.value - width)
        for power, (x, width) in factors
    ]
    if min(end for _, end in ends) > 0:
        floor = max(floor, -sum(power * math.log2(end) for power, end in ends))
    return Estimate(math.nan, math.inf, (_UNRESOLVED,), lower_bound=floor + 0.0)
