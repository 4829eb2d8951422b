"""`estimate(extrapolate=…)`, against exact values and against density matrices worked out gate by gate."""

import csv
import io
import json
from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import StatePreparation
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.noise import depolarizing_error

import qudit_learn as ql
from tests import reference
from tests.experiments.estimate.expectation_checks import assert_right, bonds
from tests.misbehaving_samplers import Drifting, FlippingTogether, Misreading
from tests.noisy_aer import aer, noisy_density

slow = pytest.mark.slow
MODEL = SparsePauliOp(["ZZ", "XY", "YX", "II"], [1, 0.7, 0.4, 2])


def entangled(angle=1.1, gates=3):
    circuit = QuantumCircuit(2)
    circuit.u(angle, 0.9, 0.2, 0)
    for _ in range(gates):
        circuit.cx(0, 1)
        circuit.rz(0.2, 1)
    circuit.rx(0.3, 1)
    return circuit


def exact(circuit, observable=MODEL):
    return Statevector(circuit).expectation_value(observable).real


def run(circuits=None, observables=MODEL, error=0.06, **options):
    circuits = entangled() if circuits is None else circuits
    listed = isinstance(circuits, list)
    states = [ql.State.from_circuit(each, 2, 2) for each in (circuits if listed else [circuits])]
    backend = aer(cx=depolarizing_error(error, 2), readout=(0.01, 0.03))
    defaults = {"backend": backend, "extrapolate": True, "shots": 12_000, "seed": 1, "optimize": False}
    return ql.estimate(states if listed else states[0], observables, **defaults | options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("noiseless") / "run"


@pytest.fixture(scope="module")
def scan(folder):
    observables = [MODEL, "ZZ", 3 * np.eye(4)]
    return run([entangled(2.4, 1), entangled()], observables, names=["H", "ZZ", "three"], out=folder)


def test_a_scan_has_the_noiseless_values(scan):
    truth = [[exact(each), exact(each, SparsePauliOp("ZZ")), 3] for each in (entangled(2.4, 1), entangled())]
    assert_right(scan, truth)
    assert scan.consistent and scan.noise_factors == (1, 2, 3) and scan.shots == 24_000
    assert scan.std_errors[1, 1] < 0.06 and not scan.std_errors[:, 2].any()
    assert truth[1][1] - scan.at_noise(1).values[1, 1] > 0.12
    assert scan.error_bound[:, :2] == pytest.approx(2.638 * scan.std_errors[:, :2], rel=1e-3)
    assert "simulated noise" in " ".join(scan[1, 0].caveats)


@pytest.mark.parametrize(("factor", "shots"), [(1, 9600), (2, 9600), (3, 4800)])
def test_the_result_at_one_factor_is_an_ordinary_one(scan, factor, shots):
    found, left = scan.at_noise(factor), 0.94 ** (factor * np.array([1, 3]))
    if factor == 2:  # a lone gate is folded in half of the shots
        left[0] = (0.94 + 0.94**3) / 2
    truth = left * [exact(each, SparsePauliOp("ZZ")) for each in (entangled(2.4, 1), entangled())]
    assert (np.abs(found.values[:, 1] - truth) < 4 * found.std_errors[:, 1]).all()
    assert found.shots == shots and found.noise_factors == (factor,) and found.at_noise(factor) is found
    caveats = " ".join(found.caveats)
    assert "extrapolated" not in caveats and ("was folded" in caveats) == (factor > 1)


def test_a_stored_run_its_exports_and_its_plot(scan, folder):
    stored = json.loads(ql.load(folder).to_json())
    assert stored["values"] == scan.values.tolist() and stored["noise_factors"] == [1, 2, 3]
    last = stored["extrapolated_from"][2]
    assert last["noise_factor"] == 3 and last["values"] == pytest.approx(scan.at_noise(3).values)
    assert scan.to_csv().count("extrapolated;") == 6 and "factors 1, 2, 3" in str(scan)
    axes = scan.plot_extrapolation().axes[0]
    assert [text.get_text() for text in axes.get_legend().get_texts()][3] == "H of state 1"
    drawn = [list(line.get_ydata()) for line in axes.lines]
    assert [scan.values[1, 0]] in drawn and [
        each["values"][1][0] for each in stored["extrapolated_from"]
    ] in drawn


def embedded(matrix, size):
    return np.pad(matrix, (0, size - len(matrix)))


@pytest.mark.parametrize(
    ("d", "n"), [(3, 1), *(pytest.param(*each, marks=slow) for each in [(3, 2), (5, 1), (6, 1)])]
)
def test_the_points_keep_the_leaked_shots(d, n, rng):
    size, vector = 2 ** (d - 1).bit_length(), reference.random_vector(d**n, rng)
    circuit = QuantumCircuit(n * (d - 1).bit_length())
    circuit.append(StatePreparation(np.pad(vector.reshape([d] * n), (0, size - d)).ravel()), circuit.qubits)
    circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)
    circuit.cx(0, 1), circuit.cx(0, 1)
    error = depolarizing_error(rate := 0.2 / circuit.count_ops()["cx"], 2)
    heavy, spin = np.diag(np.arange(d) + 3.0), ql.spin_matrices(d)[1] + 2 * np.eye(d)
    products = [{0: heavy}, dict(enumerate([spin, heavy][:n]))]
    operators = [ql.QuditOperator(d, n, [(1, each)]) for each in products]
    backend = aer(cx=error, readout=(0.02, 0.05))
    options = {"backend": backend, "extrapolate": [1, 3], "shots": 24_000, "seed": 1, "optimize": False}
    found = ql.estimate(ql.State.from_circuit(circuit, d, n), operators, **options)
    assert_right(found, [np.vdot(vector, each.to_matrix() @ vector).real for each in operators])
    assert found.leaked > 500 and found.provenance.discarded == 0 and "were kept" in " ".join(found.caveats)
    # A term is 0 on the unused levels of its own qudits. How the identity is split off is ours to choose.
    rho = noisy_density(circuit, {"cx": depolarizing_error(1 - (1 - rate) ** 3, 2)})
    parts = [embedded(heavy, size), *[np.eye(size)] * (n - 1)]
    point = found.to_dict()["extrapolated_from"][1]
    assert (
        abs(point["values"][0] - np.trace(reduce(np.kron, parts[::-1]) @ rho).real)
        < 4 * point["std_errors"][0]
    )
    assert found.at_noise(3).values[0] - point["values"][0] > 6 * point["std_errors"][0]
    assert found._scan.points.offset[0] == pytest.approx(heavy.trace() / size)


