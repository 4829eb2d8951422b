"""Twirling on users' samplers: in the Aer model itself, and by real frames."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate, RZZGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, Operator
from qiskit_aer.noise import amplitude_damping_error, coherent_unitary_error, pauli_error

import qudit_learn as ql
from qudit_learn.circuits.assembly import measurement_circuit
from qudit_learn.compiler.twirl import Twirl
from qudit_learn.simulation.pauli_frames import STRATA, Frames
from tests import reference
from tests.noisy_aer import Subclassed, Unseen, aer, measured, noisy_density

NATIVE = ("rz", "sx", "x", "cz")
SHOTS = 20_000
KINDS = pytest.mark.parametrize(
    "wrap",
    [lambda same: same, Subclassed.from_backend, Unseen],
    ids=["model", "local frames", "remote frames"],
)


def zz(angle):
    return coherent_unitary_error(RZZGate(angle).to_matrix())


def entangled():
    circuit = QuantumCircuit(2)
    circuit.u(1.1, 0.7, 0, 0)
    circuit.u(1.9, -0.4, 0, 1)
    circuit.cz(0, 1)
    circuit.u(0.5, 0.3, 1.2, 0)
    return circuit


def distance(found, rho, power):
    return np.abs(found - reference.amplitudes(rho, 2, len(rho).bit_length() - 1) ** power).max()


def framed_copies(circuit, rng):
    frames = Frames(None, circuit, Twirl.EVERYTHING)
    return list(map(frames.circuit, frames.draw(16, rng)[0]))


def test_frames_leave_the_unitary_and_meet_each_pauli_equally_often(rng):
    circuit = measurement_circuit(3, 1).compose(random_circuit(3, 12, max_operands=2, seed=3))
    framed = framed_copies(circuit, rng)
    assert all(Operator(each).equiv(Operator(circuit)) for each in framed)
    for gate in ("cz", "cx", "ecr", "rzz", "rxx"):
        circuit = measurement_circuit(2, 1)
        getattr(circuit, gate)(*[np.pi / 2] * (gate[0] == "r"), 0, 1)
        framed = framed_copies(circuit, rng)
        assert len({str(each.data) for each in framed}) == 16


def test_the_first_copy_is_twirled_only_among_pairs():
    circuit = QuantumCircuit(1)
    circuit.u(1.1, 0.7, 0, 0)
    circuit.id(0)
    turn, flip = coherent_unitary_error(RXGate(0.8).to_matrix()), np.sin(0.4) ** 2
    twirled = noisy_density(circuit, {"id": pauli_error([("X", flip), ("I", 1 - flip)])})
    state, tolerance = ql.State.from_circuit(circuit), reference.tolerance(SHOTS, 4)
    assert distance(measured(state, aer(id=turn), SHOTS, True)[0], twirled, 2) < tolerance
    assert distance(measured(state, aer(id=turn), SHOTS, True, twirling=False)[0], twirled, 2) > tolerance
    for backend in (aer(id=turn), Subclassed.from_backend(aer(id=turn))):
        found, info = measured(state, backend, SHOTS, False)
        assert info["twirl"] == "measurement"
        assert distance(found, noisy_density(circuit, {"id": turn}), 1) < tolerance


@KINDS
def test_a_coherent_error_in_the_preparation_becomes_a_pauli_channel(wrap):
    flip = np.sin(0.3) ** 2
    twirled = noisy_density(entangled(), {"cz": pauli_error([("ZZ", flip), ("II", 1 - flip)])})
    backend = wrap(aer(("u", "cx", "cz"), cz=zz(0.6)))  # the measurement has cx alone
    found, _ = measured(ql.State.from_circuit(entangled(), 2, 2), backend, SHOTS, True)
    residual = np.sin(0.6) ** 2 / np.sqrt(STRATA)  # of the second order, which finitely many frames leave
    assert distance(found, twirled, 2) < reference.tolerance(SHOTS, 16) + residual
    plain, _ = measured(ql.State.from_circuit(entangled(), 2, 2), backend, SHOTS, True, twirling=False)
    assert distance(plain, twirled, 2) > reference.tolerance(SHOTS, 16) + residual


@KINDS
def test_readout_is_made_even(wrap):
    circuit = QuantumCircuit(1)
    circuit.u(1.1, 0.7, 0, 0)
    found, _ = measured(ql.State.from_circuit(circuit), wrap(aer(readout=(0, 0.3))), SHOTS, False)
    assert distance(found, 0.7 * DensityMatrix(circuit).data + 0.15 * np.eye(2), 1) < reference.tolerance(
        SHOTS, 4
    )


def test_frames_add_no_noise_on_aer():
    backend = Subclassed.from_backend(aer(("u", "cx", "cz"), x=amplitude_damping_error(0.5)))
    found, _ = measured(ql.State.from_circuit(entangled(), 2, 2), backend, SHOTS, True)
    assert distance(found, DensityMatrix(entangled()).data, 2) < reference.tolerance(SHOTS, 16)


def test_the_preparations_own_readout_is_left_as_it_is():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)  # never misread, unless it is twirled
    with circuit.if_test((0, 1)):
        circuit.x(0)
    found, _ = measured(ql.State.from_circuit(circuit), aer(readout=(0, 0.3)), 4000, False)
    assert abs(found[0, 1] - 0.7) < 5 / np.sqrt(4000)


@pytest.mark.slow
@KINDS
def test_a_ghz_state_under_uneven_readout(wrap):
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx([0, 1], [1, 2])
    state = ql.State.from_circuit(circuit, 2, 3)
    backend = wrap(aer(readout=(0.005, 0.03)))
    fit = ql.reconstruct(state, copies=60_000, protocol="conjugate", mitigate=True, backend=backend, seed=1)
    fidelity = fit.fidelity(state)
    assert 1 - fidelity.value < max(fidelity.error_bound, 0.01)


@pytest.mark.slow
def test_single_copies_under_a_zz_rotation_stay_within_their_bounds():
    state = ql.states.random_state(4, seed=3)
    # The preparation is one gate with next to no error, so the rotation is the measurement's alone.
    circuit = QuantumCircuit(2)
    circuit.unitary(Operator(state.to_circuit()), [0, 1], label="exact")
    state, exact = ql.State.from_circuit(circuit, 4), reference.amplitudes(DensityMatrix(circuit).data, 4)

    def excess(**options):
        backend = aer(NATIVE, cz=zz(0.05), exact=zz(1e-4))
        result = ql.learn(state, shots=600_000, protocol="single_copy", backend=backend, seed=1, **options)
        return (np.abs(result.values - exact) - result.error_bound).max()

    assert excess() <= 1e-12 < excess(twirling=False)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda same: same, Subclassed.from_backend], ids=["model", "frames"])
def test_a_zz_rotation_raises_no_false_alarms(wrap):
    backend = wrap(aer(NATIVE, cz=zz(0.05)))
    (row,) = ql.challenge(3, n=1, shots=5000, signals=8, control=False, backend=backend, seed=1).rows
    assert row["found"] == 1
    assert (
        row["decoy_alarms"] <= 0.05
    )  # the 200 decoys repeat a few points, so one alarm counts several times


def test_draws_sent_one_binding_each_come_back_in_order():
    """Were the frames' shots mixed up, the signal would be lost."""
    backend = Unseen(aer(readout=(0, 0.02)))
    (row,) = ql.challenge(
        2, n=1, epsilon=0.7, shots=200, signals=2, control=False, backend=backend, seed=1
    ).rows
    assert row["found"] == 1
