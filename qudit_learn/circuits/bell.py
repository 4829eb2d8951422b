"""The measurement in the basis |Φ(a, b)⟩."""

from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit

from .._limits import check_dimensions
from ..records import BellRecord, Decoder
from ..records.bell import decode_counts
from .assembly import measurement_circuit
from .fourier import controlled_shift, fourier


@dataclass(frozen=True, eq=False)
class BellMeasurement:
    """A circuit, and the decoder that reads its bits.

    ρ enters on qubits 0 … m−1 and its partner on the next m. Any further qubits start in |0⟩.
    """

    circuit: QuantumCircuit
    decoder: Decoder
    construction: str

    def decode(self, counts: Any) -> BellRecord:
        """Turn this circuit's counts, or its `BitArray`, into outcomes (a, b).

        Raises:
            InputError: the outcomes do not have this circuit's number of bits.
        """
        return decode_counts(counts, self.decoder, 1)


def plain_measurement(d: int) -> BellMeasurement:
    """The controlled shift, then W† on the partner. The bits are a and b as they stand."""
    forward, order = fourier(d)
    m = len(order)
    circuit = measurement_circuit(2 * m, 2 * m)
    if d == 2:
        circuit.cx(1, 0)
    else:
        circuit.compose(controlled_shift(d), inplace=True)
    circuit.compose(forward, range(m, 2 * m), inplace=True)
    circuit.measure([*range(m), *(m + qubit for qubit in order)], range(2 * m))
    return BellMeasurement(circuit, Decoder.plain(d), "plain")


def bell_measurement(d: int, *, dynamic: bool = False) -> BellMeasurement:
    """Measure two qudits in the basis |Φ(a, b)⟩ = d^{−1/2} Σ_j ω^{bj}|j+a⟩|−j⟩.

    Raises:
        InputError: d < 2.
    """
    d, _ = check_dimensions(d)
    return plain_measurement(d)
