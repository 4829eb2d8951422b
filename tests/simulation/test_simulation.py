"""Each way of simulating, against a density matrix. All noise here is simulated."""

from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

import qudit_learn as ql
from qudit_learn.backends.resolve import fake_device
from qudit_learn.circuits.eigenstates import template
from qudit_learn.compiler.lattice.chip import Chip
from qudit_learn.compiler.twirl import Twirl
from qudit_learn.phase_space.bases import all_bases, rotate
from qudit_learn.requests.bindings import Bindings, Column
from qudit_learn.simulation.methods import trajectories
from qudit_learn.simulation.methods.fused_gates import GateList
from qudit_learn.simulation.methods.matrix_product import MatrixProduct
from qudit_learn.simulation.methods.method import Load
from qudit_learn.simulation.noisy_chip import noisy_method
from tests import reference
from tests.light_cones import local_amplitudes

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
PAULIS = [np.eye(2), X, Z, X @ Z]
ONE = np.array([0.985, 0.01, 0.001, 0.004])
TWO = np.array([0.9, *0.1 * np.arange(1, 16) ** 2 / (np.arange(1, 16) ** 2).sum()])
FLIP = 0.03


def noise(step, on):
    return {"sx": ONE, "cz": TWO, "measure": np.array([1 - FLIP, FLIP])}.get(step.name)


def with_readout(step, on):
    return np.array([FLIP, FLIP]) if step.name == "measure" else noise(step, on)


def tangled(width, rng):
    """With a swap, a parameter in the middle, and bits in another order than the qubits."""
    circuit, angle = QuantumCircuit(width, width), Parameter("a")
    for layer in range(3):
        for qubit in range(width):
            circuit.sx(qubit)
            circuit.rz(rng.uniform(2, 3) + (angle if qubit == layer == 0 else 0), qubit)
            circuit.sx(qubit)
        for qubit in range(layer % 2, width - 1, 2):
            circuit.cz(qubit + 1, qubit)
        if layer == 1:
            circuit.rz(2 * angle + 0.3, 1)
            for _ in range(3):
                circuit.sx([1, 2])
                circuit.cz(1, 2)
    circuit.x(0)
    circuit.measure(range(width), np.roll(range(width), 1).tolist())
    return circuit


def exact_distribution(circuit):
    width = circuit.num_qubits

    def on(matrices):
        return reduce(np.kron, [matrices.get(qubit, np.eye(2)) for qubit in reversed(range(width))])

    rho, bit_of = np.zeros((2**width,) * 2, dtype=complex), {}
    rho[0, 0] = 1
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "cz":
            gate = on({}) - 2 * on(dict.fromkeys(qubits, np.diag([0, 1])))
        elif step.name == "measure":
            gate, bit_of[qubits[0]] = on({}), circuit.find_bit(step.clbits[0]).index
        else:
            gate = on({qubits[0]: step.operation.to_matrix()})
        rho = gate @ rho @ gate.conj().T
        if (chances := noise(step, qubits)) is not None:
            errors = [
                on({q: PAULIS[code >> 2 * k & 3] for k, q in enumerate(qubits)})
                for code in range(len(chances))
            ]
            rho = sum(
                chance * error @ rho @ error.conj().T for chance, error in zip(chances, errors, strict=True)
            )
    outcomes = sum((np.arange(2**width) >> qubit & 1) << bit for qubit, bit in bit_of.items())
    return np.bincount(outcomes, rho.diagonal().real)


def p_value(bits, probabilities):
    counts = np.bincount(bits @ 2 ** np.arange(bits.shape[1]), minlength=len(probabilities))
    return scipy.stats.chisquare(counts, probabilities / probabilities.sum() * len(bits)).pvalue


@pytest.mark.parametrize(
    ("kind", "width", "shots", "room"),
    [
        (trajectories.Trajectories, 4, 100_000, 2**21),
        (trajectories.Trajectories, 7, 60_000, 2**18),
        (MatrixProduct, 4, 1500, 0),
    ],
)
def test_pauli_noise_against_a_density_matrix(kind, width, shots, room, rng, monkeypatch):
    monkeypatch.setattr(trajectories, "_AMPLITUDES_AT_ONCE", room)
    circuit, angles, setting = tangled(width, rng), np.array([0.2, 2.9]), rng.integers(2, size=shots)
    method = kind(GateList.of(circuit, width, with_readout), Load(shots, 2, drawn=True))
    bits = method.sample(Bindings(shots, {"a": Column(angles, setting)}), rng, lambda done: None)
    exact = [exact_distribution(circuit.assign_parameters([angle])) for angle in angles]
    assert min(p_value(bits[setting == k], exact[k]) for k in (0, 1)) > 1e-4
    assert p_value(bits[setting == 0], exact[1]) < 1e-6


@pytest.mark.parametrize("drawn", [False, True], ids=["density matrix", "twirled"])
def test_a_devices_noise_and_idle_decay_against_aers_own_model(drawn, rng):
    device, shots = fake_device("fake_manila"), 200_000
    circuit = QuantumCircuit(2, 2)
    circuit.sx([0, 1])
    circuit.rz(0.4, 0)
    circuit.sx(0)
    circuit.rz(0.8, 1)
    for _ in range(9):
        circuit.cx(0, 1)
    waiting = circuit.copy()
    for _ in range(24):  # qubit 0 is busy for 0.85 µs
        circuit.x(0)
        waiting.x(0)
    waiting.delay(24 * device.target["x"][0,].duration, 1, unit="s")
    for each in (circuit, waiting):
        each.barrier()
        each.cx(0, 1)
        each.sx([0, 1])
    circuit.measure([0, 1], [0, 1])
    waiting.save_probabilities()
    simulator = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(device))
    flips = [device.target["measure"][qubit,].error for qubit in (1, 0)]
    readout = np.kron(*([[1 - flip, flip], [flip, 1 - flip]] for flip in flips))
    exact = readout @ simulator.run(waiting).result().data()["probabilities"]
    chip = Chip(SimpleNamespace(name="manila", target=device.target))  # Aer's model knows only the target
    method = noisy_method(chip, [0, 1], circuit, 2, Load(shots, 1, drawn), Twirl.NOTHING)
    found = np.bincount(method.sample(Bindings(shots, {}), rng, lambda done: None) @ [1, 2]) / shots
    # Twirling leaves out the drift towards |0⟩, which is of the order of the duration over T1.
    drift = 4e-6 / min(device.target.qubit_properties[qubit].t1 for qubit in (0, 1)) / 4 if drawn else 0
    assert np.abs(found - exact).max() < 5 * 0.5 / shots**0.5 + drift


