"""Search for a short circuit on a line of two to four qubits. docs/methods/gate_search.md has the method."""

from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import Operator

from qudit_learn._feedback import progress
from qudit_learn.circuits.synthesis import search_cache, warm_starts
from qudit_learn.circuits.synthesis.annealing import Annealing
from qudit_learn.circuits.synthesis.fitting import Target
from qudit_learn.circuits.synthesis.line_circuit import LineCircuit
from qudit_learn.circuits.synthesis.short_circuit import TOLERANCE, ShortCircuit

SEED = 0
CLOSE_ENOUGH = 1e-12  # an infidelity that no other start need improve on


def on_a_line(columns: np.ndarray, inputs: Sequence[int], *, fewer_than: int) -> ShortCircuit | None:
    """A circuit of `u`, and `cz` between neighbours, that sends the basis state inputs[j] to columns[:, j].

    It does so with one phase for all j, and is free on other states. Its error bounds that of every input.
    The result is None if no circuit with fewer than `fewer_than` CZ gates is found.
    """
    target, fewer_than = _target(columns, inputs), int(fewer_than)
    if fewer_than <= 0:
        return None
    key = search_cache.key_of(target)
    known = search_cache.load(key, target.width)
    if isinstance(known, int) and fewer_than <= known:
        return None
    if isinstance(known, LineCircuit) and (short := _checked(known, target)):
        search_cache.keep(key, known)
        _start_others_from(key, known, target)
        return short if len(known) < fewer_than else None
    found = _search(target, fewer_than)
    if found is not None and (short := _checked(found, target)):
        search_cache.save(key, found)
        _start_others_from(key, found, target)
        return short
    search_cache.save(key, fewer_than)
    return None


def _target(columns: np.ndarray, inputs: Sequence[int]) -> Target:
    columns, inputs = np.array(columns, dtype=complex, order="C"), [int(k) for k in inputs]
    if columns.ndim != 2 or len(columns) not in (4, 8, 16) or not 0 < columns.shape[1] == len(inputs):
        raise ValueError(
            f"The search needs 4, 8 or 16 rows and a column for each input, not {columns.shape}."
        )
    if len(set(inputs) & set(range(len(columns)))) != len(inputs):
        raise ValueError(f"The inputs must be different basis states below {len(columns)}, not {inputs}.")
    if not np.allclose(columns.conj().T @ columns, np.eye(len(inputs)), atol=1e-4):
        raise ValueError("The columns must be orthonormal.")
    return Target(columns, inputs)


def _checked(found: LineCircuit, target: Target) -> ShortCircuit | None:
    """Qiskit multiplies out the very circuit that is returned. If |V·ψ − target·ψ| ≤ e, the infidelity is ≤ e²."""
    circuit = found.to_qiskit()
    made = Operator(circuit).data[:, target.inputs]
    phase = np.angle(np.vdot(made, target.columns))
    circuit.global_phase = phase
    error = float(np.linalg.norm(made * np.exp(1j * phase) - target.columns, 2))
    return ShortCircuit(circuit, error) if error**2 <= TOLERANCE else None


def _start_others_from(key: str, found: LineCircuit, target: Target) -> None:
    # A circuit that is long enough for any gate would fit the next one too, and hide a shorter one.
    if _is_large(target) and len(found) < 0.85 * _generic_count(target):
        warm_starts.remember(key, found)


def _is_large(target: Target) -> bool:
    return target.count > 8


def _generic_count(target: Target) -> int:
    """The fewest CZ gates that have as many free angles as the columns do. Each brings four."""
    freedom = 2 * target.columns.size - target.count**2 - 1
    return max(0, -((3 * target.width - freedom) // 4))


def _has_structure(target: Target) -> bool:
    """Conserved quantities and symmetries show as zeros and equal entries, and few terms as a low rank."""
    sizes = abs(target.columns)
    sizes = np.sort(sizes[sizes.max(axis=1) > 1e-9], axis=None)
    matrix = np.zeros((16, 16), dtype=complex)
    matrix[:, target.inputs] = target.columns
    rank = np.linalg.matrix_rank(matrix.reshape(4, 4, 4, 4).swapaxes(1, 2).reshape(16, 16), tol=1e-9)
    return bool((np.diff(sizes) < 1e-11).sum() >= target.count or rank < 9)


def _bricks(width: int, count: int) -> tuple[int, ...]:
    cycle = {2: (0,), 3: (0, 1), 4: (0, 2, 1)}[width]
    return tuple(cycle[k % len(cycle)] for k in range(count))


def _search(target: Target, fewer_than: int) -> LineCircuit | None:
    with progress("Searching for a short gate") as advance:
        search = Annealing(target, fewer_than, np.random.default_rng(SEED), advance)
        search.offer(LineCircuit.random(target.width, (), search.rng))
        if not _is_large(target):
            _fit_generic(search)
            search.shorten(700, most_steps=2500)
        elif _has_structure(target):
            _search_structured(search)
        else:
            _fit_generic(search)
        return None if search.best is None else target.fit(search.best.circuit, stall=0.97).circuit


def _fit_generic(search: Annealing) -> None:
    """With a few more angles than the gate has, a fit from a random start seldom fails."""
    target = search.target
    least = _generic_count(target)
    for extra in (1, 2, 2, 3, 4, 4, 5, 6, 6, 6, 8, 12) if _is_large(target) else (0, 0, 0, 1, 1, 2, 3, 4):
        if search.best is None and (least < search.limit or not _is_large(target)):
            bonds = _bricks(target.width, min(least + extra, search.limit - 1))
            search.offer(LineCircuit.random(target.width, bonds, search.rng), stall=0.97)


def try_warm_starts(search: Annealing, steps: int = 2500) -> LineCircuit | None:
    """Fit starts until one is exact and no shorter pattern is left to try. Give the one that did best."""
    end, winner = search.target.steps + steps, None
    for rank, start in warm_starts.nearest(search.target):
        is_exact = search.best is not None and search.best.worst < CLOSE_ENOUGH
        if search.target.steps > end or (rank > 1 and is_exact):
            break
        could_win = len(start) < search.limit + (search.best is not None and not is_exact)
        if could_win and search.offer(start, stall=0.9) is search.best:
            winner = start
    return winner


def _search_structured(search: Annealing) -> None:
    target = search.target
    if (start := try_warm_starts(search)) is not None:
        if not (warm_starts.is_same_family(start, target) or warm_starts.has_met_family(target)):
            search.shorten(1500)
        return
    _, start = next(warm_starts.nearest(target))
    if warm_starts.is_same_family(start, target):
        search.mend(target.fit(start, stall=0.9).circuit)
        if search.best is not None:
            search.shorten(1000)
            return
    for ceiling in range(32, _generic_count(target), 8):
        search.reach(ceiling, 3000)
        if ceiling >= search.limit:
            break
    _fit_generic(search)
    if search.best is not None:
        search.shorten(4000)
