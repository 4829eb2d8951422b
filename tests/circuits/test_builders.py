import itertools

import numpy as np
import pytest
from qiskit.quantum_info import Operator

from qudit_learn.circuits import bell_measurement, controlled_shift, qft
from tests.circuit_outcomes import assert_decodes_bell_states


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
