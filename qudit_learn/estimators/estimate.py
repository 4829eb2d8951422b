"""Numbers with their errors: one `Estimate`, arrays of `Estimates` with bounds, and `Means` with standard errors."""

import math
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from .._display import bound_text, complex_text

DISTRUST = "(not to be trusted: the data contradict the model)"


@dataclass(frozen=True)
class Estimate:
    """A value, real where the quantity is, with one standard deviation and a bound that holds with probability 1 − δ.

    With a format, as in f"{estimate:.3f}", it shows value ± `std_error`. With none, it shows value ± `error_bound`.
    `caveats` and `consistent` are those of the result that it came from. An entropy or a magic past what the shots
    resolve has a `value` of NaN, and a `lower_bound` in its place.
    """

    value: complex
    error_bound: float
    caveats: tuple[str, ...] = field(default=(), compare=False)
    consistent: bool = field(default=True, compare=False)
    std_error: float = field(default=math.nan, compare=False)
    lower_bound: float | None = None

    def _marked(self, text: str) -> str:
        return text if self.consistent else f"{text} {DISTRUST}"

    def __repr__(self) -> str:
        entries = ", ".join(f"{each.name}={getattr(self, each.name)!r}" for each in fields(self))
        return self._marked(f"Estimate({entries})")

    def __str__(self) -> str:
        if self.lower_bound is not None:
            return format(self, ".4f")
        value = complex_text(self.value) if isinstance(self.value, complex) else f"{self.value:.4f}"
        text = f"{value} ± {bound_text(self.error_bound)}"
        return f"{text} (with caveats)" if self.caveats and self.consistent else self._marked(text)

    def __format__(self, spec: str) -> str:
        if not spec:
            return str(self)
        if self.lower_bound is not None:
            return self._marked(f"at least {self.lower_bound:{spec}} (past what the shots resolve)")
        error = self.error_bound if math.isnan(self.std_error) else self.std_error
        value = (
            f"({self.value:{spec}})".replace("j", "i")
            if isinstance(self.value, complex)
            else f"{self.value:{spec}}"
        )
        return self._marked(f"{value} ± {format(error, spec).strip().lstrip('+')}")

    def __complex__(self) -> complex:
        return complex(self.value)

    def __float__(self) -> float:
        return float(self.value)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Estimates:
    """Values, and bounds of the same shape that all hold together with probability 1 − δ, but for the `caveats`.

    `consistent` is that of the result that they came from. If it is False, the bounds do not hold.
    """

    values: np.ndarray
    error_bound: np.ndarray
    caveats: tuple[str, ...] = ()
    consistent: bool = True


class Means(NamedTuple):
    """Values with a standard deviation that holds along any direction, and is infinite where nothing is known."""

    values: np.ndarray
    sigma: np.ndarray
