import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    PowerModifier,
    library,
)
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, random_clifford, random_unitary
from qiskit.synthesis import SuzukiTrotter

import qudit_learn as ql
from qudit_learn.circuits import conjugate
from qudit_learn.circuits.flattening import flatten
from tests import reference

STANDARD = {
    name: gate for name, gate in library.get_standard_gate_name_mapping().items() if isinstance(gate, Gate)
}
VECTOR = reference.random_vector(8, np.random.default_rng(1))
HAMILTONIAN = SparsePauliOp(["XY", "ZI", "YY", "IY"], [0.3, -0.8, 0.5, 1.1])


def holding(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def two_qubit_count(circuit):
    compiled = transpile(circuit, basis_gates=["cx", "u"], optimization_level=0, qubits_initially_zero=False)
    return compiled.count_ops().get("cx", 0)


def assert_conjugates(circuit, *, count=True):
    before = repr(circuit.data), circuit.global_phase
    image = conjugate(circuit)
    assert (repr(circuit.data), circuit.global_phase) == before
    np.testing.assert_allclose(Operator(image).data, Operator(circuit).data.conj(), atol=1e-9)
    np.testing.assert_allclose(
        Operator(flatten(image)).data, Operator(flatten(circuit)).data.conj(), atol=1e-9
    )
    if count:
        assert two_qubit_count(image) == two_qubit_count(circuit)


def custom(name):
    body = QuantumCircuit(2, name=name, global_phase=0.3)
    body.u(0.4, 1.2, -0.7, 0)
    body.cy(0, 1)
    return body.to_gate()


@pytest.mark.parametrize("name", STANDARD)
def test_every_standard_gate(name, rng):
    gate = STANDARD[name]
    assert_conjugates(holding(gate.base_class(*rng.uniform(-3, 3, len(gate.params)))))


@pytest.mark.parametrize("seed", range(10))
def test_random_circuits(seed):
    circuit = random_circuit(5, 6, max_operands=4, seed=seed)
    circuit.global_phase = 0.77
    assert_conjugates(circuit)


@pytest.mark.parametrize(
    "operation",
    [
        library.CYGate(ctrl_state=0),
        library.CUGate(0.3, 0.5, 0.7, 0.9, ctrl_state=0),
        library.MCXGate(3, ctrl_state=5),
        library.MCXGate(4),
        library.MCPhaseGate(0.4, 3, ctrl_state=2),
        library.YGate().control(2, ctrl_state=1, annotated=False),
        custom("mine"),
        custom("mine").control(1, ctrl_state=0, annotated=False),
        AnnotatedOperation(library.YGate(), ControlModifier(2, 1)),
        AnnotatedOperation(custom("mine"), [InverseModifier(), PowerModifier(3), ControlModifier(1)]),
        library.UnitaryGate(random_unitary(4, seed=1)),
        library.StatePreparation(VECTOR),
        library.StatePreparation(VECTOR).inverse(),
        library.StatePreparation("rl+"),
        library.PauliEvolutionGate(HAMILTONIAN, 0.7),
        library.PauliEvolutionGate(
            [HAMILTONIAN[:2], HAMILTONIAN[2:]], 0.7, synthesis=SuzukiTrotter(2, reps=2)
        ),
        library.QFTGate(3),
        library.DiagonalGate(np.exp(1j * np.arange(4) ** 2)),
        library.PauliGate("XYZ"),
        library.HamiltonianGate(HAMILTONIAN.to_matrix(), 0.4),
        library.UCRYGate([0.1, 0.9]),
    ],
    ids=lambda operation: operation.name,
)
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_other_operations(operation):
    assert_conjugates(holding(operation))


@pytest.mark.parametrize(
    "operation",
    [
        custom("cz"),
        AnnotatedOperation(library.ZGate(), [PowerModifier(0.5), ControlModifier(1)]),
        random_clifford(2, seed=3),
    ],
    ids=["standard name", "root on the branch cut", "clifford"],
)
def test_operations_that_the_transpiler_counts_its_own_way(operation):
    assert_conjugates(holding(operation), count=False)


def test_parameters_stay_unbound():
    x, y = Parameter("x"), Parameter("y")
    inner = QuantumCircuit(2, global_phase=y)
    inner.rzx(x * y + 1, 0, 1)
    inner.u(x, 2 * y, x.sin(), 1)
    circuit = QuantumCircuit(2, global_phase=x / 3)
    circuit.append(inner.to_gate(), [1, 0])
    circuit.append(inner.to_gate({x: y, y: x}), [0, 1])
    circuit.crz(y, 0, 1, ctrl_state=0)
    circuit.append(library.PauliEvolutionGate(SparsePauliOp("XY"), x), [0, 1])
    image, values = conjugate(circuit), {x: 0.4, y: -1.3}
    assert image.parameters == circuit.parameters
    expected = Operator(flatten(circuit.assign_parameters(values))).data.conj()
    np.testing.assert_allclose(Operator(flatten(image.assign_parameters(values))).data, expected, atol=1e-10)


def test_initialize_and_reset():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.initialize(VECTOR)
    circuit.reset(1)
    circuit.rx(0.3, 1)
    np.testing.assert_allclose(
        DensityMatrix(conjugate(circuit)).data, DensityMatrix(circuit).data.conj(), atol=1e-10
    )


def test_a_hundred_qubits():
    circuit = library.efficient_su2(100, reps=2)
    assert conjugate(circuit).count_ops() == circuit.count_ops()


def test_an_opaque_gate_is_named():
    with pytest.raises(ql.InputError, match="'mystery' is opaque"):
        conjugate(holding(holding(Gate("mystery", 1, [])).to_gate()))
