"""exp(−iHt) for a term on many qudits, with no matrix of the whole term."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
from qiskit import QuantumCircuit

from ..._limits import qubits_per_qudit
from ...errors import InputError
from ...phase_space.qudit_operator import Product, merged, product_of, scaled
from ..flattening import flatten
from ..qudit_gates import MAX_DIAGONAL_QUBITS, QuditGate
from .cliffords import Reduction
from .gate_matrices import applied, undone

_ROUNDING = 1e-10
_MAX_PIECES, _MAX_STRINGS = 512, 4096
_BIT_FACTORS = {"I": (1, 1), "Z": (1, -1), "0": (1, 0), "1": (0, 1)}


def _powers(matrix: np.ndarray) -> tuple[int, int] | None:
    """(q, p), if it is a multiple of X^q Z^p."""
    d, q = len(matrix), int(np.abs(matrix[:, 0]).argmax())
    rest = np.roll(matrix, -q, axis=0)
    if abs(rest[0, 0]) < _ROUNDING:
        return None
    p = round(np.angle(rest[1, 1] / rest[0, 0]) * d / (2 * np.pi)) % d
    clock = np.diag(np.exp(2j * np.pi * p * np.arange(d) / d))
    return (q, p) if np.abs(rest - rest[0, 0] * clock).max() < _ROUNDING else None


def _hermitian_phase(matrix: np.ndarray) -> complex | None:
    """The phase c for which matrix/c is Hermitian, if there is one."""
    phase = np.exp(0.5j * np.angle(np.trace(matrix @ matrix)))
    return phase if np.abs((matrix / phase).conj().T - matrix / phase).max() < _ROUNDING else None


def _strings(values: np.ndarray) -> tuple[list[int], dict[str, float]]:
    """An order for a factor's eigenvalues, and the factor as a short sum of words, with a letter for each bit."""
    d, m = len(values), qubits_per_qudit(len(values))

    def entries(word: tuple[str, ...]) -> np.ndarray:
        return reduce(np.kron, [np.array(_BIT_FACTORS[letter]) for letter in reversed(word)])[:d]

    for word in itertools.product(_BIT_FACTORS, repeat=m) if m <= 4 else ():
        for weight in (values[-1], values[0]):
            if np.abs(np.sort(weight * entries(word)) - values).max() < _ROUNDING:
                return np.argsort(np.argsort(weight * entries(word))).tolist(), {"".join(word): weight}
    words = [tuple("IZ"[level >> bit & 1] for bit in range(m)) for level in range(d)]
    weights = np.linalg.solve(np.transpose([entries(word) for word in words]), values)
    kept = {
        "".join(word): weight for word, weight in zip(words, weights, strict=True) if abs(weight) > _ROUNDING
    }
    return list(range(d)), kept


def _append_string(circuit: QuantumCircuit, word: str, angle: float) -> None:
    """exp(−i·angle·word): a turn of the parity of its Zs, which its projectors control."""
    signs, zeros, ones = ([k for k, letter in enumerate(word) if letter == kind] for kind in "Z01")
    around, controls = QuantumCircuit(len(word)), sorted(zeros + ones)
    for qubit in zeros:
        around.x(qubit)
    for pair in itertools.pairwise(signs):
        around.cx(*pair)
    circuit.compose(around, inplace=True)
    if signs and controls:
        circuit.mcrz(2 * angle, controls, signs[-1])
    elif signs:
        circuit.rz(2 * angle, signs[-1])
    elif len(controls) > 1:
        circuit.mcp(-angle, controls[:-1], controls[-1])
    elif controls:
        circuit.p(-angle, controls[0])
    circuit.compose(around.inverse(), inplace=True)


