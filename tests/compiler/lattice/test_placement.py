"""The user's preparation stays on its qubits and as it was written, and our routing stays out of it."""

from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import ECRGate, RXGate, RXXGate, RZGate, RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, InstructionProperties, Target

import qudit_learn as ql
from qudit_learn.backends.resolve import fake_device
from qudit_learn.records.folder import RunFolder
from tests import reference

DRY = {"backend": "fake_boston", "dry_run": True, "twirling": False, "dynamical_decoupling": False}


def chain(n):
    """Complex, asymmetric and entangled."""
    circuit = QuantumCircuit(n)
    circuit.ry(1.1, 0)
    for k in range(n - 1):
        circuit.cx(k, k + 1)
        circuit.rx(0.3 + 0.2 * k, k + 1)
    circuit.t(0)
    return circuit


def state_of(circuit, **options):
    return ql.State.from_circuit(circuit, 2, len(options.get("qubits", circuit.qubits)), **options)


def preparation(forecast):
    """The steps of the data's circuit before its boundary, as (name, physical qubits)."""
    circuit, steps, measuring = forecast.circuits()[0], [], set()
    assert circuit.name == "data"
    for step in circuit.data:
        on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        if step.label == "measurement":
            measuring.update(on)
        elif measuring.isdisjoint(on):
            steps.append((step.name, on))
    return steps


def couplers(forecast):
    return Counter(frozenset(on) for name, on in preparation(forecast) if len(on) == 2 and name != "barrier")


def assert_learned(result, circuit):
    vector = Statevector(circuit).data
    exact = reference.amplitudes(np.outer(vector, vector.conj()), 2, circuit.num_qubits)
    assert (np.abs(result.values - exact) <= result.error_bound + 0.03).all()
    assert result.error_bound.max() < 0.3


def stored_qubits(folder):
    run = RunFolder(folder)
    return [measured.info["qubits"][0] for measured in run.read_rounds(run.read_manifest())]


@pytest.mark.parametrize("n", [2, 3, 4])
def test_no_swap_of_ours_lies_in_the_preparation(n):
    gates = couplers(ql.learn(state_of(chain(n)), shots=5000, signs=False, **DRY))
    assert sorted(gates.values()) == [1] * 2 * (n - 1)


@pytest.mark.parametrize("layout", [[5, 4, 3], [[5, 4, 3], [16, 23, 22]], None])
def test_every_round_is_on_the_same_qubits(layout, tmp_path):
    result = ql.learn(state_of(chain(3)), backend="fake_boston", layout=layout, seed=1, out=tmp_path)
    first, second = map(list, result.provenance.qubits)
    assert stored_qubits(tmp_path) == [first] * 2
    assert layout in (None, first, [first, second])
    assert_learned(result, chain(3))
    assert str(first) in str(result) and str(first) in ql.write_report(tmp_path).read_text()


def test_a_run_that_starts_with_single_copies_leaves_room_for_its_pairs(tmp_path):
    options = {"copies": 40_000, "backend": "fake_boston", "pairs_per_shot": 3}
    fit = ql.reconstruct(state_of(chain(2)), seed=1, out=tmp_path, **options)
    first, second = stored_qubits(tmp_path)
    assert first == second and fit.protocol == "conjugate"
    assert not any("other qubits" in caveat for caveat in fit.caveats)


def test_a_layout_counts_the_qubits_of_the_users_circuit():
    found = ql.detect(state_of(chain(3), qubits=[2, 0]), shots=100, backend="fake_boston", layout=[3, 4, 5])
    assert found.provenance.qubits[0] == (5, 3)


