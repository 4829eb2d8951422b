"""Outcomes of Bell measurements."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._feedback import notice
from .._limits import check_dimensions, check_integer, check_qudits, check_real
from ..errors import InputError
from ..files.bitstrings import check_bit_order, reversed_levels
from ..files.counts import read_levels
from ..files.qiskit_results import weighted_bits
from ..files.text import PathLike
from .bit_order_hint import bit_order_hint
from .conditions import Conditions, Origin
from .decoder import Decoder


def frozen_levels(name: str, values: Any, d: int) -> np.ndarray:
    """A read-only int64 copy of shape (shots, n), with every entry in 0 … d−1."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(
            f"{name} must be an integer array of shape (shots, n), but its rows differ."
        ) from None
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not array.shape[1] or (array.size and array.dtype.kind not in "iu"):
        raise InputError(
            f"{name} must be an integer array of shape (shots, n), not {array.dtype} {array.shape}."
        )
    if array.size and (array.min() < 0 or array.max() >= d):
        raise InputError(f"{name} must lie in 0 … {d - 1}, but runs from {array.min()} to {array.max()}.")
    array = array.astype(np.int64)
    array.flags.writeable = False
    return array


def checked_batches(batches: Any, shots: int) -> np.ndarray | None:
    if batches is None:
        return None
    if np.shape(batches) != (shots,):
        raise InputError(f"batches must have an entry for each of {shots:,} shots, not {np.shape(batches)}.")
    return np.asarray(batches, dtype=np.int64)


@dataclass(frozen=True, eq=False, repr=False)
class BellRecord:
    """The outcome (a, b) of each shot, naming the Bell state |Φ(a, b)⟩ found on each pair of qudits.

    Attributes:
        d: The dimension of one qudit.
        a, b: Integer arrays of shape (shots, n).
        discarded: Further shots, not in `a` and `b`, that left the encoding by reading a level ≥ d.
        failure_probability: How often, at most, an approximate measurement reports a wrong outcome.

    Raises:
        InputError: `a` and `b` differ in shape, or hold anything but integers in 0 … d−1.
    """

    d: int
    a: np.ndarray
    b: np.ndarray
    discarded: int = 0
    failure_probability: float = 0.0
    conditions: Conditions | None = None
    batches: np.ndarray | None = field(default=None, kw_only=True)  # as `records.batches` describes

    def __post_init__(self) -> None:
        d, _ = check_dimensions(self.d)
        a, b = frozen_levels("a", self.a, d), frozen_levels("b", self.b, d)
        if a.shape != b.shape:
            raise InputError(f"a and b must have the same shape, not {a.shape} and {b.shape}.")
        check_real("failure_probability", self.failure_probability, 0, 1)
        self.__dict__.update(d=d, a=a, b=b, discarded=check_integer("discarded", self.discarded, 0))
        self.__dict__.update(batches=checked_batches(self.batches, len(a)))

    @classmethod
    def from_counts(cls, counts: Any, d: int, n: int = 1, *, bit_order: str = "qiskit") -> "BellRecord":
        """Read Qiskit counts or a `BitArray`: per qudit, from clbit 0 up, m bits of a, then m bits of b.

        It also takes a list of each shot's bitstring, and one circuit's `PrimitiveResult`, pub result or
        `Result`. The registers in which `bell_circuit` keeps mid-circuit measurements are left out.
        With `bit_order="reversed"`, bit 0 comes first in a bitstring, as Braket and Cirq print it.

        Raises:
            InputError: an outcome does not have 2mn bits, its register is in doubt, or a count is negative or
                not whole.
        """
        d, n = check_dimensions(d, n)
        return decode_counts(counts, Decoder.plain(d), n, bit_order)

    @property
    def n(self) -> int:
        return self.a.shape[1]

    @property
    def shots(self) -> int:
        """The number of shots kept."""
        return len(self.a)

    @property
    def caveats(self) -> tuple[str, ...]:
        """What is known to limit these outcomes. It goes with them into every estimate."""
        conditions = conditions_of(self)
        return (*conditions.on_bounds(), *conditions.on_outcomes())

    def select(self, qudits: Any) -> "BellRecord":
        """The outcomes of these qudits alone, in this order. A shot that any qudit spoilt stays discarded.

        Raises:
            InputError: a qudit's number is out of range, or repeated.
        """
        chosen = check_qudits(qudits, self.n)
        return replace(self, a=self.a[:, chosen], b=self.b[:, chosen])

    def __repr__(self) -> str:
        return f"BellRecord(d={self.d}, n={self.n}, shots={self.shots}, discarded={self.discarded})"


def conditions_of(record: BellRecord) -> Conditions:
    """A bare record has no references, whatever its run had."""
    known = record.conditions or Conditions(origin=Origin(name="a BellRecord"))
    return replace(known, calibrated=False, shots=record.shots + record.discarded, discarded=record.discarded)


def outcome_bias(record: BellRecord) -> float:
    """How far wrong outcomes can move a mean of terms of modulus 1."""
    return 2 * record.failure_probability


def keep_encoded(
    d: int, a: np.ndarray, b: np.ndarray, weights: np.ndarray, failure_probability: float = 0.0
) -> BellRecord:
    """Repeat each row by its weight, and count the rows with a level ≥ d as discarded."""
    inside = ((a < d) & (b < d)).all(axis=1)
    rows = np.repeat(np.flatnonzero(inside), weights[inside])
    return BellRecord(d, a[rows], b[rows], int(weights[~inside].sum()), failure_probability)


def read_counts(path: PathLike, d: int, n: int = 1, *, bit_order: str = "qiskit") -> BellRecord:
    d, n = check_dimensions(d, n)
    backwards = check_bit_order(bit_order)
    (levels, weights), from_bits = read_levels(path, d, n, backwards)
    record = keep_encoded(d, levels[0], levels[1], weights)
    if not from_bits or d == 2:
        return record
    return _with_hint(record, bit_order_hint(d, levels, reversed_levels(levels, d), weights, backwards))


def decode_counts(counts: Any, decoder: Decoder, n: int, bit_order: str = "qiskit") -> BellRecord:
    backwards = check_bit_order(bit_order)
    bits, weights = weighted_bits(counts, n * decoder.width, n)
    bits = bits[:, ::-1] if backwards else bits
    levels = decoder(bits)
    record = keep_encoded(decoder.d, levels[0], levels[1], weights, decoder.failure_for(n))
    if decoder.d == 2:  # either order gives a valid state
        return record
    return _with_hint(record, bit_order_hint(decoder.d, levels, decoder(bits[:, ::-1]), weights, backwards))


def _with_hint(record: BellRecord, hint: str | None) -> BellRecord:
    if hint is None:
        return record
    notice(hint)
    return replace(record, conditions=replace(conditions_of(record), bit_order_hint=hint))
