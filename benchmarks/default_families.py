"""Families of cases on which an error bar is easily too tight. Every true value comes from NumPy alone."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error

import qudit_learn as ql
from tests.misbehaving_samplers import Drifting, FlippingTogether

from .lab_states import FAMILIES, pure_state

_I, _X, _Y, _Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
_SIZES = [(2, 5), (3, 3), (2, 6), (3, 4), (2, 7), (2, 8)]


@dataclass(frozen=True)
class Case:
    """`rho` is the state within the levels below d, and `whole` that of all qubits, where some of it has leaked.

    `backend` makes a fresh one for a run that takes about this many shots in all.
    """

    state: ql.State
    rho: np.ndarray
    observables: list[np.ndarray]
    backend: Callable[[int], Any] = lambda shots: "aer"
    whole: np.ndarray | None = None
    noiseless: bool = field(default=True, kw_only=True)


def _on(factors: dict[int, np.ndarray], d: int, n: int) -> np.ndarray:
    return reduce(np.kron, [factors.get(k, np.eye(d)) for k in reversed(range(n))])


def _projector(vector: np.ndarray) -> np.ndarray:
    return np.outer(vector, vector.conj())


def _hermitian(size: int, rng: np.random.Generator) -> np.ndarray:
    matrix = rng.standard_normal((size, 2 * size)).view(complex)
    return (matrix + matrix.conj().T) / np.sqrt(8 * size)


def _pure(vector: np.ndarray, d: int, n: int, observables: list[np.ndarray]) -> Case:
    return Case(ql.State.from_vector(vector, d, n), _projector(vector), observables)


def dense(index: int, rng: np.random.Generator) -> Case:
    """A fidelity of 1, and a dense observable that has the state near the top of its spectrum."""
    d, n = _SIZES[index % len(_SIZES)]
    vector = pure_state(rng.choice(["random", "random", "product", "W", "oscillator"]), d, n, rng)
    return _pure(vector, d, n, [_projector(vector), _hermitian(d**n, rng) / 4 + _projector(vector) / 2])


def _syk(n: int, rng: np.random.Generator) -> np.ndarray:
    strings = [dict.fromkeys(range(k), _Z) for k in range(n)]
    majoranas = [_on(string | {k: last}, 2, n) for k, string in enumerate(strings) for last in (_X, _Y)]
    pairs = {
        pair: majoranas[pair[0]] @ majoranas[pair[1]] for pair in itertools.combinations(range(2 * n), 2)
    }
    total = sum(
        pairs[i, j] @ sum(rng.standard_normal() * each for (k, _), each in pairs.items() if k > j)
        for i, j in pairs
        if j < 2 * n - 2
    )
    return total * np.sqrt(6 / (2 * n) ** 3) / 4


def ground_energies(index: int, rng: np.random.Generator) -> Case:
    """The SYK model on qubits, and chains with a random term on each bond."""
    d, n = _SIZES[index % len(_SIZES)]
    if d == 2 and index // len(_SIZES) % 2 == 0:
        hamiltonian = _syk(n, rng)
    else:
        bonds = [_hermitian(d * d, rng) for _ in range(n - 1)]
        hamiltonian = sum(
            reduce(np.kron, [np.eye(d ** (n - 2 - k)), bond, np.eye(d**k)]) for k, bond in enumerate(bonds)
        )
    return _pure(np.linalg.eigh(hamiltonian)[1][:, 0], d, n, [hamiltonian])


def rare_levels(index: int, rng: np.random.Generator) -> Case:
    """A level, or a flaw in a GHZ state, with a chance from 10⁻⁵ to 10⁻²."""
    chance = 10 ** rng.uniform(-5, -2)
    d, n = [(3, 1), (2, 3), (4, 1), (3, 2), (5, 1), (2, 2)][index % 6]
    main, rare = np.zeros((2, d**n), dtype=complex)
    main[np.arange(d if n > 1 else 1) * (d**n - 1) // (d - 1)], rare[1 if n > 1 else d - 1] = 1, 1j
    main /= np.linalg.norm(main)
    return _pure(
        np.sqrt(1 - chance) * main + np.sqrt(chance) * rare, d, n, [_projector(rare), _projector(main)]
    )


def ordinary(index: int, rng: np.random.Generator) -> Case:
    """A few local observables on the states that labs make."""
    d, n = [(2, 2), (3, 1), (2, 3), (4, 1), (3, 2), (5, 1), (2, 4), (6, 1)][index % 8]
    vector = pure_state(FAMILIES[index % len(FAMILIES)], d, n, rng)
    local = [_on({k: _hermitian(d, rng) for k in {0, last}}, d, n) for last in (0, n - 1)]
    return _pure(vector, d, n, local)


def leakage(index: int, rng: np.random.Generator) -> Case:
    """A flip of the highest qubit, which makes 1% to 30% of a qudit leak. Every other case is on a line of qubits."""
    d = [3, 3, 5, 6, 3, 7][index // 2 % 6]
    m, half = (d - 1).bit_length(), 2 ** ((d - 1).bit_length() - 1)
    vector = np.zeros(2 * half, dtype=complex)
    vector[:d], vector[half - 1] = 0.3 * pure_state("random", d, 1, rng) * (index % 3 > 0), 1
    vector /= np.linalg.norm(vector)
    flipped = np.roll(vector, half)
    chance = np.exp(rng.uniform(np.log(0.01), np.log(0.3))) / np.linalg.norm(flipped[d:]) ** 2
    whole = (1 - chance) * _projector(vector) + chance * _projector(flipped)
    circuit, model = QuantumCircuit(m), NoiseModel(["cz", "rz", "sx", "x", "id"])
    circuit.prepare_state(vector)
    circuit.id(m - 1)
    model.add_all_qubit_quantum_error(pauli_error([("X", chance), ("I", 1 - chance)]), "id")
    line = {"coupling_map": CouplingMap.from_line(8).get_edges(), "n_qubits": 8} if index % 2 else {}
    rho = whole[:d, :d] / whole[:d, :d].trace()
    return Case(
        ql.State.from_circuit(circuit, d),
        rho,
        [_hermitian(d, rng), _projector(vector[:d])],
        lambda shots: AerSimulator(noise_model=model, **line),
        whole,
        noiseless=False,
    )


def _entangled_qubits(index: int, rng: np.random.Generator) -> tuple[ql.State, np.ndarray, list[np.ndarray]]:
    """cos t|0…0⟩ + i·sin t|1…1⟩ on two or three qubits, with a ladder of CNOTs."""
    n, angle = 2 + index % 2, np.pi / 4 if index % 3 == 0 else rng.uniform(0.2, 1.3)
    circuit, vector = QuantumCircuit(n), np.zeros(2**n, dtype=complex)
    circuit.rx(-2 * angle, 0)
    circuit.cx(range(n - 1), range(1, n))
    vector[[0, -1]] = np.cos(angle), 1j * np.sin(angle)
    observables = [
        _on({0: _Z, 1: _Z}, 2, n),
        _on(dict.fromkeys(range(n), _X) | {0: _Y}, 2, n),
        _on({0: _Z}, 2, n),
    ]
    return ql.State.from_circuit(circuit, 2, n), _projector(vector), observables


def unlike_copies(index: int, rng: np.random.Generator) -> Case:
    """The CNOT of the first copy has an error from 0.6% to 20%, and that of the second has 0.5%."""
    state, pure, observables = _entangled_qubits(2 * index, rng)
    strength, model = (
        np.exp(rng.uniform(np.log(0.006), np.log(0.2 if index % 2 else 0.026))),
        NoiseModel(["u", "cx"]),
    )
    model.add_all_qubit_quantum_error(depolarizing_error(0.005, 2), "cx")
    model.add_quantum_error(depolarizing_error(strength, 2), "cx", [0, 1], warnings=False)
    rho = (1 - strength) * pure + strength * np.eye(4) / 4
    return Case(state, rho, observables, lambda shots: AerSimulator(noise_model=model), noiseless=False)


def _known_to_be_noisy() -> AerSimulator:
    """So that calibration is on by default."""
    model = NoiseModel(["u", "cx"])
    model.add_all_qubit_readout_error([[0.998, 0.002], [0.002, 0.998]])
    return AerSimulator(noise_model=model)


def drift(index: int, rng: np.random.Generator) -> Case:
    """A readout error that starts from 0.5% to 2% and changes by up to 4%, in one step or steadily."""
    before, change, moment = rng.uniform(0.005, 0.02), rng.uniform(0.005, 0.04), rng.uniform(0.1, 0.9)
    rates, seed = (before, before + change)[:: rng.choice([-1, 1])], int(rng.integers(2**32))

    def backend(shots: int) -> Drifting:
        ramp = index % 4 == 3
        at = shots * (1 if ramp else moment)
        return Drifting(at, *rates, ramp=ramp, seed=seed, simulator=_known_to_be_noisy())

    return Case(*_entangled_qubits(index, rng), backend, noiseless=False)


def correlated_readout(index: int, rng: np.random.Generator) -> Case:
    """All bits flip together in 0.2% to 5% of the shots."""
    share, seed = np.exp(rng.uniform(np.log(0.002), np.log(0.05))), int(rng.integers(2**32))
    return Case(
        *_entangled_qubits(index, rng),
        lambda shots: FlippingTogether(share, seed=seed, simulator=_known_to_be_noisy()),
        noiseless=False,
    )


ALL = ordinary, dense, ground_energies, rare_levels, leakage, unlike_copies, drift, correlated_readout