@pytest.mark.parametrize("form", ["transpiled", "file"])
def test_a_circuit_on_physical_qubits_keeps_them(form, tmp_path, caplog):
    if form == "file":
        (path := tmp_path / "a.qasm").write_text(
            'OPENQASM 3; include "stdgates.inc"; h $42; cx $42, $41; s $41;'
        )
        state, circuit = ql.State.load(path, 2, 2, qubits=[42, 41]), QuantumCircuit(2)
        circuit.h(0)
        circuit.cx(0, 1)
        circuit.s(1)
    else:
        circuit = chain(2)
        state = ql.State.from_circuit(
            transpile(circuit, fake_device("fake_boston"), initial_layout=[42, 41]), 2, 2
        )
    result = ql.learn(state, backend="fake_boston", pairs_per_shot="auto", seed=1, out=tmp_path / "run")
    assert stored_qubits(tmp_path / "run") == [[42, 41]] * 2
    assert_learned(result, circuit)
    small = GenericBackendV2(5, coupling_map=CouplingMap.from_line(5), seed=1)
    assert ql.learn(state, backend=small, dry_run=True).rounds
    assert "has no qubit 42" in caplog.text


def test_uncoupled_qubits_get_swaps_with_a_notice(caplog):
    result = ql.learn(state_of(chain(2)), backend="fake_boston", layout=[3, 5], seed=1)
    assert "Qubits 3 and 5 share a gate but no working coupler" in caplog.text
    assert_learned(result, chain(2))


def test_qubits_that_hem_each_other_in_are_measured_together():
    circuit = QuantumCircuit(3)
    for k in range(3):
        circuit.u(0.4 + k, 0.3, 0.1 * k, k)
    assert_learned(ql.learn(state_of(circuit), backend="fake_boston", layout=[0, 1, 2], seed=1), circuit)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ([3, 3], "qubit 3 is given twice"),
        ([[3, 4], [4, 5]], "qubit 4 is given twice"),
        ([3, 200], "no qubit 200. Choose among 0 to 155"),
        ([3, -1], "no qubit -1"),
        ([3], "preparation has 2. Add a place for its qubit 1"),
        ([3, 4, 5], "Leave out qubit 5"),
        ([], "preparation has 2"),
        ([3, [4]], "layout takes"),
        ("3,4", "layout takes"),
    ],
)
def test_a_bad_layout_names_the_qubit_and_the_fix(layout, message):
    with pytest.raises(ql.InputError, match=message):
        ql.learn(state_of(chain(2)), layout=layout, **DRY)


