"""The qubits that a user chose: checking them, and seating the copies there."""

from collections.abc import Collection, Sequence

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit

from ..._feedback import notice
from ...errors import InputError
from ...states.circuit_source import LAYOUT, in_wire_order
from .chip import Chip
from .copy_circuits import CopyCircuits
from .copy_routing import CopyCompiler
from .copy_seats import Seat, Seating
from .shapes import edges_among
from .transpiling import links_of


def joined(chip: Chip, qubits: Sequence[int], taken: Collection[int], size: int = 0) -> list[int] | None:
    """`qubits`, and then the fewest others found that connect them and make `size` in all. None if there is no way."""
    graph = chip.graph.copy()
    graph.remove_nodes_from(list(set(taken) - set(qubits)))
    region, reached = list(qubits), {qubits[0]}

    def cost(qubit: int) -> float:
        return 1e-6 if qubit in region else 1 + chip.single[qubit] + chip.coupler[qubit].min()

    directed = rx.PyDiGraph()
    directed.add_nodes_from(range(chip.target.num_qubits))
    directed.add_edges_from([(i, j, j) for edge in graph.edge_list() for i, j in (edge, edge[::-1])])
    while missing := [qubit for qubit in qubits if qubit not in reached]:
        paths = rx.dijkstra_shortest_paths(directed, qubits[0], weight_fn=cost)
        if any(qubit not in paths for qubit in missing):
            return None
        path = min((list(paths[qubit]) for qubit in missing), key=lambda path: sum(map(cost, path)))
        region += [qubit for qubit in path if qubit not in region]
        reached.update(path)
    while len(region) < size:
        if not (frontier := {other for qubit in region for other in graph.neighbors(qubit)} - set(region)):
            return None
        region.append(
            min(
                sorted(frontier),
                key=lambda other: chip.readout[other] + 3 * chip.coupler[other, region].min(),
            )
        )
    return region


def _problem(chip: Chip, qubits: Sequence[int]) -> str | None:
    size = chip.target.num_qubits
    for place, qubit in enumerate(qubits):
        if not 0 <= qubit < size:
            return f"{chip.name} has no qubit {qubit}. Choose among 0 to {size - 1}"
        if qubit in qubits[:place]:
            return f"qubit {qubit} is given twice. Give each qubit of each copy one of its own"
        if not chip.graph.has_node(qubit):
            working = np.array(chip.graph.node_indices())
            near = sorted(working[np.argsort(abs(working - qubit), kind="stable")[:3]].tolist())
            return f"qubit {qubit} of {chip.name} does not work, by its calibration. Choose another, such as one of {near}"
    return None


def own_layout(circuit: QuantumCircuit, flat: QuantumCircuit, chip: Chip) -> list[int] | None:
    """The qubits of a transpiled circuit, if it fits this chip."""
    if (qubits := circuit.metadata.get(LAYOUT)) is None:
        return None
    problem = _problem(chip, qubits)
    for i, j in () if problem else links_of(flat):
        if not chip.graph.has_edge(qubits[i], qubits[j]):
            problem = f"qubits {qubits[i]} and {qubits[j]} share no working coupler"
    if problem:
        notice(
            f"The circuit's own qubits do not fit {chip.name}, so others are chosen: {problem.split('. ')[0]}."
        )
    return None if problem else qubits


def given_layouts(
    layout: list[int] | list[list[int]], circuits: Sequence[QuantumCircuit], chip: Chip
) -> list[list[int]]:
    """For each copy that `layout` places, the physical qubit of each of its wires."""
    lists = [each if isinstance(each, list) else [each] for each in layout]
    lists = lists if layout and isinstance(layout[0], list) else [[qubit for each in lists for qubit in each]]
    if len(lists) > 2:
        raise InputError(
            f"layout has {len(lists)} lists. Give one for the state, or a second for its partner too."
        )
    if problem := _problem(chip, [qubit for each in lists for qubit in each]):
        raise InputError(f"In layout, {problem}.")
    return [in_wire_order(qubits, circuit) for qubits, circuit in zip(lists, circuits, strict=False)]


def seat_copy(
    compiler: CopyCompiler, flat: QuantumCircuit, qubits: list[int], taken: Collection[int]
) -> tuple[QuantumCircuit, list[int]]:
    """The routed copy, and the physical qubit of each of its wires."""
    chip = compiler.chip
    apart = [
        (qubits[i], qubits[j]) for i, j in links_of(flat) if not chip.graph.has_edge(qubits[i], qubits[j])
    ]
    if not apart:
        return flat, qubits
    if (region := joined(chip, qubits, taken)) is None:
        raise InputError(
            f"In layout, no path of free, working couplers joins qubits {apart[0][0]} and {apart[0][1]}, which share a "
            "gate. Choose qubits that lie next to each other."
        )
    routed, ends = compiler.within(flat, region, edges_among(chip, region))
    notice(
        f"Qubits {apart[0][0]} and {apart[0][1]} share a gate but no working coupler, so the preparation has swaps, "
        f"whose noise is part of the state. It ends on qubits {ends[: len(qubits)]}."
    )
    return routed, ends


def chosen_seating(
    copies: CopyCircuits, layout: list[int] | list[list[int]] | None, tiles: int | str
) -> Seating | None:
    """Seat the copies by the option `layout`, or on a transpiled circuit's own qubits. None if the choice is ours."""
    request, chip = copies.request, copies.compiler.chip
    if layout is not None:
        if tiles not in (1, "auto"):
            raise InputError(
                f"layout places one copy of the circuit on the chip, and pairs_per_shot asks for {tiles}. "
                "Leave one of them out."
            )
        if request.follow_up and not request.pinned:  # a narrower state takes the first qubits
            size = request.state.num_qubits
            layout = [each[:size] for each in layout] if isinstance(layout[0], list) else layout[:size]
        layouts = given_layouts(layout, copies.written, chip)
    elif (own := own_layout(copies.written[0], copies.flat[0], chip)) is None:
        return None
    elif tiles not in (1, "auto"):
        notice(f"With {tiles} tiles, the circuit cannot keep its own qubits, so others are chosen.")
        return None
    else:
        layouts = [own]
    seated: list[tuple[QuantumCircuit, list[int]]] = []
    for flat, qubits in zip(copies.flat, layouts, strict=False):
        taken = {qubit for each in (*layouts, *(ends for _, ends in seated)) for qubit in each}
        seated.append(seat_copy(copies.compiler, flat, qubits, taken))
    seating = Seating(
        [circuit for circuit, _ in seated], [Seat([qubits for _, qubits in seated])], chosen=True
    )
    return copies.labelled(seating) if len(seated) > 1 else seating
