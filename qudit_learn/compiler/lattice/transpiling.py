"""Translating a circuit for a chip with Qiskit's transpiler, and counting the gates that come out."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager, Target, generate_preset_pass_manager

from .shapes import Edges

BASIS = ["cz", "rz", "sx", "x"]


def gate_counts(circuit: QuantumCircuit, sites: Sequence[int] | None = None) -> Counter[tuple[Any, ...]]:
    """Noisy operations by (kind, *sites), where the kind is "readout", "single" or "coupler"."""
    counts: Counter[tuple[Any, ...]] = Counter()
    position = dict(zip(circuit.qubits, sites or range(circuit.num_qubits), strict=True))
    for step in circuit.data:
        if (name := step.name) in ("barrier", "delay", "rz"):
            continue
        on = [position[bit] for bit in step.qubits]
        if step.is_control_flow():
            for block in step.operation.blocks:
                counts += gate_counts(block, on)
        elif name in ("measure", "reset"):
            counts["readout", *on] += 1
        elif on:
            counts["single" if len(on) == 1 else "coupler", *on] += 1
    return counts


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    if not circuit.has_control_flow_op():
        return circuit.num_nonlocal_gates()
    return sum(count for key, count in gate_counts(circuit).items() if key[0] == "coupler")


def links_of(circuit: QuantumCircuit) -> Edges:
    """The pairs of wires that share a gate."""
    return tuple(
        sorted({(min(key[1:]), max(key[1:])) for key in gate_counts(circuit) if key[0] == "coupler"})
    )


def coupling_of(edges: Edges) -> CouplingMap | None:
    return CouplingMap([*edges, *(edge[::-1] for edge in edges)]) if edges else None


@lru_cache(maxsize=128)
def pipeline(
    edges: Edges = (),
    layout: str | None = None,
    routing: str = "none",
    level: int = 2,
    basis: tuple[str, ...] = (),
) -> PassManager:
    """A cached pass manager, as building one takes longer than a small run. It never assumes |0⟩ as input."""
    return generate_preset_pass_manager(
        level,
        basis_gates=list(basis or BASIS),
        coupling_map=coupling_of(edges),
        layout_method=layout,
        routing_method=routing,
        qubits_initially_zero=False,
        seed_transpiler=0,
    )


def translate(circuit: QuantumCircuit, level: int = 2, basis: tuple[str, ...] = ()) -> QuantumCircuit:
    """Rewrite in the routing basis, with every qubit staying where it is."""
    translated = pipeline(level=level, basis=basis).run(circuit)
    translated.global_phase = 0  # a symbolic one grows with each pass, until it takes longer than the routing
    return translated


def retarget(circuit: QuantumCircuit, target: Target, level: int = 1) -> QuantumCircuit:
    options = {"layout_method": "trivial", "routing_method": "none", "qubits_initially_zero": False}
    return generate_preset_pass_manager(level, target=target, seed_transpiler=0, **options).run(circuit)


def on_sites(circuit: QuantumCircuit, sites: Sequence[int], width: int) -> QuantumCircuit:
    wide = QuantumCircuit(width)
    wide.add_bits(circuit.clbits)
    for register in circuit.cregs:
        wide.add_register(register)
    wide.compose(circuit, sites, circuit.clbits, inplace=True)
    return wide
