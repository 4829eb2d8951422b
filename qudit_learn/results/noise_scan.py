"""What an extrapolated result of `estimate` keeps of the work behind it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..estimators.mitigation.extrapolation import Extrapolation
from ..estimators.observables.noise_points import NoisePoints, numbers_of, outside_range
from ..estimators.observables.setting_readers import Leaks


@dataclass(frozen=True, eq=False)
class NoiseScan:
    """`analyses` make the ordinary result at each factor, and `findings` are those of the points themselves."""

    points: NoisePoints
    ranges: np.ndarray
    analyses: Mapping[float, Callable[[], Any]]
    findings: tuple[str, ...]
    _made: dict[float, Any] = field(default_factory=dict, init=False)

    @cached_property
    def fit(self) -> Extrapolation:
        return self.points.extrapolated(self.ranges)

    def at(self, factor: float) -> Any:
        if factor not in self._made:
            self._made[factor] = self.analyses[factor]()
        return self._made[factor]

    def fields(self, delta: float) -> dict[str, Any]:
        """Those of an `Expectations` that follow from the extrapolation."""
        numbers = numbers_of(self.fit, delta)
        return {
            "_scan": self,
            "_leaks": Leaks.NO_TERMS,
            "_numbers": numbers,
            "_scatter": np.zeros_like(numbers[1:]),
            "_findings": (*self.findings, *outside_range(self.fit, self.ranges)),
        }
