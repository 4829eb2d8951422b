"""Classical bits → qudit outcomes, in a form that can be stored beside them."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from .._limits import is_power_of_two, qubits_per_qudit

# An XOR of ANDs of classical bits, which can express any relabelling. The empty AND is 1.
Polynomial = tuple[tuple[int, ...], ...]


class Decoder(BaseModel):
    """Turns each qudit's `width` bits into numbers: `outputs[i][k]` is bit k of number i.

    With `phase_bits` = t, the last number x is an estimate of a phase, and stands for x·d/2^t, rounded.
    `failure_probability` bounds how often that is wrong.
    """

    model_config = ConfigDict(frozen=True)

    d: int
    width: int
    outputs: tuple[tuple[Polynomial, ...], ...]
    phase_bits: int = 0
    failure_probability: float = 0.0

    @classmethod
    def plain(cls, d: int, numbers: int = 2) -> "Decoder":
        """m bits for each number, from the low bit up."""
        m = qubits_per_qudit(d)
        outputs = tuple(tuple(((i * m + k,),) for k in range(m)) for i in range(numbers))
        return cls(d=d, width=numbers * m, outputs=outputs)

    def failure_for(self, n: int) -> float:
        """A bound on the chance that any of n qudits is read wrongly."""
        return min(1.0, n * self.failure_probability)

    @property
    def misses_leakage(self) -> bool:
        """Whether its circuit gives a leaked pair a valid outcome. Stored runs can hold two kinds that do."""
        if self.phase_bits:  # with no bit for the leak on top of a
            return not is_power_of_two(self.d) and len(self.outputs[0]) == qubits_per_qudit(self.d)
        if (self.d, self.width) != (3, 4):
            return False
        # A unitary keeps leaked states off the valid outcomes only if those are as few as the valid states.
        every_outcome = np.arange(16)[:, None] >> np.arange(4) & 1
        return bool((self(every_outcome) < 3).all(axis=0).sum() > 9)

    def __call__(self, bits: np.ndarray) -> np.ndarray:
        """Map bits (shots, n·width) to numbers (len(outputs), shots, n). A value ≥ d left the encoding."""
        columns = np.ascontiguousarray(
            bits.reshape(len(bits), bits.shape[1] // self.width, self.width).transpose(2, 0, 1), dtype=bool
        )
        numbers = np.zeros((len(self.outputs), *columns.shape[1:]), dtype=np.int64)
        for number, polynomials in zip(numbers, self.outputs, strict=True):
            for k, polynomial in enumerate(polynomials):
                bit = np.zeros(columns.shape[1:], dtype=bool)
                for term in polynomial:
                    bit ^= columns[list(term)].all(axis=0)
                number |= bit.astype(np.int64) << k
        if self.phase_bits:
            numbers[-1] = np.rint(numbers[-1] / 2**self.phase_bits * self.d) % self.d
        return numbers


def polynomials_of(table: np.ndarray, first_bit: int = 0) -> tuple[Polynomial, ...]:
    """A polynomial for each bit of `table[x]`, where x is the number on the clbits from `first_bit` up."""
    width, coefficients = len(table).bit_length() - 1, table.copy()
    for k in range(width):
        halves = coefficients.reshape(-1, 2, 2**k)
        halves[:, 1] ^= halves[:, 0]
    terms = [tuple(first_bit + k for k in range(width) if x >> k & 1) for x in range(len(table))]
    return tuple(
        tuple(terms[x] for x in np.flatnonzero(coefficients >> bit & 1))
        for bit in range(int(table.max()).bit_length())
    )
