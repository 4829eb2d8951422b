"""Two copies that are prepared apart and measured pair by pair, from two statevectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._feedback import Advance
from ...circuits.components import label_parts
from ...requests.bindings import Bindings
from .fused_gates import Block, Errors, Gate, GateList, draw_paulis, fuse, release
from .method import MAX_SECONDS, Load, Method, members_of
from .pair_outcomes import CopyVectors, draw_pairs
from .shot_cluster import ZERO, Cluster, joined
from .unrouting import SharedError
from .weighted_draws import draw_from_rows

MAX_COPY_QUBITS = 24
_MAX_PAIR_QUBITS = 10
_BLOCK_QUBITS = 5
_AMPLITUDES_AT_ONCE, _AMPLITUDES_IN_CACHE = 2**22, 2**18
_SHOTS_AT_ONCE = 2**13
_SECONDS_PER_AMPLITUDE, _SECONDS_PER_QUBIT = 2.5e-9, 2e-6

Vectors = dict[tuple[int, ...], np.ndarray]  # the starting states of some qubits, in Qiskit's order


def seconds_per_shot(copy_qubits: int) -> float:
    return copy_qubits * (_SECONDS_PER_QUBIT + 2.0**copy_qubits * _SECONDS_PER_AMPLITUDE / 2)


def widest_copy(shots: int) -> int:
    """The most qubits that a copy can have, within the limits of memory and time. A tenth of the time is for gates."""
    fitting = (k for k in range(MAX_COPY_QUBITS + 1) if shots * seconds_per_shot(k) < 0.9 * MAX_SECONDS)
    return max(fitting)


@dataclass(frozen=True, eq=False)
class _Piece:
    """The qubits and gates of one copy, or of one measured pair, whose leading `first` qubits are one copy's."""

    qubits: list[int]
    gates: list[Gate]
    first: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return 2**self.first, 2 ** (len(self.qubits) - self.first)

    @cached_property
    def steps(self) -> list[Block | Gate]:
        return list(fuse(self.gates, _BLOCK_QUBITS))

    def seconds(self, size: int, load: Load, shared: dict[Gate, float]) -> float:
        """The time to evolve `size` amplitudes, once for each distinct history of parameters and errors."""
        chance = sum(
            1 - gate.errors[0] + shared.get(gate, 0) for gate in self.gates if gate.errors is not None
        )
        settings = load.groups if any(gate.matrix is None for gate in self.gates) else 1
        blocks = 1 + sum(len(gate.qubits) > 1 for gate in self.gates) / 3
        return min(load.shots, settings + load.shots * chance) * size * blocks * _SECONDS_PER_AMPLITUDE


def _parts(width: int, links: Sequence[Sequence[int]]) -> list[list[int]]:
    labels = label_parts(width, [(on[0], other) for on in links for other in on[1:]])
    return [members.tolist() for members in members_of(labels)]


def _within(qubits: list[int], gates: list[Gate]) -> list[Gate]:
    inside = set(qubits)
    return [gate for gate in gates if gate.qubits[0] in inside]


def _divide(gates: GateList, barrier: int, vectors: Vectors) -> tuple[list[_Piece], list[_Piece]] | None:
    """The two copies and the pairs, if the preparation ends at this barrier."""
    before, after = (
        [gate for segment in segments for gate in segment]
        for segments in (gates.segments[:barrier], gates.segments[barrier:])
    )
    measured = set(gates.measured)
    groups = [part for part in _parts(gates.width, [gate.qubits for gate in after]) if measured & set(part)]
    if max(map(len, groups)) > _MAX_PAIR_QUBITS:
        return None
    needed, sides = {qubit for group in groups for qubit in group}, (list[int](), list[int]())
    for part in sorted(_parts(gates.width, [*vectors, *(gate.qubits for gate in before)]), key=len)[::-1]:
        if needed & set(part):  # opposite its partners, or else with the smaller copy
            partners = {qubit for group in groups if set(group) & set(part) for qubit in group}
            min(sides, key=lambda side: (len(partners & set(side)), len(side))).extend(part)
    pairs = [
        _Piece(
            sorted(group, key=sides[1].__contains__), _within(group, after), len(set(group) & set(sides[0]))
        )
        for group in groups
    ]
    return ([_Piece(side, _within(side, before)) for side in sides], pairs) if all(sides) else None


