"""What one job may hold, by the "Job limits" page of IBM's documentation."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit

from ...circuits.components import is_dynamic
from ...compiler.lattice.part_routing import Routed
from ...compiler.lattice.transpiling import two_qubit_gates
from ...errors import InputError
from ..profile import Profile
from .twirl_layers import in_layers, stages

MAX_BROADCASTS = 2_400
MAX_INSTRUCTIONS = 26_800_000  # for each qubit, over all bound circuits
_MAX_TWO_QUBIT_GATES = 5_000_000
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
_OTHER_GATE, _INITIALISATION = 5, 50
_FRAME = 7  # rz sx rz sx rz
_DECOUPLED_WAIT = 9  # three delays, two x and two rz


def _own_instructions(circuit: QuantumCircuit) -> Counter[Any]:
    counts: Counter[Any] = Counter()
    for step in circuit.data:
        cost = _INSTRUCTIONS.get(step.name, _OTHER_GATE)
        if step.is_control_flow():
            cost += sum(max(_own_instructions(block).values(), default=0) for block in step.operation.blocks)
        counts.update(dict.fromkeys(step.qubits, cost))
    return counts


def count_instructions(parts: Sequence[QuantumCircuit], *, twirling: bool, decoupling: bool) -> int:
    """The most control instructions that any qubit gets, each time that these parts are bound side by side."""
    own = max(max(_own_instructions(part).values(), default=0) for part in parts)
    layers = 1 + max(part.depth(lambda step: len(step.qubits) > 1) for part in parts)
    if twirling:  # all parts share their layers, stage by stage, and one more may end the frames
        counts = [
            [len(in_layers(stage)) for stage in stages(part)]
            for part in {id(each): each for each in parts}.values()
        ]
        layers = max(layers, 1 + sum(map(max, zip(*counts, strict=True))))
    return _INITIALISATION + own + layers * (1 + _FRAME * twirling + _DECOUPLED_WAIT * decoupling)


def count_broadcasts(circuit: QuantumCircuit) -> int:
    return sum(max(len(step.clbits), 1) for step in circuit.data if step.is_control_flow())


def _check_dynamic_limits(circuit: QuantumCircuit) -> None:
    for step in (step for step in circuit.data if step.is_control_flow()):
        inner = [inside for block in step.operation.blocks for inside in block.data]
        if any(inside.is_control_flow() or inside.name in ("measure", "reset") for inside in inner):
            raise InputError(
                "IBM's devices allow no measurement, reset or further control flow inside a branch. Move it out."
            )


def tile_limit(parts: Sequence[Routed]) -> int:
    """How many tiles one job can hold with all of its circuits."""
    circuits = [
        circuit for routed in parts for circuit in (routed.measurement, *routed.preparations.values())
    ]
    gates = 3 * sum(map(two_qubit_gates, circuits))
    broadcasts = (len(parts[0].preparations) + 1) * sum(map(count_broadcasts, circuits))
    limit = min(_MAX_TWO_QUBIT_GATES // max(gates, 1), MAX_BROADCASTS // broadcasts if broadcasts else 10**6)
    if not limit:
        raise InputError(
            f"The circuit is past a job's limits of {_MAX_TWO_QUBIT_GATES:,} two-qubit gates and "
            f"{MAX_BROADCASTS:,} conditions. Shorten it."
        )
    return limit


def error_suppression(options: Profile, circuits: list[QuantumCircuit]) -> tuple[bool, bool]:
    """Whether to use dynamical decoupling, and twirling."""
    for circuit in circuits:
        _check_dynamic_limits(circuit)
    dynamic = any(map(is_dynamic, circuits))
    timed = any({"reset", "delay"} & circuit.count_ops().keys() for circuit in circuits)
    decoupling, twirling = options.dynamical_decoupling, options.twirling
    if dynamic and (decoupling or twirling):
        raise InputError(
            "Dynamical decoupling and twirling do not work with mid-circuit measurements. Leave both options unset."
        )
    if timed and decoupling:
        raise InputError(
            "Dynamical decoupling would add echo pulses to the circuit's own delays and resets, and "
            "so change the state. Leave it unset."
        )
    return not (dynamic or timed) and decoupling is not False, not dynamic and twirling is not False
