"""Which of a sampler's qubits each copy runs on, where there is no lattice to choose by."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import cast

from qiskit import QuantumCircuit

from .._limits import MAX_QUBITS
from ..errors import InputError
from ..requests.circuit_group import CircuitGroup
from ..states.circuit_source import WIRES, in_wire_order
from ..states.state import State, state_layout


@dataclass(frozen=True)
class SamplerQubits:
    """A sampler's qubits: those `named` by its noise model, how many its backend has `stated`, and if it is Aer."""

    named: list[int]
    stated: int | None
    on_aer: bool


def _free(taken: list[int], count: int, available: int) -> list[int]:
    used = set(taken)
    found = list(islice((qubit for qubit in range(available) if qubit not in used), count))
    if len(found) < count:
        raise InputError(
            f"The circuit needs {len(taken) + count} qubits, and the backend has {available}. "
            "Use a smaller state, or single copies."
        )
    return found


@dataclass(frozen=True)
class Seats:
    """The physical qubits of each copy, the first `size` of them its system's."""

    copies: list[list[int]]
    size: int
    available: int

    @property
    def wires(self) -> list[int]:
        """The physical qubits in the order of the whole preparation: both systems, then the ancillas of each."""
        parts = [copy[: self.size] for copy in self.copies] + [copy[self.size :] for copy in self.copies]
        return [qubit for part in parts for qubit in part]

    def place(self, circuit: QuantumCircuit, ancillas: int) -> QuantumCircuit:
        """The circuit on physical qubits. Its last `ancillas` are the measurement's, placed alike for every role."""
        wires, width = self.wires, circuit.num_qubits - ancillas
        spare = _free(wires, ancillas + max(width - len(wires), 0), self.available)
        qubits = (wires + spare[ancillas:])[:width] + spare[:ancillas]
        placed = QuantumCircuit(max(qubits) + 1)
        placed.add_bits(circuit.clbits)
        for register in circuit.cregs:
            placed.add_register(register)
        placed.compose(circuit, qubits, circuit.clbits, inplace=True)
        return placed


def seats_for(
    state: State, group: CircuitGroup, layout: list[int] | list[list[int]] | None, qubits: SamplerQubits
) -> Seats | None:
    """The qubits of each copy, or None if no layout is given and nothing tells the sampler's qubits apart."""
    named, stated, size = qubits.named, qubits.stated, state.num_qubits
    # Aer leaves idle qubits out of its simulation, so a model may name more than it could hold.
    available = max(stated or MAX_QUBITS, *(qubit + 1 for qubit in named), 0)
    if layout is not None:
        lists = cast(list[list[int]], layout if layout and isinstance(layout[0], list) else [layout])
        _check_qubits(lists, available)
        given = [in_wire_order(each, copy) for each, copy in zip(lists, group.copies, strict=False)]
    else:
        own, first = state_layout(state), group.copies[0]
        if named:  # the model counts qubits as the user's circuit did
            given = [own or first.metadata.get(WIRES, [0, list(range(first.num_qubits))])[1]]
            available = max(available, max(given[0]) + 1)
        elif own and stated and max(own) < stated and not qubits.on_aer:
            given = [own]
        else:
            return None
    if len(given) < len(group.copies):
        given.append(_free(given[0], group.copies[1].num_qubits, available))
    return Seats(given, size, available)


def _check_qubits(lists: list[list[int]], available: int) -> None:
    if len(lists) > 2:
        raise InputError(f"layout has {len(lists)} lists. Give one, or two to place the partner too.")
    for qubit, count in Counter(qubit for each in lists for qubit in each).items():
        if count > 1:
            raise InputError(
                f"layout names qubit {qubit} more than once. Give each qubit a place of its own."
            )
        if not 0 <= qubit < available:
            raise InputError(
                f"layout names qubit {qubit}, which the backend does not have. Use 0 to {available - 1}."
            )
