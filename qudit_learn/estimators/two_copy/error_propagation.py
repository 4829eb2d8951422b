"""A value with what each source of noise adds to it, so that functions of several keep their covariances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..batch_scatter import batch_deviations
from ..mitigation.calibration import REFERENCE_POWERS

_UNSEEN = 2  # events that a variance allows for when the shots have shown none

Parts = dict[str, np.ndarray]


def _added(first: Parts, second: Parts) -> Parts:
    return {name: np.add(first.get(name, 0), second.get(name, 0)) for name in first | second}


@dataclass(frozen=True, eq=False)
class Linearised:
    """A value with a part for each source of noise, whose squares sum to that source's variance.

    Parts of the same name come from the same shots.

    Attributes:
        parts: For shots that are independent.
        by_batch: For the scatter between batches. A source counts with the larger of its two variances.
        step: How far one shot of a kind that has not been seen would move the value.
    """

    value: float
    parts: Parts = field(default_factory=dict)
    by_batch: Parts = field(default_factory=dict)
    step: float = 0.0

    @classmethod
    def of_shots(
        cls, name: str, value: float, deviations: np.ndarray, batches: np.ndarray | None, step: float
    ) -> "Linearised":
        """A value made from shots. `deviations` are what each shot adds to it, less the mean of that."""
        by_batch = {} if batches is None else {name: batch_deviations(deviations, batches)}
        return cls(value, {name: deviations}, by_batch, step)

    @classmethod
    def mean(cls, name: str, values: np.ndarray, batches: np.ndarray | None, span: float) -> "Linearised":
        """The mean of the shots' `values`, no two of which can differ by more than `span`."""
        mean, shots = float(values.mean()), len(values)
        return cls.of_shots(name, mean, (values - mean) / shots, batches, span / shots)

    @property
    def error(self) -> float:
        """The standard error, with an allowance for unseen events that fades as the seen ones outnumber them."""
        variance = 0.0
        for name, part in self.parts.items():
            batched = self.by_batch.get(name, part[:0])
            variance += max(float(part @ part), float(batched @ batched))
        return math.sqrt(math.hypot(variance, _UNSEEN * self.step**2))

    def __mul__(self, number: float) -> "Linearised":
        parts, by_batch = (
            {name: part * number for name, part in each.items()} for each in (self.parts, self.by_batch)
        )
        return Linearised(self.value * number, parts, by_batch, self.step * abs(number))

    def __add__(self, other: "Linearised") -> "Linearised":
        return Linearised(
            self.value + other.value,
            _added(self.parts, other.parts),
            _added(self.by_batch, other.by_batch),
            math.hypot(self.step, other.step),
        )

    def bits(self) -> "Linearised":
        """−log₂ of the value, with its errors."""
        return replace(self * (-1 / math.log(2) / self.value), value=0.0 - math.log2(self.value))

    def times(self, other: "Linearised", power: float) -> "Linearised":
        """self · other^power, where `other` is positive."""
        scaled = self * other.value**power
        return replace(scaled + other * (power * scaled.value / other.value), value=scaled.value)

    def undamped(self, references: Sequence["Linearised"]) -> "Linearised":
        """Divided by the damping that the means f₁ and f₃ of the references give, if there are any."""
        found = self
        for reference, power in zip(references, REFERENCE_POWERS, strict=False):
            found = found.times(reference, -power)
        return found


def pooled(runs: Sequence[Linearised], shots: Sequence[int]) -> Linearised:
    """The mean of independent runs, weighted by their shots. An unseen event is one shot of them all."""
    total, step = Linearised(0), 0.0
    for index, (run, count) in enumerate(zip(runs, shots, strict=True)):
        own = run * (count / max(sum(shots), 1))
        parts, by_batch = (
            {f"{name} {index}": part for name, part in each.items()} for each in (own.parts, own.by_batch)
        )
        total, step = total + Linearised(own.value, parts, by_batch), max(step, own.step)
    return replace(total, step=step)
