import csv
import io
import json
from functools import reduce

import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford, random_pauli_list
from qiskit_aer.noise import pauli_error

import qudit_learn as ql
from tests import reference
from tests.experiments.estimate.expectation_checks import SPINS, assert_right, bonds
from tests.noisy_aer import aer

slow = pytest.mark.slow


def dense(terms, d, n):
    return sum(c * reduce(np.kron, [each.get(k, np.eye(d)) for k in reversed(range(n))]) for c, each in terms)


def turned(n, angle):
    circuit = QuantumCircuit(n)
    circuit.ry(angle, range(n))
    if angle:
        circuit.cx(range(n - 1), range(1, n))
    circuit.rx(angle / 2, 0)
    return circuit


@pytest.mark.parametrize("backend", ["ideal", "aer"])
@pytest.mark.parametrize(("d", "n"), [(2, 3), (3, 2), (4, 2), (6, 2), (5, 1)])
def test_every_kind_of_term_against_dense_matrices(d, n, backend, rng):
    rho, (sx, sy, sz) = reference.random_density(d**n, rng), ql.spin_matrices(d)
    shift, raising, general = np.roll(np.eye(d), 1, 0), sx + 1j * sy, reference.random_density(d**n, rng)
    halves = [
        [(0.7j, {n - 1: shift.T} | {0: shift}), (0.2, {})],
        [(1 + 0.5j, {n - 1: sz @ sx} | {0: raising})],
    ]
    operators = [(each := ql.QuditOperator(d, n, half)) + each.adjoint() for half in halves]
    matrices = [(each := dense(half, d, n)) + each.conj().T for half in halves]
    state, extra = ql.State.from_density_matrix(rho, d, n), [general] * (d < 6)
    found = ql.estimate(state, operators + extra, shots=40_000, backend=backend, seed=1)
    assert_right(found, [np.trace(each @ rho).real for each in matrices + extra])


def test_a_standard_error_keeps_the_covariances_of_a_setting():
    bell = ql.states.ghz_state(2, 2)
    found = ql.estimate(
        bell, [SparsePauliOp(["ZI", "IZ"], [1, sign]) for sign in (1, -1)], shots=2500, seed=1
    )
    assert found.std_errors[0] == pytest.approx(2 / 50, abs=1e-4) and 0 < found.std_errors[1] < 3 / 2500
    assert found.provenance.settings == 1 and f"{found[1]:.2f}" == "0.00 ± 0.00"


def test_shots_go_where_the_variance_is():
    found = ql.estimate(
        ql.State.from_vector([1, 0, 0, 0]), SparsePauliOp(["ZZ", "XX"], [3, 1]), shots=10_000, seed=1
    )
    assert found.shots == 10_000 and found.std_errors < 1.2 / 100  # equal shares would give 1.41


def test_shapes_labels_and_exports(tmp_path):
    circuits = [turned(3, angle) for angle in (0, 0.6, 1.9)]
    states, labels = [ql.State.from_circuit(each) for each in circuits], ["IIY", "-ZZI"]  # each is one qudit
    exact = np.array(
        [[Statevector(c).expectation_value(SparsePauliOp(w)).real for w in labels] for c in circuits]
    )
    found = ql.estimate(states, labels, seed=1, out=tmp_path / "run")
    assert_right(found, exact)
    assert found.shots == 30_000 and ql.load(tmp_path / "run").to_dict() == found.to_dict()
    assert (
        found[2, 0].std_error == found.std_errors[2, 0]
        and json.loads(found.to_json())["values"] == found.values.tolist()
    )
    rows = list(csv.DictReader(io.StringIO(found.to_csv())))
    assert (rows[3]["observable"], float(rows[3]["value"])) == ("'-ZZI", found.values[1, 1])
    assert len(found.plot([0, 0.6, 1.9]).axes[0].containers) == 2
    assert "IIY" in ql.write_report(tmp_path / "run").read_text(encoding="utf-8")
    for state, observable, shape in (
        (states, "IIY", (3,)),
        (states[1], labels, (2,)),
        (states[1], np.eye(8).tolist(), ()),
    ):
        assert np.shape(ql.estimate(state, observable, shots=100, backend="ideal").values) == shape


def test_a_wide_aklt_chain():
    flip = scipy.linalg.expm(1j * np.pi * SPINS[2])
    string = ql.QuditOperator(3, 20, [(1, {2: SPINS[2], 17: SPINS[2]} | dict.fromkeys(range(3, 17), flip))])
    found = ql.estimate(ql.states.aklt_state(20), [bonds(20), string], shots=3000, seed=1)
    assert_right(found, [-4 / 3, -4 / 9])
    assert (found.provenance.settings, found.leaked) == (3, 0)


@pytest.mark.parametrize(("d", "n"), [(2, 2), (3, 2), (4, 2), (2, 30), (3, 7)])
def test_the_fidelity_to_a_stabiliser_state(d, n):
    circuit, angles = ql.QuditCircuit(d, n), np.linspace(0, 1.5, d)
    circuit.fourier(0)
    for k in range(n - 1):
        circuit.controlled_shift(k, k + 1)
    circuit.phase(n - 1, angles)
    found = ql.estimate(ql.State.from_circuit(circuit), ql.states.ghz_state(d, n), shots=3000, seed=1)
    assert_right(found, abs(np.exp(1j * angles).mean()) ** 2)
    assert found.std_errors < 0.04


def test_a_complex_target_from_a_circuit_or_a_vector(rng):
    circuit, rho = random_clifford(3, seed=5).to_circuit(), reference.random_density(8, rng)
    vector = Statevector(circuit).data
    targets = [ql.State.from_circuit(circuit), ql.State.from_vector(vector)]
    found = ql.estimate(ql.State.from_density_matrix(rho), targets, shots=20_000, backend="ideal", seed=1)
    assert_right(found, np.vdot(vector, rho @ vector).real)


