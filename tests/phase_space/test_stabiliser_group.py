import numpy as np
import pytest
from qiskit.quantum_info import random_clifford

import qudit_learn as ql
from qudit_learn.phase_space.stabiliser_group import StabiliserGroup
from qudit_learn.states.state import source_of
from tests import reference as ref


def assert_stabilises(group, state, rng):
    rho, size = state.density_matrix(), state.d**state.n
    for count in (3, size):
        elements = group.sample(count, rng)
        assert len(elements) == min(count, size - 1)
        for key, phase in elements.items():
            point = np.zeros((state.n, 2), dtype=int)
            for k, q, p in key:
                point[k] = q, p
            assert phase * np.trace(ref.displacement(state.d, *point.T) @ rho) == pytest.approx(1)


@pytest.mark.parametrize(("d", "n"), [(2, 4), (3, 3), (4, 2), (5, 2), (6, 2)])
def test_qudit_circuits_and_their_amplitudes(d, n, rng):
    for _ in range(3):
        circuit = ql.QuditCircuit(d, n)
        for name in rng.choice(["x", "z", "controlled_shift", "controlled_phase"], 10):
            circuit.fourier(rng.integers(n))
            getattr(circuit, name)(*rng.permutation(n)[: 1 + (len(name) > 1)], rng.integers(1, d))
        for each in (circuit, circuit.inverse()):
            state = ql.State.from_circuit(each)
            assert_stabilises(source_of(state).stabiliser_group(), state, rng)
        partner = state.conjugate()
        assert_stabilises(source_of(partner).stabiliser_group(), partner, rng)
        assert_stabilises(StabiliserGroup.of_amplitudes(ql.exact_amplitudes(state)), state, rng)


@pytest.mark.parametrize("seed", range(4))
def test_qubit_circuits(seed, rng):
    state = ql.State.from_circuit(random_clifford(4, seed=seed).to_circuit(), 2, 4)
    assert_stabilises(source_of(state).stabiliser_group(), state, rng)


def test_other_states_have_no_group():
    for state in (ql.states.random_state(3, seed=1), ql.states.maximally_mixed(4), ql.states.aklt_state(2)):
        assert StabiliserGroup.of_amplitudes(ql.exact_amplitudes(state)) is None
        assert source_of(state).stabiliser_group() is None
