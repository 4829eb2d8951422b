"""Fitting a part's circuits onto a small connected graph of sites.

The measurement is routed once, so that all preparations share it, as calibration needs. It starts where the user's
copies end. Each other preparation is routed backwards from there.
"""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import SabreSwap

from ...circuits.assembly import prepare_and_measure
from ...circuits.noisy_gates import translate_keeping
from ...records.rounds import is_data
from .chain_routing import Chain
from .chip import Chip
from .delays import on_clock
from .parts import Part, structure
from .paths import LONG_PATH, good_ladder, good_paths, path_order
from .shapes import (
    MAX_SHAPES,
    Shape,
    edges_among,
    embeddings,
    graph_of,
    largest_region,
    matches,
    shapes,
)
from .transpiling import coupling_of, gate_counts, links_of, on_sites, pipeline, translate, two_qubit_gates

_MAX_TRIES = 32
_MAX_MATCHES, _MAX_TRIED_SHAPES = 300, 40
_SPARE_SITES = (0, 1, 2, 4)  # that may join two copies whose own qubits cannot touch
Simplify = Callable[[QuantumCircuit], QuantumCircuit]
_SEARCH_GATES = 2_000  # two-qubit gates routed in the search, for each shape


class NoRoom(Exception):
    """The chip has room for only this many of the `qudits`."""

    def __init__(self, qudits: int) -> None:
        self.qudits = qudits


@dataclass(frozen=True, eq=False)
class Routed:
    """A part routed on a shape. The data's wires end on the sites `ends`; only the system's if it is `interleaved`."""

    shape: Shape
    measurement: QuantumCircuit
    preparations: dict[str, QuantumCircuit]
    ends: list[int]
    interleaved: bool = False


def _spell_out_swaps(circuit: QuantumCircuit) -> QuantumCircuit:
    return translate_keeping(circuit, lambda step: step.name not in ("swap", "dcx"), translate)


def _reversed(circuit: QuantumCircuit) -> QuantumCircuit:
    """The steps in the opposite order, with the bodies of control flow as they are."""
    out = circuit.copy_empty_like()
    for step in reversed(circuit.data):
        out._append(step)
    return out


def _route_backwards(
    preparation: QuantumCircuit, sites: Sequence[int], shape: Shape, seed: int, simplify: Simplify
) -> QuantumCircuit:
    """Route so that qubit k ends on sites[k]. Where it starts does not matter, as all start in |0⟩."""
    width = len(shape.home)
    backwards = _reversed(on_sites(preparation, sites, width))
    if two_qubit_gates(backwards):
        backwards = PassManager(
            SabreSwap(coupling_of(shape.edges), heuristic="decay", seed=seed, trials=8)
        ).run(backwards)
    return simplify(on_sites(_reversed(backwards), range(width), width))


@dataclass(frozen=True, eq=False)
class _Routing:
    """A routed circuit, and the sites where each of its qubits starts and ends."""

    circuit: QuantumCircuit
    starts: list[int]
    ends: list[int]


def _route(circuit: QuantumCircuit, shape: Shape, sites: Sequence[int], *, move: bool) -> _Routing:
    """Route from `sites` or, if `move`, from a layout that a search finds with `sites` as its random start."""
    width = len(shape.home)
    if width == 1:
        return _Routing(circuit, [0], [0])
    routed = pipeline(shape.edges, "sabre" if move else "trivial", "sabre").run(
        on_sites(circuit, sites, width)
    )
    starts, ends = routed.layout.initial_index_layout(), routed.layout.final_index_layout()
    return _Routing(
        on_sites(routed, range(width), width), [starts[k] for k in sites], [ends[k] for k in sites]
    )


def _gates_of_both(pair: tuple[_Routing, QuantumCircuit]) -> int:
    return two_qubit_gates(pair[0].circuit) + two_qubit_gates(pair[1])


_shortlists: dict[Hashable, list[_Routing]] = {}


