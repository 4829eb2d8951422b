"""Folds keep the unitary, and multiply gates, pulses and waits, also through IBM's encoding."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qudit_learn as ql
from qudit_learn.backends.resolve import resolve_backend
from qudit_learn.circuits.folding import by_layers
from qudit_learn.circuits.noisy_gates import NoisyGates, noise_key
from qudit_learn.compiler.lattice.timing import duration, idle_seconds
from qudit_learn.records.noise_factors import draws_for
from qudit_learn.requests.preparations import data_at
from qudit_learn.requests.request import Bases, Request
from tests.ibm_execution import decode_program


def native(circuit):
    return transpile(
        circuit, basis_gates=["cz", "rz", "sx", "x"], optimization_level=1, qubits_initially_zero=False
    )


def chain(n, layers):
    circuit, rng = QuantumCircuit(n), np.random.default_rng(n)
    for _ in range(layers):
        for k in [*range(0, n - 1, 2), *range(1, n - 1, 2)]:
            circuit.u(*rng.uniform(0.3, 2.8, 3), k)
            circuit.u(*rng.uniform(0.3, 2.8, 3), k + 1)
            circuit.cz(k, k + 1)
    circuit.u(0.4, 1.3, 0.2, 0)
    return circuit


def pulses(circuit):
    return circuit.count_ops().get("sx", 0) + circuit.count_ops().get("x", 0)


@pytest.mark.parametrize("factor", [1.5, 2, 3, 4, 5])
@pytest.mark.parametrize("fenced", [False, True])
def test_gates_and_pulses_grow_by_the_factor_and_the_unitary_stays(factor, fenced):
    circuit = native(chain(3, 20))
    folded = [
        by_layers(circuit, factor, k, NoisyGates(), native, fenced=fenced) for k in range(draws_for(factor))
    ]
    assert all(Operator(each).equiv(Operator(circuit)) for each in folded)
    slack = 1e-9 if factor % 1 == 0 else 0.1
    assert np.mean([each.count_ops()["cz"] for each in folded]) / 40 == pytest.approx(factor, abs=slack)
    assert np.mean(list(map(pulses, folded))) / pulses(circuit) == pytest.approx(factor, abs=slack)


def test_any_gate_is_folded_with_its_own_error():
    circuit = random_circuit(3, 10, max_operands=2, seed=5)
    circuit.id(1)
    noisy = NoisyGates(frozenset(get_standard_gate_name_mapping()))
    folded = by_layers(circuit, 3, 0, noisy, native)
    assert Operator(folded).equiv(Operator(circuit))
    assert sorted(map(noise_key, folded.data)) == sorted(list(map(noise_key, circuit.data)) * 3)
    assert Operator(by_layers(circuit, 3, 0, NoisyGates(), native)).equiv(Operator(circuit))


def test_waits_grow_too():
    state = ql.State.from_circuit(chain(5, 6), 2, 5)
    preparations, _ = data_at([1, 2, 3], state)
    program = resolve_backend("fake_boston").compile(
        Request(Bases(np.zeros((1, 5, 3), int)), preparations, 100)
    )
    (pieces,), (qubits,) = program.groups[0].pieces[0], program.groups[0].sites[0]
    bare = [each.remove_final_measurements(inplace=False) for each in pieces.values()]
    for measure in (duration, lambda *given: idle_seconds(*given, fresh=True).sum()):
        first, _, *halves, last = (measure(each, program.chip, qubits) for each in bare)
        assert np.mean(halves) / first == pytest.approx(2, abs=0.25)
        assert last / first == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("twirling", [True, False])
def test_the_folds_survive_ibms_encoding(ibm, twirling):
    ibm.hold, state = True, ql.State.from_circuit(chain(3, 4), 2, 3)
    options = {"twirling": twirling, "dynamical_decoupling": False, "wait": False}
    ql.estimate(state, "ZZZ", shots=1280, extrapolate=True, backend="ibm_fez", **options)
    (job,) = ibm.jobs
    sent = {item.circuit.name: item.circuit for item in decode_program(job).items}
    first, _, *halves, last = list(sent.values())[:5]
    assert [
        first.count_ops()["cz"],
        sum(each.count_ops()["cz"] for each in halves),
        last.count_ops()["cz"],
    ] == [8, 32, 24]
    assert np.mean(list(map(pulses, halves))) / pulses(first) == pytest.approx(2, abs=0.2)
    assert pulses(last) / pulses(first) == pytest.approx(3, abs=0.35)


class OwnSimulator(AerSimulator):
    pass


@pytest.mark.parametrize("kind", [AerSimulator, pytest.param(OwnSimulator, marks=pytest.mark.slow)])
def test_the_pulses_of_a_users_noise_model_are_scaled(kind):
    model, circuit = NoiseModel(["cz", "rz", "sx", "x"]), QuantumCircuit(1)
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "sx")
    circuit.sx([0, 0])
    backend = kind(noise_model=model, coupling_map=[[0, 1], [1, 0]], n_qubits=2)
    options = {"shots": 20_000, "mitigate": False, "seed": 1}
    found = ql.estimate(ql.State.from_circuit(circuit), "Z", extrapolate=True, backend=backend, **options)
    for factor in (1, 3):
        assert found.at_noise(factor).values == pytest.approx(-(0.81**factor), abs=4 / 4000**0.5)
    # The intercept's shot noise is 0.02. The error's curvature term has a shot noise of its own, of about 0.04.
    assert abs(found.values + 1) < min(3 * found.std_errors, 4 * 0.02) and found.std_errors < 3 * 0.04
