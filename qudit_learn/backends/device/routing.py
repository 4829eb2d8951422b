"""Fitting a task's circuits onto a small connected graph of sites.

The measurement is routed once. Each preparation is then routed backwards from the sites where the
measurement expects its input, so that all of them share one compiled measurement, as calibration needs.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap, PassManager
from qiskit.transpiler.passes import SabreSwap

from ...circuits.assembly import prepare_and_measure
from ...circuits.flattening import flatten
from ...errors import InputError
from ..workload import Task
from .chip import Chip

BASIS = ["cz", "rz", "sx", "x"]
_MAX_SHAPES = 4
_MAX_SEEDS = 12
_SEARCH_GATES = 4_000  # two-qubit gates routed in the search, for each shape


@dataclass(frozen=True, eq=False)
class Shape:
    """A connected graph on the sites 0 … width−1, and one place where the chip has it."""

    edges: tuple[tuple[int, int], ...]
    home: tuple[int, ...]

    def graph(self) -> rx.PyGraph:
        graph: rx.PyGraph = rx.PyGraph()
        graph.add_nodes_from(self.home)
        graph.add_edges_from_no_data(list(self.edges))
        return graph

    def coupling(self) -> CouplingMap:
        coupling = CouplingMap([*self.edges, *(edge[::-1] for edge in self.edges)])
        if not self.edges:
            coupling.add_physical_qubit(0)
        return coupling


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


def shapes(chip: Chip, width: int) -> list[Shape]:
    """The longest shape that random growth finds, which packs best, and the most compact ones."""
    rng = np.random.default_rng(0)
    starts = [
        qubit for part in rx.connected_components(chip.graph) if len(part) >= width for qubit in sorted(part)
    ]
    if not starts:
        raise InputError(
            f"The circuit needs {width} connected working qubits, which {chip.name} does not have."
        )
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


def compile_freely(circuit: QuantumCircuit, level: int = 2, **options: Any) -> QuantumCircuit:
    """Translate and optimise with every qubit staying where it is, and with no assumption about the input."""
    if "target" not in options:
        options["basis_gates"] = BASIS
    if options.get("target") or options.get("coupling_map"):
        options["initial_layout"] = list(range(circuit.num_qubits))
    return transpile(
        circuit,
        optimization_level=level,
        routing_method="none",
        qubits_initially_zero=False,
        seed_transpiler=0,
        **options,
    )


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
    coupling = shape.coupling()
    backwards = _reversed(_placed(preparation, sites, len(shape.home)))
    routed = PassManager(SabreSwap(coupling, heuristic="decay", seed=seed, trials=8)).run(backwards)
    return compile_freely(
        _placed(_reversed(routed), range(len(shape.home)), len(shape.home)), coupling_map=coupling
    )


def _route(
    circuit: QuantumCircuit, shape: Shape, seed: int, layout: list[int] | None = None
) -> QuantumCircuit:
    return transpile(
        circuit,
        basis_gates=BASIS,
        coupling_map=shape.coupling(),
        initial_layout=layout,
        optimization_level=2,
        qubits_initially_zero=False,
        seed_transpiler=seed,
    )


def route_task(task: Task, chip: Chip) -> Iterator[Routed]:
    """The best routing found on each shape."""
    widest = max(circuit.num_qubits for circuit in task.preparations.values())
    width = widest + task.measurement.num_qubits - task.size
    candidates = shapes(chip, width)
    preparations = {role: compile_freely(flatten(circuit)) for role, circuit in task.preparations.items()}
    measurement = compile_freely(task.measurement)
    gates = two_qubit_gates(measurement) + two_qubit_gates(preparations["data"])
    seeds = int(np.clip(_SEARCH_GATES // (gates + 1) // 4, 1, _MAX_SEEDS)) if gates else 1
    for shape in candidates[: 1 + _SEARCH_GATES // (gates + 1)]:
        yield _route_on_shape(task, measurement, preparations, shape, seeds)


def _route_on_shape(
    task: Task, measurement: QuantumCircuit, preparations: dict[str, QuantumCircuit], shape: Shape, seeds: int
) -> Routed:
    width, rng = len(shape.home), np.random.default_rng(0)
    data = preparations["data"]
    layouts: list[list[int] | None] = [None] * seeds
    layouts += [rng.permutation(width)[: measurement.num_qubits].tolist() for _ in range(seeds - 1)]
    if two_qubit_gates(data):  # a layout that suits the preparation as well
        ends = _route(prepare_and_measure(data, measurement, task.size), shape, 0).layout.final_index_layout()
        layouts.insert(0, ends[: task.size] + ends[data.num_qubits :])
    routings = [_route(measurement, shape, seed, layout) for seed, layout in enumerate(layouts)]
    shortlist = [routings[0], *sorted(routings[1:], key=two_qubit_gates)[:4]]

    def with_preparation(routed: QuantumCircuit, preparation: QuantumCircuit) -> QuantumCircuit:
        sites = routed.layout.initial_index_layout(filter_ancillas=True)
        free = [site for site in range(width) if site not in sites]
        ancillas = preparation.num_qubits - task.size
        attempts = [
            _route_backwards(
                preparation, sites[: task.size] + rng.permutation(free)[:ancillas].tolist(), shape, seed
            )
            for seed in range(min(seeds, 3) if ancillas else 1)
        ]
        return min(attempts, key=two_qubit_gates)

    pairs = [(routed, with_preparation(routed, data)) for routed in shortlist]
    best, routed_data = min(pairs, key=lambda pair: two_qubit_gates(pair[0]) + two_qubit_gates(pair[1]))
    others = {
        role: with_preparation(best, circuit) for role, circuit in preparations.items() if role != "data"
    }
    return Routed(shape, _placed(best, range(width), width), {"data": routed_data, **others})