def _shortlist(measurement: QuantumCircuit, shape: Shape, qudits: int) -> list[_Routing]:
    """The best few routings of a measurement, which later runs in this process reuse."""
    if (key := (structure(measurement), shape.edges)) not in _shortlists:
        rng, gates = np.random.default_rng(0), two_qubit_gates(measurement)
        tries = int(np.clip(_SEARCH_GATES // (gates + 1), 1, max(2, _MAX_TRIES // qudits**2))) if gates else 1
        starts = (rng.permutation(len(shape.home))[: measurement.num_qubits].tolist() for _ in range(tries))
        routings = [_route(measurement, shape, sites, move=k % 2 == 0) for k, sites in enumerate(starts)]
        _shortlists[key] = sorted(routings, key=lambda routing: two_qubit_gates(routing.circuit))[:4]
    return _shortlists[key]


def _least_spread(
    circuit: QuantumCircuit, shape: Shape, choices: np.ndarray, skipped: Sequence[int] = ()
) -> np.ndarray:
    """The distinct rows of sites, by how far the circuit's gates would span. It has no wire in the `skipped` columns."""
    choices = choices[np.sort(np.unique(choices, axis=0, return_index=True)[1])]
    sites, distances = np.delete(choices, list(skipped), axis=1), rx.distance_matrix(shape.graph())
    spans = np.zeros(len(choices))
    for (kind, *on), count in gate_counts(circuit).items():
        if kind == "coupler":
            spans += np.sqrt(count) * distances[sites[:, on[0]], sites[:, on[1]]]
    return choices[np.argsort(spans, kind="stable")]


def check_room(part: Part, chip: Chip) -> None:
    if (room := largest_region(chip)) < part.width:
        raise NoRoom(part.qudits * room // part.width)


class Router:
    """The ways to route one part. Its "data" preparation is the user's, and has been simplified already."""

    def __init__(self, part: Part, chip: Chip) -> None:
        check_room(part, chip)
        self._part, self._chip, self._data = part, chip, part.preparations["data"]
        self._measurement = translate(part.measurement)
        self._others = {
            role: circuit if is_data(role) else translate(on_clock(circuit, chip))
            for role, circuit in part.preparations.items()
            if role != "data"
        }
        self._m = part.size // (part.copies * part.qudits)
        self._gates = two_qubit_gates(self._measurement) + two_qubit_gates(self._data)
        self._shapes_to_try = min(MAX_SHAPES, 1 + _SEARCH_GATES // (self._gates + 1))

    def _leading_to(
        self, routing: _Routing, preparation: QuantumCircuit, shape: Shape, simplify: Simplify = translate
    ) -> QuantumCircuit:
        size, rng = self._part.size, np.random.default_rng(0)
        free = [site for site in range(len(shape.home)) if site not in routing.starts]
        ancillas = preparation.num_qubits - size
        choices = [
            routing.starts[:size] + rng.permutation(free)[:ancillas].tolist()
            for _ in range(_MAX_MATCHES if ancillas else 1)
        ]
        attempts = [
            _route_backwards(preparation, sites, shape, seed, simplify)
            for seed, sites in enumerate(_least_spread(preparation, shape, np.array(choices))[:4].tolist())
        ]
        return min(attempts, key=two_qubit_gates)

    def _rung_by_rung(
        self, routing: _Routing, preparation: QuantumCircuit, shape: Shape
    ) -> QuantumCircuit | None:
        """Route a preparation as a `Chain`. None unless it is two entangled copies that end beside their partners."""
        size = self._part.size
        if not self._is_entangled_pair or (chain := Chain.of(preparation, size)) is None:
            return None
        free = [site for site in range(len(shape.home)) if site not in routing.starts]
        return chain.ending_on(routing.starts[:size], free, shape.graph(), self._m)

    def _reference(self, role: str, routing: _Routing, shape: Shape) -> QuantumCircuit:
        """Route a preparation of ours. Either half of an entangled pair is mixed: take the one with fewer swaps."""
        forms, size = [self._others[role]], self._part.size
        if role == "mixed" and forms[0].num_qubits == 2 * size:
            forms.append(on_sites(forms[0], np.roll(np.arange(2 * size), size).tolist(), 2 * size))
        return min((self._leading_to(routing, form, shape) for form in forms), key=two_qubit_gates)

    def _further_state(
        self, role: str, routing: _Routing, shape: Shape, ends: list[int], simplify: Simplify
    ) -> QuantumCircuit:
        """Route another of the user's states on the first one's sites, with swaps only where it does not fit."""
        circuit, graph = self._others[role], shape.graph()
        if circuit.num_qubits <= len(ends) and all(
            graph.has_edge(ends[i], ends[j]) for i, j in links_of(circuit)
        ):
            return on_sites(circuit, ends[: circuit.num_qubits], len(shape.home))
        if (routed := self._rung_by_rung(routing, circuit, shape)) is not None:
            return simplify(routed)
        return self._leading_to(routing, circuit, shape, simplify)

    def _routed(
        self,
        shape: Shape,
        routing: _Routing,
        data: QuantumCircuit,
        ends: list[int] | None,
        simplify: Simplify = _spell_out_swaps,
    ) -> Routed:
        others = {
            role: self._further_state(role, routing, shape, ends or [], simplify)
            if is_data(role)
            else self._reference(role, routing, shape)
            for role in self._others
        }
        return Routed(
            shape,
            routing.circuit,
            {"data": data, **others},
            ends or routing.starts[: self._part.size],
            ends is None,
        )

    def _from_sites(self, shape: Shape, choices: list[list[int]], known: Sequence[_Routing] = ()) -> Routed:
        """The best routing among `choices`. Each lists the sites of the data's wires, then of measuring ancillas."""
        size, wires = self._part.size, self._data.num_qubits
        options = [(each, each.starts[:size]) for each in known]
        for sites in choices:
            options.append(
                (_route(self._measurement, shape, sites[:size] + sites[wires:], move=False), sites[:wires])
            )
        routing, ends = min(options, key=lambda option: two_qubit_gates(option[0].circuit))
        return self._routed(shape, routing, on_sites(self._data, ends, len(shape.home)), ends)

    def _nearest(self, shape: Shape, arrangements: np.ndarray) -> list[list[int]]:
        """The few of the `arrangements` in which the measurement's gates span the least distance."""
        size, wires = self._part.size, self._data.num_qubits
        measured = arrangements[:, : wires + self._measurement.num_qubits - size]
        best = _least_spread(self._measurement, shape, measured, skipped=range(size, wires)).tolist()
        return best[: int(np.clip(_SEARCH_GATES // 3 // (self._gates + 1), 1, 6))]

    def at_home(self, shape: Shape) -> Routed:
        """Route the part with wire k of the data on site k of the shape."""
        wires, rng = self._data.num_qubits, np.random.default_rng(0)
        spare = [[*range(wires), *wires + rng.permutation(len(shape.home) - wires)] for _ in range(16)]
        return self._from_sites(shape, self._nearest(shape, np.array(spare)))

    def _arrangements(self, shape: Shape) -> np.ndarray:
        """Orders of the sites in which each gate of the data, with wire k on the k-th, lies on an edge."""
        links, width, rng = links_of(self._data), len(shape.home), np.random.default_rng(0)
        linked = sorted({wire for link in links for wire in link})
        pattern = graph_of(len(linked), [(linked.index(i), linked.index(j)) for i, j in links])
        rest, orders = np.setdiff1d(np.arange(width), linked), []
        for sites in matches(shape.graph(), pattern, _MAX_MATCHES):
            for _ in range(min(len(rest) ** 2, 24) or 1):
                orders.append(order := np.zeros(width, dtype=int))
                order[linked], order[rest] = sites, rng.permutation(np.setdiff1d(np.arange(width), sites))
        return np.array(orders).reshape(-1, width)

    def _along_a_path(self) -> Routed | None:
        """Lay a long chain that needs no swap along a path, which the search for `shapes` rarely finds."""
        part, size = self._part, self._data.num_qubits
        if size < LONG_PATH or part.width != size or self._measurement.num_qubits > part.size:
            return None
        order = path_order(size, {*links_of(self._data), *links_of(self._measurement)})
        if order is None or (shape := self._path()) is None:
            return None
        return self._from_sites(shape, [np.argsort(order).tolist()])

    @cached_property
    def _is_entangled_pair(self) -> bool:
        return self._part.copies == 2 and self._part.qudits > 1

    @cached_property
    def _chain(self) -> tuple[Chain, list[int]] | None:
        """The data and the order of its rungs, if each copy is a chain of qubits."""
        size, half = self._part.size, self._part.size // 2
        if not self._is_entangled_pair or (chain := Chain.of(self._data, size)) is None:
            return None
        in_qudits = {(k, k + 1) for k in range(half - 1) if (k + 1) % self._m}
        further = (Chain.of(circuit, size) for role, circuit in self._others.items() if is_data(role))
        in_others = {bond for each in further if each for bond in each.bonds if bond[1] < half}
        order = chain.order(in_qudits | in_others, in_qudits)
        return None if order is None else (chain, order)

    @property
    def _chain_sites(self) -> list[int] | None:
        """The site of each wire of such a chain, rung after rung."""
        return self._chain[0].sites(self._chain[1]) if self._chain else None

    @property
    def _fills_its_sites(self) -> bool:
        """No other role, and no ancilla of the measurement, needs more sites than the data."""
        return self._part.width == self._data.num_qubits

    def _ladder(self) -> Shape | None:
        if self._chain_sites is None or not self._fills_its_sites:
            return None
        if not (home := good_ladder(self._chip, self._part.width // 2)):
            return None
        return Shape(tuple((i, j) for i, j in edges_among(self._chip, home) if j // 2 - i // 2 <= 1), home)

    def _with_no_swap(self) -> Routed | None:
        """A routing with no swap, if the chip has a coupler for every gate of the data and of the measurement."""
        width = self._part.width
        if not (self._is_entangled_pair and self._fills_its_sites):
            return None
        edges = tuple(sorted({*links_of(self._data), *links_of(self._measurement)}))
        if not rx.is_connected(graph_of(width, edges)) or not len(
            places := embeddings(self._chip, width, edges)
        ):
            return None
        return self._from_sites(Shape(edges, tuple(places[0].tolist())), [list(range(width))])

    def _in_two_rows(self) -> Routed | None:
        """Lay two chains on a straight ladder, if they fit it. Only the measurement of a qudit then needs swaps."""
        if (shape := self._ladder()) is None or (sites := self._chain_sites) is None:
            return None
        graph = shape.graph()
        fits = all(graph.has_edge(sites[i], sites[j]) for i, j in links_of(self._data))
        return self._from_sites(shape, [sites]) if fits else None

    def _rigid(self) -> Iterator[Routed]:
        part, links = self._part, links_of(self._data)
        if not links and self._data.num_qubits == part.size:  # any order of the sites will do
            for shape in shapes(self._chip, part.width):
                yield self._from_sites(shape, [], _shortlist(self._measurement, shape, part.qudits)[:1])
            return
        if (direct := self._along_a_path() or self._with_no_swap()) is not None:
            yield direct
            return
        if (in_rows := self._in_two_rows()) is not None:
            yield in_rows
        for spare in _SPARE_SITES:
            found = False
            for shape in shapes(self._chip, min(part.width + spare, largest_region(self._chip)))[
                :_MAX_TRIED_SHAPES
            ]:
                if len(arrangements := self._arrangements(shape)):
                    found, graph, known = True, shape.graph(), []
                    if self._data.num_qubits == part.size and part.qudits == 1:
                        shortlist = _shortlist(self._measurement, shape, 1)
                        known = [
                            r
                            for r in shortlist
                            if all(graph.has_edge(r.starts[i], r.starts[j]) for i, j in links)
                        ]
                    yield self._from_sites(shape, self._nearest(shape, arrangements), known)
            if found:
                return

    def side_by_side(self) -> list[Routed]:
        """The best routing on each of a few shapes that hold the data as they are. There may be none."""
        return list(itertools.islice(self._rigid(), self._shapes_to_try))

    def interleaved(self, simplify: Simplify) -> list[Routed]:
        """The best routing on each of a few shapes, with swaps inside the data."""
        path = self._path() if self._is_entangled_pair else None
        chains = (self._as_a_chain(shape, simplify) for shape in (self._ladder(), path) if shape)
        found = list(filter(None, chains))
        if path and (self._m > 1 or not found):
            found.append(self._interleaved_on(path, simplify, self._qudit_by_qudit()))
        others = shapes(self._chip, self._part.width)[: self._shapes_to_try]
        return found + [self._interleaved_on(shape, simplify) for shape in others]

    def _path(self) -> Shape | None:
        width = self._part.width
        if not len(paths := good_paths(self._chip, width)):
            return None
        return Shape(tuple(itertools.pairwise(range(width))), tuple(paths[0].tolist()))

    def _as_a_chain(self, shape: Shape, simplify: Simplify) -> Routed | None:
        if self._chain is None:
            return None
        (chain, order), size, half = self._chain, self._part.size, self._part.size // 2
        sites = chain.sites(order)
        endings = [sites[:size]]
        if self._m == 2:  # or with each qudit's two qubits together
            endings.append(sites[:size])
            for k in range(0, half, 2):
                wires = sorted((k, k + 1), key=sites.__getitem__)
                wires += [half + wire for wire in wires]
                for wire, site in zip(wires, sorted(sites[wire] for wire in wires), strict=True):
                    endings[1][wire] = site
        if shape.edges == tuple(itertools.pairwise(range(len(shape.home)))):
            endings += [chain.alternating_sites(order, m, size)[:size] for m in sorted({1, self._m})]
        ancillas, pairs = list(range(len(sites), len(sites) + self._measurement.num_qubits - size)), []
        for ends in endings:
            routing = _route(self._measurement, shape, ends + ancillas, move=False)
            if (data := self._rung_by_rung(routing, self._data, shape)) is not None:
                pairs.append((routing, simplify(data)))
        return self._routed(shape, *min(pairs, key=_gates_of_both), None, simplify) if pairs else None

    def _qudit_by_qudit(self) -> list[list[int]]:
        """Sites on a path for the measurement's wires, with each qudit next to its partner and their ancillas."""
        m, n, size = self._m, self._part.qudits, self._part.size
        bonds = {(i // m % n, j // m % n) for i, j in links_of(self._data) if j < size}
        order = path_order(n, {(i, j) for i, j in bonds if i != j}) or range(n)
        each = (self._measurement.num_qubits - size) // n
        blocks = [
            [
                *range(k * m, (k + 1) * m),
                *range((n + k) * m, (n + k + 1) * m),
                *range(size + k * each, size + (k + 1) * each),
            ]
            for k in order
        ]
        # With every other block turned round, half of the bonds join qudits that already touch.
        turned = [block[:: -1 if k % 2 else 1] for k, block in enumerate(blocks)]
        return [np.argsort(np.ravel(wires)).tolist() for wires in (blocks, turned)]

    def _interleaved_on(self, shape: Shape, simplify: Simplify, starts: Sequence[list[int]] = ()) -> Routed:
        part, data, measurement = self._part, self._data, self._measurement
        routings = _shortlist(measurement, shape, part.qudits)[: 4 if two_qubit_gates(data) else 1]
        routings += [_route(measurement, shape, sites, move=False) for sites in starts]
        if two_qubit_gates(data):  # also try a layout that suits the preparation
            whole = prepare_and_measure(data, measurement, part.size)
            ends = _route(whole, shape, range(whole.num_qubits), move=True).ends
            sites = ends[: part.size] + ends[data.num_qubits :]
            routings.append(_route(measurement, shape, sites, move=False))
        pairs = [(routing, self._leading_to(routing, data, shape, simplify)) for routing in routings]
        return self._routed(shape, *min(pairs, key=_gates_of_both), None, simplify)
