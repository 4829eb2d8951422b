"""Product bases of a run's own, in which each qudit has any unitary before its readout.

In an array of bases, such a qudit has (OWN_BASIS, the unitary's number, the level that its reference is in).
"""

from collections.abc import Sequence

import numpy as np

OWN_BASIS = 3


def diagonalises(unitary: np.ndarray, matrices: np.ndarray) -> bool:
    turned = unitary @ matrices @ unitary.conj().T
    return bool(np.abs(turned * (1 - np.eye(len(unitary)))).max(initial=0) < 1e-9)


def common_eigenbasis(matrices: np.ndarray) -> np.ndarray:
    """A unitary whose rows are eigenvectors of these commuting, normal matrices."""
    mixture = np.tensordot(
        np.random.default_rng(0).standard_normal(2 * len(matrices)).view(complex), matrices, 1
    )
    return np.linalg.eigh(mixture + mixture.conj().T)[1].conj().T


def probabilities_after(unitaries: Sequence[np.ndarray] | np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Of each outcome Σ j_k d^k, for ρ = A A† and a unitary on each qudit."""
    size, rank = factor.shape
    for k, unitary in enumerate(unitaries):
        factor = unitary @ factor.reshape(-1, len(unitary), len(unitary) ** k * rank)
    return (np.abs(factor.reshape(size, rank)) ** 2).sum(axis=1)
