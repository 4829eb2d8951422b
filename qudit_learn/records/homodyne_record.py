"""Outcomes of the Bell measurement on bosonic modes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._limits import check_array, check_positive
from ..errors import InputError
from ..files.quadratures import read_quadratures
from ..files.text import PathLike, write_text


def check_hbar(hbar: Any) -> float:
    return check_positive("hbar", hbar, "The usual conventions are 0.5, 1 and 2.")


def _quadratures(name: str, values: Any) -> np.ndarray:
    array = check_array(name, values)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not array.size or array.imag.any():
        raise InputError(f"{name} must be a real array of shape (shots, modes), with at least one shot.")
    real = array.real.copy()
    real.flags.writeable = False
    return real


@dataclass(frozen=True, eq=False, repr=False)
class HomodyneRecord:
    """a = x₁ + x₂ and b = p₁ − p₂ for each shot and mode, where ρ is system 1 and ρ* is system 2.

    Attributes:
        a, b: Real arrays of shape (shots, n).
        hbar: The units, by [x, p] = iħ. The outputs of a balanced beam splitter are a/√2 and b/√2: pass those
            as they are, with half of your ħ.

    Raises:
        InputError: `a` and `b` differ in shape, or are not real and finite.
    """

    a: np.ndarray
    b: np.ndarray
    hbar: float = 1.0

    def __post_init__(self) -> None:
        a, b = _quadratures("a", self.a), _quadratures("b", self.b)
        if a.shape != b.shape:
            raise InputError(f"a and b must have the same shape, not {a.shape} and {b.shape}.")
        self.__dict__.update(a=a, b=b, hbar=check_hbar(self.hbar))

    @classmethod
    def from_csv(cls, path: PathLike, *, hbar: float = 1.0) -> "HomodyneRecord":
        """Read one row for each shot, with the columns `a,b`, or `a0,a1,…,b0,b1,…` for several modes.

        Raises:
            InputError: the file is malformed or ambiguous. The message gives the line.
        """
        a, b = read_quadratures(path)
        return cls(a, b, hbar)

    def to_csv(self, path: PathLike) -> None:
        """Write the file that `from_csv` reads. It does not hold ħ."""
        names = ["a", "b"] if self.n == 1 else [f"{name}{k}" for name in "ab" for k in range(self.n)]
        row = ",".join(["%r"] * len(names)) + "\n"
        values = tuple(np.hstack([self.a, self.b]).ravel().tolist())
        write_text(path, ",".join(names) + "\n" + row * self.shots % values)

    @property
    def n(self) -> int:
        """The number of modes."""
        return self.a.shape[1]

    @property
    def shots(self) -> int:
        return len(self.a)

    def __repr__(self) -> str:
        return f"HomodyneRecord(n={self.n}, shots={self.shots}, hbar={self.hbar:g})"
