"""Families of states as labs make them, and their counts in Pauli bases. NumPy only."""

import itertools
from functools import reduce

import numpy as np

FAMILIES = ("stabiliser", "W", "product", "oscillator", "random")
NOISES = ("dephasing", "damping", "depolarising", "thermal")
_EIGENVECTORS = (
    np.array([[[1, 0], [0, 1]], [[1, 1], [1, -1]], [[1, 1], [1j, -1j]]]) / np.sqrt([1, 2, 2])[:, None, None]
)


def _gaussian(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.standard_normal(2 * size).view(complex)


def pure_state(family: str, d: int, n: int, rng: np.random.Generator) -> np.ndarray:
    size = d**n
    levels = np.arange(size)[:, None] // d ** np.arange(n) % d
    if family == "stabiliser":  # a GHZ state with a phase, a graph state, or one level
        kind, graph = rng.integers(3), np.triu(rng.integers(d, size=(n, n)), 1)
        phases = np.exp(
            2j
            * np.pi
            / d
            * (levels @ rng.integers(d, size=n) + (kind == 1) * ((levels @ graph) * levels).sum(axis=1))
        )
        vector = (
            phases * [(levels == levels[:, :1]).all(axis=1), 1, np.arange(size) == rng.integers(size)][kind]
        )
    elif family == "W":  # one qudit gets two neighbouring levels
        vector = np.exp(2j * np.pi * rng.random(size)) * (
            levels.sum(axis=1) == 1 if n > 1 else levels[:, 0] < 2
        )
    elif family == "product":
        vector = reduce(np.kron, [_gaussian(rng, d) for _ in range(n)])
    elif family == "oscillator":  # a coherent state or a cat, with each level as a number of photons
        alpha, photons = (0.5 + 1.5 * rng.random()) * np.exp(2j * np.pi * rng.random()), np.arange(size)
        vector = np.cumprod(np.append(1, alpha / np.sqrt(photons[1:]))) * (
            1 + rng.choice([0, 1j]) * (-1) ** photons
        )
    else:
        vector = _gaussian(rng, size)
    return vector / np.linalg.norm(vector)


def with_noise(
    vector: np.ndarray, noise: str, strength: float, d: int, n: int, rng: np.random.Generator
) -> np.ndarray:
    """Dephasing and damping act on one qudit or on all."""
    rho, size = np.outer(vector, vector.conj()), d**n
    if noise == "depolarising":
        return (1 - strength) * rho + strength * np.eye(size) / size
    if noise == "thermal":  # a ladder of excited states above this one, each a fixed share of the last
        basis = np.linalg.qr(
            np.column_stack(
                [vector, np.eye(size)[:, rng.permutation(size)[1:]] + 1e-6 * _gaussian(rng, size)[:, None]]
            )
        )[0]
        weights = np.append(0, (0.3 + 0.6 * rng.random()) ** np.arange(size - 1))
        return (1 - strength) * rho + strength * (basis * weights / weights.sum()) @ basis.conj().T
    qudits = range(n) if rng.random() < 0.5 else [rng.integers(n)]
    share = strength / len(qudits)
    if noise == "dephasing":
        kraus = [(1 - share) ** 0.5 * np.eye(d), share**0.5 * np.diag(np.exp(2j * np.pi * np.arange(d) / d))]
    else:
        kraus = [np.diag([1] + [(1 - share) ** 0.5] * (d - 1)), share**0.5 * np.eye(d, k=1)]
    for k in qudits:
        whole = [reduce(np.kron, [np.eye(d ** (n - 1 - k)), each, np.eye(d**k)]) for each in kraus]
        rho = sum(each @ rho @ each.conj().T for each in whole)
    return rho


def pauli_counts(
    rho: np.ndarray, copies: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The settings, with 0, 1 and 2 for Z, X and Y on each qubit, their unitaries, and their counts."""
    settings = np.array(list(itertools.product(range(3), repeat=len(rho).bit_length() - 1)))
    bases = np.array([reduce(np.kron, _EIGENVECTORS[setting[::-1]]) for setting in settings])
    chances = np.maximum((bases.conj() * (rho @ bases)).sum(axis=1).real, 0)
    return (
        settings,
        bases,
        rng.multinomial(max(copies // len(bases), 1), chances / chances.sum(axis=1, keepdims=True)),
    )
