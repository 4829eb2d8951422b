"""Several runs of one experiment as one result."""

import json
import shutil

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector, partial_trace
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import qudit_learn as ql
from qudit_learn.estimators.amplitudes.pooled_means import PooledMeans
from qudit_learn.records.recipe import CALIBRATION_ROLES
from qudit_learn.records.rounds import Round
from tests import reference


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lab_state(d, seed=1):
    rng = np.random.default_rng(seed)
    vector = rng.normal(size=(d, 2)) @ [1, 1j]
    vector /= np.linalg.norm(vector)
    rho = 0.9 * np.outer(vector, vector.conj()) + 0.1 * np.diag(np.abs(vector) ** 2)
    return ql.State.from_density_matrix(rho), rho


def two_qubits(angle=1.1):
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.rx(0.7, 1)
    circuit.cp(1.9, 0, 1)
    return ql.State.from_circuit(circuit, 2, 2), Statevector(circuit)


def runs(task, *arguments, count=3, **options):
    options.setdefault("backend", "ideal")
    names = [f"run{k}" for k in range(count)]
    return [task(*arguments, seed=k, out=name, **options) for k, name in enumerate(names)], names


def misreading(error):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[1 - error, error], [error, 1 - error]]))
    return AerSimulator(noise_model=noise)


@pytest.mark.parametrize("protocol", ["conjugate", "single_copy"])
@pytest.mark.parametrize("d", [3, 4, 6])
def test_amplitudes_hold_and_narrow_as_the_root_of_the_shots(d, protocol):
    state, rho = lab_state(d)
    each, names = runs(ql.learn, state, shots=20_000, protocol=protocol, count=4)
    pooled = ql.analyze(names)
    exact = reference.amplitudes(rho, d)
    assert (np.abs(pooled.values - exact) <= pooled.error_bound + 1e-12).all() and pooled.consistent
    assert pooled.copies == sum(run.copies for run in each)
    ratio = np.median(pooled.squares_error_bound.ravel()[1:] / each[0].squares_error_bound.ravel()[1:])
    assert 0.45 < ratio < 0.55
    fidelity, purity = pooled.fidelity(ql.State.from_vector(np.eye(d)[1])), pooled.purity()
    assert abs(fidelity.value - rho[1, 1].real) <= fidelity.error_bound
    assert abs(purity.value - np.trace(rho @ rho).real) <= purity.error_bound


def test_each_run_is_divided_by_its_own_damping():
    state, vector = two_qubits()
    for name, error, shots in [("a", 0.01, 60_000), ("b", 0.08, 20_000)]:
        ql.learn(
            state, shots=shots, signs=False, backend=misreading(error), mitigate=True, seed=shots, out=name
        )
    pooled, exact = (
        ql.analyze(["a", "b"]),
        reference.amplitudes(np.outer(vector, vector.data.conj()), 2, 2) ** 2,
    )
    assert np.abs(pooled.raw_squares - exact).max() > 0.05
    assert np.abs(pooled.squares - exact).max() < 5 / np.sqrt(80_000) / 0.84**4
    assert (np.abs(pooled.squares - exact) <= pooled.squares_error_bound + 1e-12).all() and pooled.consistent


def test_a_damping_with_a_phase_is_divided_out():
    """Each run's measurement adds a constant of its own to the outcomes, which turns every square."""
    d, shots, rounds = 5, 20_000, []
    state, rho = lab_state(d)
    for seed, (a, b) in enumerate([(1, 0), (2, 1)]):
        record = ql.bell_sample(state, shots=shots, backend="ideal", seed=seed)
        known = ql.BellRecord(d, np.full((shots, 1), a), np.full((shots, 1), b))
        data = ql.BellRecord(d, (record.a + a) % d, (record.b + b) % d)
        rounds.append(Round({"data": data} | dict.fromkeys(CALIBRATION_ROLES, known)))
    squares, _ = PooledMeans(rounds, None, 0.05).estimates()
    error = np.abs(squares.values - reference.amplitudes(rho, d) ** 2).max()
    assert error < reference.tolerance(2 * shots, d * d)


