"""The short form of a sequence of qudit gates: their structure first, and a search for what has none."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from ..._feedback import notice
from ..._limits import qubits_per_qudit
from ..flattening import check_gate_count, flatten
from ..qudit_gates import QuditGate, embedded, encoded_rows, from_level_zero, on_qubits
from . import closed_forms
from .closed_forms import cost, dense_cost
from .gate_matrices import ROUNDING, applied, gate_key, gate_matrix, joined, with_first_columns
from .short_circuit import ShortCircuit
from .structure import MAX_SEARCHED_QUBITS, one_qudit_gates, one_qudit_states, simpler_gates

_MAX_JOINED_QUBITS = 8  # gates are multiplied out up to this width
_ANY_BOND, _USUAL_BOND, _NAMED_BOND = 47, 24, 10  # about the CZ of searched gates on four qubits
_ROUTED = 1.7  # about what a line multiplies the cost of a dense gate by


def short_gates(
    gates: Sequence[QuditGate], d: int, n: int, *, from_zero: bool = False, search: bool = True
) -> ShortCircuit:
    """The gates on n·m qubits. `from_zero` says that every qudit starts in |0⟩. With no `search` there is no error."""
    writer = _Writer(d, n, from_zero, search)
    simple = [part for gate in gates for part in writer.simpler(gate)]
    simple = [part for block in _blocks(simple) for part in writer.fused(block)]
    writer.uses.update(gate_key(gate) for gate in simple if gate.name == "unitary" and len(gate.qudits) > 1)
    for gate in simple:
        writer.add(gate)
    writer.flush(range(n))
    if search and writer.too_wide:
        widest, total = max(writer.too_wide), sum(map(dense_cost, writer.too_wide))
        notice(
            f"{len(writer.too_wide):,} gate(s) on up to {widest} qubits are dense matrices, "
            f"too wide to search for a short circuit. They take about {total:,} two-qubit gates before routing. "
            f"Write them as gates on at most {MAX_SEARCHED_QUBITS} qubits if you can."
        )
    return ShortCircuit(flatten(writer.circuit), writer.error)


def _blocks(gates: list[QuditGate]) -> list[list[QuditGate]]:
    """Gates that follow each other on the same qudits are one block, with the one-qudit gates between them."""
    blocks: list[list[QuditGate]] = []
    waiting: dict[int, list[QuditGate]] = defaultdict(list)
    last: dict[int, list[QuditGate]] = {}
    for gate in gates:
        if len(gate.qudits) == 1:
            waiting[gate.qudits[0]].append(gate)
            continue
        between, block = [each for k in gate.qudits for each in waiting.pop(k, ())], last.get(gate.qudits[0])
        if (
            block
            and len(block[0].qudits) == len(gate.qudits)
            and all(last.get(k) is block for k in gate.qudits)
        ):
            block += [*between, gate]
        else:
            blocks += [*([each] for each in between), block := [gate]]
            last.update(dict.fromkeys(gate.qudits, block))
    return blocks + [[gate] for run in waiting.values() for gate in run]


def _in_turn(parts: list[QuantumCircuit]) -> QuantumCircuit:
    circuit = QuantumCircuit(parts[0].num_qubits)
    for part in parts:
        circuit.compose(part, inplace=True)
    return circuit


def _is_generic(matrix: np.ndarray) -> bool:
    """Whether it shows none of the symmetries that make a bond cheaper than any other."""
    sizes = np.abs(matrix)
    return bool(sizes.min() > ROUNDING and np.abs(sizes - sizes.T).max() > 0.05)


class _Writer:
    """One-qudit gates wait until their qudit is needed, so that each run of them becomes one."""

    def __init__(self, d: int, n: int, from_zero: bool, search: bool) -> None:
        self.d, self.m, self.search = d, qubits_per_qudit(d), search
        self.circuit, self.error = QuantumCircuit(n * self.m), 0.0
        self.too_wide: list[int] = []
        self.uses: Counter[object] = Counter()
        self._fresh = set(range(n) if from_zero else ())
        self._waiting: dict[int, list[QuditGate]] = defaultdict(list)
        self._simpler: dict[object, list[QuditGate]] = {}
        self._made: dict[object, ShortCircuit] = {}

    def simpler(self, gate: QuditGate) -> list[QuditGate]:
        rising = sorted(gate.qudits)
        if (key := gate_key(gate)) not in self._simpler:
            self._simpler[key] = simpler_gates(gate.on(rising.index), self.d)
        return [part.on(rising.__getitem__) for part in self._simpler[key]]

    def _rough_cost(self, gate: QuditGate) -> int:
        width = len(gate.qudits) * self.m
        if len(gate.qudits) == 1:
            return 0
        if width > MAX_SEARCHED_QUBITS:
            return dense_cost(width) if gate.name == "unitary" else 2**width
        return _USUAL_BOND if gate.name == "unitary" else _NAMED_BOND

    def fused(self, block: list[QuditGate]) -> list[QuditGate]:
        """A block as one gate, if that costs less than its parts."""
        width = len(block[0].qudits) * self.m
        if len(block) == 1 or not 2 < width <= _MAX_JOINED_QUBITS or any(g.name == "circuit" for g in block):
            return block
        parts = self.simpler(joined(block, self.d))
        together = sum(map(self._rough_cost, parts))
        if any(part.name == "unitary" and len(part.qudits) > 1 for part in parts):
            if not self.search:
                return block
            together = max(together, _ANY_BOND)
        return parts if together < sum(map(self._rough_cost, block)) else block

    def _write(self, qudits: Sequence[int], key: object, make: Callable[[], ShortCircuit]) -> None:
        if key not in self._made:
            self._made[key] = make()
        short, m = self._made[key], self.m
        self.circuit.compose(short.circuit, [k * m + bit for k in qudits for bit in range(m)], inplace=True)
        check_gate_count(len(self.circuit.data))
        self.error += short.error
        self._fresh.difference_update(qudits)
        widths = (len(step.qubits) for step in short.circuit.data if step.name == "unitary")
        self.too_wide += [width for width in widths if width > MAX_SEARCHED_QUBITS]

    def flush(self, qudits: Sequence[int]) -> None:
        for k in qudits:
            if run := self._waiting.pop(k, None):
                fresh = k in self._fresh
                self._write([k], (fresh, *map(gate_key, run)), partial(self._one_qudit, run, fresh))

    def _searched(
        self, matrix: np.ndarray, count: int, levels: np.ndarray, fewer_than: int
    ) -> ShortCircuit | None:
        if not (self.search and 2 < count * self.m <= MAX_SEARCHED_QUBITS):
            return None
        from .search import on_a_line

        inputs = encoded_rows(self.d, count)[levels]
        return on_a_line(embedded(matrix, self.d, count)[:, inputs], inputs.tolist(), fewer_than=fewer_than)

    def _as_written(self, gate: QuditGate) -> QuantumCircuit:
        if gate.name == "phase":
            return closed_forms.diagonal(gate.value, self.d, len(gate.qudits))
        return closed_forms.swap(self.m) if gate.name == "swap" else on_qubits(gate, self.d, exact=False)

    def _one_qudit(self, run: list[QuditGate], fresh: bool) -> ShortCircuit:
        d, m = self.d, self.m
        if m <= 2:
            matrix = joined(run, d).value
            make = closed_forms.one_qutrit if d == 3 else closed_forms.small_unitary
            return ShortCircuit(closed_forms.small_state(matrix[:, 0]) if fresh else make(matrix))

        def written(gates: list[QuditGate]) -> QuantumCircuit:
            first = from_level_zero(gates[0], d) if fresh else None
            return _in_turn(
                [self._as_written(gates[0]) if first is None else first, *map(self._as_written, gates[1:])]
            )

        apart = [
            part for gate in run for part in ((gate.name == "unitary" and one_qudit_gates(gate, d)) or [gate])
        ]
        if m > _MAX_JOINED_QUBITS:
            return ShortCircuit(written(apart))
        whole = joined(run, d)
        options = [apart, one_qudit_gates(whole, d) or [whole]]
        if fresh and abs(whole.value[level := int(np.abs(whole.value[:, 0]).argmax()), 0]) > 1 - 1e-14:
            options.append([QuditGate("x", whole.qudits, level)])
        best = min(map(written, options), key=cost)
        if fresh and cost(best) > 2**m - m - 1:
            best = closed_forms.any_state(whole.value[:, 0]) or best
        if cost(best) < dense_cost(m):
            return ShortCircuit(best)
        found = self._searched(whole.value, 1, np.arange(1 if fresh else d), round(_ROUTED * cost(best)))
        return found or ShortCircuit(best)

    def _from_product_state(self, gate: QuditGate) -> bool:
        """Write a gate on qudits that nothing has entangled yet, if knowing their state helps."""
        d, qudits = self.d, gate.qudits
        if not self._fresh.issuperset(qudits) or len(qudits) * self.m > _MAX_JOINED_QUBITS:
            return False
        before = [each for k in qudits for each in self._waiting[k]]
        vector = applied([*before, gate], np.eye(d ** len(qudits), 1, dtype=complex)[:, 0], qudits, d)
        if states := one_qudit_states(vector, len(qudits), d):
            for k, state in zip(qudits, states, strict=True):
                self._waiting[k] = [QuditGate("unitary", (k,), with_first_columns(state[:, None]))]
            return True
        if gate.name != "unitary" or (len(qudits), self.m) != (2, 2):
            return False
        for k in qudits:
            del self._waiting[k]
        self._write(qudits, vector.tobytes(), lambda: ShortCircuit(closed_forms.pair_state(vector, d)))
        return True

    def _qutrit_shift(self, gate: QuditGate) -> None:
        """One search serves every power and direction, since a mirrored line negates the levels of both qutrits."""
        forward = QuditGate("controlled_shift", (0, 1), 1)
        if "shift" not in self._made and (
            found := self._searched(gate_matrix(forward, 3), 2, np.arange(9), 12)
        ):
            self._made["shift"] = found
        if "shift" not in self._made:
            target, phase = gate.qudits[1:], QuditGate("controlled_phase", gate.qudits, gate.value)
            for part in (
                QuditGate("fourier", target, -1),
                *self.simpler(phase),
                QuditGate("fourier", target, 1),
            ):
                self.add(part)
            return

        def make() -> ShortCircuit:
            short = self._made["shift"]
            circuit = short.circuit if gate.value % 3 == 1 else short.circuit.inverse()
            wires = range(4) if gate.qudits[0] < gate.qudits[1] else range(3, -1, -1)
            return ShortCircuit(QuantumCircuit(4).compose(circuit, wires), short.error)

        self.flush(gate.qudits)
        self._write(sorted(gate.qudits), gate_key(gate), make)

    def _dense(self, gate: QuditGate, levels: np.ndarray) -> ShortCircuit:
        count = len(gate.qudits)
        if count * self.m == 2:
            return ShortCircuit(closed_forms.small_unitary(gate.value))
        found = self._searched(gate.value, count, levels, round(_ROUTED * dense_cost(count * self.m)))
        return found or ShortCircuit(self._as_written(gate))

    def _add_matrix(self, gate: QuditGate) -> None:
        qudits, levels = gate.qudits, np.arange(len(gate.value))
        # Taking in other gates is free where the cost is that of any gate, and no search is lost by it.
        is_wide = len(qudits) * self.m > MAX_SEARCHED_QUBITS
        if is_wide or (self.uses[gate_key(gate)] == 1 and _is_generic(gate.value)):
            gate = joined([*(each for k in qudits for each in self._waiting.pop(k, ())), gate], self.d)
            for place in (place for place, k in enumerate(qudits) if k in self._fresh):
                levels = levels[levels // self.d**place % self.d == 0]
        self.flush(qudits)
        self._write(qudits, (gate_key(gate), levels.tobytes()), partial(self._dense, gate, levels))

    def add(self, gate: QuditGate) -> None:
        qudits = gate.qudits
        if gate.name == "circuit":
            self.flush(qudits)
            self._write(qudits, gate_key(gate), lambda: ShortCircuit(gate.value))
        elif len(qudits) == 1:
            self._waiting[qudits[0]].append(gate)
        elif self._from_product_state(gate):
            pass
        elif gate.name == "unitary":
            self._add_matrix(gate)
        elif (
            qudits[-1] in self._fresh
            and not self._waiting[qudits[-1]]
            and (copy := from_level_zero(gate, self.d))
        ):
            self.flush(qudits)
            self._write(qudits, "copy", lambda: ShortCircuit(copy))
        elif (gate.name, self.d) == ("controlled_shift", 3):
            self._qutrit_shift(gate)
        else:
            self.flush(qudits)
            self._write(qudits, gate_key(gate), lambda: ShortCircuit(self._as_written(gate)))
