"""One copy of the user's state, routed with no thought of its partner or of the measurement."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import ApplyLayout, SabreLayout, SabreSwap, TrivialLayout

from ...circuits.components import can_split, label_parts, split
from ...circuits.flattening import flatten
from ...circuits.noisy_gates import NoisyGates, translate_keeping
from ...errors import InputError
from .chip import Chip
from .delays import on_clock
from .part_routing import NoRoom
from .shapes import MAX_SHAPES, Edges, embeddings, largest_region, shapes
from .transpiling import BASIS, coupling_of, links_of, on_sites, retarget, translate, two_qubit_gates

_SEARCH_GATES = 500  # past this many two-qubit gates, one shape is tried


def pieces_of(circuit: QuantumCircuit) -> list[tuple[list[int], Edges]]:
    """The wires that gates join, the widest first, each with its links by place in that list."""
    links = links_of(circuit)
    labels, pieces = label_parts(circuit.num_qubits, links), []
    for label in range(labels.max() + 1):
        wires = np.flatnonzero(labels == label).tolist()
        pieces.append(
            (wires, tuple((wires.index(i), wires.index(j)) for i, j in links if labels[i] == label))
        )
    return sorted(pieces, key=lambda piece: -len(piece[0]))


def _swapped_through(
    circuit: QuantumCircuit, edges: Edges, *, search: bool
) -> tuple[QuantumCircuit, list[int]]:
    """Routed, with each qubit named after the site where it ends. As all start in |0⟩, that is the same state."""
    coupling = coupling_of(edges)
    passes = [SabreLayout(coupling, seed=0, swap_trials=8, layout_trials=8)]
    if not search:
        passes = [TrivialLayout(coupling), ApplyLayout(), SabreSwap(coupling, "decay", seed=0, trials=8)]
    routed = PassManager(passes).run(circuit)
    ends = routed.layout.final_index_layout()
    return on_sites(routed, np.argsort(ends).tolist(), len(ends)), ends


@dataclass(frozen=True)
class CopyCompiler:
    """Compiles one copy. Without `optimize`, gates are only translated and routed. `noisy` gates always stay."""

    chip: Chip
    optimize: bool
    noisy: NoisyGates

    @cached_property
    def _native(self) -> tuple[str, ...]:
        gates = set(self.chip.target.operation_names) & get_standard_gate_name_mapping().keys()
        return tuple(sorted(gates - {"measure", "reset", "delay"})) or tuple(BASIS)

    def native(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return translate(circuit, 1, self._native)

    def simplify(self, circuit: QuantumCircuit) -> QuantumCircuit:
        basis = () if self.optimize and not self.noisy else self._native
        return translate_keeping(
            circuit, self.noisy.keeps, lambda each: translate(each, 2 * self.optimize, basis)
        )

    def retarget(self, circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
        """Translate for `target`. Noisy gates stay, unless the chip has them in the other direction only."""

        def keeps(step: CircuitInstruction) -> bool:
            on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits if qubit in circuit.qubits)
            return self.noisy.keeps(step) and (
                step.label is not None
                or step.name not in target
                or len(on) != 2
                or target.instruction_supported(step.name, on)
            )

        return translate_keeping(circuit, keeps, lambda each: retarget(each, target, int(self.optimize)))

    def flat(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit in gates on one or two qubits, with its delays on the chip's clock."""
        out = self.simplify(on_clock(flatten(circuit), self.chip))
        if wide := next((step for step in out.data if len(step.qubits) > 2 and self.noisy.keeps(step)), None):
            raise InputError(
                f"The noise on {wide.label or wide.name!r} cannot be kept: it acts on {len(wide.qubits)} qubits, and "
                f"{self.chip.name} couples two at a time. Put the noise on the gates that it is made of."
            )
        return out

    def conjugate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit for ρ*, with the same gates on the same wires, so that it has the same noise."""
        if self.optimize and not self.noisy:
            return translate(self.noisy.conjugate(circuit), 1)
        # The conjugate of one of the chip's own gates is that gate again, between rotations.
        foreign = NoisyGates(self.noisy.keys - set(self._native))
        return translate_keeping(
            foreign.conjugate(circuit), foreign.keeps, lambda each: translate(each, 0, self._native)
        )

    def anywhere(self, circuit: QuantumCircuit, qudits: int) -> QuantumCircuit:
        """A `flat` circuit with the swaps that it needs to lie somewhere on the chip."""
        misfits = [
            wires
            for wires, edges in pieces_of(circuit)
            if edges and not len(embeddings(self.chip, len(wires), edges))
        ]
        if not misfits:
            return circuit
        widest = len(misfits[0]) if can_split(circuit) else circuit.num_qubits
        if widest > (room := largest_region(self.chip)):
            raise NoRoom(qudits * room // widest)
        if widest == circuit.num_qubits:
            return self._on_best_shape(circuit)
        labels, out = np.zeros(circuit.num_qubits, dtype=int), circuit.copy_empty_like()
        for label, wires in enumerate(misfits, 1):
            labels[wires] = label
        for label, (piece, clbits) in enumerate(split(circuit, labels.tolist(), len(misfits) + 1)):
            routed = self._on_best_shape(piece) if label else piece
            out.compose(routed, np.flatnonzero(labels == label).tolist(), clbits, inplace=True)
        return out

    def _on_best_shape(self, circuit: QuantumCircuit) -> QuantumCircuit:
        tried = shapes(self.chip, circuit.num_qubits)[
            : MAX_SHAPES if two_qubit_gates(circuit) < _SEARCH_GATES else 1
        ]
        routed = [self.simplify(_swapped_through(circuit, shape.edges, search=True)[0]) for shape in tried]
        return min(routed, key=two_qubit_gates)

    def within(
        self, circuit: QuantumCircuit, region: Sequence[int], edges: Edges
    ) -> tuple[QuantumCircuit, list[int]]:
        """Route inside `region`, from wire k on `region[k]`. Returns the circuit, and each wire's physical qubit."""
        routed, ends = _swapped_through(
            on_sites(circuit, range(circuit.num_qubits), len(region)), edges, search=False
        )
        return self.simplify(routed), [region[site] for site in ends]