@pytest.mark.parametrize("width", [2, 7])
def test_a_waiting_qubit_decays_and_noise_scale_speeds_that_up(width, rng):
    """Twirled relaxation would decay towards ½, and not towards 0."""
    device, shots = fake_device("fake_nairobi"), 100_000
    circuit = QuantumCircuit(width, 1)
    circuit.x(0)
    circuit.barrier()
    for _ in range(600):
        circuit.x(1)
    circuit.barrier()
    circuit.measure(0, 0)
    wait, t1 = 600 * device.target["x"][1,].duration, device.target.qubit_properties[0].t1
    for scale in (1, 3):
        method = noisy_method(
            Chip(SimpleNamespace(name="nairobi", target=device.target), scale),
            list(range(width)),
            circuit,
            1,
            Load(shots, 1, drawn=False),
            Twirl.NOTHING,
        )
        left, flip = np.exp(-scale * wait / t1), scale * device.target["measure"][0,].error
        found = method.sample(Bindings(shots, {}), rng, lambda done: None).mean()
        assert found == pytest.approx(left * (1 - flip) + (1 - left) * flip, abs=5 * 0.5 / shots**0.5)


@pytest.mark.parametrize("d", [2, 3, 4, 6, 7, 8, 9, 16])
def test_one_template_prepares_every_eigenstate(d, rng):
    vectors = rotate(all_bases(d, 1), np.eye(d), d).conj().swapaxes(1, 2).reshape(-1, d)
    form = template(vectors)
    for row in rng.permutation(len(vectors))[:60]:
        prepared = Statevector(form.build(form.angles[row].tolist())).data[:d]
        assert abs(np.vdot(vectors[row], prepared)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("backend", "options"), [("aer", {}), ("fake_fez", {"noise_scale": 1e-6, "pairs_per_shot": 2})]
)
@pytest.mark.parametrize(
    ("d", "q", "p"), [(3, (1, 2), (2, 0)), (4, (2, 1), (1, 3)), (6, (2,), (3,)), (8, (2,), (5,))]
)
def test_drawn_signals_are_the_signal_in_both_copies_independently(d, q, p, backend, options):
    """Shared draws would give a square of size 1 at every multiple of the point."""
    n, shots, step = len(q), 20_000, reference.displacement(d, q, p)
    rho = (np.eye(d**n) + 0.6 * ((1 + 1j) * step + (1 - 1j) * step.conj().T) / 2) / d**n
    exact, state = reference.amplitudes(rho, d, n), ql.states.noisy_signal(d, q, p, 0.6)
    record = ql.bell_sample(state, shots=shots, backend=backend, seed=1, **options)
    assert np.abs(ql.estimate_squares(record).values - exact**2).max() < reference.tolerance(
        shots, exact.size
    )
    single = ql.learn(
        state, protocol="single_copy", points=[(q, p)], shots=shots, backend=backend, seed=1, **options
    )
    assert abs(single.values[0] - exact[*q, *p]) < reference.tolerance(shots)


def ladder(n, halves, seed=0):
    """n ququarts, with CZ gates between neighbouring qubits in a brick pattern."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(2 * n)
    for half in range(halves + 1):
        for qubit in range(2 * n):
            circuit.u(*rng.uniform(0.3, 1.2, 3), qubit)
        for qubit in range(half % 2, 2 * n - 1, 2) if half < halves else ():
            circuit.cz(qubit, qubit + 1)
    return circuit


@pytest.mark.parametrize(
    ("n", "layers", "backend", "options"),
    [
        (20, 1, "aer", {}),
        (7, 1, "fake_boston", {"noise_scale": 1e-6}),
        (8, 2, "aer", {}),
        pytest.param(8, 2, "fake_boston", {"noise_scale": 1e-6}, marks=pytest.mark.slow),
    ],
)
def test_wide_states_run_exactly(n, layers, backend, options):
    circuit, shots = ladder(n, layers), 2000
    record = ql.bell_sample(
        ql.State.from_circuit(circuit, 4, n), shots=shots, backend=backend, seed=1, **options
    )
    for qudits in ([0, 1], [n - 1, n - 2], [4, 3]):
        exact, found = (
            local_amplitudes(circuit, qudits) ** 2,
            ql.estimate_squares(record.select(qudits)).values,
        )
        assert (
            np.abs(found - exact).max()
            < reference.tolerance(shots, exact.size)
            < np.abs(exact).ravel()[1:].max()
        )


def test_what_cannot_be_simulated_or_placed_is_refused_with_figures():
    with pytest.raises(ql.InputError, match=r"about [\d,.]+ hours"):
        ql.bell_sample(ql.State.from_circuit(ladder(4, 2)), shots=10**8, backend="fake_fez")
    with pytest.raises(ql.InputError, match="noise_scale"):
        ql.bell_sample(ql.states.maximally_mixed(2), shots=1, noise_scale=2)
