"""The statevectors of some entangled qubits for many shots, with one column for each distinct history."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...requests.bindings import relabel
from .fused_gates import Block, Errors, Gate

CODES = 16  # of Pauli errors on two qubits
ZERO = np.array([1, 0])
_AMPLITUDES_IN_CACHE, _FEWEST_ROWS = 2**16, 32


def _as_matrices(block: Block, errors: Errors) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The struck shots, which matrix each has, and the matrices. Each holds all of a shot's errors, before the block."""
    faults, fault = np.unique(errors.sites * CODES + errors.codes, return_inverse=True)
    matrices = block.moved_to_front(*np.divmod(faults, CODES), np.complex64)
    order = np.argsort(errors.shots, kind="stable")  # a shot's earliest error first
    shots, starts, counts = np.unique(errors.shots[order], return_index=True, return_counts=True)
    which, found, latest, offset = fault[order[starts]], [matrices], matrices, 0
    for rank in range(1, counts.max()):
        more = np.flatnonzero(counts > rank)
        keys = (which[more] - offset) * len(faults) + fault[order[starts[more] + rank]]
        keys, slot = np.unique(keys, return_inverse=True)
        offset += len(latest)
        latest, which[more] = matrices[keys % len(faults)] @ latest[keys // len(faults)], offset + slot
        found.append(latest)
    return shots, which, np.concatenate(found)


@dataclass(eq=False)
class Cluster:
    """Entangled qubits. Shot k is in the state `states[:, column[k]]`, with `qubits[0]` as the highest bit.

    Once a parameter has acted, each column belongs to one `group` of shots.
    """

    qubits: list[int]
    states: np.ndarray
    column: np.ndarray
    group: np.ndarray | None = None

    @classmethod
    def shared(cls, qubits: list[int], vector: np.ndarray, shots: int) -> "Cluster":
        """Every shot starts in this state."""
        return cls(qubits, vector.astype(np.complex64).reshape(-1, 1), np.zeros(shots, dtype=np.int64))

    def _branch(self, keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Part shots that differ in their key. Returns each new column's parent and key."""
        distinct, self.column = relabel(self.column * count + keys, self.states.shape[1] * count)
        parents, kept = np.divmod(distinct, count)
        if self.group is not None:
            self.group = self.group[parents]
        return parents, kept

    def join(self, other: "Cluster") -> None:
        ours, theirs = self._branch(other.column, other.states.shape[1])
        self.states = (self.states.take(ours, 1)[:, None] * other.states.take(theirs, 1)).reshape(
            -1, len(ours)
        )
        self.qubits = self.qubits + other.qubits
        if other.group is not None:
            self.group = other.group[theirs]

    def evolve(
        self,
        step: Block | Gate,
        group: np.ndarray,
        phases: dict[Gate, np.ndarray],
        errors: dict[Block, Errors],
    ) -> None:
        """Apply a block with its errors, or a symbolic rz with the phase of each shot's `group`."""
        if isinstance(step, Gate):
            self.turn(step.qubits[0], phases[step], group)
        else:
            self.apply(step, errors[step])

    def in_front(self, qubits: list[int]) -> np.ndarray:
        """The states, with the axes (these qubits, the others, column)."""
        order = [*qubits, *(qubit for qubit in self.qubits if qubit not in qubits)]
        tensor = self.states.reshape((2,) * len(order) + (-1,))
        tensor = tensor.transpose([*map(self.qubits.index, order), len(order)])
        self.qubits = order
        return np.ascontiguousarray(tensor).reshape(2 ** len(qubits), -1, tensor.shape[-1])

    def turn(self, qubit: int, phases: np.ndarray, group: np.ndarray) -> None:
        if self.group is None:
            parents, self.group = self._branch(group, len(phases))
            self.states = self.states.take(parents, 1)
        view = self.states.reshape(2 ** self.qubits.index(qubit), 2, -1, len(self.group))
        view[:, 1] *= phases[self.group]

    def apply(self, block: Block, errors: Errors) -> None:
        tensor, matrix = self.in_front(block.qubits), block.matrix.astype(np.complex64)
        if not len(errors.shots):
            states = matrix @ tensor.reshape(len(tensor), -1)
        elif block.is_deep:
            states = self._sorted_apart(tensor, matrix, *_as_matrices(block, errors))
        else:
            tensor = self._strike(tensor, *_as_matrices(block, errors))
            states = matrix @ tensor.reshape(len(tensor), -1)
        self.states = states.reshape(len(self.states), -1)

    def _sorted_apart(
        self, tensor: np.ndarray, matrix: np.ndarray, shots: np.ndarray, which: np.ndarray, fronts: np.ndarray
    ) -> np.ndarray:
        """Where errors are common, their columns go last, and each gets the block and its errors as one matrix."""
        keys = np.zeros(len(self.column), dtype=np.int64)
        keys[shots] = which + 1
        count = tensor.shape[-1]
        distinct, self.column = relabel(keys * count + self.column, (len(fronts) + 1) * count)
        kinds, parents = np.divmod(distinct, count)
        if self.group is not None:
            self.group = self.group[parents]
        clean, matrices = np.count_nonzero(kinds == 0), (matrix @ fronts)[kinds[kinds > 0] - 1]
        out = np.empty((*tensor.shape[:2], len(parents)), dtype=np.complex64)
        rows = max(_FEWEST_ROWS, _AMPLITUDES_IN_CACHE // (len(tensor) * count))
        for start in range(0, tensor.shape[1], rows):
            part, into = tensor[:, start : start + rows], out[:, start : start + rows]
            spared = part.take(parents[:clean], 2)
            into[..., :clean] = (matrix @ spared.reshape(len(part), -1)).reshape(spared.shape)
            struck = np.ascontiguousarray(part.take(parents[clean:], 2).transpose(2, 0, 1))
            into[..., clean:] = (matrices @ struck).transpose(1, 2, 0)
        return out

    def _strike(
        self, tensor: np.ndarray, shots: np.ndarray, which: np.ndarray, matrices: np.ndarray
    ) -> np.ndarray:
        """Where errors are rare, they act before the block, and in place if a column has no other shot."""
        count = tensor.shape[-1]
        keys, slot, sizes = np.unique(
            which * count + self.column[shots], return_inverse=True, return_counts=True
        )
        which, parents = np.divmod(keys, count)
        struck = matrices[which] @ np.ascontiguousarray(np.moveaxis(tensor.take(parents, 2), 2, 0))
        struck = np.moveaxis(struck, 0, 2)
        alone = np.bincount(self.column, minlength=count)[parents] == sizes
        if alone.any():
            tensor[..., parents[alone]] = struck[..., alone]
        if alone.all():
            return tensor
        self.column[shots] = np.where(alone, parents, count - 1 + np.cumsum(~alone))[slot]
        if self.group is not None:
            self.group = np.append(self.group, self.group[parents[~alone]])
        return np.concatenate([tensor, struck[..., ~alone]], axis=2)

    def measure(self, qubits: list[int], rng: np.random.Generator) -> np.ndarray:
        """Remove these qubits, and return their bits as (qubit, shot)."""
        tensor = self.in_front(qubits)
        parts = tensor.view(np.float32)
        weights = np.einsum("ijk,ijk->ik", parts, parts).reshape(len(tensor), -1, 2).sum(axis=2, dtype=float)
        cumulative = np.cumsum(weights, axis=0).take(self.column, 1)
        outcomes = (cumulative[:-1] <= rng.random(len(self.column)) * cumulative[-1]).sum(axis=0)
        self.qubits = self.qubits[len(qubits) :]
        if self.qubits:
            parents, kept = self._branch(outcomes, len(tensor))
            norms = np.sqrt(weights[kept, parents]).astype(np.float32)
            self.states = np.ascontiguousarray(tensor[kept, :, parents].T / norms)
        return outcomes >> np.arange(len(qubits))[::-1, None] & 1


def joined(clusters: dict[int, Cluster], qubits: Sequence[int]) -> Cluster:
    cluster = clusters[qubits[0]]
    for qubit in qubits[1:]:
        if clusters[qubit] is not cluster:
            cluster.join(clusters[qubit])
            clusters.update(dict.fromkeys(cluster.qubits, cluster))
    return cluster
