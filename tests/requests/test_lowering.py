import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

import qudit_learn as ql
from qudit_learn.requests.lowering import lower
from qudit_learn.requests.request import conjugate_pairs
from tests import reference


def reset_after_entangling():
    circuit = QuantumCircuit(2)
    circuit.reset([0, 1])
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.reset(1)
    return circuit


def test_only_leading_resets_are_dropped():
    (group,) = lower(conjugate_pairs(ql.State.from_circuit(reset_after_entangling()), 1)).groups
    assert group.preparations["data"].count_ops()["reset"] == 2  # ρ and ρ*


@pytest.mark.parametrize("backend", ["fake_miami", StatevectorSampler()])
def test_initialize_runs_where_a_reset_cannot(backend):
    circuit = QuantumCircuit(1)
    circuit.reset(0)
    circuit.barrier()
    circuit.initialize([0.8, 0.6j], 0)
    result = ql.learn(ql.State.from_circuit(circuit), backend=backend, shots=4000, signs=False, seed=1)
    expected = reference.amplitudes(np.outer([0.8, 0.6j], [0.8, -0.6j]), 2) ** 2
    assert np.abs(result.squares - expected).max() < 0.12


def test_a_later_reset_is_refused_by_the_statevector_sampler():
    with pytest.raises(ql.InputError, match=r"reset.*aer"):
        ql.bell_sample(
            ql.State.from_circuit(reset_after_entangling()), shots=10, backend=StatevectorSampler()
        )
