"""Product formulas for exp(−iHt)."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Pauli, SparsePauliOp

from .._limits import qubits_per_qudit
from ..errors import InputError
from ..phase_space.operator_forms import shifts_of
from ..phase_space.qudit_operator import Product, QuditOperator, by_support, from_products, local_matrix
from .flattening import check_gate_count
from .fourier import qft
from .local_parts import local_parts
from .qudit_circuit import QuditCircuit
from .qudit_gates import MAX_DENSE_QUBITS, QuditGate
from .synthesis.short_gates import short_gates
from .synthesis.wide_terms import Piece, pieces_of

Support = tuple[int, ...]
Local = np.ndarray | list[Piece]  # a term's matrix, or pieces of it that commute


@dataclass(frozen=True)
class TrotterTerm:
    """The exact evolution under one term for a time: on the qubits, and as gates from which to make its short form."""

    circuit: Callable[[float], QuantumCircuit]
    gates: Callable[[float], list[QuditGate]]


def _schedule(
    terms: list[TrotterTerm], time: float, steps: int, order: int
) -> Iterator[tuple[TrotterTerm, float]]:
    """Order 1 applies each term in turn. Order 2 goes there and back, with half steps."""
    if not terms:
        return
    (first, *others), length = terms, time / steps
    rest = [(term, length) for term in others]
    if order == 2:
        halves = [(term, length / 2) for term in others[:-1]]
        rest = [*halves, *rest[-1:], *reversed(halves)]
    for step in range(steps):  # the half steps that meet are one
        yield first, length / 2 if order == 2 and not step else length
        yield from rest
    if order == 2:
        yield first, length / 2


def product_formula(
    terms: list[TrotterTerm], width: int, time: float, steps: int, order: int
) -> QuantumCircuit:
    circuit, part = QuantumCircuit(width), cache(lambda term, length: term.circuit(length))
    one_step = list(_schedule(terms, time / steps, 1, order))
    check_gate_count(steps * max(sum(len(part(*each)) for each in one_step[order - 1 :]), 1))
    for each in _schedule(terms, time, steps, order):
        circuit.compose(part(*each), inplace=True)
    return circuit


def product_gates(terms: list[TrotterTerm], time: float, steps: int, order: int) -> list[QuditGate]:
    """The same formula, for its short form."""
    part = cache(lambda term, length: term.gates(length))
    return [gate for each in _schedule(terms, time, steps, order) for gate in part(*each)]


def _layered(parts: list[tuple[Support, Local]], d: int, n: int) -> list[TrotterTerm]:
    """Layers of terms on disjoint qudits."""
    layers: list[dict[Support, Local]] = []
    busy: list[set[int]] = []
    m = qubits_per_qudit(d)
    for support, local in sorted(parts, key=lambda part: (-len(part[0]), part[0])):
        place = next((k for k, taken in enumerate(busy) if taken.isdisjoint(support)), len(busy))
        if place == len(busy):
            layers.append({})
            busy.append(set())
        layers[place][support] = local
        busy[place].update(support)

    def evolution(support: Support, local: Local, time: float) -> list[QuditGate]:
        if isinstance(local, list):
            return [gate for piece in local for gate in piece.gates(time)]
        return [QuditGate("unitary", support, scipy.linalg.expm(-0.5j * time * (local + local.conj().T)))]

    def gates(layer: dict[Support, Local], time: float) -> list[QuditGate]:
        return [gate for support, local in layer.items() for gate in evolution(support, local, time)]

    def circuit(layer: dict[Support, Local], time: float) -> QuantumCircuit:
        dense, structured = QuditCircuit(d, n), QuantumCircuit(n * m)
        for support, local in layer.items():
            found = evolution(support, local, time)
            if isinstance(local, list):
                found = [gate.on(support.index) for gate in found]
                wires = [k * m + bit for k in support for bit in range(m)]
                structured.compose(
                    short_gates(found, d, len(support), search=False).circuit, wires, inplace=True
                )
            else:
                dense.unitary(found[0].value, support)
        return dense.to_qiskit().compose(structured)

    return [TrotterTerm(partial(circuit, layer), partial(gates, layer)) for layer in layers]


def _wide(products: Mapping[Product, complex], count: int, m: int) -> list[Local]:
    """A term on `count` qudits of m qubits, to be applied in turn. It is one part wherever a matrix of it would fit."""
    if m > MAX_DENSE_QUBITS:
        raise InputError(
            f"The Hamiltonian has a term on a qudit of {m} qubits, past the limit of {MAX_DENSE_QUBITS}. "
            "Write its evolution as a QuditCircuit."
        )
    fits = count * m <= MAX_DENSE_QUBITS
    try:
        pieces = pieces_of(products)
    except InputError:
        if fits:
            return [local_matrix(products)]
        raise
    if fits and len(pieces) > 2 ** (count * m - 2):  # they could cost more than the matrix
        return [local_matrix(products)]
    if all(one.commutes_with(other) for one, other in itertools.combinations(pieces, 2)):
        return [pieces]
    return [local_matrix(products)] if fits else [[piece] for piece in pieces]


def local_terms(hamiltonian: QuditOperator) -> list[TrotterTerm]:
    """Terms on the same qudits are one gate, which keeps their symmetries, unless that is too wide for a matrix."""
    d, n, m = hamiltonian.d, hamiltonian.n, qubits_per_qudit(hamiltonian.d)
    parts: list[tuple[Support, Local]] = []
    strings = []
    for support, products in sorted(
        by_support(hamiltonian).items(), key=lambda item: (-len(item[0]), item[0])
    ):
        if d == 2 and len(support) > 2:
            for key, value in shifts_of(from_products(d, n, products.items())).items():
                strings.append(
                    ("".join("IXZY"[q + 2 * p] for _, q, p in key), [k for k, *_ in key], value.real)
                )
        elif len(support) > 2 or len(support) * m > MAX_DENSE_QUBITS:
            parts += [(support, local) for local in _wide(products, len(support), m)]
        elif support:
            parts.append((support, local_matrix(products)))
    heavy = pauli_terms(SparsePauliOp.from_sparse_list(strings, n)) if strings else []
    return [*_layered(parts, d, n), *heavy]


def pauli_terms(hamiltonian: SparsePauliOp) -> list[TrotterTerm]:
    """Their gates are on qubits."""

    def circuit(pauli: Pauli, weight: float, time: float) -> QuantumCircuit:
        return PauliEvolutionGate(pauli, weight * time).definition

    def gates(pauli: Pauli, weight: float, time: float) -> list[QuditGate]:
        support = np.flatnonzero(pauli.x | pauli.z).tolist()
        return (
            [QuditGate("circuit", tuple(support), circuit(pauli[support], weight, time))] if support else []
        )

    pairs = zip(hamiltonian.paulis, hamiltonian.coeffs.real.tolist(), strict=True)
    return [TrotterTerm(partial(circuit, *pair), partial(gates, *pair)) for pair in pairs]


def matrix_terms(hamiltonian: np.ndarray, d: int, n: int, rows: np.ndarray) -> list[TrotterTerm]:
    """Its local terms, or else the diagonal and the rest. `rows` says where each level lies among the states of the qubits.

    The rest is a kinetic energy if it depends only on the distance between sites, and is then diagonal after W.
    That split is kept even where the terms are local.
    """
    width, potential = n * qubits_per_qudit(d), hamiltonian.diagonal().real
    hopping = hamiltonian - np.diag(potential)

    def phases(energies: np.ndarray, time: float) -> QuantumCircuit:
        diagonal = np.ones(2**width, dtype=complex)
        diagonal[rows] = np.exp(-1j * time * energies)
        circuit = QuantumCircuit(width)
        circuit.append(DiagonalGate(diagonal.tolist()), range(width))
        return circuit

    def phase_gates(energies: np.ndarray, time: float) -> list[QuditGate]:
        return [QuditGate("phase", tuple(range(n)), -time * energies)]

    def kinetic_energies() -> np.ndarray:
        return np.fft.fftn(hopping[:, 0].reshape((d,) * n)).real.ravel()

    def kinetic_gates(time: float) -> list[QuditGate]:
        there, back = ([QuditGate("fourier", (k,), sign) for k in range(n)] for sign in (1, -1))
        return [*there, *phase_gates(kinetic_energies(), time), *back]

    @cache
    def hop(time: float) -> np.ndarray:
        energies, vectors = np.linalg.eigh(hopping)
        return (vectors * np.exp(-1j * time * energies)) @ vectors.conj().T

    def kinetic(time: float) -> QuantumCircuit:
        transform = qft(d)
        for _ in range(n - 1):
            transform = transform.tensor(qft(d))
        return transform.compose(phases(kinetic_energies(), time)).compose(transform.inverse())

    def dense(time: float) -> QuantumCircuit:
        unitary = np.eye(2**width, dtype=complex)
        unitary[np.ix_(rows, rows)] = hop(time)
        circuit = QuantumCircuit(width)
        circuit.append(UnitaryGate(unitary, check_input=False), range(width))
        return circuit

    tensor, tolerance = hopping.reshape((d,) * (2 * n)), 1e-12 * np.abs(hamiltonian).max()
    uniform = all(np.abs(np.roll(tensor, 1, (k, n + k)) - tensor).max() <= tolerance for k in range(n))
    diagonal = TrotterTerm(partial(phases, potential), partial(phase_gates, potential))
    if uniform and np.abs(hopping.imag).max() <= tolerance:
        return [diagonal, TrotterTerm(kinetic, kinetic_gates)]
    parts = local_parts(hamiltonian, d, n)
    if parts and max(map(len, parts)) * qubits_per_qudit(d) <= MAX_DENSE_QUBITS:
        return _layered([*parts.items()], d, n)
    return [diagonal, TrotterTerm(dense, lambda time: [QuditGate("unitary", tuple(range(n)), hop(time))])]
