"""Product formulas for exp(−iHt)."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Pauli, SparsePauliOp

from .._limits import qubits_per_qudit
from ..errors import InputError
from ..phase_space.operator_forms import shifts_of
from ..phase_space.qudit_operator import QuditOperator, by_support, from_products, local_matrix
from .flattening import check_gate_count
from .fourier import qft
from .qudit_circuit import QuditCircuit
from .qudit_gates import MAX_DENSE_QUBITS

Term = Callable[[float], QuantumCircuit]  # time -> the exact evolution under one term


def product_formula(terms: list[Term], width: int, time: float, steps: int, order: int) -> QuantumCircuit:
    """Order 1 applies each term in turn. Order 2 goes there and back, with half steps."""
    circuit = QuantumCircuit(width)
    if not terms:
        return circuit
    (first, *others), length = terms, time / steps
    schedule = [(term, 1.0) for term in others]
    if order == 2:
        halves = [(term, 0.5) for term in others[:-1]]
        schedule = [*halves, *schedule[-1:], *reversed(halves)]
    rest, whole, half = QuantumCircuit(width), first(length), first(length / 2)
    for term, share in schedule:
        rest.compose(term(share * length), inplace=True)
    check_gate_count(steps * max(len(rest) + len(whole), 1))
    for step in range(steps):  # the half steps that meet are one
        circuit.compose(half if order == 2 and not step else whole, inplace=True)
        circuit.compose(rest, inplace=True)
    return circuit.compose(half) if order == 2 else circuit


def local_terms(hamiltonian: QuditOperator) -> list[Term]:
    """Layers of terms on disjoint qudits. Those on the same qudits are one gate, which keeps their symmetries."""
    d, n, width = hamiltonian.d, hamiltonian.n, qubits_per_qudit(hamiltonian.d)
    layers: list[dict[tuple[int, ...], np.ndarray]] = []
    busy: list[set[int]] = []
    strings = []
    for support, products in sorted(
        by_support(hamiltonian).items(), key=lambda item: (-len(item[0]), item[0])
    ):
        if d == 2 and len(support) > 2:
            for key, value in shifts_of(from_products(d, n, products.items())).items():
                strings.append(
                    ("".join("IXZY"[q + 2 * p] for _, q, p in key), [k for k, *_ in key], value.real)
                )
        elif len(support) * width > MAX_DENSE_QUBITS:
            raise InputError(
                f"The Hamiltonian's term on qudits {list(support)[:12]} is a gate on {len(support) * width} qubits, "
                f"past the limit of {MAX_DENSE_QUBITS}. Write its evolution as a QuditCircuit."
            )
        elif support:
            place = next((k for k, taken in enumerate(busy) if taken.isdisjoint(support)), len(busy))
            if place == len(busy):
                layers.append({})
                busy.append(set())
            layers[place][support] = local_matrix(products)
            busy[place].update(support)

    def evolve(layer: dict[tuple[int, ...], np.ndarray], time: float) -> QuantumCircuit:
        circuit = QuditCircuit(d, n)
        for support, matrix in layer.items():
            circuit.unitary(scipy.linalg.expm(-0.5j * time * (matrix + matrix.conj().T)), support)
        return circuit.to_qiskit()

    heavy = pauli_terms(SparsePauliOp.from_sparse_list(strings, n)) if strings else []
    return [*(partial(evolve, layer) for layer in layers), *heavy]


def pauli_terms(hamiltonian: SparsePauliOp) -> list[Term]:
    def evolve(pauli: Pauli, weight: float, time: float) -> QuantumCircuit:
        return PauliEvolutionGate(pauli, weight * time).definition

    pairs = zip(hamiltonian.paulis, hamiltonian.coeffs.real.tolist(), strict=True)
    return [partial(evolve, pauli, weight) for pauli, weight in pairs]


def matrix_terms(hamiltonian: np.ndarray, d: int, n: int, rows: np.ndarray) -> list[Term]:
    """The diagonal, and the rest. `rows` says where each level lies among the states of the qubits.

    The rest is a kinetic energy if it depends only on the distance between sites, and is then diagonal after W.
    """
    width, potential = n * qubits_per_qudit(d), hamiltonian.diagonal().real
    hopping = hamiltonian - np.diag(potential)

    def phases(energies: np.ndarray, time: float) -> QuantumCircuit:
        diagonal = np.ones(2**width, dtype=complex)
        diagonal[rows] = np.exp(-1j * time * energies)
        circuit = QuantumCircuit(width)
        circuit.append(DiagonalGate(diagonal.tolist()), range(width))
        return circuit

    def kinetic(time: float) -> QuantumCircuit:
        transform = qft(d)
        for _ in range(n - 1):
            transform = transform.tensor(qft(d))
        energies = np.fft.fftn(hopping[:, 0].reshape((d,) * n)).real.ravel()
        return transform.compose(phases(energies, time)).compose(transform.inverse())

    def dense(time: float) -> QuantumCircuit:
        energies, vectors = np.linalg.eigh(hopping)
        unitary = np.eye(2**width, dtype=complex)
        unitary[np.ix_(rows, rows)] = (vectors * np.exp(-1j * time * energies)) @ vectors.conj().T
        circuit = QuantumCircuit(width)
        circuit.append(UnitaryGate(unitary, check_input=False), range(width))
        return circuit

    tensor, tolerance = hopping.reshape((d,) * (2 * n)), 1e-12 * np.abs(hamiltonian).max()
    uniform = all(np.abs(np.roll(tensor, 1, (k, n + k)) - tensor).max() <= tolerance for k in range(n))
    return [
        partial(phases, potential),
        kinetic if uniform and np.abs(hopping.imag).max() <= tolerance else dense,
    ]
