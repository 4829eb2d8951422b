"""The circuits that several benchmarks measure, with exact values from NumPy alone."""

import numpy as np
import scipy.linalg

import qudit_learn as ql


def quench(n: int, time: float, steps: int) -> tuple[ql.State, ql.QuditOperator]:
    """Spins 1 that start in the Néel state and evolve as a Heisenberg chain, and their staggered magnetisation."""
    spins = ql.spin_matrices(3)
    bonds = ql.QuditOperator(3, n, terms=[(1, {k: s, k + 1: s}) for k in range(n - 1) for s in spins])
    neel = ql.QuditCircuit(3, n)
    for k in range(1, n, 2):
        neel.x(k, 2)
    state = ql.states.time_evolved(bonds, time, initial=ql.State.from_circuit(neel), steps=steps, order=1)
    return state, ql.QuditOperator(3, n, terms=[((-1) ** k / n, {k: spins[2]}) for k in range(n)])


def quench_vector(n: int, time: float, steps: int) -> np.ndarray:
    """The state of that Trotter circuit, with an axis for each site in order."""
    raising, z = np.diag([2**0.5, 2**0.5], 1), np.diag([1, 0, -1])
    bond = (np.kron(raising, raising.T) + np.kron(raising.T, raising)) / 2 + np.kron(z, z)
    gate, vector = scipy.linalg.expm(-1j * time / steps * bond), np.zeros((3,) * n, dtype=complex)
    vector[(0, 2) * (n // 2) + (0,) * (n % 2)] = 1
    for k in [*range(0, n - 1, 2), *range(1, n - 1, 2)] * steps:
        vector = (gate @ vector.reshape(3**k, 9, -1)).reshape(vector.shape)
    return vector


def quench_magnetisation(n: int, time: float, steps: int) -> float:
    """Up to two steps, n times the value is linear in even n from 10 up."""
    if n > 12:
        assert steps <= 2 and n % 2 == 0
        ten, twelve = (size * quench_magnetisation(size, time, steps) for size in (10, 12))
        return (ten + (twelve - ten) * (n - 10) / 2) / n
    chances = np.abs(quench_vector(n, time, steps)) ** 2
    return float(
        sum((-1) ** k * chances.reshape(3**k, 3, -1).sum(axis=(0, 2)) @ [1, 0, -1] for k in range(n)) / n
    )