class TwoVectors(Method):
    """Simulates each copy alone. `seconds` is infinite unless a barrier splits off two copies that fit in memory."""

    def __init__(
        self, gates: GateList, load: Load, shared: Sequence[SharedError] = (), vectors: Vectors | None = None
    ) -> None:
        self._gates, self._shared, self._vectors, self.seconds = gates, shared, vectors or {}, np.inf
        self._fixed: dict[_Piece, tuple[list[int], np.ndarray]] = {}
        chances = {half: 1 - error.errors[0] for error in shared for half in error.halves}
        # A preparation may have many barriers of its own, and a measurement has few.
        for barrier in range(1, len(gates.segments))[-4:]:
            if (division := _divide(gates, barrier, self._vectors)) is None:
                continue
            copies, pairs = division
            joint = sum(max(pair.shape).bit_length() - 1 for pair in pairs)
            if (width := max(joint, *(len(copy.qubits) for copy in copies))) > MAX_COPY_QUBITS:
                continue
            unitaries = sum(4 ** len(pair.qubits) for pair in pairs)
            seconds = load.shots * (seconds_per_shot(joint) + unitaries * _SECONDS_PER_AMPLITUDE)
            seconds += sum(copy.seconds(2 ** len(copy.qubits), load, chances) for copy in copies)
            seconds += sum(pair.seconds(4 ** len(pair.qubits), load, chances) for pair in pairs)
            if seconds < self.seconds:
                self.seconds, self._copies, self._pairs = seconds, copies, pairs
                self._size = max(2**width, unitaries)

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        names, (group, values) = self._gates.names, bindings.grouped(self._gates.names)
        phases = {
            gate: np.exp(1j * gate.angles(names, values)).astype(np.complex64)
            for gate in self._gates.flat
            if gate.matrix is None
        }
        bits = np.zeros((self._gates.width, bindings.shots), dtype=bool)
        shapes = [pair.shape for pair in self._pairs]
        room = int(np.clip(_AMPLITUDES_AT_ONCE // self._size, 1, _SHOTS_AT_ONCE))
        for start in range(0, bindings.shots, room):
            some = group[start : start + room]
            errors = self._draw_errors(len(some), rng)
            copies = [self._prepared(copy, some, phases, errors, rng) for copy in self._copies]
            unitaries = [self._unitary(pair, some, phases, errors) for pair in self._pairs]
            step = max(1, _AMPLITUDES_IN_CACHE // self._size)
            for low in range(0, len(some), step):
                outcomes = draw_pairs(shapes, copies, unitaries, slice(low, low + step), rng)
                for pair, outcome in zip(self._pairs, outcomes, strict=True):
                    places = np.arange(len(pair.qubits))[::-1, None]
                    bits[pair.qubits, start + low : start + low + len(outcome)] = outcome >> places & 1
            advance(len(some))
        self._fixed.clear()
        release(step for piece in (*self._copies, *self._pairs) for step in piece.steps)
        return self._gates.read_out(bits, rng)

    def _draw_errors(self, shots: int, rng: np.random.Generator) -> dict[Block, Errors]:
        halves = {}
        for error in self._shared:
            struck, codes = draw_paulis(error.errors, shots, rng)
            for half, own in zip(error.halves, (codes & 3, codes >> 2), strict=True):
                halves[half] = struck[own > 0], own[own > 0]
        drawn = {}
        for block in (step for piece in (*self._copies, *self._pairs) for step in piece.steps):
            if isinstance(block, Block):
                errors = block.draw_errors(shots, rng)
                parts = [(errors.shots, errors.sites, errors.codes)]
                for site, gate in enumerate(gate for gate in block.gates if gate.errors is not None):
                    if gate in halves:
                        parts.append((halves[gate][0], np.full(len(halves[gate][0]), site), halves[gate][1]))
                table = np.hstack(parts)
                drawn[block] = Errors(*table[:, np.argsort(table[1], kind="stable")])
        return drawn

    def _prepared(
        self,
        copy: _Piece,
        group: np.ndarray,
        phases: dict[Gate, np.ndarray],
        errors: dict[Block, Errors],
        rng: np.random.Generator,
    ) -> CopyVectors:
        """A copy's vectors, with its qubits in the order of the pairs. Measuring its ancillas traces them out."""
        kept = [qubit for pair in self._pairs for qubit in pair.qubits if qubit in copy.qubits]
        is_fixed = all(isinstance(step, Block) and not len(errors[step].shots) for step in copy.steps)
        if is_fixed and copy in self._fixed:
            whole = Cluster.shared(*self._fixed[copy], len(group))
        else:
            starts = {(qubit,): ZERO for qubit in copy.qubits} | self._vectors
            clusters: dict[int, Cluster] = {}
            for on, vector in starts.items():
                if on[0] in copy.qubits:
                    clusters |= dict.fromkeys(on, Cluster.shared(list(on[::-1]), vector, len(group)))
            for step in copy.steps:
                joined(clusters, step.qubits).evolve(step, group, phases, errors)
            whole = joined(clusters, copy.qubits)
            if is_fixed:
                self._fixed[copy] = whole.qubits, whole.states
        ancillas = [qubit for qubit in copy.qubits if qubit not in kept]
        for start in range(0, len(ancillas), _BLOCK_QUBITS):
            whole.measure(ancillas[start : start + _BLOCK_QUBITS], rng)
        vectors = np.ascontiguousarray(whole.in_front(kept)[:, 0].T)
        return CopyVectors(vectors, whole.column, draw_from_rows(np.abs(vectors) ** 2, whole.column, rng))

    def _unitary(
        self, pair: _Piece, group: np.ndarray, phases: dict[Gate, np.ndarray], errors: dict[Block, Errors]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A pair's distinct unitaries, and which of them each shot has. The input indices are held as idle qubits."""
        inputs = [~qubit for qubit in pair.qubits]
        cluster = Cluster.shared(pair.qubits + inputs, np.eye(2 ** len(inputs)), len(group))
        for step in pair.steps:
            cluster.evolve(step, group, phases, errors)
        tensor = cluster.in_front(pair.qubits + inputs).reshape(2 ** len(inputs), 2 ** len(inputs), -1)
        return np.ascontiguousarray(np.moveaxis(tensor, 2, 0)), cluster.column
