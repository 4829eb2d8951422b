"""Values extrapolated to no noise, under simulated noise: a quench of fifty spins, the AKLT chain, and two families."""

import logging
import time
from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit

import qudit_learn as ql

from .timing import in_own_process
from .workloads import quench, quench_magnetisation

CHIPS = "fake_boston", "fake_kingston", "fake_fez"
TIMES = 0.2, 0.4, 0.6, 0.8
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
Case = tuple[ql.State, list[ql.QuditOperator], np.ndarray]


def _listed(values: np.ndarray, errors: np.ndarray) -> str:
    return ", ".join(f"{value:.3f} ± {error:.3f}" for value, error in zip(values, errors, strict=True))


def _fifty_spins(chip: str) -> str:
    logging.disable()
    states, (magnetisation, *_) = zip(*(quench(50, each, 2) for each in TIMES), strict=True)
    start = time.process_time()
    found = ql.estimate(states, magnetisation, extrapolate=True, backend=chip, max_qpu_seconds=60, seed=31)
    seconds, raw = time.process_time() - start, found.at_noise(1)
    return (
        f"{chip}: {_listed(found.values, found.std_errors)}; at λ = 1 {np.round(raw.values, 3)}; "
        f"{found.shots:,} shots, {seconds:.0f} s"
    )


def fifty_spins(chips: Sequence[str] = CHIPS) -> None:
    print("quench(50, t, 2), exact:", *(f"{quench_magnetisation(50, each, 2):.3f}" for each in TIMES))
    for chip in chips:
        line, peak = in_own_process(_fifty_spins, chip)
        print(f"{line}, {peak:.0f} MB", flush=True)


def aklt(chips: Sequence[str] = CHIPS, n: int = 20) -> None:
    spins, flip = ql.spin_matrices(3), np.diag([-1, 1, -1])
    bond = ql.QuditOperator(3, n, [(1 / (n - 1), {k: s, k + 1: s}) for k in range(n - 1) for s in spins])
    string = ql.QuditOperator(
        3, n, [(1, {0: spins[2], n - 1: spins[2]} | dict.fromkeys(range(1, n - 1), flip))]
    )
    print("AKLT on 20 sites, bond energy and string order, exact: -1.333, -0.444")
    for chip in chips:
        found = ql.estimate(
            ql.states.aklt_state(n), [bond, string], shots=10**5, extrapolate=True, backend=chip, seed=31
        )
        raw = np.round(found.at_noise(1).values, 3)
        print(f"{chip}: {_listed(found.values, found.std_errors)}; at λ = 1 {raw}", flush=True)


def _on(matrix: np.ndarray, first: int, d: int, n: int) -> np.ndarray:
    return reduce(np.kron, [np.eye(d ** (n - first) // len(matrix)), matrix, np.eye(d**first)])


def _case(state: ql.State, vector: np.ndarray, across: np.ndarray, along: np.ndarray) -> Case:
    """Two sites' magnetisations, the mean one across the field, and a correlator."""
    d, n = state.d, state.n
    sums = [[{0: along}], [{n // 2: along}], [{k: across} for k in range(n)], [{1: along, 2: along}]]
    observables = [ql.QuditOperator(d, n, [(1 / len(terms), term) for term in terms]) for terms in sums]
    exact = [
        np.mean(
            [
                np.vdot(vector, reduce(np.matmul, [_on(m, k, d, n) for k, m in term.items()]) @ vector)
                for term in terms
            ]
        )
        for terms in sums
    ]
    return state, observables, np.real(exact)


def ising(gates: float, rng: np.random.Generator) -> Case:
    """Trotter steps of a chain of 4 to 6 qubits in a tilted field, from a random product state."""
    n, (field, coupling) = int(rng.integers(4, 7)), rng.uniform([0.05, 0.1], [0.3, 0.6])
    circuit, vector = QuantumCircuit(n), np.eye(2**n)[0]

    def turn(axis: np.ndarray, angle: float, k: int) -> None:
        nonlocal vector
        gate = scipy.linalg.expm(-0.5j * angle * axis)
        circuit.unitary(gate, range(k, k + len(gate) // 2))
        vector = _on(gate, k, 2, n) @ vector

    for k in range(n):
        turn(PAULIS[1], rng.uniform(0, 1), k)
    for _ in range(int(np.clip(round(gates / (2 * n - 2)), -(-50 // (2 * n - 2)), 600 // (2 * n - 2)))):
        for k in [*range(0, n - 1, 2), *range(1, n - 1, 2)]:
            turn(np.kron(PAULIS[2], PAULIS[2]), coupling, k)
        for k in range(n):
            turn(PAULIS[0] + 0.4 * PAULIS[2], field, k)
    return _case(ql.State.from_circuit(circuit, 2, n), vector, PAULIS[0], PAULIS[2])


def spin_one(gates: float, rng: np.random.Generator) -> Case:
    """Trotter steps of a Heisenberg or XY chain of 3 spins 1, from a tilted Néel state."""
    n, spins, circuit = 3, ql.spin_matrices(3), ql.QuditCircuit(3, 3)
    steps, vector = int(np.clip(round(gates / 44), 2, 13)), np.eye(3**n)[0]
    bond = sum(np.kron(s, s) for s in spins[: rng.integers(2, 4)])
    gate = scipy.linalg.expm(-1j * rng.uniform(0.3, 1.5) / steps * bond)
    tilts = [(scipy.linalg.expm(-1j * (np.pi * k + rng.uniform(0, 1)) * spins[1]), [k]) for k in range(n)]
    for matrix, qudits in [*tilts, *[(gate, [0, 1]), (gate, [1, 2])] * steps]:
        circuit.unitary(matrix, qudits)
        vector = _on(matrix, qudits[0], 3, n) @ vector
    return _case(ql.State.from_circuit(circuit), vector, spins[0], spins[2])


def families(chips: Sequence[str] = CHIPS, cases: int = 16, seed: int = 3100) -> None:
    """The circuits' CZ counts are spread evenly from 50 to 600."""
    for chip in chips:
        for shots in (10**4, 10**5, 10**6):
            rows = []
            for index, gates in enumerate(np.linspace(50, 600, cases)):
                rng = np.random.default_rng([seed, index])
                state, observables, exact = (ising, spin_one)[index % 2](gates, rng)
                found = ql.estimate(state, observables, shots=shots, extrapolate=True, backend=chip, seed=rng)
                rows += zip(
                    found.values - exact, found.std_errors, found.at_noise(1).values - exact, strict=True
                )
            misses, errors, raw = np.array(rows)[~np.isnan(rows).any(axis=1)].T
            ours, before = (np.sqrt(np.mean(each**2)) for each in (misses, raw))
            print(
                f"{chip}, {shots:,} shots: {len(misses)} values and {len(rows) - len(misses)} withheld; rms {ours:.3f} "
                f"against {before:.3f} raw, {before / ours:.1f}×; {np.mean(np.abs(misses) < 1.96 * errors):.0%} covered, "
                f"median error {np.median(errors):.3f}",
                flush=True,
            )


def main() -> None:
    fifty_spins()
    aklt()
    families()
