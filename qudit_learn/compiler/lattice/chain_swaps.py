"""Putting swaps into a preparation from its last step to its first, with commuting gates in any order."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Sequence

import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import DCXGate, SwapGate

_DIAGONAL = {"cz", "rzz", "rz"}  # among the gates that a chip has


def is_coupling(step: CircuitInstruction) -> bool:
    return len(step.qubits) > 1 and step.name != "barrier"


def _is_diagonal(step: CircuitInstruction) -> bool:
    """A labelled gate may carry noise, which need not commute."""
    return step.name in _DIAGONAL and step.is_standard_gate() and step.label is None


class Backwards(ABC):
    """Routes so that wire k ends on sites[k]. All wires start in |0⟩, so no swap has to be undone at the start."""

    def __init__(self, circuit: QuantumCircuit, sites: Sequence[int], graph: rx.PyGraph) -> None:
        self._circuit, self._graph, self._site = circuit, graph, list(sites)
        self._steps = list(circuit.data)
        self._out = QuantumCircuit(graph.num_nodes())
        self._routed: list[CircuitInstruction] = []
        number = {bit: k for k, bit in enumerate((*circuit.qubits, *circuit.clbits))}
        self._wires: list[list[int]] = []  # of each step, its qubits first
        self._left: list[list[set[int]]] = [[] for _ in number]  # each wire's steps, in sets that commute
        self._depths: list[int] = []
        depth, diagonal = [0] * len(number), [False] * len(number)
        for index, step in enumerate(self._steps):
            # Control flow gets all clbits, as its condition may read any.
            bits = *step.qubits, *(circuit.clbits if step.is_control_flow() else step.clbits)
            self._wires.append(wires := [number[bit] for bit in bits])
            self._depths.append(max((depth[wire] for wire in wires), default=0) + is_coupling(step))
            commutes = _is_diagonal(step)
            for wire in wires:
                if not (commutes and diagonal[wire]):
                    self._left[wire].append(set())
                self._left[wire][-1].add(index)
                depth[wire], diagonal[wire] = self._depths[-1], commutes

    @abstractmethod
    def _bring_together(self, pairs: list[list[int]]) -> None:
        """Swap until the first of these pairs of wires are neighbours, and as many of the others as can be."""

    def _emit(self, step: CircuitInstruction, wires: Sequence[int]) -> None:
        self._routed.append(step.replace(qubits=[self._out.qubits[self._site[wire]] for wire in wires]))

    def _swap(self, x: int, y: int) -> None:
        self._site[x], self._site[y] = self._site[y], self._site[x]
        if self._left[x] and self._left[y]:
            self._emit(CircuitInstruction(SwapGate()), (x, y))
        elif self._left[x] or self._left[y]:  # moving onto a qubit that is still in |0⟩ takes two gates
            self._emit(CircuitInstruction(DCXGate()), (x, y) if self._left[x] else (y, x))

    def _run_all_that_can(self) -> list[int]:
        """Route every step that needs no swap, and return the gates that wait only for one, the deepest first."""
        blocked = set()
        # The latest step goes first. Any other order of commuting gates could turn a layer into a staircase.
        pending = sorted({-index for left in self._left if left for index in left[-1]})
        while pending:
            index = -heapq.heappop(pending)
            step, wires = self._steps[index], self._wires[index]
            if not all(self._left[wire] and index in self._left[wire][-1] for wire in wires):
                continue
            if is_coupling(step) and not self._graph.has_edge(*(self._site[wire] for wire in wires)):
                blocked.add(index)
                continue
            self._emit(step, wires[: len(step.qubits)])
            for left in (self._left[wire] for wire in wires):
                left[-1].remove(index)
                if not left[-1]:
                    left.pop()
                    for earlier in left[-1] if left else ():
                        heapq.heappush(pending, -earlier)
        return sorted(blocked, key=lambda index: (-self._depths[index], index))

    def route(self) -> QuantumCircuit:
        while blocked := self._run_all_that_can():
            self._bring_together([self._wires[index] for index in blocked])
        self._out.add_bits(self._circuit.clbits)
        for register in self._circuit.cregs:
            self._out.add_register(register)
        for step in reversed(self._routed):
            self._out.append(step, copy=False)
        return self._out
