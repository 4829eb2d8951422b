"""Routing two copies of a chain whose qubits each end beside their partners.

A qubit and its partner make a rung. A bond between two rungs runs as it is where they form a square. Along a path
there are two ways. As a b a b, it runs once the middle two are exchanged. As a b b a a b, half of each copy's bonds
join neighbours, and turning every rung round brings the other half together. Whole qudits can be seated so too.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import rustworkx as rx
from qiskit import QuantumCircuit

from .chain_swaps import Backwards, is_coupling
from .paths import path_order
from .transpiling import two_qubit_gates

Bond = tuple[int, int]  # two rungs, the lower first
Exchanges = dict[Bond, tuple[int, int]]  # the wires that change places for a bond
Block = tuple[
    list[int], list[int]
]  # some rungs that turn round as one: their wires in each copy, along the path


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
        for step in filter(is_coupling, circuit.data):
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

    def alternating_sites(self, order: Sequence[int], m: int, size: int) -> list[int]:
        """The site of each wire along a path, as a b b a a b, where a letter is m of the systems' qubits or an ancilla."""
        line = []
        blocks = itertools.groupby(order, lambda rung: rung // m if rung < size // 2 else rung)
        for k, rungs in enumerate(list(rungs) for _, rungs in blocks):
            line += [self.rungs[rung][copy] for copy in (k % 2, 1 - k % 2) for rung in rungs]
        return sorted(range(len(line)), key=line.__getitem__)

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
                    return _Exchanging(self, sites, graph, exchanges, set(exchanged)).route()
        turned = (
            _Turning(self, sites, graph, blocks).route()
            for sites in self._with_ancillas(ends, free, alternating=True)
            if (blocks := self._blocks(sites, graph))
        )
        return min(turned, key=two_qubit_gates, default=None)

    def _with_ancillas(
        self, ends: Sequence[int], free: Sequence[int], *, alternating: bool = False
    ) -> Iterator[list[int]]:
        if len(ends) == self.circuit.num_qubits:
            yield list(ends)
            return
        ancillas = [self.rungs[k] for k in self.order() or () if k >= len(ends) // 2]
        for rungs in (ancillas, ancillas[::-1]) if ancillas else ():
            for turned in (0, 1) if alternating else (None,):
                wires = (
                    wire for k, rung in enumerate(rungs) for wire in rung[:: -1 if k % 2 == turned else 1]
                )
                site = dict(zip(wires, free, strict=False))
                yield [*ends, *(site[wire] for wire in sorted(site))]

    def _blocks(self, sites: Sequence[int], graph: rx.PyGraph) -> list[Block] | None:
        """The blocks from end to end, if the sites make a path on which every bond joins rungs that follow each other."""
        if len(sites) < self.circuit.num_qubits or not all(
            itertools.starmap(graph.has_edge, itertools.pairwise(sorted(sites)))
        ):
            return None
        place = {wire: (k, copy) for k, rung in enumerate(self.rungs) for copy, wire in enumerate(rung)}
        line = [place[wire] for wire in sorted(place, key=sites.__getitem__)]
        blocks, order = list[Block](), list[int]()
        while line:
            first, copy = line[0]
            rungs = [rung for rung, _ in line[: line.index((first, 1 - copy))]]
            if line[: 2 * len(rungs)] != [(rung, each) for each in (copy, 1 - copy) for rung in rungs]:
                return None
            blocks.append(([self.rungs[k][0] for k in rungs], [self.rungs[k][1] for k in rungs]))
            line, order = line[2 * len(rungs) :], order + rungs
        return (
            blocks if self.bonds <= {(min(pair), max(pair)) for pair in itertools.pairwise(order)} else None
        )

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


class _Exchanging(Backwards):
    """Exchanges the middle two wires of a bond. They go back only when a neighbouring bond needs them."""

    def __init__(
        self,
        chain: Chain,
        sites: Sequence[int],
        graph: rx.PyGraph,
        exchanges: Exchanges,
        exchanged: set[Bond],
    ) -> None:
        super().__init__(chain.circuit, sites, graph)
        self._exchanges, self._exchanged = exchanges, exchanged
        self._rung = {wire: k for k, rung in enumerate(chain.rungs) for wire in rung}

    def _exchange(self, bond: Bond) -> None:
        self._exchanged ^= {bond}
        self._swap(*self._exchanges[bond])

    def _bring_together(self, pairs: list[list[int]]) -> None:
        busy: set[int] = set()
        for pair in pairs:
            low, high = sorted(self._rung[wire] for wire in pair)
            if not busy.isdisjoint(bond := (low, high)):
                continue
            busy.update(bond)
            for other in sorted(each for each in self._exchanged if low in each or high in each):
                self._exchange(other)
            if bond in self._exchanges:
                self._exchange(bond)


class _Turning(Backwards):
    """Has the two copies change places within a block, which serves the bonds on both of its sides."""

    def __init__(self, chain: Chain, sites: Sequence[int], graph: rx.PyGraph, blocks: list[Block]) -> None:
        super().__init__(chain.circuit, sites, graph)
        self._blocks = blocks
        self._place = {
            wire: (k, copy) for k, block in enumerate(blocks) for copy in (0, 1) for wire in block[copy]
        }

    def _bring_together(self, pairs: list[list[int]]) -> None:
        leading: dict[int, int] = {}  # for each block, the copy that has to come first on the path
        for pair in pairs:
            (low, copy), (high, _) = sorted(self._place[wire] for wire in pair)
            wanted = {low: 1 - copy, high: copy}
            if all(leading.get(k, each) == each for k, each in wanted.items()):
                leading |= wanted
        for k, copy in leading.items():
            ours, theirs = self._blocks[k][copy], self._blocks[k][1 - copy]
            if self._site[ours[0]] > self._site[theirs[0]]:
                for x, y in itertools.product(ours, theirs[::-1]):
                    self._swap(x, y)