@slow
def test_pooled_runs_are_extrapolated_once(scan, folder, tmp_path):
    circuits, observables = [entangled(2.4, 1), entangled()], [MODEL, "ZZ", 3 * np.eye(4)]
    other = run(circuits, observables, seed=2, shots=4000, out=tmp_path / "b")
    pooled = ql.analyze([folder, tmp_path / "b"])
    points = [
        np.array([at["values"] for at in each.to_dict()["extrapolated_from"]])
        for each in (pooled, scan, other)
    ]
    assert points[0] == pytest.approx(0.75 * points[1] + 0.25 * points[2])
    assert pooled.consistent
    errors = [
        np.array(each.to_dict()["extrapolated_from"][0]["std_errors"]) for each in (pooled, scan, other)
    ]
    assert errors[0] == pytest.approx(np.hypot(0.75 * errors[1], 0.25 * errors[2]))
    assert abs(pooled.values[1, 0] - exact(entangled())) < 4 * pooled.std_errors[1, 0]
    assert pooled.at_noise(3).shots == 6400 and pooled.at_noise(3).noise_factors == (3,)
    for name, factors in (("c", [1, 3]), ("d", False)):
        run(circuits, observables, seed=3, shots=200, extrapolate=factors, out=tmp_path / name)
        with pytest.raises(ql.InputError, match="differ in the noise factors"):
            ql.analyze([folder, tmp_path / name])


def test_a_value_that_is_too_far_gone_is_withheld_everywhere():
    found = run(observables=["ZZ", "II"], error=0.4, shots=20_000)
    assert np.isnan(found.values[0]) and found.values[1] == 1 and found.consistent
    assert (
        "For ZZ, noise has left too little" in found.caveats[0]
        and "nan" in str(found)
        and "nan" in str(found[0])
    )
    assert found.to_dict()["values"] == [None, 1] and json.loads(found.to_json())["std_errors"] == [None, 0]
    assert next(csv.DictReader(io.StringIO(found.to_csv())))["value"] == ""
    assert "1 too far gone" in found.plot().axes[0].get_title()


@slow
def test_terms_that_were_left_out_stay_in_the_error():
    state = ql.states.random_state(2, n=3, seed=1)
    options = {
        "backend": aer(cx=depolarizing_error(0.001, 2)),
        "shots": 160,
        "extrapolate": [1, 3],
        "seed": 1,
    }
    found = ql.estimate(state, state.density_matrix(), **options)
    assert "The lightest" in " ".join(found.caveats) and found.protocol == "single_copy"
    assert found.std_errors > found._scan.points.bias.item() > 0.02