def test_pairs_are_taken_only_for_many_terms_that_do_not_commute():
    state = ql.states.cluster_state(2, 8)
    labels = ["IIIIIZXZ", "IIIIZYYZ", *random_pauli_list(8, 2500, seed=1, phase=False).to_labels()]
    vector = Statevector(state.to_circuit())
    found = ql.estimate(state, labels, shots=6000, backend="ideal", seed=1)
    exact = np.array([vector.expectation_value(SparsePauliOp(each)).real for each in labels])
    assert (found.protocol, found.copies) == ("conjugate", 9000) and np.count_nonzero(exact.round()) > 2
    assert np.abs(found.values - exact).max() < 1e-6 and "pairs alone" in found.caveats[0]
    assert ql.estimate(state, labels[:20], dry_run=True).protocol == "single_copy"


def test_pairs_on_a_list_of_qutrit_states(rng):
    vectors = [reference.random_vector(9, rng) for _ in range(2)]
    states = [ql.State.from_vector(each, 3, 2) for each in vectors]
    found = ql.estimate(states, bonds(2), shots=200_000, protocol="conjugate", seed=1)
    assert_right(found, [np.vdot(each, bonds(2).to_matrix() @ each).real for each in vectors])
    assert found.std_errors.max() < 0.1


@pytest.mark.parametrize("twirling", [True, False])
def test_uneven_readout_is_calibrated_on_qutrits(twirling, rng):
    vector = reference.random_vector(9, rng)
    options = {"shots": 30_000, "backend": aer(readout=(0.01, 0.08)), "twirling": twirling, "seed": 1}
    operators = [
        bonds(2),
        ql.QuditOperator(3, 2, [(1, {0: SPINS[2]})]),
        ql.QuditOperator(3, 2, [(1, {1: SPINS[2] ** 2})]),
    ]
    exact = [np.vdot(vector, each.to_matrix() @ vector).real for each in operators]
    found = ql.estimate(ql.State.from_vector(vector, 3, 2), operators, **options)
    assert_right(found, exact)
    assert found.leaked == found.provenance.discarded > 100 and "leaked" in found.caveats[0]
    if not twirling:
        raw = ql.estimate(ql.State.from_vector(vector, 3, 2), operators, mitigate=False, **options)
        assert (abs(raw.values - exact) > 5 * raw.std_errors).any() and (
            raw.std_errors < found.std_errors
        ).all()


def test_every_state_of_a_list_keeps_its_noisy_gates():
    circuits = [QuantumCircuit(1) for _ in range(3)]
    for count, circuit in enumerate(circuits):
        circuit.h(0)
        for _ in range(count):
            circuit.id(0)
    backend = aer(id=pauli_error([("Z", 0.3), ("I", 0.7)]))
    assert_right(
        ql.estimate(list(map(ql.State.from_circuit, circuits)), "X", backend=backend, seed=1), [1, 0.4, 0.16]
    )


def test_a_scan_is_one_job_on_the_same_qubits(ibm):
    circuits, model = [turned(3, angle) for angle in (0, 0.6, 1.9)], SparsePauliOp(["XXI", "IZY"], [1, 0.3])
    states = [ql.State.from_circuit(each, 2, 3) for each in circuits]
    options = {"shots": 3000, "backend": "ibm_fez", "layout": [5, 6, 7], "seed": 1}
    for circuit in ql.estimate(states, model, dry_run=True, **options).circuits():
        assert [circuit.find_bit(step.qubits[0]).index for step in circuit.data if step.clbits] == [5, 6, 7]
        assert circuit.count_ops().get("cz", 0) in (0, 2)
    ibm.hold = True
    pending = ql.estimate(states, model, wait=False, **options)
    ibm.hold = False
    found = ql.resume(pending.folder)
    assert_right(found, [Statevector(each).expectation_value(model).real for each in circuits])
    assert ibm.paid == len(found.provenance.job_ids) == 1


@pytest.mark.parametrize("d", [3, pytest.param(5, marks=slow)])
def test_tiles_on_a_fake_device(d):
    circuit, spins = ql.QuditCircuit(d, 2), ql.spin_matrices(d)
    circuit.x(1)
    model = ql.QuditOperator(d, 2, [(1, {0: s, 1: s}) for s in spins] + [(1, {1: spins[0] @ spins[0]})])
    found = ql.estimate(
        ql.State.from_circuit(circuit), model, backend="fake_boston", pairs_per_shot=3, seed=1
    )
    assert_right(found, model.to_matrix()[d, d].real)
    assert len(found.provenance.tiles) == 3


def test_a_run_with_no_size_fits_the_budget():
    states = [ql.State.from_circuit(turned(2, angle)) for angle in np.linspace(0, 1, 12)]
    forecast = ql.estimate(
        states, "XZ", backend="fake_fez", max_qpu_seconds=8, pairs_per_shot=1, dry_run=True
    )
    assert forecast.within_budget and "shots=" in forecast.sizing


@pytest.mark.parametrize(
    ("observable", "message"),
    [
        ("XYZ", "3 qubit"),
        ("XQ", "no Pauli label"),
        (["XX", "iXZ"], "Observable 1 is not Hermitian"),
        (np.triu(np.ones((4, 4))), "not Hermitian"),
        (np.eye(3), "4×4"),
        (bonds(2), "d = 3, n = 2"),
        (ql.states.random_state(2, n=2, seed=1), "not known to be a stabiliser"),
        ([], "between 1 and"),
    ],
)
def test_bad_observables(observable, message):
    with pytest.raises(ql.InputError, match=message):
        ql.estimate(ql.states.ghz_state(2, 2), observable)
