"""The circuits of a request's one or two copies, and how the second follows from the first."""

from dataclasses import replace

from qiskit import QuantumCircuit

from ...records.rounds import data_role, is_data
from ...requests.circuit_group import Workload
from ...requests.preparations import Pair, Twin
from ...requests.request import Request
from ...states.state import drawn_signal
from .copy_routing import CopyCompiler
from .copy_seats import Seating
from .transpiling import links_of


class CopyCircuits:
    """The one or two copies of the "data" preparation. `written` has their circuits as they were lowered.

    Attributes:
        flat: The same in the chip's gates, not yet routed.
        mirrors, alike: Whether the second is the first one's conjugate, gate by gate, or its very circuit.
        control: The role, besides "data", that prepares the first copy twice.
        twin_role: The role under which state ⊗ state is routed on these seats, if this round or the next needs it.
    """

    def __init__(self, request: Request, written: list[QuantumCircuit], compiler: CopyCompiler) -> None:
        self.request, self.written, self.compiler = request, written, compiler
        pair = None if drawn_signal(request.state) else request.pair  # each draw has parameters of its own
        self.mirrors, self.alike = bool(pair and pair.is_conjugate), bool(pair and pair.is_alike)
        roles = {
            each.role: each.source
            for each in request.preparations
            if is_data(each.role)
            and each.noise_factor == request.preparations[0].noise_factor
            and not each.draw
        }
        twice = (
            role
            for role, source in list(roles.items())[1:]
            if isinstance(source, Pair) and source.first is request.state and source.second is Twin.SAME
        )
        self.control = next(twice, None)
        later = request.beside and request.beside.pair and request.beside.pair.is_alike
        self.twin_role = self.control or (data_role(len(request.preparations)) if later else None)
        first = compiler.flat(written[0])
        if self.mirrors or self.alike:
            self.flat = [first, compiler.conjugate(first) if self.mirrors else first]
        else:
            self.flat = [first, *map(compiler.flat, written[1:])]

    def with_further_states_flat(self, workload: Workload) -> Workload:
        """Put the user's other states in the chip's gates, simplified no more than the first."""
        flat = {
            role: self.compiler.flat(circuit)
            for role, circuit in workload.groups[0].preparations.items()
            if is_data(role) and role not in ("data", self.control)
        }
        groups = [replace(group, preparations=group.preparations | flat) for group in workload.groups]
        return replace(workload, groups=groups)

    def second(self, first: QuantumCircuit) -> QuantumCircuit:
        """The routed second copy, to go with this routed first one."""
        if self.alike:
            return first
        if self.mirrors:
            return self.flat[1] if first is self.flat[0] else self.compiler.conjugate(first)
        return self.compiler.anywhere(self.flat[1], self.request.state.n)

    def twins(self, seating: Seating) -> list[QuantumCircuit] | None:
        """The circuits that prepare state ⊗ state on these seats, or None if none at hand fit them."""
        if seating.twins or seating.alike:
            return seating.twins or seating.copies
        first, graph = seating.copies[0], self.compiler.chip.graph
        if len(seating.copies) < 2:
            return None
        links = links_of(first)
        if first.num_qubits == seating.copies[1].num_qubits and all(
            graph.has_edge(seat.copies[1][i], seat.copies[1][j]) for seat in seating.seats for i, j in links
        ):
            return [first, first]
        return [first, self.compiler.conjugate(seating.copies[1])] if self.mirrors else None

    def labelled(self, seating: Seating) -> Seating:
        """Record in a seating with a new second copy what later rounds need: `alike`, and its `twins`."""
        if not (self.request.pair and self.request.pinned):
            return seating
        seating = replace(seating, alike=self.alike)
        return replace(seating, twins=self.twins(seating) or []) if self.twin_role else seating
