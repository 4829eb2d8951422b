"""A static circuit as matrices with Pauli errors, fused into blocks on a few qubits."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ParameterExpression
from qiskit.circuit.library import SXGate
from qiskit.quantum_info import Operator

# For a step and its qubits: the probability of each Pauli error after it, or None. Error number c has X on the
# step's k-th qubit if bit 2k of c is set, and Z if bit 2k + 1 is. Entry 0 is no error.
# For a measurement: the chances to misread a 0 and a 1.
Noise = Callable[[CircuitInstruction, tuple[int, ...]], np.ndarray | None]

STATIC_ZZ = "static_zz"
IDLE = ("delay", STATIC_ZZ)  # steps that do nothing but carry noise
_NOTHING = {width: np.eye(2**width, dtype=complex) for width in (1, 2)}
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, 1], [-1, 0]]])
_FEW_SITES = 80  # noisy gates in a block, up to which each draws its own errors


@dataclass(frozen=True, eq=False, slots=True)
class Gate:
    """A constant `matrix` in Qiskit's order of qubits, or else rz by a symbolic `angle`."""

    qubits: tuple[int, ...]
    matrix: np.ndarray | None
    angle: Any = None
    errors: np.ndarray | None = None

    def angles(self, names: Sequence[str], values: np.ndarray) -> np.ndarray:
        """The angle for each row of `values`. Compiling only ever adds and scales parameters."""
        parameters = list(self.angle.parameters)
        offset = float(self.angle.bind(dict.fromkeys(parameters, 0)))
        slopes = [float(self.angle.gradient(parameter)) for parameter in parameters]
        return offset + values[:, [names.index(parameter.name) for parameter in parameters]] @ slopes


def factors(step: CircuitInstruction, on: tuple[int, ...]) -> list[Gate]:
    """A gate as constant matrices and symbolic rz, up to a phase."""
    if not step.is_parameterized():
        matrix = step.matrix
        return [Gate(on, Operator(step.operation).data if matrix is None else matrix)]

    def turn(angle: Any) -> Gate:
        if isinstance(angle, ParameterExpression) and angle.parameters:
            return Gate(on, None, angle=angle)
        return Gate(on, np.diag([1, np.exp(1j * float(angle))]))

    if step.is_standard_gate() and step.name in ("rz", "p"):
        return [turn(step.params[0])]
    if step.is_standard_gate() and step.name == "u":
        (theta, phi, lam), root = step.params, SXGate().to_matrix()
        return [turn(lam), Gate(on, root), turn(theta), Gate(on, root.conj()), turn(phi)]
    body = step.operation.definition
    return [
        gate
        for inner in body.data
        for gate in factors(inner, tuple(on[body.find_bit(qubit).index] for qubit in inner.qubits))
    ]


