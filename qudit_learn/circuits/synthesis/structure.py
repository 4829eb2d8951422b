"""Finding simpler gates in a matrix: products, diagonal gates, displacements and Cliffords."""

import itertools

import numpy as np

from ..._limits import qubits_per_qudit
from ..qudit_gates import QuditGate
from .cliffords import disentangling_gates
from .gate_matrices import ROUNDING, applied, gate_matrix, is_diagonal, joined, undone

MAX_SEARCHED_QUBITS = 4


def _rank_one(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    row, column = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    left, right = matrix[:, column] / matrix[row, column], matrix[row]
    return (left, right) if np.abs(np.outer(left, right) - matrix).max() <= ROUNDING else None


def _halves(array: np.ndarray, places: tuple[int, ...], count: int, d: int) -> list[np.ndarray] | None:
    """A vector or a unitary as one on the qudits at these places, times one on the others."""
    axes = [side * count + count - 1 - place for side in range(array.ndim) for place in reversed(places)]
    tensor = np.moveaxis(array.reshape((d,) * (count * array.ndim)), axes, range(len(axes)))
    if (found := _rank_one(tensor.reshape(d ** len(axes), -1))) is None:
        return None
    if array.ndim == 1:
        return [half / np.linalg.norm(half) for half in found]
    svds = (np.linalg.svd(half.reshape(round(len(half) ** 0.5), -1)) for half in found)
    return [left @ right for left, _, right in svds]


def one_qudit_states(vector: np.ndarray, count: int, d: int) -> list[np.ndarray] | None:
    """The factors of a product state."""
    if count == 1:
        return [vector]
    halves = _halves(vector, (0,), count, d)
    rest = halves and one_qudit_states(halves[1], count - 1, d)
    return [halves[0], *rest] if halves and rest else None


def _factors(gate: QuditGate, d: int) -> list[QuditGate]:
    """A unitary as a product over the smallest groups of its qudits."""
    count, rng = len(gate.qudits), np.random.default_rng(0)
    probe = np.ones(1, dtype=complex)
    for _ in gate.qudits:
        probe = np.kron(probe, rng.standard_normal(2 * d).view(complex))
    image = gate.value @ probe / np.linalg.norm(probe)  # most cuts fail on one product state already
    for size in range(1, count // 2 + 1):
        for places in itertools.combinations(range(count), size):
            if _halves(image, places, count, d) and (halves := _halves(gate.value, places, count, d)):
                inside = tuple(gate.qudits[place] for place in places)
                outside = tuple(k for k in gate.qudits if k not in inside)
                parts = QuditGate("unitary", inside, halves[0]), QuditGate("unitary", outside, halves[1])
                return [factor for part in parts for factor in _factors(part, d)]
    return [gate]


def wrapped(angles: np.ndarray) -> np.ndarray:
    """Between −π and π, and 0 where they are only rounding."""
    angles = np.angle(np.exp(1j * angles))
    return np.where(np.abs(angles) < 1e-11, 0, angles)


def _local_phases(gate: QuditGate, d: int) -> list[QuditGate]:
    """A diagonal gate as gates on fewer qudits, where those cost less."""
    count, m = len(gate.qudits), qubits_per_qudit(d)
    excess = gate.value.reshape((d,) * count, order="F").copy()
    for axis in range(count):  # what is left at some levels is owed to all of those that are not 0
        view = np.moveaxis(excess, axis, 0)
        view[1:] -= view[0]
    excess, parts = wrapped(excess), []
    for chosen in itertools.product((False, True), repeat=count):
        block = excess[tuple(slice(1, None) if inside else 0 for inside in chosen)]
        if any(chosen) and block.any():
            qudits = tuple(itertools.compress(gate.qudits, chosen))
            parts.append(QuditGate("phase", qudits, np.pad(block, (1, 0)).ravel(order="F")))
    cost = sum(2 ** (m * len(part.qudits)) for part in parts)
    # Even bonds go before odd ones, so that a chain takes two layers.
    parts.sort(key=lambda part: (len(part.qudits), part.qudits[0] % 2))
    return parts if cost < 2 ** (m * count) else [gate]


def _shift_with_phases(matrix: np.ndarray, k: int) -> list[QuditGate] | None:
    power = int(np.abs(matrix[:, 0]).argmax())
    if not is_diagonal(rest := np.roll(matrix, -power, axis=0)):
        return None
    return [QuditGate("phase", (k,), np.angle(rest.diagonal())), *[QuditGate("x", (k,), power)] * bool(power)]


def one_qudit_gates(gate: QuditGate, d: int) -> list[QuditGate] | None:
    """A matrix as phases, a shift and Fourier gates, if it is a displacement or a Clifford, or a shift with phases."""
    (k,), matrix = gate.qudits, gate.value
    if found := _shift_with_phases(matrix, k):
        return found
    gates = disentangling_gates(matrix, (k,), d)
    rest = gates and _shift_with_phases(applied(gates, matrix, (k,), d), k)
    return [*rest, *undone(gates)] if gates and rest else None


def _after_one_qudit_gates(gate: QuditGate, undoing: list[QuditGate], d: int) -> list[QuditGate] | None:
    rest = _factors(QuditGate("unitary", gate.qudits, applied(undoing, gate.value, gate.qudits, d)), d)
    return [*rest, *undone(undoing)] if len(rest) == len(gate.qudits) else None


def _named(gate: QuditGate, d: int) -> list[QuditGate] | None:
    """A controlled shift or phase, or a swap, with one-qudit gates on one side of it."""
    if len(gate.qudits) != 2 or d > 8:
        return None
    kinds = [("controlled_shift", gate.qudits), ("controlled_shift", gate.qudits[::-1])]
    kinds.append(("controlled_phase", gate.qudits))
    candidates = [QuditGate(name, qudits, power) for name, qudits in kinds for power in range(1, d)]
    for candidate in (*candidates, QuditGate("swap", gate.qudits, 1)):
        if found := _after_one_qudit_gates(gate, [candidate.inverse()], d):
            return found
        if found := _after_one_qudit_gates(gate.inverse(), [candidate], d):
            return undone(found)
    return None


def _clifford(gate: QuditGate, d: int) -> list[QuditGate] | None:
    undoing = disentangling_gates(gate.value, gate.qudits, d)
    return _after_one_qudit_gates(gate, undoing, d) if undoing else None


def _diagonal_in_local_bases(gate: QuditGate, d: int) -> list[QuditGate] | None:
    """Such as exp(−i·A⊗B), or any gate that one qudit's level controls in a fixed basis of the others."""
    count, rng, before, after = len(gate.qudits), np.random.default_rng(0), [], []
    tensor = gate.value.reshape((d,) * (2 * count))
    for place, k in enumerate(gate.qudits):
        blocks = np.moveaxis(tensor, (count - 1 - place, 2 * count - 1 - place), (0, 1)).reshape(d, d, -1)
        mixed = blocks @ rng.standard_normal(2 * blocks.shape[2]).view(complex)
        if not is_diagonal(mixed):
            left, _, right = np.linalg.svd(mixed)
            before.append(QuditGate("unitary", (k,), right))
            after.append(QuditGate("unitary", (k,), left))
    core = applied(undone(after), gate.value, gate.qudits, d)
    core = applied(before, core.conj().T, gate.qudits, d).conj().T
    if not is_diagonal(core):
        return None
    return [*before, *_local_phases(QuditGate("phase", gate.qudits, np.angle(core.diagonal())), d), *after]


def _entangling(gate: QuditGate, d: int) -> list[QuditGate]:
    width = len(gate.qudits) * qubits_per_qudit(d)
    if len(gate.qudits) == 1 or width == 2:
        return [gate]
    if is_diagonal(gate.value):
        return _local_phases(QuditGate("phase", gate.qudits, np.angle(gate.value.diagonal())), d)
    # Only for qutrits does a diagonal gate cost so little that a search is not worth its time.
    local = _diagonal_in_local_bases if d == 3 or width > MAX_SEARCHED_QUBITS else None
    for recognise in (_named, local, _clifford) if d == 3 else (_named, _clifford, local):
        if recognise and (found := recognise(gate, d)):
            return found
    return [gate]


def simpler_gates(gate: QuditGate, d: int) -> list[QuditGate]:
    """The same up to a phase. A matrix that is left has its qudits in rising order."""
    if len(gate.qudits) == 1:
        return [gate]
    if gate.name == "unitary":
        return [part for factor in _factors(joined([gate], d), d) for part in _entangling(factor, d)]
    if gate.name.startswith("controlled") and not gate.value % d:
        return []
    if gate.name == "controlled_phase" and d == 3:
        return [QuditGate("phase", tuple(sorted(gate.qudits)), np.angle(gate_matrix(gate, d).diagonal()))]
    return _local_phases(gate, d) if gate.name == "phase" else [gate]
