"""What twirling does to the circuits that IBM's service receives."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from samplomatic import build
from samplomatic.quantum_program import SamplexItem

import qudit_learn as ql
from qudit_learn.backends.ibm.job_limits import count_instructions
from qudit_learn.backends.ibm.twirl_boxes import boxed
from qudit_learn.circuits.assembly import REGISTER, measurement_circuit, prepare_and_measure
from qudit_learn.compiler.twirl import Twirl
from tests import reference
from tests.ibm_execution import run_item
from tests.ibm_server import decode_program

TWIRLED = [Twirl.MEASUREMENT, Twirl.EVERYTHING]


def measured(preparation):
    """The third qubit is an ancilla, which is not read."""
    measurement = measurement_circuit(2, 2)
    measurement.sx(0)
    measurement.cz(0, 1)
    measurement.sx([0, 1])
    measurement.measure([0, 1], [0, 1])
    return prepare_and_measure(preparation, measurement, 2)


def written_for_its_noise():
    circuit = QuantumCircuit(3)
    circuit.sx(range(3))
    circuit.rz(Parameter("a"), 0)
    circuit.barrier()
    for _ in range(5):
        circuit.cz(0, 1)
    for _ in range(7):
        circuit.id(0)
        circuit.x(1)
    circuit.rz(0.3, 1)
    circuit.delay(160, 2)
    circuit.sx(0)
    circuit.rz(0.9, 0)
    circuit.sx(2)
    circuit.rz(0.5, 2)
    circuit.sx(2)
    circuit.cz(1, 2)
    circuit.sx(1)
    return circuit


def frequencies(circuit, twirl, rng, frames, shots):
    template, samplex = build(boxed(circuit, twirl))
    arguments = {"parameter_values": np.array([0.8])} if circuit.parameters else {}
    results = run_item(
        SamplexItem(template, samplex, samplex_arguments=arguments, shape=(frames,)), shots, rng
    )
    flips = results[f"measurement_flips.{REGISTER}"]
    assert flips.any()
    return np.bincount(((results[REGISTER] ^ flips) @ [1, 2]).ravel(), minlength=4) / (frames * shots)


@pytest.mark.parametrize("twirl", TWIRLED)
def test_frames_change_no_outcome(twirl, rng):
    circuit = measured(written_for_its_noise())
    exact = Statevector(circuit.assign_parameters([0.8]).remove_final_measurements(inplace=False))
    found = frequencies(circuit, twirl, rng, 40, 1000)
    assert found == pytest.approx(exact.probabilities([0, 1]), abs=5 * 0.5 / 200)


@pytest.mark.parametrize("twirl", TWIRLED)
def test_each_binding_keeps_its_own_angle(twirl, rng):
    circuit, angles = measured(written_for_its_noise()), np.linspace(0, 3, 12)
    template, samplex = build(boxed(circuit, twirl))
    item = SamplexItem(
        template, samplex, samplex_arguments={"parameter_values": angles[:, None]}, shape=(4, 12)
    )
    results = run_item(item, 2500, rng)
    outcomes = (results[REGISTER] ^ results[f"measurement_flips.{REGISTER}"]) @ [1, 2]
    circuit.remove_final_measurements()
    exact = [Statevector(circuit.assign_parameters([angle])).probabilities([0, 1]) for angle in angles]
    assert (
        np.abs(np.eye(4)[outcomes].mean(axis=(0, 2)) - exact).max()
        < 5 * 0.5 / 100
        < np.ptp(exact, axis=0).max()
    )


def test_twirling_the_measurement_leaves_the_preparation_as_it_is():
    def on_each_qubit(circuit):
        return [
            [(s.name, list(map(str, s.params))) for s in circuit.data if q in s.qubits]
            for q in circuit.qubits
        ]

    preparation = written_for_its_noise().assign_parameters([0.8])
    template, _ = build(boxed(measured(preparation), Twirl.MEASUREMENT))
    for written, sent in zip(on_each_qubit(preparation), on_each_qubit(template), strict=True):
        assert sent[: len(written)] == written and sent[len(written)][0] == "barrier"


def test_twirling_everything_loses_no_gate_that_was_written_for_its_noise():
    circuit = measured(written_for_its_noise())
    template, _ = build(boxed(circuit, Twirl.EVERYTHING))
    counts = template.count_ops()
    assert [counts[name] for name in ("cz", "id", "x", "delay")] == [7, 7, 7, 1]
    busiest = max(
        sum(qubit in s.qubits for s in template.data if s.name != "barrier") for qubit in template.qubits
    )
    assert busiest < count_instructions([circuit], twirling=True, decoupling=False) - 50


def test_gates_on_the_two_sides_of_a_barrier_are_in_different_boxes():
    preparation = QuantumCircuit(3)
    preparation.x(0)
    preparation.barrier()
    preparation.sx(0)
    preparation.cz(1, 2)
    boxes = [set(step.operation.body.count_ops()) for step in boxed(measured(preparation), Twirl.EVERYTHING)]
    assert boxes[:3] == [{"x"}, {"sx", "cz"}, {"sx", "cz"}]


@pytest.mark.parametrize("twirl", TWIRLED)
@pytest.mark.parametrize("kind", ["reset", "measure", "feed-forward"])
def test_preparations_that_are_not_unitary(kind, twirl, rng):
    preparation, plain = QuantumCircuit(3, 0 if kind == "reset" else 1), QuantumCircuit(3)
    preparation.x(0)
    if kind == "reset":
        preparation.reset(0)
    else:
        preparation.measure(0, 0)
        if kind == "measure":
            preparation.x(0)
        else:
            with preparation.if_test((0, 1)):
                preparation.x(0)
    for circuit in (preparation, plain):
        circuit.sx(0)
        circuit.rz(0.6, 0)
    if kind != "reset" and twirl is Twirl.EVERYTHING:
        with pytest.raises(ql.InputError, match="twirling=False"):
            boxed(measured(preparation), twirl)
        return
    exact = Statevector(measured(plain).remove_final_measurements(inplace=False)).probabilities([0, 1])
    assert frequencies(measured(preparation), twirl, rng, 10, 1000) == pytest.approx(exact, abs=5 * 0.5 / 100)


def test_single_copies_send_the_preparation_untwirled_and_decode_the_flips(ibm):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    points, shots = [((1, 1), (0, 0)), ((0, 0), (1, 1))], 2000
    result = ql.learn(
        ql.State.from_circuit(circuit, 2, 2),
        protocol="single_copy",
        points=points,
        shots=shots,
        backend="ibm_fez",
    )
    assert result.values == pytest.approx([1, 1], abs=reference.tolerance(shots))
    names = [step.name for step in decode_program(ibm.jobs[0]).items[0].circuit.data]
    assert names.index("cz") < names.index("barrier")


def test_draws_can_be_twirled(ibm):
    state, shots = ql.states.noisy_signal(3, [1], [2], 0.6), 3000
    record = ql.bell_sample(state, shots=shots, backend="ibm_fez", twirling=True, seed=1)
    exact = ql.estimate_squares(ql.bell_sample(state, shots=10**6, backend="ideal", seed=1)).values
    assert np.abs(ql.estimate_squares(record).values - exact).max() < reference.tolerance(shots, exact.size)
