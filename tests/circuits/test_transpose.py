import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import block_diag
from scipy.stats import unitary_group

import qudit_learn as ql
from qudit_learn.circuits import conjugate_from_inverse


@pytest.mark.parametrize("d", [None, 3, 5, 6])
def test_the_inverse_on_one_half_is_the_conjugate_on_the_other(d, rng):
    if d is None:
        forward = random_circuit(3, 4, max_operands=2, seed=5)
        forward.global_phase = 0.7
        u, inverse = Operator(forward).data, forward.inverse()
        inverse.barrier()
    else:
        u = block_diag(unitary_group.rvs(d, random_state=rng), np.eye(2 ** (d - 1).bit_length() - d))
        inverse = UnitaryGate(u.conj().T)
    pair = np.diag(np.arange(len(u)) < (d or 8)).ravel() / np.sqrt(d or 8)
    expected = np.kron(np.eye(len(u)), u.conj()) @ pair
    np.testing.assert_allclose(Statevector(conjugate_from_inverse(inverse, d)), expected, atol=1e-8)

    controlled = conjugate_from_inverse(inverse, d, controlled=True)
    whole = QuantumCircuit(controlled.num_qubits)
    whole.h(-1)
    np.testing.assert_allclose(
        Statevector(whole.compose(controlled)), np.append(pair, expected) / np.sqrt(2), atol=1e-7
    )


def test_bad_input():
    circuit = QuantumCircuit(2, 1)
    with pytest.raises(ql.InputError, match="2 qubits"):
        conjugate_from_inverse(circuit, 5)
    circuit.measure(0, 0)
    with pytest.raises(ql.InputError, match="unitary"):
        conjugate_from_inverse(circuit)
