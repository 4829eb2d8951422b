"""Users' own Aer noise models: what is kept of the preparation, and where it runs."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Gate
from qiskit.circuit.library import SXGate, XGate
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Operator, random_unitary
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, RelaxationNoisePass, depolarizing_error, pauli_error

import qudit_learn as ql
from qudit_learn.backends.resolve import resolve_backend
from qudit_learn.circuits.noisy_gates import NoisyGates
from qudit_learn.requests.request import conjugate_pairs
from qudit_learn.simulation.sampler_facts import is_noiseless
from tests import reference
from tests.noisy_aer import Unseen, aer, measured, noisy_density

SHOTS = 20_000
DEPHASING = pauli_error([("Z", 0.3), ("I", 0.7)])
UNEVEN = pauli_error([("X", 0.04), ("Z", 0.12), ("I", 0.84)])


def tilted(n=1):
    circuit = QuantumCircuit(n)
    for qubit in range(n):
        circuit.u(1.1 + qubit, 0.7, 0.2, qubit)
    return circuit


def assert_learns(circuit, backend, rho, pairs=True, **options):
    """With noiseless measurements, so that nothing needs calibrating."""
    state = ql.State.from_circuit(circuit, 2, circuit.num_qubits)
    found, _ = measured(state, backend, SHOTS, pairs, **options)
    exact = reference.amplitudes(rho, 2, state.n) ** (1 + pairs)
    assert np.abs(found - exact).max() < reference.tolerance(SHOTS, exact.size)


@pytest.mark.parametrize("pairs", [True, False])
def test_a_channel_on_id_stays(pairs):
    circuit = tilted()
    circuit.id(0)
    assert_learns(circuit, aer(id=DEPHASING), noisy_density(circuit, {"id": DEPHASING}), pairs)


@pytest.mark.parametrize("name", ["sx", "s", "t", "y", "iswap", "ecr", "cy", "csx", "swap"])
def test_a_gate_has_its_error_in_the_conjugate_too(name):
    circuit, width = tilted(2), 1 if name in ("sx", "s", "t", "y") else 2
    getattr(circuit, name)(*range(width))
    errors = {name: UNEVEN if width == 1 else UNEVEN.tensor(DEPHASING)}
    assert_learns(circuit, aer(**errors), noisy_density(circuit, errors))


def test_labelled_gates_delays_and_resets_stay():
    circuit = QuantumCircuit(2)
    circuit.reset(1)
    circuit.compose(tilted(2), inplace=True)
    circuit.append(XGate(label="kick"), [0])
    circuit.unitary(random_unitary(2, seed=1), 1, label="turn")
    circuit.delay(100, 0)
    errors = {
        "kick": UNEVEN,
        "turn": UNEVEN,
        "delay": DEPHASING,
        "reset": pauli_error([("X", 0.1), ("I", 0.9)]),
    }
    assert_learns(circuit, aer(**errors), noisy_density(circuit, errors))


def test_a_delay_relaxes_as_a_model_made_from_a_device_says():
    circuit = tilted()
    circuit.delay(1, 0, "s")
    model = NoiseModel(["u", "cx", "delay"])
    model._custom_noise_passes.append(RelaxationNoisePass([np.inf] * 2, [2.0] * 2, op_types=Delay))
    flip = (1 - np.exp(-0.5)) / 2
    rho = noisy_density(circuit, {"delay": pauli_error([("Z", flip), ("I", 1 - flip)])})
    assert_learns(circuit, AerSimulator(noise_model=model), rho)


def test_a_ladder_of_gates_keeps_every_rung():
    circuit = tilted(2)
    for _ in range(101):
        circuit.cz(0, 1)
    errors = {"cz": depolarizing_error(0.004, 2)}
    assert_learns(circuit, aer(**errors), noisy_density(circuit, errors))


def test_noise_stays_inside_control_flow():
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 0)):
        circuit.t(0)
    (step,) = NoisyGates(frozenset("t")).conjugate(circuit)[0].operation.blocks[0]
    assert (step.name, step.label) == ("tdg", "t")


def compiled(state, backend, **options):
    request = conjugate_pairs(state, 10)
    return resolve_backend(backend, options).cost(request).compiled()


@pytest.mark.parametrize(
    ("fenced", "optimize", "gates"), [(False, True, 2), (True, True, 6), (False, False, 6)]
)
def test_the_preparation_as_written(fenced, optimize, gates):
    circuit = tilted(2)
    for _ in range(3):
        circuit.cz(0, 1)
        if fenced:
            circuit.barrier()
    (data,) = compiled(ql.State.from_circuit(circuit, 2, 2), AerSimulator(), optimize=optimize)
    assert (data.name, data.count_ops()["cz"]) == ("data", gates)


def test_noise_on_a_gate_of_the_users_own_is_refused():
    gate, circuit = Gate("mine", 1, []), QuantumCircuit(1)
    gate.definition = tilted()
    circuit.append(gate, [0])
    with pytest.raises(ql.InputError, match=r"error on 'mine'.*UnitaryGate"):
        ql.bell_sample(ql.State.from_circuit(circuit), shots=10, backend=aer(mine=UNEVEN))


def test_noise_on_a_labelled_delay_is_refused():
    wait, circuit = Delay(50), tilted()
    wait.label = "wait"
    circuit.append(wait, [0])
    with pytest.raises(ql.InputError, match=r"label of a delay.*IGate"):
        compiled(ql.State.from_circuit(circuit), aer(wait=UNEVEN))


def test_a_label_shields_both_copies():
    circuit = tilted()
    circuit.append(SXGate(label="exact"), [0])
    assert_learns(circuit, aer(sx=UNEVEN), DensityMatrix(circuit).data)


def on_qubits(*qubits):
    model = NoiseModel(["u", "cx"])
    for qubit in qubits:
        model.add_quantum_error(DEPHASING, "id", [qubit])
    return AerSimulator(noise_model=model)


def test_errors_on_certain_qubits():
    circuit = tilted()
    circuit.id(0)
    rho = noisy_density(circuit, {"id": DEPHASING})
    assert_learns(circuit, on_qubits(0), rho, pairs=False)
    assert_learns(circuit, on_qubits(0, 1), rho)
    assert_learns(circuit, on_qubits(70), rho, pairs=False, layout=[70])
    assert_learns(circuit, on_qubits(70), DensityMatrix(circuit).data, pairs=False, layout=[3])
    assert_learns(circuit, on_qubits(7, 4), rho, layout=[[7], [4]])
    state = ql.State.from_circuit(circuit)
    info = measured(state, on_qubits(7, 0), 10, True, layout=[7])[1]
    assert (info["qubits"], info["twirl"]) == ([[7], [0]], "everything")
    with pytest.raises(
        ql.InputError, match=r"'id' on qubit\(s\) \[0\] is not the same on \[1\].*single_copy"
    ):
        compiled(state, on_qubits(0))


def test_a_system_within_a_wider_circuit_keeps_its_qubits_errors():
    circuit = QuantumCircuit(3)
    circuit.h(2)
    circuit.id(2)
    found, info = measured(ql.State.from_circuit(circuit, qubits=[2]), on_qubits(2), SHOTS, False)
    assert info["qubits"] == [[2]]
    assert abs(found[1, 0] - 0.4) < reference.tolerance(SHOTS)


@pytest.mark.parametrize(
    ("backend", "layout", "message"),
    [
        (None, [1, 1], "qubit 1 more than once"),
        (None, [[0, 1], [2, 0]], "qubit 0 more than once"),
        (None, [0, 900], "qubit 900, which the backend does not have"),
        (None, [0, -1], "qubit -1"),
        (None, [0], "preparation has 2"),
        (None, [], "preparation has 2"),
        (None, [[0, 1], [2, 3], [4, 5]], "3 lists"),
        ("aer", [0, 1], "all are alike"),
        ("ideal", [0, 1], "all are alike"),
    ],
)
def test_bad_layouts(backend, layout, message):
    with pytest.raises(ql.InputError, match=message):
        compiled(ql.State.from_circuit(tilted(2)), backend or aer(id=DEPHASING), layout=layout)


def test_which_simulators_are_noiseless():
    quiet = [
        GenericBackendV2(3, noise_info=False),
        AerSimulator(coupling_map=CouplingMap.from_line(3)),
        BasicSimulator(),
    ]
    assert all(is_noiseless(None, each) and is_noiseless(BackendSamplerV2(backend=each)) for each in quiet)
    assert is_noiseless(StatevectorSampler())
    assert not any(is_noiseless(None, each) for each in (GenericBackendV2(3), aer(id=DEPHASING)))
    assert not is_noiseless(Unseen(AerSimulator()))


@pytest.mark.parametrize("gate", ["rzz", "rxx", "ecr"])
def test_any_two_qubit_gate(gate):
    class Provider(BasicSimulator):
        """It runs only what its target has, and may be noisy for all we know."""

        target = Target.from_configuration(["rz", "rx", gate, "measure"], num_qubits=6)

        def run(self, circuits, **options):
            assert {name for each in circuits for name in each.count_ops()} <= {*self.target, "barrier"}
            return AerSimulator().run(circuits, **options)

    circuit = QuantumCircuit(2)
    circuit.unitary(random_unitary(4, seed=2), [0, 1])
    found, info = measured(ql.State.from_circuit(circuit), Provider(), SHOTS, True)
    exact = reference.amplitudes(DensityMatrix(Operator(circuit).data[:, 0]).data, 4) ** 2
    assert info["twirl"] == "everything"
    assert np.abs(found - exact).max() < reference.tolerance(SHOTS, exact.size)
