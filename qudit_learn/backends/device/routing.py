"""Fitting a part's circuits onto a small connected graph of sites.

The measurement is routed once. Each preparation is then routed backwards from the sites where the
measurement expects its input, so that all of them share one compiled measurement, as calibration needs.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import SabreSwap

from ...circuits.assembly import prepare_and_measure
from .chip import Chip
from .clock import on_clock
from .task_parts import Part, structure

Edges = tuple[tuple[int, int], ...]

BASIS = ["cz", "rz", "sx", "x"]
_MAX_SHAPES = 4
_MAX_TRIES = 32
_SEARCH_GATES = 2_000  # two-qubit gates routed in the search, for each shape


class NoRoom(Exception):
    """The chip has room for only this many of the `qudits`."""

    def __init__(self, qudits: int) -> None:
        self.qudits = qudits


@dataclass(frozen=True, eq=False)
class Shape:
    """A connected graph on the sites 0 … width−1, and one place where the chip has it."""

    edges: Edges
    home: tuple[int, ...]

    def graph(self) -> rx.PyGraph:
        graph: rx.PyGraph = rx.PyGraph()
        graph.add_nodes_from(self.home)
        graph.add_edges_from_no_data(list(self.edges))
        return graph


@dataclass(frozen=True, eq=False)
class Routed:
    shape: Shape
    measurement: QuantumCircuit
    preparations: dict[str, QuantumCircuit]


def gate_counts(circuit: QuantumCircuit, sites: Sequence[int] | None = None) -> Counter[tuple[Any, ...]]:
    """Noisy operations by (kind, *sites), where the kind is "readout", "single" or "coupler"."""
    counts: Counter[tuple[Any, ...]] = Counter()
    position = dict(zip(circuit.qubits, sites or range(circuit.num_qubits), strict=True))
    for step in circuit.data:
        on = [position[bit] for bit in step.qubits]
        if step.is_control_flow():
            for block in step.operation.blocks:
                counts += gate_counts(block, on)
        elif step.name in ("measure", "reset"):
            counts["readout", *on] += 1
        elif on and step.name not in ("barrier", "delay", "rz"):
            counts["single" if len(on) == 1 else "coupler", *on] += 1
    return counts


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    return sum(count for key, count in gate_counts(circuit).items() if key[0] == "coupler")


@lru_cache(maxsize=32)
def shapes(chip: Chip, width: int) -> list[Shape]:
    """The longest shape that random growth finds, which packs best, and the most compact ones."""
    rng = np.random.default_rng(0)
    starts = [
        qubit for part in rx.connected_components(chip.graph) if len(part) >= width for qubit in sorted(part)
    ]
    found: dict[tuple[Any, ...], Shape] = {}
    for attempt in range(max(6, 1200 // width)):
        region = [int(rng.choice(starts))]
        while len(region) < width:
            frontier = [
                other
                for qubit in region
                for other in sorted(chip.graph.neighbors(qubit))
                if other not in region
            ]
            costs = [chip.readout[other] + 3 * chip.coupler[other, region].min() for other in frontier]
            picks = (len(frontier) - 1, rng.integers(len(frontier)), np.argmin(costs))
            region.append(frontier[picks[attempt % 3]])
        edges = tuple(
            (i, j) for j in range(width) for i in range(j) if chip.graph.has_edge(region[i], region[j])
        )
        shape = Shape(edges, tuple(region))
        distances = rx.distance_matrix(shape.graph()).sum(axis=1)
        found.setdefault((distances.sum(), *sorted(distances)), shape)
    ordered = [found[key] for key in sorted(found)]
    return ordered[-1:] + ordered[:-1][: _MAX_SHAPES - 1]


def _coupling(edges: Edges) -> CouplingMap | None:
    return CouplingMap([*edges, *(edge[::-1] for edge in edges)]) if edges else None


@lru_cache(maxsize=128)
def _pipeline(
    edges: Edges = (), layout: str | None = None, routing: str = "none", level: int = 2
) -> PassManager:
    """Building one of these takes longer than running it on a small circuit. None assumes |0⟩ as input."""
    return generate_preset_pass_manager(
        level,
        basis_gates=BASIS,
        coupling_map=_coupling(edges),
        layout_method=layout,
        routing_method=routing,
        qubits_initially_zero=False,
        seed_transpiler=0,
    )


def translate(circuit: QuantumCircuit, level: int = 2) -> QuantumCircuit:
    """Rewrite in the routing basis, with every qubit staying where it is."""
    translated = _pipeline(level=level).run(circuit)
    translated.global_phase = 0  # a symbolic one grows with each pass, until it takes longer than the routing
    return translated


def retarget(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    options = {"layout_method": "trivial", "routing_method": "none", "qubits_initially_zero": False}
    return generate_preset_pass_manager(1, target=target, seed_transpiler=0, **options).run(circuit)


def _placed(circuit: QuantumCircuit, sites: Sequence[int], width: int) -> QuantumCircuit:
    wide = QuantumCircuit(width)
    wide.add_bits(circuit.clbits)
    for register in circuit.cregs:
        wide.add_register(register)
    wide.compose(circuit, sites, circuit.clbits, inplace=True)
    return wide


def _reversed(circuit: QuantumCircuit) -> QuantumCircuit:
    """The steps in the opposite order, with the bodies of control flow as they are."""
    out = circuit.copy_empty_like()
    for step in reversed(circuit.data):
        out._append(step)
    return out


def _route_backwards(
    preparation: QuantumCircuit, sites: Sequence[int], shape: Shape, seed: int
) -> QuantumCircuit:
    """Route so that qubit k ends on sites[k]. Where it starts does not matter, as all start in |0⟩."""
    width = len(shape.home)
    backwards = _reversed(_placed(preparation, sites, width))
    if two_qubit_gates(backwards):
        backwards = PassManager(
            SabreSwap(_coupling(shape.edges), heuristic="decay", seed=seed, trials=8)
        ).run(backwards)
    return translate(_placed(_reversed(backwards), range(width), width))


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
    routed = _pipeline(shape.edges, "sabre" if move else "trivial", "sabre").run(
        _placed(circuit, sites, width)
    )
    starts, ends = routed.layout.initial_index_layout(), routed.layout.final_index_layout()
    return _Routing(
        _placed(routed, range(width), width), [starts[k] for k in sites], [ends[k] for k in sites]
    )


_shortlists: dict[Hashable, list[_Routing]] = {}


def _shortlist(measurement: QuantumCircuit, shape: Shape, qudits: int) -> list[_Routing]:
    """The best few routings of a measurement, which later runs in this process reuse."""
    if (key := (structure(measurement), shape.edges)) not in _shortlists:
        rng, gates = np.random.default_rng(0), two_qubit_gates(measurement)
        tries = int(np.clip(_SEARCH_GATES // (gates + 1), 1, max(2, _MAX_TRIES // qudits**2))) if gates else 1
        routings = [
            _route(
                measurement,
                shape,
                rng.permutation(len(shape.home))[: measurement.num_qubits].tolist(),
                move=k % 2 == 0,
            )
            for k in range(tries)
        ]
        _shortlists[key] = sorted(routings, key=lambda routing: two_qubit_gates(routing.circuit))[:4]
    return _shortlists[key]


def route_part(part: Part, chip: Chip) -> list[Routed]:
    """The best routing found on each shape."""
    room = max(map(len, rx.connected_components(chip.graph)), default=0)
    if room < part.width:
        raise NoRoom(part.qudits * room // part.width)
    preparations = {role: translate(on_clock(circuit, chip)) for role, circuit in part.preparations.items()}
    measurement = translate(part.measurement)
    gates = two_qubit_gates(measurement) + two_qubit_gates(preparations["data"])
    candidates = shapes(chip, part.width)[: 1 + _SEARCH_GATES // (gates + 1)]
    return [_route_on_shape(part, measurement, preparations, shape) for shape in candidates]


def _route_on_shape(
    part: Part, measurement: QuantumCircuit, preparations: dict[str, QuantumCircuit], shape: Shape
) -> Routed:
    width, rng, data = len(shape.home), np.random.default_rng(0), preparations["data"]
    routings = _shortlist(measurement, shape, part.qudits)[: 4 if two_qubit_gates(data) else 1]
    if two_qubit_gates(data):  # also try a layout that suits the preparation
        whole = prepare_and_measure(data, measurement, part.size)
        ends = _route(whole, shape, range(whole.num_qubits), move=True).ends
        routings = [
            *routings,
            _route(measurement, shape, ends[: part.size] + ends[data.num_qubits :], move=False),
        ]

    def leading_to(routing: _Routing, preparation: QuantumCircuit) -> QuantumCircuit:
        free = [site for site in range(width) if site not in routing.starts]
        ancillas = preparation.num_qubits - part.size
        attempts = [
            _route_backwards(
                preparation,
                routing.starts[: part.size] + rng.permutation(free)[:ancillas].tolist(),
                shape,
                seed,
            )
            for seed in range(4 if ancillas else 1)
        ]
        return min(attempts, key=two_qubit_gates)

    pairs = [(routing, leading_to(routing, data)) for routing in routings]
    best, routed_data = min(
        pairs, key=lambda pair: two_qubit_gates(pair[0].circuit) + two_qubit_gates(pair[1])
    )
    others = {role: leading_to(best, circuit) for role, circuit in preparations.items() if role != "data"}
    return Routed(shape, best.circuit, {"data": routed_data, **others})
