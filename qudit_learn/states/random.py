"""Random states."""

import math

import numpy as np

from .._limits import MAX_EXACT_AMPLITUDES, Seed, check_dimensions, check_integer, check_map, resolve_seed
from ..errors import InputError
from .state import State


def random_state(d: int, *, n: int = 1, rank: int = 1, seed: Seed = None) -> State:
    """A Haar-random pure state or, for a higher rank, part of one.

    Nature offers no route to its conjugate: that comes from conjugating the circuit that prepares it.

    Raises:
        InputError: the rank is not between 1 and d^n, or the state is past the size limit.
    """
    d, n = check_dimensions(d, n)
    if n * math.log2(d) > math.log2(MAX_EXACT_AMPLITUDES):
        raise InputError(f"A vector of {d}^{n} entries is past the limit of {MAX_EXACT_AMPLITUDES:,}.")
    rank = check_integer("rank", rank, 1, d**n)
    if rank > 1:
        check_map(d, n)
    factor = np.random.default_rng(resolve_seed(seed)).normal(size=(d**n, rank, 2)) @ [1, 1j]
    factor /= np.linalg.norm(factor)
    state = (
        State.from_vector(factor, d, n)
        if rank == 1
        else State.from_density_matrix(factor @ factor.conj().T, d, n)
    )
    return State(state._source, "random")