def test_a_layout_from_a_flag_or_a_profile(cli, tmp_path):
    (tmp_path / "a.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0],q[1];')
    (tmp_path / "here.toml").write_text(
        'backend = "fake_boston"\nlayout = [[3, 4], [6, 5]]\noptimize = false'
    )
    for options in (["here.toml"], ["fake_boston", "--layout", "3,4:6,5", "--no-optimize"]):
        code, out, _ = cli("detect", "a.qasm", "--shots", 200, "--backend", *options)
        assert (code, "qubits [3, 4], and the second copy on [6, 5]" in out) == (0, True)


@pytest.mark.parametrize("device", ["fake_boston", "fake_sherbrooke"])
def test_a_ladder_is_kept_without_optimising_or_behind_barriers(device):
    def ladder(barriers):
        circuit = QuantumCircuit(2)
        circuit.h([0, 1])
        circuit.id(0)
        for _ in range(21):
            circuit.cz(0, 1)
            if barriers:
                circuit.barrier()
        return state_of(circuit)

    def run(state, **options):
        return ql.bell_sample(state, shots=100, **DRY | {"backend": device}, **options)

    assert list(couplers(run(ladder(False))).values()) == [1, 1]
    assert list(couplers(run(ladder(True))).values()) == [21, 21]
    assert list(couplers(written := run(ladder(False), optimize=False)).values()) == [21, 21]
    assert [name for name, _ in preparation(written)].count("id") == 2


@pytest.mark.slow
def test_copies_too_wide_to_lie_side_by_side_say_what_is_charged(tmp_path):
    points = ql.local_points(2, 12)
    result = ql.learn(
        state_of(chain(12)), shots=300, points=points, backend="fake_boston", seed=1, out=tmp_path
    )
    assert any("interleaved" in caveat and "charged to the state" in caveat for caveat in result.caveats)
    assert len(set(map(tuple, stored_qubits(tmp_path)))) == 1


@pytest.mark.parametrize(
    "gate", [RZZGate(Parameter("t")), RXXGate(Parameter("t")), ECRGate()], ids=lambda gate: gate.name
)
@pytest.mark.parametrize("error", [None, 0.002])
def test_other_two_qubit_gates(gate, error):
    target, angle = Target(num_qubits=5), Parameter("a")
    properties = InstructionProperties(duration=1e-7, error=error) if error else None
    for one in (RXGate(angle), RZGate(angle), Measure()):
        target.add_instruction(one, {(k,): properties for k in range(5)})
    target.add_instruction(gate, {(k, k + 1): properties for k in range(4)})
    backend = GenericBackendV2(5, noise_info=False)
    backend._target = target
    result = ql.learn(state_of(chain(2)), backend=backend, seed=1)
    assert result.provenance.origin.noiseless == (error is None)
    assert_learned(result, chain(2))


@pytest.mark.parametrize(
    ("d", "rank", "protocol"), [(2, 1, "conjugate"), (4, 1, "conjugate"), (4, 4, "single_copy")]
)
def test_a_dry_run_forecasts_the_protocol_that_the_run_takes(d, rank, protocol, tmp_path):
    state = ql.states.random_state(d, rank=rank, seed=3)
    options = {"copies": 20_000, "backend": "fake_boston" if rank == 1 else "aer", "seed": 1}
    forecast, fit = (
        ql.reconstruct(state, dry_run=True, **options),
        ql.reconstruct(state, out=tmp_path, **options),
    )
    assert forecast.protocol == fit.protocol == fit.to_dict()["protocol"] == protocol
    assert ("Bell" in forecast.rounds[1].purpose) == (protocol == "conjugate")
    assert ql.load(tmp_path).fidelity() == fit.fidelity() == fit.fidelity(state)
    page = ql.write_report(tmp_path).read_text()
    assert f"Protocol: {protocol}" in page and f"meant: {fit.fidelity().value:.4f}" in page


ON_IBM = {"shots": 20_000, "backend": "ibm_fez", "twirling": False, "seed": 1, "out": "run"}


def test_a_resumed_run_keeps_its_qubits_though_better_ones_turn_up(ibm):
    ibm.hold, device = True, ibm.devices["ibm_fez"]
    ql.learn(state_of(chain(2)), wait=False, **ON_IBM)
    (first,) = ql.learn(state_of(chain(2)), dry_run=True, **ON_IBM | {"out": None}).rounds[1].tiles
    for entries in device._entries(first):
        device._set(entries, "gate_error", 0.1)
    ibm.hold = False
    result = ql.resume("run")
    assert [sorted(each) for each in stored_qubits("run")] == [sorted(first)] * 2
    assert not any("stopped working" in caveat for caveat in result.caveats)


@pytest.mark.parametrize("layout", [None, [3, 4]])
def test_a_qubit_that_dies_between_rounds_is_named(ibm, layout):
    (qubits,) = ql.learn(state_of(chain(2)), dry_run=True, layout=layout, **ON_IBM).rounds[1].tiles
    ibm.fault("GET /jobs/job-0/results", 429, action=lambda: ibm.devices["ibm_fez"].break_qubit(qubits[0]))
    if layout:
        with pytest.raises(ql.InputError, match=r"Qubit 3 of ibm_fez.*stopped working"):
            ql.learn(state_of(chain(2)), layout=layout, **ON_IBM)
        with pytest.raises(ql.InputError, match="qubit 3 of ibm_fez does not work"):
            ql.learn(state_of(chain(2)), layout=layout, **ON_IBM | {"out": None})
        assert len(ibm.jobs) == 1
    else:
        ql.learn(state_of(chain(2)), **ON_IBM)
        assert any(
            f"Qubit {qubits[0]} stopped working" in each and "mixture" in each
            for each in ql.load("run").caveats
        )