def misread(bits: np.ndarray, flips: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add readout errors to `bits`, by (clbit, shot). `flips` has their chances, by (clbit, its true value)."""
    chance, flips = rng.random(bits.shape, dtype=np.float32), flips.astype(np.float32)
    return (bits & (chance >= flips[:, 1:])) | (~bits & (chance < flips[:, :1]))


@dataclass(frozen=True, eq=False)
class GateList:
    """`segments` lie between barriers. `measured[k]` is the qubit that gives bit k, and `flips[k]` its errors."""

    width: int
    names: list[str]
    segments: list[list[Gate]]
    measured: list[int]
    flips: np.ndarray

    @classmethod
    def of(cls, circuit: QuantumCircuit, num_bits: int, noise: Noise | None) -> "GateList":
        """Convert a circuit whose gates act on one or two qubits."""
        position = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        segments: list[list[Gate]] = [[]]
        readouts, matrices = {}, dict[tuple[Any, ...], np.ndarray]()
        for step in circuit.data:
            name, on = step.name, tuple(map(position.__getitem__, step.qubits))
            if name == "barrier":
                segments.append([])
                continue
            errors = noise(step, on) if noise else None
            if name == "measure":
                readouts[step.clbits[0]] = on[0], np.zeros(2) if errors is None else errors
            elif name in IDLE:
                segments[-1].append(Gate(on, _NOTHING[len(on)], errors=errors))
            elif step.is_standard_gate() and not step.is_parameterized():
                if (key := (name, *step.params)) not in matrices:  # a deep circuit repeats a few
                    matrices[key] = step.matrix
                segments[-1].append(Gate(on, matrices[key], errors=errors))
            else:
                *gates, last = factors(step, on)
                if last.matrix is not None and last.qubits == on:
                    segments[-1] += [*gates, replace(last, errors=errors)]
                else:
                    carrier = [] if errors is None else [Gate(on, _NOTHING[len(on)], errors=errors)]
                    segments[-1] += [*gates, last, *carrier]
        measured, flips = zip(*(readouts[bit] for bit in circuit.clbits[:num_bits]), strict=True)
        names = [parameter.name for parameter in circuit.parameters]
        return cls(circuit.num_qubits, names, segments, list(measured), np.array(flips))

    @cached_property
    def flat(self) -> list[Gate]:
        return [gate for segment in self.segments for gate in segment]

    @cached_property
    def error_chance(self) -> float:
        return 1 - float(np.prod([gate.errors[0] for gate in self.flat if gate.errors is not None]))

    def read_out(self, qubit_bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """From (qubit, shot) to (shot, clbit), with readout errors."""
        return misread(qubit_bits[self.measured], self.flips, rng).T


@dataclass(frozen=True, eq=False)
class Errors:
    """Which Pauli `code` struck which `shot` at which of a block's noisy gates, in the order of those `sites`."""

    shots: np.ndarray
    sites: np.ndarray
    codes: np.ndarray


def draw_paulis(errors: np.ndarray, shots: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The shots that one gate's errors strike, and their codes."""
    if not (count := rng.binomial(shots, max(0.0, 1 - errors[0]))):
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    struck, cumulative = rng.choice(shots, count, replace=False, shuffle=False), np.cumsum(errors[1:])
    return struck, 1 + np.searchsorted(cumulative, rng.random(count) * cumulative[-1])


def _draw_together(errors: Sequence[np.ndarray], shots: int, rng: np.random.Generator) -> Errors:
    """Many gates' errors in one draw. Events fall at the rate −ln(1 − p), so that at least one does with the chance p."""
    chances = np.zeros((len(errors), 16))
    for row, own in zip(chances, errors, strict=True):
        row[: len(own)] = own
    cumulative = np.cumsum(chances[:, 1:], axis=1)
    rates = -np.log1p(-np.clip(cumulative[:, -1], 0, 1 - 1e-12))
    sites = np.repeat(np.arange(len(errors)), rng.poisson(shots * rates))
    events = np.sort(sites * shots + rng.integers(shots, size=len(sites)))
    sites, struck = np.divmod(events[np.diff(events, prepend=-1) > 0], shots)
    targets = rng.random(len(sites)) * cumulative[sites, -1]
    return Errors(struck, sites, 1 + (cumulative[sites, :-1] <= targets[:, None]).sum(axis=1))


class _Products(NamedTuple):
    """A block's `matrix`, and for each noisy gate the block up to there, as `turns[site]` after `prefixes[stages[site]]`.

    A prefix ends with a gate on two qubits. The turn is what the site's own qubit has had since, as the gates on
    other qubits commute with its error. `masks[site]` has the bits of its first and its last qubit.
    """

    matrix: np.ndarray
    prefixes: np.ndarray
    stages: np.ndarray
    turns: np.ndarray
    masks: np.ndarray


class Block:
    """The product of some gates. `qubits[0]` is the highest bit of the matrix's index."""

    def __init__(self, qubits: Sequence[int], gates: Sequence[Gate]) -> None:
        self.qubits, self.gates = list(qubits), gates
        self._errors = [gate.errors for gate in gates if gate.errors is not None]

    @cached_property
    def _products(self) -> _Products:
        size = 2 ** len(self.qubits)
        mask = {qubit: size >> 1 + axis for axis, qubit in enumerate(self.qubits)}
        prefixes, since = [np.eye(size, dtype=complex)], dict.fromkeys(self.qubits, _NOTHING[1])
        stages, turns, masks = [], [], []
        for gate in self.gates:
            low, high = gate.qubits[0], gate.qubits[-1]
            assert gate.matrix is not None
            if low != high:
                turned = (since[high][:, None, :, None] * since[low][:, None]).reshape(4, 4)
                prefixes.append(_applied(gate.matrix.dot(turned), (mask[high], mask[low]), prefixes[-1]))
                since[low] = since[high] = _NOTHING[1]
            elif gate.matrix is not _NOTHING[1]:
                since[low] = gate.matrix.dot(since[low])
            if gate.errors is not None:
                stages.append(len(prefixes) - 1)
                turns.append(since[low])
                masks.append((mask[low], mask[high]))
        matrix = prefixes[-1]
        for qubit, turn in since.items():
            matrix = matrix if turn is _NOTHING[1] else _applied(turn, (mask[qubit],), matrix)
        kept = np.array(prefixes if stages else [], dtype=complex)
        return _Products(matrix, kept, np.array(stages), np.array(turns), np.array(masks))

    @property
    def matrix(self) -> np.ndarray:
        return self._products.matrix

    @property
    def is_deep(self) -> bool:
        return len(self._errors) > _FEW_SITES

    @property
    def errors_per_shot(self) -> float:
        return float(sum(1 - errors[0] for errors in self._errors))

    def draw_errors(self, shots: int, rng: np.random.Generator) -> Errors:
        if self.is_deep:
            return _draw_together(self._errors, shots, rng)
        struck, sites, codes = ([np.zeros(0, dtype=np.int64)] for _ in range(3))
        for site, errors in enumerate(self._errors):
            if len((drawn := draw_paulis(errors, shots, rng))[0]):
                struck.append(drawn[0])
                sites.append(np.full(len(drawn[0]), site))
                codes.append(drawn[1])
        return Errors(*map(np.concatenate, (struck, sites, codes)))

    def moved_to_front(self, sites: np.ndarray, codes: np.ndarray, dtype: type) -> np.ndarray:
        """V†PV, where V is the block up to the site: applied before the block, it is the error P inside it."""
        _, prefixes, stages, turns, masks = self._products
        used, which = np.unique(stages[sites], return_inverse=True)
        prefixes, turns, (low, high) = prefixes[used].astype(dtype), turns[sites], masks[sites].T[..., None]
        index, each, code = np.arange(prefixes.shape[1]), np.arange(len(sites))[:, None], codes[:, None]
        # The error is a matrix on the first qubit, which keeps or flips its bit, and a Pauli on the last.
        first = (turns.conj().swapaxes(1, 2) @ _PAULIS[codes & 3] @ turns).astype(dtype)
        bit, source = np.sign(index & low), index ^ (code >> 2 & 1) * high
        sign = (1 - 2 * (code >> 3 & np.sign(index & high))).astype(dtype)
        struck = prefixes[which[:, None], source] * (sign * first[each, bit, bit])[..., None]
        struck += prefixes[which[:, None], source ^ low] * (sign * first[each, bit, 1 - bit])[..., None]
        return prefixes.conj().swapaxes(1, 2)[which] @ struck


def release(steps: Iterable[Block | Gate]) -> None:
    """Free the blocks' products until they are next needed. A run holds all its circuits, and samples one at a time."""
    for step in steps:
        if isinstance(step, Block):
            vars(step).pop("_products", None)


@cache
def _rows(size: int, masks: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The order of rows in which these bits lead, and the order that undoes it."""
    order = np.lexsort([np.arange(size) & mask for mask in masks[::-1]])
    return order, np.argsort(order)


def _applied(gate: np.ndarray, masks: tuple[int, ...], matrix: np.ndarray) -> np.ndarray:
    order, back = _rows(len(matrix), masks)
    return gate.dot(matrix.take(order, 0).reshape(len(gate), -1)).reshape(matrix.shape).take(back, 0)


def fuse(gates: Sequence[Gate], most: int) -> Iterator[Block | Gate]:
    """Blocks on at most `most` qubits, grown greedily, and the symbolic gates between them."""
    # Each qubit's gates, in runs. A run is a constant gate on two qubits, a symbolic one, or all that lies between.
    queues: dict[int, list[list[int]]] = defaultdict(list)
    partners: dict[int, list[int | None]] = defaultdict(list)  # the other qubit, the qubit itself, or None
    for position, gate in enumerate(gates):
        for qubit, other in zip(gate.qubits, gate.qubits[::-1], strict=True):
            partner = None if gate.matrix is None else other
            if partner == qubit and partners[qubit][-1:] == [qubit]:
                queues[qubit][-1].append(position)
            else:
                queues[qubit].append([position])
                partners[qubit].append(partner)
    for own in partners.values():
        own.append(None)
    heads = dict.fromkeys(queues, 0)

    def waiting(qubit: int, at: dict[int, int]) -> int | None:
        return queues[qubit][at[qubit]][0] if at[qubit] < len(queues[qubit]) else None

    def absorb(qubits: list[int]) -> tuple[list[int], dict[int, int], int]:
        """The constant gates that can run next within these qubits, where each then stands, and how many link two."""
        at, taken, links, before = {qubit: heads[qubit] for qubit in qubits}, list[int](), 0, -1
        while len(taken) > before:
            before = len(taken)
            for qubit in qubits:
                while (other := partners[qubit][at[qubit]]) in at and partners[other][at[other]] == qubit:
                    taken += queues[qubit][at[qubit]]
                    at[qubit] += 1
                    if other != qubit:
                        at[other] += 1
                        links += 1
        return taken, at, links

    def grown(qubits: list[int]) -> list[int]:
        while len(qubits) < most:
            _, at, links = absorb(qubits)
            stuck = [index for qubit in qubits if (index := waiting(qubit, at)) is not None]
            options = sorted({other for index in stuck for other in gates[index].qubits} - set(qubits))
            gains = [absorb([*qubits, other])[2] for other in options]
            if max(gains, default=0) <= links:
                break
            qubits = [*qubits, options[gains.index(max(gains))]]
        return qubits

    fresh = list(queues)
    while True:
        for qubit in fresh:  # symbolic gates go as early as they can, while the state is still small
            while True:
                taken, at, _ = absorb([qubit])
                if (index := waiting(qubit, at)) is None or gates[index].matrix is not None:
                    break
                if taken:
                    yield Block([qubit], [gates[k] for k in taken])
                yield gates[index]
                heads[qubit] = at[qubit] + 1
        starts = [index for qubit in queues if (index := waiting(qubit, heads)) is not None]
        if not starts:
            return
        # Start at the earliest gate on two qubits, since each takes in the single-qubit gates around it.
        ahead = [index for qubit in queues if (index := waiting(qubit, absorb([qubit])[1])) is not None]
        fresh = grown(list(gates[min(ahead or starts)].qubits))
        taken, at, _ = absorb(fresh)
        heads.update(at)
        yield Block(fresh, [gates[k] for k in taken])
