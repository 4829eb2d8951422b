"""Taking routing's SWAPs out of a circuit, and keeping their errors.

A SWAP only renames two wires. If its gates are Clifford, then their errors add up to one Pauli error after it, which
is correlated between the wires but does not entangle them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .fused_gates import Block, Gate, GateList, fuse
from .pauli_images import TOLERANCE, pauli_images

SWAP = np.eye(4)[[0, 2, 1, 3]]
_CODES = np.arange(16)


@dataclass(frozen=True, eq=False)
class SharedError:
    """A Pauli error on two wires. Each of its `halves` is a gate that does nothing, and marks where it strikes."""

    halves: tuple[Gate, Gate]
    errors: np.ndarray


def _error_after(gates: Sequence[Gate], low: int) -> np.ndarray | None:
    """The gates' errors as one after them, with `low` in a code's low bits. None if one meets a non-Clifford gate."""
    total = np.eye(16)[0]
    for gate in gates:
        assert gate.matrix is not None
        own = _CODES if gate.qubits[0] == low else _CODES >> 2 | (_CODES & 3) << 2  # in the gate's order
        total = total[own].reshape(-1, 4 ** len(gate.qubits))
        if total[0, 0] < 1:
            if (images := pauli_images(gate.matrix)) is None:
                return None
            total = total[:, np.argsort(images)]
        if gate.errors is not None:
            codes = _CODES[: len(gate.errors)]
            total = total @ gate.errors[codes[:, None] ^ codes]
        total = total.ravel()[own]
    return total


def schmidt(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The operator Schmidt decomposition of a matrix on two qubits."""
    return np.linalg.svd(matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))


def as_product(matrix: np.ndarray, tolerance: float = TOLERANCE) -> tuple[np.ndarray, np.ndarray] | None:
    """The factors of a two-qubit matrix on the high and on the low bit, or None if it is no product."""
    high, weights, low = schmidt(matrix)
    if weights[1] > tolerance:
        return None
    return high[:, 0].reshape(2, 2) * 2**0.5, low[0].reshape(2, 2) * 2**0.5


def unrouted(gates: GateList) -> tuple[GateList, list[SharedError]]:
    wire, shared = list(range(gates.width)), []

    def renamed(some: Sequence[Gate]) -> list[Gate]:
        return [replace(gate, qubits=tuple(wire[qubit] for qubit in gate.qubits)) for gate in some]

    def rewritten(block: Block) -> Iterator[Gate]:
        links = [index for index, gate in enumerate(block.gates) if len(gate.qubits) == 2]
        if len(links) > 1:
            core, (high, low) = block.gates[links[0] : links[-1] + 1], block.qubits
            matrix = Block(block.qubits, core).matrix
            swapped = as_product(SWAP @ matrix)
            if (factors := swapped or as_product(matrix)) and (errors := _error_after(core, low)) is not None:
                yield from renamed(block.gates[: links[0]])
                yield from renamed([Gate((high,), factors[0]), Gate((low,), factors[1])])
                if swapped:
                    wire[high], wire[low] = wire[low], wire[high]
                if errors[0] < 1:
                    first, second = (Gate((wire[k],), np.eye(2), errors=np.eye(4)[0]) for k in (low, high))
                    shared.append(SharedError((first, second), errors))
                    yield from (first, second)
                yield from renamed(block.gates[links[-1] + 1 :])
                return
        yield from renamed(block.gates)

    segments = [
        [
            gate
            for step in fuse(segment, 2)
            for gate in (rewritten(step) if isinstance(step, Block) else renamed([step]))
        ]
        for segment in gates.segments
    ]
    return replace(gates, segments=segments, measured=[wire[qubit] for qubit in gates.measured]), shared
