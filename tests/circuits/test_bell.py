import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

import qudit_learn as ql
from qudit_learn.backends.ibm.job_limits import _check_dynamic_limits
from qudit_learn.circuits import bell_measurement
from qudit_learn.circuits.bell import constructions, plain_measurement
from qudit_learn.compiler.lattice.transpiling import two_qubit_gates
from tests import reference
from tests.circuit_outcomes import assert_decodes_bell_states
from tests.example_states import product_state


def compiled(circuit):
    options = {"optimization_level": 3, "qubits_initially_zero": False, "seed_transpiler": 0}
    return transpile(circuit, basis_gates=["cz", "rz", "sx", "x"], **options)


def some_labels(d, count=24):
    return np.random.default_rng(d).integers(d, size=(count, 2)).tolist()


@pytest.mark.parametrize("d", [3, 4, 5, 6, 7, 8, 16, 32, 64])
def test_every_construction_is_exact(d):
    """This is also the proof of each circuit that was found numerically."""
    for measurement in [*constructions(d), plain_measurement(d)]:
        assert_decodes_bell_states(measurement, d, some_labels(d) if d > 8 else None)


@pytest.mark.parametrize(("d", "most"), [(3, 11), (4, 6), (5, 45), (7, 52), (8, 19), (16, 36), (1024, 150)])
def test_gate_counts(d, most):
    assert two_qubit_gates(compiled(bell_measurement(d).circuit)) <= most


@pytest.mark.parametrize(("d", "most"), [(3, 13), (4, 10), (5, 100), (8, 38)])
def test_gate_counts_on_a_heron(d, most):
    forecast = ql.learn(product_state(d), shots=1, signs=False, backend="fake_fez", dry_run=True)
    assert forecast.rounds[0].measurement_gates <= most


@pytest.mark.parametrize("d", [4, 8, 16, 32])
def test_dynamic_circuits(d):
    measurement, m = bell_measurement(d, dynamic=True), (d - 1).bit_length()
    assert two_qubit_gates(compiled(measurement.circuit)) <= 6 * m
    _check_dynamic_limits(measurement.circuit)
    for seed, (a, b) in enumerate(some_labels(d) if d > 8 else itertools.product(range(d), repeat=2)):
        circuit = QuantumCircuit(2 * m, measurement.circuit.num_clbits)
        circuit.initialize(reference.bell_vector(d, a, b))
        counts = (
            AerSimulator()
            .run(circuit.compose(measurement.circuit), shots=24, seed_simulator=1000 * seed)
            .result()
            .get_counts()
        )
        record = measurement.decode(counts)
        assert (set(record.a.flat), set(record.b.flat)) == ({a}, {b})


@pytest.mark.parametrize("backend", ["aer", "fake_fez"])
def test_learning_with_a_dynamic_circuit(backend, without_noise, rng):
    rho = reference.random_density(8, rng, 1)
    record = ql.bell_sample(
        ql.State.from_density_matrix(rho), shots=10_000, backend=backend, dynamic=True, seed=1
    )
    assert np.abs(
        ql.estimate_squares(record).values - reference.amplitudes(rho, 8) ** 2
    ).max() < reference.tolerance(10_000, 64)


@pytest.mark.parametrize(("d", "failure"), [(3, 0.01), (5, 0.2), (6, 0.1), (11, 0.3)])
def test_phase_estimation_fails_no_more_often_than_stated(d, failure):
    measurement = bell_measurement(d, failure_probability=failure)
    circuit = transpile(
        measurement.circuit, basis_gates=["cx", "cp", "p", "h", "x", "measure"], optimization_level=0
    )
    for a, b in some_labels(d, 4):
        prepared = QuantumCircuit(circuit.num_qubits, circuit.num_clbits)
        vector = reference.bell_vector(d, a, b, 2 ** (d - 1).bit_length())
        prepared.set_statevector(np.pad(vector, (0, 2**circuit.num_qubits - len(vector))))
        record = measurement.decode(
            AerSimulator().run(prepared.compose(circuit), shots=4000, seed_simulator=1).result().get_counts()
        )
        assert set(record.a.flat) == {a}
        assert (record.b != b).mean() <= failure == record.failure_probability


def test_the_failure_probability_is_added_to_the_bounds(rng, tmp_path):
    state, options = (
        ql.State.from_vector(reference.random_vector(3, rng)),
        {"shots": 20_000, "signs": False, "seed": 1},
    )
    exact = ql.learn(state, **options)
    ql.learn(state, failure_probability=0.02, out=tmp_path / "run", **options)
    result = ql.load(tmp_path / "run")
    np.testing.assert_allclose(result.squares_error_bound, exact.squares_error_bound + 0.04)
    assert (
        np.abs(result.squares - reference.amplitudes(state.density_matrix(), 3) ** 2)
        <= result.squares_error_bound
    ).all()


def test_large_d_stays_polylogarithmic():
    measurement = bell_measurement(1021)
    assert measurement.decoder.failure_probability == 0.01
    assert two_qubit_gates(compiled(measurement.circuit)) <= 30_000


def test_a_queued_job_is_decoded_by_its_own_record(ibm, monkeypatch):
    """A later release may have other circuits, so the one that fetches a job must not consult its own."""
    state, ibm.hold = product_state(4), True
    ql.learn(state, shots=4000, signs=False, backend="ibm_fez", twirling=False, out="run", wait=False)
    ibm.hold = False
    monkeypatch.setattr(
        "qudit_learn.compiler.lattice.stages.constructions", lambda d, **options: [plain_measurement(d)]
    )
    error = np.abs(ql.resume("run").squares - reference.amplitudes(state.density_matrix(), 4) ** 2).max()
    assert error < reference.tolerance(4000, 16)
