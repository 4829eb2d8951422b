"""A rehearsal's noise, against a density matrix that is worked out apart from the package."""

from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Parameter, library
from qiskit.quantum_info import DensityMatrix, Kraus, pauli_basis
from qiskit.transpiler import InstructionProperties, Target
from qiskit_ibm_runtime import QiskitRuntimeService

from benchmarks.device_reference import prepared_state, record_of
from qudit_learn.backends.resolve import fake_device
from qudit_learn.circuits.assembly import BOUNDARY
from qudit_learn.compiler.lattice.chip import Chip, recorded_chip
from qudit_learn.compiler.lattice.device_record import DeviceRecord
from qudit_learn.compiler.twirl import Twirl
from qudit_learn.requests.bindings import Bindings, Column
from qudit_learn.simulation import noisy_chip as noise
from qudit_learn.simulation.methods.fused_gates import GateList
from qudit_learn.simulation.methods.matrix_product import MatrixProduct
from qudit_learn.simulation.methods.method import Load

QUBITS, SCALE = [0, 1, 2], 4
SHOTS = {"density": 400_000, "statevectors": 100_000, "aer": 6000, "chain": 1000}


def sampled(kind, chip, circuit, twirl, rng, monkeypatch, values=None):
    shots, qubits = SHOTS[kind], list(range(circuit.num_qubits))
    if kind == "aer":
        monkeypatch.setattr(noise, "is_dynamic", lambda circuit: True)
    if kind == "chain":
        monkeypatch.setattr(
            noise,
            "pauli_method",
            lambda part, bits, errors, load: MatrixProduct(GateList.of(part, bits, errors), load),
        )
    load = Load(shots, 1, drawn=kind in ("statevectors", "chain"))
    method = noise.noisy_method(chip, qubits, circuit, len(qubits), load, twirl)
    columns = {name: Column(np.array([x]), np.zeros(shots, dtype=int)) for name, x in (values or {}).items()}
    bits = method.sample(Bindings(shots, columns), rng, lambda done: None)
    return np.bincount(bits @ 2 ** np.arange(len(qubits)), minlength=2 ** len(qubits))


def p_value(counts, chances):
    return scipy.stats.chisquare(counts, chances / chances.sum() * counts.sum()).pvalue


def preparation(chip):
    """It waits in a superposition, so that ZZ shows, and then in an excited state, so that decay does."""
    circuit, gate = QuantumCircuit(3, 3), "cz" if "cz" in chip.target else "ecr"
    pairs = [pair for pair in chip.target[gate] if set(pair) <= set(QUBITS)]
    circuit.sx(QUBITS)
    circuit.delay(0.4 if gate == "ecr" else 6, QUBITS, unit="us")
    for pair in pairs * 2:
        circuit.rz(0.7, pair[0])
        circuit.sx(pair[0])
        getattr(circuit, gate)(*pair)
    circuit.sx(QUBITS)
    circuit.x(0)
    for _ in range(20):
        circuit.id(0)
    circuit.delay(5, 1, unit="us")
    return circuit


def expected(device, circuit, twirl):
    rho, record = (
        prepared_state(device, circuit, QUBITS, twirl is Twirl.EVERYTHING, SCALE),
        record_of(device, SCALE),
    )
    flips = np.array([record.misreading(qubit) for qubit in reversed(QUBITS)])
    if twirl is not Twirl.NOTHING:
        flips = flips.mean(axis=1, keepdims=True).repeat(2, axis=1)
    return reduce(np.kron, [[[1 - up, down], [up, 1 - down]] for up, down in flips]) @ rho.diagonal().real


@pytest.mark.parametrize("twirl", Twirl)
@pytest.mark.parametrize("device", ["fake_boston", "fake_sherbrooke"])
@pytest.mark.parametrize("kind", ["density", pytest.param("aer", marks=pytest.mark.slow)])
def test_exact_methods_twirl_what_is_covered_and_nothing_else(kind, device, twirl, rng, monkeypatch):
    chip = recorded_chip(fake_device(device), SCALE)
    circuit = preparation(chip)
    exact = {each: expected(device, circuit, each) for each in Twirl}
    circuit.barrier(label=BOUNDARY)
    circuit.measure(QUBITS, QUBITS)
    counts = sampled(kind, chip, circuit, twirl, rng, monkeypatch)
    assert p_value(counts, exact.pop(twirl)) > 1e-4
    assert kind == "aer" or max(p_value(counts, other) for other in exact.values()) < 1e-6


@pytest.mark.parametrize("kind", ["statevectors", pytest.param("chain", marks=pytest.mark.slow)])
def test_wide_methods_take_the_twirled_form(kind, rng, monkeypatch):
    chip = recorded_chip(fake_device("fake_boston"), SCALE)
    circuit = preparation(chip)
    circuit.data = [step for step in circuit.data if step.name != "delay"]
    exact = expected("fake_boston", circuit, Twirl.EVERYTHING)
    circuit.barrier(label=BOUNDARY)
    circuit.measure(QUBITS, QUBITS)
    assert p_value(sampled(kind, chip, circuit, Twirl.EVERYTHING, rng, monkeypatch), exact) > 1e-4