def test_signs_from_a_hypothesis_and_from_single_copies_agree():
    state, rho = lab_state(3)
    ql.learn(state, shots=40_000, hypothesis=state, backend="ideal", seed=1, out="a")
    ql.learn(state, shots=40_000, sign_method="single_copy", backend="ideal", seed=2, out="b")
    pooled = ql.analyze(["a", "b"])
    assert pooled.consistent and not pooled.unresolved.any()
    assert (np.abs(pooled.values - reference.amplitudes(rho, 3)) <= pooled.error_bound + 1e-12).all()


def test_an_observable_is_known_however_it_is_written_and_is_not_its_conjugate():
    state, rho = lab_state(3)
    shift, weight = np.roll(np.eye(3), 1, axis=0), 0.6 + 0.8j
    hop = ql.QuditOperator(3, 1, [(weight, {0: shift})])
    matrix = weight * shift + np.conj(weight) * shift.T
    whole, conjugate = (ql.QuditOperator(3, 1, [(1, {0: each})]) for each in (matrix, matrix.conj()))
    for seed, observable in enumerate([hop + hop.adjoint(), whole, conjugate]):
        protocol = "conjugate" if seed else "single_copy"  # each stores other terms for one observable
        ql.estimate(
            state, observable, shots=20_000, protocol=protocol, backend="ideal", seed=seed, out=f"run{seed}"
        )
    pooled = ql.analyze(["run0", "run1"])
    assert abs(pooled.values - np.trace(matrix @ rho).real) <= pooled.error_bound
    with pytest.raises(ql.InputError, match="the observables"):
        ql.analyze(["run0", "run2"])


def test_a_fit_uses_every_copy():
    state, rho = lab_state(3)
    each, names = runs(ql.reconstruct, state, copies=6000)
    pooled, target = ql.analyze(names), ql.State.from_vector([1, 0, 0])
    found = pooled.fidelity(target)
    assert pooled.copies == sum(run.copies for run in each) and pooled.consistent
    assert (
        abs(found.value - rho[0, 0].real) <= found.error_bound < 0.75 * each[0].fidelity(target).error_bound
    )


def test_expectations_are_weighted_by_their_shots():
    state, vector = two_qubits()
    labels = ["YZ", "ZX"]
    first = ql.estimate(state, labels, shots=9000, backend="ideal", seed=1, out="a")
    second = ql.estimate(state, labels, shots=3000, backend="ideal", seed=2, out="b")
    pooled = ql.analyze(["a", "b"])
    np.testing.assert_allclose(pooled.values, 0.75 * first.values + 0.25 * second.values)
    np.testing.assert_allclose(pooled.std_errors, np.hypot(0.75 * first.std_errors, 0.25 * second.std_errors))
    exact = [vector.expectation_value(Pauli(label)).real for label in labels]
    assert (np.abs(pooled.values - exact) <= pooled.error_bound).all()
    assert "pooled" in pooled.to_csv() and len(pooled.to_dict()["runs"]) == 2


def test_properties():
    state, vector = two_qubits()
    each, names = runs(ql.characterize, state, shots=4000, count=4)
    pooled = ql.analyze(names)
    purity, magic = pooled.purity([0]), pooled.magic()
    assert abs(purity.value - partial_trace(vector, [1]).purity().real) <= purity.error_bound
    assert purity.std_error == pytest.approx(each[0].purity([0]).std_error / 2, rel=0.1)
    fourth_powers = sum(abs(vector.expectation_value(Pauli(a + b))) ** 4 for a in "IXYZ" for b in "IXYZ")
    assert abs(magic.value + np.log2(fourth_powers / 4)) <= magic.error_bound
    assert json.loads(pooled.to_json())["shots"] == 16_000


