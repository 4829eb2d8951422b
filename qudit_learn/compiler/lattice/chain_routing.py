"""Routing two copies of a chain whose qubits each end beside their partners.

A qubit and its partner make a rung. A bond between two rungs runs as it is where they form a square. Along a path,
A B A' B', it runs once the middle two are exchanged, and they go back only when a neighbouring bond needs them.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import DCXGate, SwapGate

from .paths import path_order

Bond = tuple[int, int]  # two rungs, the lower first
Exchanges = dict[Bond, tuple[int, int]]  # the wires that change places for a bond


@dataclass(frozen=True)
class Chain:
    """A preparation of two copies. `rungs` has each qubit's wire and its partner's, the systems' first."""

    circuit: QuantumCircuit
    rungs: list[tuple[int, int]]
    bonds: frozenset[Bond]

    @classmethod
    def of(cls, circuit: QuantumCircuit, size: int) -> "Chain | None":
        """The circuit's chain, or None if its copies differ in width or share a gate, or a step has no fixed time."""
        half, ancillas = size // 2, (circuit.num_qubits - size) // 2
        rungs = [(k, half + k) for k in range(half)]
        rungs += [(size + k, size + ancillas + k) for k in range(ancillas)]
        if 2 * len(rungs) != circuit.num_qubits or circuit.num_vars:
            return None
        place = {
            circuit.qubits[wire]: (k, copy) for k, rung in enumerate(rungs) for copy, wire in enumerate(rung)
        }
        bonds = set()
        for step in filter(_is_coupling, circuit.data):
            (low, copy), (high, other), *more = sorted(place[qubit] for qubit in step.qubits)
            if more or copy != other or step.is_control_flow():
                return None
            bonds.add((low, high))
        return cls(circuit, rungs, frozenset(bonds))

    def order(self, *wishes: set[Bond]) -> list[int] | None:
        """The rungs from end to end, if they form a path. The first of `wishes` that can be is on the path too."""
        orders = (path_order(len(self.rungs), self.bonds | more) for more in (*wishes, set()))
        return next(filter(None, orders), None)

    def sites(self, order: Sequence[int]) -> list[int]:
        """The site of each wire, if the k-th rung of `order` has the sites 2k and 2k + 1."""
        site = {
            wire: 2 * k + copy for k, rung in enumerate(order) for copy, wire in enumerate(self.rungs[rung])
        }
        return [site[wire] for wire in range(len(site))]

    def ending_on(
        self, ends: Sequence[int], free: Sequence[int], graph: rx.PyGraph, m: int
    ) -> QuantumCircuit | None:
        """Routed so that the systems end on `ends`, and the ancillas on `free` sites. None if they make no rungs."""
        for sites in self._with_ancillas(ends, free):
            for exchanged in self._endings(len(ends), m):
                home = list(sites)
                for x, y in exchanged.values():
                    home[x], home[y] = home[y], home[x]
                exchanges = self._exchanges(home, graph)
                if exchanges is not None and exchanged.items() <= exchanges.items():
                    return _Backwards(self, sites, graph, exchanges, set(exchanged)).route()
        return None

    def _with_ancillas(self, ends: Sequence[int], free: Sequence[int]) -> Iterator[list[int]]:
        if len(ends) == self.circuit.num_qubits:
            yield list(ends)
            return
        ancillas = [self.rungs[k] for k in self.order() or () if k >= len(ends) // 2]
        for rungs in (ancillas, ancillas[::-1]) if ancillas else ():
            site = dict(zip((wire for rung in rungs for wire in rung), free, strict=False))
            yield [*ends, *(site[wire] for wire in sorted(site))]

    def _endings(self, size: int, m: int) -> Iterator[Exchanges]:
        """The bonds that may stay exchanged. A qudit of two qubits is often measured best as A A' B B'."""
        yield {}
        for copy in (1, 0) if m == 2 else ():
            yield {
                (k, k + 1): (self.rungs[k][copy], self.rungs[k + 1][1 - copy]) for k in range(0, size // 2, 2)
            }

    def _exchanges(self, sites: Sequence[int], graph: rx.PyGraph) -> Exchanges | None:
        def touch(x: int, y: int) -> bool:
            return graph.has_edge(sites[x], sites[y])

        found = {}
        for bond in self.bonds:
            (a, b), (next_a, next_b) = (self.rungs[k] for k in bond)
            if touch(a, next_a) and touch(b, next_b):
                continue
            middle = next((pair for pair in ((b, next_a), (a, next_b)) if touch(*pair)), None)
            if middle is None or not (touch(a, b) and touch(next_a, next_b)):
                return None
            found[bond] = middle
        return found


def _is_coupling(step: CircuitInstruction) -> bool:
    return len(step.qubits) > 1 and step.name != "barrier"


class _Backwards:
    """Routes from the last step to the first. All wires start in |0⟩, so no exchange has to be undone at the start."""

    def __init__(
        self,
        chain: Chain,
        sites: Sequence[int],
        graph: rx.PyGraph,
        exchanges: Exchanges,
        exchanged: set[Bond],
    ) -> None:
        circuit = self._circuit = chain.circuit
        self._graph, self._exchanges, self._exchanged = graph, exchanges, exchanged
        self._site = dict(zip(circuit.qubits, sites, strict=True))
        self._rung = {circuit.qubits[wire]: k for k, rung in enumerate(chain.rungs) for wire in rung}
        self._steps = list(circuit.data)
        self._out = QuantumCircuit(graph.num_nodes())
        self._routed: list[CircuitInstruction] = []
        self._left: dict[Any, list[int]] = {bit: [] for bit in (*circuit.qubits, *circuit.clbits)}
        self._depths: list[int] = []
        for index, step in enumerate(self._steps):
            before = [self._depths[self._left[bit][-1]] for bit in self._bits(step) if self._left[bit]]
            self._depths.append(max(before, default=0) + _is_coupling(step))
            for bit in self._bits(step):
                self._left[bit].append(index)

    def _bits(self, step: CircuitInstruction) -> tuple[Any, ...]:
        """The bits that a step depends on. Control flow gets all clbits, as its condition may read any."""
        return *step.qubits, *(self._circuit.clbits if step.is_control_flow() else step.clbits)

    def _emit(self, step: CircuitInstruction) -> None:
        self._routed.append(step.replace(qubits=[self._out.qubits[self._site[bit]] for bit in step.qubits]))

    def _run_all_that_can(self) -> list[int]:
        """Route every step that needs no exchange, and return the gates that wait only for one."""
        blocked, pending = set(), deque(self._left)
        while pending:
            if not (left := self._left[pending.popleft()]):
                continue
            index = left[-1]
            step = self._steps[index]
            if any(self._left[bit][-1] != index for bit in self._bits(step)):
                continue
            if _is_coupling(step) and not self._graph.has_edge(*(self._site[bit] for bit in step.qubits)):
                blocked.add(index)
                continue
            self._emit(step)
            for bit in self._bits(step):
                self._left[bit].pop()
                pending.append(bit)
        return sorted(blocked, key=lambda index: (-self._depths[index], index))

    def _exchange(self, bond: Bond) -> None:
        x, y = (self._circuit.qubits[wire] for wire in self._exchanges[bond])
        self._site[x], self._site[y] = self._site[y], self._site[x]
        self._exchanged ^= {bond}
        if self._left[x] and self._left[y]:
            self._emit(CircuitInstruction(SwapGate(), (x, y)))
        elif self._left[x] or self._left[y]:  # moving onto a qubit that is still in |0⟩ takes two gates
            self._emit(CircuitInstruction(DCXGate(), (x, y) if self._left[x] else (y, x)))

    def route(self) -> QuantumCircuit:
        while blocked := self._run_all_that_can():
            busy: set[int] = set()
            for index in blocked:
                low, high = sorted(self._rung[qubit] for qubit in self._steps[index].qubits)
                if not busy.isdisjoint(bond := (low, high)):
                    continue
                busy.update(bond)
                for other in sorted(each for each in self._exchanged if low in each or high in each):
                    self._exchange(other)
                if bond in self._exchanges:
                    self._exchange(bond)
        self._out.add_bits(self._circuit.clbits)
        for register in self._circuit.cregs:
            self._out.add_register(register)
        for step in reversed(self._routed):
            self._out.append(step, copy=False)
        return self._out