def test_wide_methods_dephase_each_qubit_by_its_zz(rng, monkeypatch):
    chip, circuit = recorded_chip(fake_device("fake_sherbrooke"), SCALE), QuantumCircuit(3, 3)
    circuit.sx(QUBITS)
    circuit.delay(0.5, QUBITS, unit="us")
    circuit.sx(QUBITS)
    exact = expected("fake_sherbrooke", circuit, Twirl.EVERYTHING)
    circuit.barrier(label=BOUNDARY)
    circuit.measure(QUBITS, QUBITS)
    counts = sampled("statevectors", chip, circuit, Twirl.EVERYTHING, rng, monkeypatch)
    ones = np.arange(8) >> np.arange(3)[:, None] & 1
    assert ones @ counts / counts.sum() == pytest.approx(ones @ exact, abs=5 * 0.5 / counts.sum() ** 0.5)


@pytest.mark.parametrize("twirl", [Twirl.NOTHING, Twirl.MEASUREMENT])
def test_wide_methods_keep_uneven_readout_unless_it_is_twirled(twirl, rng, monkeypatch):
    circuit = QuantumCircuit(3, 3)
    exact = expected("fake_boston", circuit, twirl)
    circuit.barrier(label=BOUNDARY)
    circuit.measure(QUBITS, QUBITS)
    chip = recorded_chip(fake_device("fake_boston"), SCALE)
    counts = sampled("statevectors", chip, circuit, twirl, rng, monkeypatch)
    assert counts[0] / counts.sum() == pytest.approx(exact[0], abs=5 * ((1 - exact[0]) / counts.sum()) ** 0.5)


def test_a_real_device_reads_the_same_record_as_its_fake(ibm):
    real, fake = Chip(QiskitRuntimeService().backend("ibm_sherbrooke")), Chip(fake_device("fake_sherbrooke"))
    assert real.static_zz == fake.static_zz
    assert fake.static_zz == pytest.approx(
        {(a, b): x for a, b in fake.lattice["edges"] if (x := record_of("fake_sherbrooke").zz(a, b))}
    )
    assert real.layered == fake.layered == pytest.approx(record_of("fake_sherbrooke").layered)
    assert np.array_equal(real.misreading, fake.misreading)
    assert fake.coupler[0, 1] == pytest.approx(-np.log1p(-fake.layered * fake.target["ecr"][1, 0].error))


def test_a_name_that_two_couplers_could_have_goes_to_the_one_with_no_other():
    entries = [
        SimpleNamespace(name=f"zz_{name}", unit="kHz", value=x) for name, x in (("1112", 1), ("2111", 2))
    ]
    record = DeviceRecord(SimpleNamespace(properties=lambda: SimpleNamespace(general=entries)))
    assert record.static_zz([(2, 111), (11, 12)]) == {(11, 12): 1000, (2, 111): 2000}


@pytest.mark.parametrize("everywhere", [False, True], ids=["listed", "global"])
@pytest.mark.parametrize(
    "kind", ["density", "statevectors", "aer", pytest.param("chain", marks=pytest.mark.slow)]
)
def test_chips_with_other_gates(kind, everywhere, rng, monkeypatch):
    a, b, c = map(Parameter, "abc")
    gates = [library.RXGate(a), library.RYGate(a), library.RGate(a, b), library.UGate(a, b, c)]
    gates += [library.RZZGate(a), library.RXXGate(a)]
    target, figures = Target(num_qubits=2), InstructionProperties(duration=1e-7, error=0.02)
    for gate in gates:
        places = [None] if everywhere else [(0,), (1,)] if gate.num_qubits == 1 else [(1, 0)]
        target.add_instruction(gate, dict.fromkeys(places, figures))
    target.add_instruction(Measure())
    chip = Chip(SimpleNamespace(name="ions", target=target), 2)
    assert list(chip.graph.edge_list()) == [(0, 1)] and chip.lattice["edges"] == [[0, 1]]
    assert chip.seconds("cz", (0, 1)) == chip.seconds("sx", (0,)) == 1e-7 and chip.single.all()
    assert chip.restricted([1, 0]).instruction_supported("rxx", (0, 1))

    circuit, values = QuantumCircuit(2, 2), {"a": 0.9, "b": 2.1, "c": -0.6}
    for index in (0, 1, 4, 2, 5, 3):
        circuit.append(gates[index], [1, 0] if index > 3 else [index % 2])
    rho = DensityMatrix.from_label("00")
    for step in circuit.assign_parameters(values).data:
        on, size = [circuit.find_bit(qubit).index for qubit in step.qubits], 2 ** len(step.qubits)
        rho, share = rho.evolve(step.operation, on), 0.04 * size / (size - 1)
        forgotten = rho.evolve(Kraus([each.to_matrix() / size for each in pauli_basis(len(on))]), on)
        rho = (1 - share) * rho + share * forgotten
    circuit.measure([0, 1], [0, 1])
    chip.check(circuit, [0, 1])
    counts = sampled(kind, chip, circuit, Twirl.NOTHING, rng, monkeypatch, values)
    assert p_value(counts, rho.probabilities()) > 1e-4
