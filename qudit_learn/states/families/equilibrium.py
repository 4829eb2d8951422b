"""Equilibrium states of real Hamiltonians. They are real, so a second copy is already the conjugate."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg

from ..._feedback import notice
from ..._limits import (
    check_array,
    check_dimensions,
    check_matrix_size,
    check_positive,
    check_real,
    check_square,
)
from ...errors import InputError
from ...phase_space.grid import grid_positions
from ...phase_space.qudit_operator import QuditOperator
from ..encoding import dimensions_for_size
from ..state import State, named

_NOT_REAL = (
    "The Hamiltonian is not real, so {consequence}. A magnetic field, or a Pauli term with an odd number of Ys, "
    "breaks time reversal. Build the State from its own circuit or matrix instead, which is conjugated directly."
)


def hermitian_matrix(hamiltonian: Any, d: int | None, n: int) -> tuple[np.ndarray, int, int]:
    """The Hamiltonian as an array, with its d and n."""
    if isinstance(hamiltonian, QuditOperator) and d in (None, hamiltonian.d) and n == 1:
        d, n = hamiltonian.d, hamiltonian.n
    if qubits := getattr(hamiltonian, "num_qubits", None):
        check_matrix_size("A Hamiltonian", 2, qubits)
    matrix = check_square("The Hamiltonian", hamiltonian)
    d, n = dimensions_for_size(len(matrix), d, n)
    check_matrix_size("A Hamiltonian", d, n)
    if len(matrix) != d**n:
        raise InputError(f"The Hamiltonian must be {d**n}×{d**n} for d = {d}, n = {n}. Drop the levels ≥ d.")
    if np.abs(matrix - matrix.conj().T).max() > 1e-10 * np.abs(matrix).max():
        raise InputError("The Hamiltonian is not Hermitian. If that is rounding error, pass (H + H†)/2.")
    return (matrix + matrix.conj().T) / 2, d, n


def _real_matrix(hamiltonian: Any, d: int | None, n: int, consequence: str) -> tuple[np.ndarray, int, int]:
    matrix, d, n = hermitian_matrix(hamiltonian, d, n)
    if np.abs(matrix.imag).max() > 1e-10 * np.abs(matrix).max():
        raise InputError(_NOT_REAL.format(consequence=consequence))
    return matrix.real, d, n


def grid_hamiltonian(
    d: int, potential: Callable[..., Any] | Any, *, mass: float = 1.0, n: int = 1
) -> np.ndarray:
    """H = Σ p²/2m + V, with ħ = 1, on the periodic grid `phase_space.grid_positions(d)` in n dimensions.

    Args:
        potential: A function of n arrays of positions, or its values as an array indexed [j_0 … j_{n−1}].

    Raises:
        InputError: the mass is not positive, or the potential is not real and finite at every site.
    """
    d, n = check_dimensions(d, n)
    check_matrix_size("A Hamiltonian", d, n)
    mass = check_positive("mass", mass)
    x = grid_positions(d)
    try:
        given = potential(*np.meshgrid(*[x] * n, indexing="ij")) if callable(potential) else potential
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The potential failed on {n} array(s) of positions ({error}). Write it with NumPy's functions."
        ) from error
    values = check_array("The potential", given)
    if values.shape not in ((), (d,) * n) or values.imag.any():
        raise InputError(f"The potential must be real, with one value for each site: shape {(d,) * n}.")
    kinetic = scipy.linalg.circulant(np.fft.ifft(x**2).real / (2 * mass))  # momenta lie on the same grid
    total = reduce(
        lambda lower, _: np.kron(np.eye(d), lower) + np.kron(kinetic, np.eye(len(lower))),
        range(n - 1),
        kinetic,
    )
    return total + np.diag(np.broadcast_to(values.real, (d,) * n).ravel(order="F"))


def _mixture(vectors: np.ndarray, weights: np.ndarray, d: int, n: int, name: str) -> State:
    return named(State.from_density_matrix((vectors * weights) @ vectors.T, d, n), name)


def gibbs_state(hamiltonian: Any, beta: float, *, d: int | None = None, n: int = 1) -> State:
    """exp(−βH)/Z, for a real H: a matrix, a `QuditOperator` or a Qiskit operator. β may be `math.inf`, for the ground space.

    Raises:
        InputError: H is not real and symmetric, or β is negative.
    """
    cold = isinstance(beta, float) and beta == math.inf
    beta = beta if cold else check_real("beta", beta, 0)
    matrix, d, n = _real_matrix(hamiltonian, d, n, "its Gibbs state is not its own conjugate")
    energies, vectors = np.linalg.eigh(matrix)
    gaps = energies - energies[0]
    weights = 1.0 * (gaps <= 1e-10 * np.abs(energies).max()) if cold else np.exp(-beta * gaps)
    return _mixture(vectors, weights / weights.sum(), d, n, f"Gibbs state at β = {beta:g}")


def eigenstate_mixture(hamiltonian: Any, weights: Any, *, d: int | None = None, n: int = 1) -> State:
    """Σ w_k |E_k⟩⟨E_k|, over the eigenstates of a real H from the lowest up. `[0, 1]` is the first excited state.

    Raises:
        InputError: H is not real and symmetric, or the weights are not probabilities that sum to 1.
    """
    matrix, d, n = _real_matrix(hamiltonian, d, n, "its eigenstates are not their own conjugates")
    given = check_array("weights", weights)
    valid = given.ndim == 1 and len(given) <= len(matrix) and not given.imag.any() and (given.real >= 0).all()
    if not valid or abs(given.sum() - 1) > 1e-6:
        raise InputError(f"weights must be up to {len(matrix)} numbers between 0 and 1 that sum to 1.")
    padded = np.pad(given.real, (0, len(matrix) - len(given)))
    energies, vectors = np.linalg.eigh(matrix)
    if np.diff(padded)[np.diff(energies) <= 1e-10 * np.abs(energies).max()].any():
        notice(
            "A degenerate level has unequal weights, so the state depends on an arbitrary basis within it."
        )
    return _mixture(vectors, padded / padded.sum(), d, n, "mixture of eigenstates")