@dataclass(frozen=True, eq=False)
class Piece:
    """The Hermitian part of weight·⊗ factors, which are all displacements, or else all Hermitian."""

    weight: complex
    factors: dict[int, np.ndarray]

    def commutes_with(self, other: "Piece") -> bool:
        """Enough, though not needed: on each qudit the factors commute up to a phase, and the phases cancel."""
        total = 1 + 0j
        for k, own in self.factors.items():
            forward, backward = own @ other.factors[k], other.factors[k] @ own
            if max(np.abs(forward).max(), np.abs(backward).max()) < _ROUNDING:
                return True
            phase = np.exp(1j * np.angle(np.vdot(backward, forward)))
            total *= phase if np.abs(forward - phase * backward).max() < _ROUNDING else np.nan
        return bool(abs(total - 1) < 1e-8)

    def gates(self, time: float) -> list[QuditGate]:
        powers = {k: found for k, factor in self.factors.items() if (found := _powers(factor))}
        return (
            self._displaced(powers, time) if len(powers) == len(self.factors) else self._in_eigenbasis(time)
        )

    def _displaced(self, powers: dict[int, tuple[int, int]], time: float) -> list[QuditGate]:
        """Each factor becomes a power of Z, and controlled shifts add those up on one qudit."""
        d, weight = len(next(iter(self.factors.values()))), self.weight
        reduction = Reduction(d, [powers])
        for k, factor in self.factors.items():
            start = len(reduction.gates)
            reduction.to_clock(0, k)
            row = applied(reduction.gates[start:], np.eye(d, dtype=complex), (k,), d)[0]
            weight *= row @ factor @ row.conj()
        holder = reduction.gather(0, list(powers))
        energies = weight * np.exp(2j * np.pi * reduction.displacements[0][holder][1] * np.arange(d) / d)
        return [
            *reduction.gates,
            QuditGate("phase", (holder,), -time * energies.real),
            *undone(reduction.gates),
        ]

    def _in_eigenbasis(self, time: float) -> list[QuditGate]:
        into, spectra, sums, qudits = [], [], [], tuple(self.factors)
        for k, factor in self.factors.items():
            values, vectors = np.linalg.eigh(factor)
            order, words = _strings(values)
            into.append(QuditGate("unitary", (k,), vectors[:, order].conj().T))
            spectra.append(values[order])
            sums.append(words)
        width, angle = len(qudits) * qubits_per_qudit(len(spectra[0])), time * self.weight.real
        count = math.prod(map(len, sums))
        if width <= MAX_DIAGONAL_QUBITS and (count > _MAX_STRINGS or count * width > 2**width):
            return [*into, QuditGate("phase", qudits, -angle * reduce(np.kron, spectra[::-1])), *undone(into)]
        if count > _MAX_STRINGS:
            raise _too_many(qudits, f"{_MAX_STRINGS:,} rotations in its eigenbasis")
        circuit = QuantumCircuit(width)
        for choice in itertools.product(*(words.items() for words in sums)):
            word, weight = "".join(part for part, _ in choice), math.prod(value for _, value in choice)
            _append_string(circuit, word, float(angle * weight))
        return [*into, QuditGate("circuit", qudits, flatten(circuit)), *undone(into)]


def _too_many(qudits: tuple[int, ...], limit: str) -> InputError:
    return InputError(
        f"The Hamiltonian's term on qudits {list(qudits)[:12]} is past the limit of {limit}. Write it with "
        "displacements, or write its evolution as a QuditCircuit."
    )


def pieces_of(products: Mapping[Product, complex]) -> list[Piece]:
    """Pieces that add up to the Hermitian part of these terms, which are on the same qudits.

    Raises:
        InputError: there would be too many.
    """
    displacements: dict[Product, complex] = {}
    hermitian: list[tuple[Product, complex]] = []
    for key, value in products.items():
        if all(_powers(factor.matrix) for _, factor in key):
            adjoint = product_of(np.conj(value), [(k, scaled(factor.matrix.conj().T)) for k, factor in key])
            displacements = merged([adjoint if adjoint[0] in displacements else (key, value)], displacements)
            continue
        options = [
            [(k, (1 + 0j, factor))]
            if _hermitian_phase(factor.matrix)
            else [(k, scaled((factor.matrix + sign * factor.matrix.conj().T) / 2)) for sign in (1, -1)]
            for k, factor in key
        ]
        if len(hermitian) + math.prod(map(len, options)) > 4 * _MAX_PIECES:
            raise _too_many(tuple(k for k, _ in key), f"{_MAX_PIECES} products of Hermitian factors")
        hermitian += [product_of(value, choice) for choice in itertools.product(*options)]
    pieces = [Piece(value, {k: factor.matrix for k, factor in key}) for key, value in displacements.items()]
    qudits = tuple(k for k, _ in next(iter(products)))
    identity = np.eye(len(next(iter(products))[0][1].matrix))
    for key, value in merged(hermitian).items():
        phases = {k: _hermitian_phase(factor.matrix) or 1 for k, factor in key}
        factors = dict.fromkeys(qudits, identity) | {k: factor.matrix / phases[k] for k, factor in key}
        if key and abs(weight := (value * math.prod(phases.values())).real) > _ROUNDING * abs(value):
            pieces.append(Piece(weight, factors))
    if len(pieces) > _MAX_PIECES:
        raise _too_many(qudits, f"{_MAX_PIECES} products of Hermitian factors or displacements")
    return pieces
