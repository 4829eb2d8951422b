"""A unitary on each qudit before its readout, with one parametrised circuit for many settings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate, RZGate, UnitaryGate
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitWeylDecomposition

from .._limits import qubits_per_qudit
from .qudit_gates import embedded

_ZZ = np.array([1, -1, -1, 1])
_YY = np.fliplr(np.diag([-1, 1, 1, -1]))
_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_ROUNDING = 1e-9


def _turn(angle: float, gate: type = RXGate) -> np.ndarray:
    return gate(angle).to_matrix()


def _two_qubit_layers(unitary: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """One-qubit gates by (layer, qubit) around two CZs, and also with none, if it is a product.

    Phases before a readout do nothing, and with the right ZZ phase any unitary needs only two CZs.
    """
    special = unitary / np.linalg.det(unitary) ** 0.25
    gamma = (special @ _YY @ special.T @ _YY).diagonal()
    angle = np.arctan2(-gamma.sum().imag, (_ZZ @ gamma).real) / 2 if abs(gamma.sum().imag) > 1e-14 else 0
    weyl = TwoQubitWeylDecomposition(np.exp(1j * angle * _ZZ)[:, None] * special, fidelity=None)
    first, last, tilt = np.array([weyl.K2r, weyl.K2l]), np.array([weyl.K1r, weyl.K1l]), _turn(np.pi / 2)
    as_cx = np.array([np.eye(2), _HADAMARD])
    middle = np.array([_turn(-2 * weyl.a), _turn(-2 * weyl.b, RZGate)])
    layers = np.array([as_cx @ tilt @ first, as_cx @ middle @ as_cx, last @ tilt.conj().T @ as_cx])
    return layers, (last @ first)[None] if abs(weyl.a) < _ROUNDING else None


def _euler_angles(gates: np.ndarray) -> np.ndarray:
    angles = OneQubitEulerDecomposer("U").angles
    return np.array([angles(gate) for gate in gates.reshape(-1, 2, 2)]).reshape(*gates.shape[:-2], 3)


@dataclass(frozen=True, eq=False)
class LocalRotation:
    """The `rows` of an array of bases that `circuit` serves, and its parameters' values in each.

    `levels` puts each qudit on the level of its reference, and shares those rows of values.
    """

    rows: np.ndarray
    circuit: QuantumCircuit
    levels: QuantumCircuit
    values: dict[str, np.ndarray]


def _levels(bases: np.ndarray, m: int, values: dict[str, np.ndarray]) -> QuantumCircuit:
    circuit = QuantumCircuit(bases.shape[1] * m)
    for qubit in range(circuit.num_qubits):
        if (bits := bases[:, qubit // m, 2] >> qubit % m & 1).any():
            values[f"level_{qubit}"] = np.pi * bits
            circuit.rx(Parameter(f"level_{qubit}"), qubit)
    return circuit


def _parametrised(unitaries: np.ndarray, bases: np.ndarray, m: int) -> LocalRotation:
    forms = [_two_qubit_layers(each) if m == 2 else (each[None, None],) * 2 for each in unitaries]
    general = np.array([_euler_angles(layers) for layers, _ in forms])
    products = [None if product is None else _euler_angles(product) for _, product in forms]
    circuit, values = QuantumCircuit(bases.shape[1] * m), dict[str, np.ndarray]()
    for k, column in enumerate(bases[..., 1].T):
        used, which = np.unique(column, return_inverse=True)
        if all(np.array_equal(unitaries[index], np.eye(2**m)) for index in used):
            continue
        short = [products[index] for index in used]
        angles = (general[used] if any(each is None for each in short) else np.array(short))[which]
        for layer in range(angles.shape[1]):
            if layer:
                circuit.cz(k * m, k * m + 1)
            for bit in range(m):
                names = [f"turn_{k * m + bit}_{layer}_{axis}" for axis in range(3)]
                values |= dict(zip(names, angles[:, layer, bit].T, strict=True))
                circuit.u(*map(Parameter, names), k * m + bit)
    return LocalRotation(np.arange(len(bases)), circuit, _levels(bases, m, values), values)


def local_rotations(table: np.ndarray, bases: np.ndarray) -> Iterator[LocalRotation]:
    """`table` has the d×d unitaries. Past two qubits in a qudit, each setting has a circuit of its own."""
    d, m = table.shape[1], qubits_per_qudit(table.shape[1])
    unitaries = np.array([embedded(each, d) for each in table])
    if m <= 2:
        yield _parametrised(unitaries, bases, m)
        return
    settings, group = np.unique(bases[..., 1], axis=0, return_inverse=True)
    for index, setting in enumerate(settings):
        rows, circuit, values = (
            np.flatnonzero(group.ravel() == index),
            QuantumCircuit(len(setting) * m),
            dict[str, np.ndarray](),
        )
        for k, unitary in enumerate(unitaries[setting]):
            if not np.array_equal(unitary, np.eye(2**m)):
                circuit.append(UnitaryGate(unitary, check_input=False), range(k * m, (k + 1) * m))
        yield LocalRotation(rows, circuit, _levels(bases[rows], m, values), values)
