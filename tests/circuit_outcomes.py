"""The exact outcomes of a measurement circuit."""

import itertools

import numpy as np
from qiskit.quantum_info import Statevector

from tests import reference


def outcome_probabilities(circuit, vector):
    """Exact probabilities of a static circuit's bitstrings, with `vector` on its first qubits."""
    measured = {
        circuit.find_bit(s.clbits[0]).index: circuit.find_bit(s.qubits[0]).index
        for s in circuit.data
        if s.clbits
    }
    start = Statevector(np.pad(vector, (0, 2**circuit.num_qubits - len(vector))))
    final = start.evolve(circuit.remove_final_measurements(inplace=False))
    probabilities = final.probabilities([measured[k] for k in range(circuit.num_clbits)])
    return {int(k): probabilities[k] for k in np.flatnonzero(probabilities > 1e-13)}


def assert_decodes_bell_states(measurement, d, labels=None):
    levels = 2 ** (d - 1).bit_length()
    for a, b in labels or itertools.product(range(d), repeat=2):
        outcomes = outcome_probabilities(measurement.circuit, reference.bell_vector(d, a, b, levels))
        record = measurement.decode(dict.fromkeys(outcomes, 1))
        assert (set(record.a.flat), set(record.b.flat), record.discarded) == ({a}, {b}, 0)