def test_with_no_noise_the_values_are_the_ordinary_ones(caplog):
    found, plain = (run(backend="ideal", optimize=None, extrapolate=each) for each in (True, False))
    assert "no noise to extrapolate" in caplog.text
    assert found.values == plain.values and found.noise_factors == (1,) and found.at_noise(1) is found
    with pytest.raises(ql.InputError, match="Nothing was extrapolated"):
        found.plot_extrapolation()
    with pytest.raises(ql.InputError, match="at the noise factor 2"):
        found.at_noise(2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"extrapolate": [0.5, 1]}, "only add noise"),
        ({"extrapolate": [1, 3, 3]}, "repeat"),
        ({"extrapolate": [1]}, "from 2 to"),
        ({"extrapolate": "yes"}, "True, False or a list"),
        ({"protocol": "conjugate"}, "needs single copies"),
        ({"shots": 8}, "Give more shots"),
    ],
)
def test_bad_arguments_leave_nothing_behind(options, words, tmp_path):
    with pytest.raises(ql.InputError, match=words):
        run(out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_feed_forward_cannot_be_folded(tmp_path):
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    with pytest.raises(ql.InputError, match="cannot be run backwards"):
        run(circuit, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@slow
def test_unlike_foldings_on_a_steady_device_are_not_taken_for_drift():
    # At a factor of 2 the single gate is folded in one draw and not in the other.
    steady = Misreading(simulator=aer(cx=depolarizing_error(0.1, 2)))
    assert run(entangled(2.4, 1), "ZZ", backend=steady, mitigate=False, shots=10_000).consistent


@slow
def test_a_drift_is_found_and_correlated_errors_stay_in_the_error():
    simulator = aer(cx=depolarizing_error(0.02, 2))
    drifted = run(
        observables="ZZ",
        backend=Drifting(5000, after=0.15, simulator=simulator),
        mitigate=False,
        shots=10_000,
    )
    assert not drifted.consistent and "early shots" in drifted.caveats[0]
    options = {
        "backend": FlippingTogether(simulator=simulator),
        "extrapolate": True,
        "shots": 20_000,
        "seed": 1,
    }
    found = ql.estimate(ql.states.ghz_state(2, 2), "ZZ", **options)
    assert (
        "several qudits together" in " ".join(found.caveats) and 0.05 < found.values - 1 < found.error_bound
    )


@slow
def test_a_fidelity_from_some_stabilisers():
    ghz, backend = ql.states.ghz_state(2, 6), aer(cx=depolarizing_error(0.04, 2))
    found = ql.estimate(ghz, ghz, backend=backend, extrapolate=[1, 3], shots=900, seed=1, mitigate=False)
    assert_right(found, 1)
    assert found.std_errors < 0.1 and found.at_noise(1).values < 0.9


@slow
def test_a_chain_on_a_fake_device_with_its_report(tmp_path):
    options = {
        "backend": "fake_fez",
        "extrapolate": True,
        "shots": 60_000,
        "seed": 1,
        "out": tmp_path / "run",
    }
    found = ql.estimate(ql.states.aklt_state(4), bonds(4), **options)
    assert_right(found, -4 / 3)
    raw = found.at_noise(1)
    assert found.std_errors < 0.04 and raw.values + 4 / 3 > 5 * raw.std_errors
    assert "the curves to no noise" in ql.write_report(tmp_path / "run").read_text()


@slow
def test_a_dry_run_says_how_deep_the_circuit_is_and_fits_the_budget():
    options = {"backend": "fake_fez", "dry_run": True, "shots": None, "pairs_per_shot": 1}
    assert "shallow enough" in run(**options).caveats[-1]
    assert "too deep to extrapolate" in run(entangled(gates=600), **options).caveats[-1]
    forecast = run(max_qpu_seconds=5, **options)
    assert forecast.within_budget and "shots=" in forecast.sizing


@slow
def test_all_factors_of_a_scan_are_one_job_that_can_be_resumed(ibm):
    circuits = [entangled(2.4, 1), entangled()]
    ibm.hold = True
    pending = run(circuits, backend="ibm_fez", wait=False, shots=4000)
    ibm.hold = False
    found = ql.resume(pending.folder)
    assert_right(found, list(map(exact, circuits)))
    assert ibm.paid == len(found.provenance.job_ids) == 1 and found.noise_factors == (1, 2, 3)


@slow
def test_the_command(cli, tmp_path):
    (tmp_path / "bell.qasm").write_text(
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0],q[1];'
    )
    words = ("estimate", "bell.qasm", "-o", "XX", "--backend", "fake_fez", "--seed", 1, "--json")
    for flags, factors in ((["--extrapolate"], [1, 2, 3]), (["--noise-factors", "1,3"], [1, 3])):
        code, printed, errors = cli(*words, *flags)
        assert code == 0, errors
        found = json.loads(printed)
        assert found["noise_factors"] == factors and abs(found["values"][0] - 1) < 4 * found["std_errors"][0]
    code, _, errors = cli(*words, "--noise-factors", "1,x")
    assert code and "--noise-factors" in errors
