import itertools

import numpy as np
import pytest
from qiskit.quantum_info import Operator, Statevector

from qudit_learn.circuits import bell_measurement, controlled_shift, qft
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


@pytest.mark.parametrize("d", [2, 3, 4, 5, 6, 8, 9, 16])
def test_qft_is_the_papers_w(d):
    expected = np.eye(2 ** (d - 1).bit_length(), dtype=complex)
    expected[:d, :d] = np.exp(-2j * np.pi * np.outer(range(d), range(d)) / d) / np.sqrt(d)
    np.testing.assert_allclose(Operator(qft(d)).data, expected, atol=1e-12)


@pytest.mark.parametrize("d", range(2, 10))
def test_controlled_shift(d):
    circuit, levels = controlled_shift(d), 2 ** (d - 1).bit_length()
    matrix = Operator(circuit).data
    for j, ell in itertools.product(range(d), repeat=2):
        assert matrix[(j + ell) % d + levels * ell, j + levels * ell] == pytest.approx(1)
    assert max(len(step.qubits) for step in circuit.data) <= max(2, circuit.num_qubits // 2)


@pytest.mark.parametrize("d", range(2, 10))
def test_every_bell_state_decodes_to_its_own_label(d):
    assert_decodes_bell_states(bell_measurement(d), d)
