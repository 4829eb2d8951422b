"""Random states. Nature offers no route to their conjugates: those come from conjugating the circuit."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from ..._limits import Seed, check_dimensions, check_integer, check_map, qubits_per_qudit, resolve_seed
from ...errors import InputError
from ...phase_space import Clifford
from ...phase_space.points import half_turns
from ..sources import VectorSource
from ..state import State, check_vector_size, named


def random_state(d: int, *, n: int = 1, rank: int = 1, seed: Seed = None) -> State:
    """A Haar-random pure state or, for a higher rank, part of one.

    Raises:
        InputError: the rank is not between 1 and d^n, or the state is past the size limit.
    """
    d, n = check_dimensions(d, n)
    check_vector_size(d, n)
    rank = check_integer("rank", rank, 1, d**n)
    if rank > 1:
        check_map(d, n)
    factor = np.random.default_rng(resolve_seed(seed)).normal(size=(d**n, rank, 2)) @ [1, 1j]
    factor /= np.linalg.norm(factor)
    if rank == 1:
        return named(State.from_vector(factor, d, n), "random")
    return named(State.from_density_matrix(factor @ factor.conj().T, d, n), "random")


def stabilizer_state(d: int, *, n: int = 1, clifford: Clifford | None = None, seed: Seed = None) -> State:
    """A state with |y| = 1 on d^n points, and 0 elsewhere. Its circuit is Fourier gates and phases.

    With `clifford` it is U|0⟩. Otherwise it is a random graph state, with a random Clifford on each qudit.

    Raises:
        InputError: the Clifford does not fit d and n, or the state is past the size limit.
    """
    d, n = check_dimensions(d, n)
    check_vector_size(d, n)
    if clifford is not None and not (isinstance(clifford, Clifford) and (clifford.d, n) == (d, 1)):
        raise InputError(f"clifford must be a Clifford with d = {d}, and needs n = 1.")
    rng = np.random.default_rng(resolve_seed(seed))
    edges = {pair: int(rng.integers(d)) for pair in itertools.combinations(range(n), 2)}
    # Each qudit starts in W|0⟩, the uniform superposition.
    cliffords = (
        [clifford @ Clifford.fourier(d).inverse()]
        if clifford
        else [Clifford.random(d, rng) for _ in range(n)]
    )
    levels, tensor = np.indices((d,) * n, sparse=True), np.full((d,) * n, d ** (-n / 2), dtype=complex)
    for (i, k), weight in edges.items():
        tensor *= half_turns(2 * weight * (levels[i] * levels[k] % d), d)
    for k, gate in enumerate(cliffords):
        tensor = np.moveaxis(gate.apply(np.moveaxis(tensor, k, -1)), -1, k)
    return State(
        VectorSource(d, n, tensor.ravel(order="F")),
        "stabiliser state",
        partial(_graph_circuit, edges, cliffords),
    )


def _graph_circuit(edges: dict[tuple[int, int], int], cliffords: list[Clifford]) -> Any:
    from ...circuits import clifford_circuit
    from ...circuits.mixtures import uniform_superposition

    d = cliffords[0].d
    m, circuit = qubits_per_qudit(d), uniform_superposition(d, len(cliffords))
    for ((i, k), weight), u, v in itertools.product(edges.items(), range(m), range(m)):
        if turns := weight * 2 ** (u + v) % d:
            circuit.cp(2 * np.pi * turns / d, i * m + u, k * m + v)
    for k, gate in enumerate(cliffords):
        circuit.compose(clifford_circuit(gate), range(k * m, (k + 1) * m), inplace=True)
    return circuit