@pytest.mark.parametrize("family", [ql.states.ghz_state, ql.states.cluster_state])
def test_stabilisers(family):
    _, names = runs(ql.characterize, family(3, 2), shots=2000, count=2)
    found = ql.analyze(names).stabilizers()
    assert len(found) == 2 and all(abs(each.square.value - 1) <= each.square.error_bound for each in found)


def test_shadows():
    state, rho = lab_state(5)
    each, names = runs(ql.shadow, state, shots=3000)
    projector = np.diag(np.eye(5)[2])
    found = ql.analyze(names).expectation(projector)
    assert abs(found.value - rho[2, 2]) <= found.error_bound < each[0].expectation(projector).error_bound


@pytest.mark.parametrize(
    "run",
    [
        lambda state, **options: ql.learn(state, shots=20_000, **options),
        lambda state, **options: ql.reconstruct(state, copies=40_000, **options),
        lambda state, **options: ql.estimate(state, ["ZZ"], shots=20_000, **options),
        lambda state, **options: ql.characterize(state, shots=20_000, **options),
    ],
    ids=["learn", "reconstruct", "estimate", "characterize"],
)
def test_runs_that_disagree_are_flagged(run):
    state, _ = two_qubits()
    for name, error in [("good", 1e-9), ("drifted", 0.1)]:
        run(state, backend=misreading(error), mitigate=False, seed=len(name), out=name)
    pooled = ql.analyze(["good", "drifted"])
    assert any("The runs good and drifted disagree" in note for note in pooled.caveats)
    assert "disagree" in str(pooled)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (
            lambda: ql.learn(two_qubits(1.2)[0], shots=500, backend="ideal", seed=2, out="b"),
            "differ in the state",
        ),
        (lambda: ql.learn(lab_state(4)[0], shots=500, backend="ideal", seed=2, out="b"), r"d \(2 and 4\)"),
        (lambda: ql.reconstruct(two_qubits()[0], copies=900, backend="ideal", seed=2, out="b"), "the task"),
        (lambda: ql.learn(two_qubits()[0], shots=900, backend="ideal", seed=1, out="b"), "same seed"),
        (lambda: shutil.copytree("a", "b"), "very same outcomes"),
    ],
)
def test_refusals(second, message):
    ql.learn(two_qubits()[0], shots=500, backend="ideal", seed=1, out="a")
    second()
    with pytest.raises(ql.InputError, match=message):
        ql.analyze(["a", "b"])
    with pytest.raises(ql.InputError, match="same folder"):
        ql.analyze(["a", "b/../a"])


def test_other_observables_and_tests_are_refused():
    state, _ = two_qubits()
    for seed, label in enumerate(["XZ", "ZX"]):
        ql.estimate(state, label, shots=100, backend="ideal", seed=seed, out=label)
    with pytest.raises(ql.InputError, match="the observables"):
        ql.analyze(["XZ", "ZX"])
    with pytest.raises(ql.InputError, match="cannot be pooled"):
        ql.analyze(runs(ql.detect, state, shots=200, count=2)[1])


def test_the_command(cli):
    _, names = runs(ql.learn, lab_state(3)[0], shots=5000, count=2)
    code, printed, _ = cli("analyze", *names, "--fit", "--plot", "fit.png")
    assert code == 0 and "Pooled from 2 runs: run0, run1" in printed


@pytest.mark.slow
def test_pooled_errors_are_the_size_that_they_claim():
    """Over 60 trials, a root mean square of 1 is known to ±0.09."""
    scores, alarms = [], 0
    for trial in range(60):
        state, rho = lab_state(3 + trial % 3, seed=trial)
        names = [f"{trial}-{k}" for k in range(3)]
        for k, name in enumerate(names):
            ql.learn(
                state,
                shots=4000 * (k + 1),
                protocol="single_copy",
                backend="ideal",
                seed=3 * trial + k,
                out=name,
            )
        pooled = ql.analyze(names)
        found = pooled.fidelity(ql.State.from_vector(np.eye(state.d)[0]))
        scores.append((found.value - rho[0, 0].real) / found.std_error)
        alarms += not pooled.consistent
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3 and alarms <= 1
