"""What every construction returns."""

from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit

from ...records import BellRecord, Decoder
from ...records.bell_record import decode_counts


@dataclass(frozen=True, eq=False)
class BellMeasurement:
    """A circuit, the decoder that reads its bits, and the name of its construction.

    ρ enters on qubits 0 … m−1 and its partner on the next m. Any further qubits start in |0⟩.
    A pair with either qudit on a level ≥ d is always decoded as discarded.
    """

    circuit: QuantumCircuit
    decoder: Decoder
    construction: str

    def decode(self, counts: Any, *, bit_order: str = "qiskit") -> BellRecord:
        """Turn this circuit's counts, or its `BitArray`, into outcomes (a, b).

        With `bit_order="reversed"`, bit 0 comes first in a bitstring, as Braket and Cirq print it.

        Raises:
            InputError: the outcomes do not have this circuit's number of bits.
        """
        return decode_counts(counts, self.decoder, 1, bit_order)
