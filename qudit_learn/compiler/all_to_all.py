"""Compiling for a simulator or a sampler on which any qubit can meet any other."""

import math
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError

from ..circuits.assembly import prepare_and_measure
from ..circuits.bell import bell_measurement
from ..circuits.noisy_gates import NoisyGates, translate_keeping
from ..errors import InputError
from ..records.rounds import is_data
from ..requests.lowering import lower
from ..requests.request import Request
from ..requests.state_circuits import StateCircuits
from .pipeline import Compilation, CompileOptions
from .program import CompiledGroup, Program, TwinQubits
from .sampler_qubits import SamplerQubits, seats_for
from .twirl import Twirl


@dataclass(frozen=True)
class AllToAll:
    """A target with no lattice. Our own simulators have no `qubits` to tell apart, and take any gate as it is.

    `gates` is the Qiskit `Target` of a user's sampler, if it has one.
    """

    name: str
    options: CompileOptions
    may_be_noisy: bool = False
    noisy: NoisyGates = NoisyGates()  # noqa: RUF009
    qubits: SamplerQubits | None = None
    gates: Any = None

    def compile(self, request: Request) -> Program:
        return _AllToAllStages(request, self).run()

    def translate(self, circuit: QuantumCircuit, optimize: bool = True) -> QuantumCircuit:
        if self.qubits is None:
            return circuit
        fixed: dict[str, Any] = {"seed_transpiler": 0, "qubits_initially_zero": False}
        try:
            return transpile(circuit, target=self.gates, optimization_level=int(optimize), **fixed)
        except QiskitError as error:
            raise InputError(f"The circuit cannot be compiled for {self.name}: {error}") from error


class _AllToAllStages(Compilation):
    def __init__(self, request: Request, target: AllToAll) -> None:
        super().__init__(request)
        self.target, self.options = target, target.options

    def lower(self) -> None:
        """Use the plain Bell measurement, which has no ancillas to simulate, unless an option asks for another."""
        dynamic, failure, built = bool(self.options.dynamic), self.options.failure_probability, None
        if self.request.pair and (dynamic or failure):
            built = bell_measurement(self.request.state.d, dynamic=dynamic, failure_probability=failure)
        writer = StateCircuits(self.target.noisy, self.target.may_be_noisy, self.options.layout is not None)
        self.workload = lower(self.request, built, writer)

    def simplify(self) -> None:
        """The user's preparations are the same in every group, and so are translated once."""
        target, written = self.target, self.workload.groups[0].preparations
        self.states = {role: circuit for role, circuit in written.items() if is_data(role)}
        for role, circuit in self.states.items() if target.qubits else ():
            self.states[role] = translate_keeping(
                circuit, target.noisy.keeps, lambda rest: target.translate(rest, self.options.optimize)
            )

    def seat(self) -> None:
        qubits, group = self.target.qubits, self.workload.groups[0]
        self.seats = qubits and seats_for(self.request.state, group, self.options.layout, qubits)

    def place(self) -> None:
        """Nothing needs routing. The measurement is translated once, so that every role meets the same errors in it."""
        translate, groups = self.target.translate, self.workload.groups
        self.measurements = [translate(group.measurement) for group in groups]
        self.preparations = [
            {
                role: self.states[role] if is_data(role) else translate(each)
                for role, each in group.preparations.items()
            }
            for group in groups
        ]

    def fold(self) -> None:
        self.groups = []
        for group, own, measurement in zip(
            self.workload.groups, self.preparations, self.measurements, strict=True
        ):
            circuits = group.with_folded_references(own, self.target.translate)
            circuits = group.with_folded_data(circuits, self.target.noisy, self.target.translate, fenced=True)
            for role, preparation in circuits.items():
                circuits[role] = prepare_and_measure(preparation, measurement, group.size)
                if self.seats and self.target.may_be_noisy:
                    circuits[role] = self.seats.place(circuits[role], measurement.num_qubits - group.size)
            self.groups.append(CompiledGroup(group, circuits))

    def twirl(self) -> None:
        self.twirled = Twirl.of(self.request, self.target.may_be_noisy and self.options.twirling is not False)

    def schedule(self) -> Program:
        seats, pair, twins = self.seats, self.request.pair, []
        info: dict[str, Any] = {"twirl": self.twirled.value} if self.target.may_be_noisy else {}
        if seats:
            info["qubits"] = seats.copies
        if seats and pair and self.request.pinned and (pair.is_alike or pair.is_conjugate):
            placed = (seats.place(circuit, 0) for circuit in self.states.values())
            twins = [
                TwinQubits(each, range(each.num_qubits), dict(zip(*seats.copies, strict=False)))
                for each in placed
            ]
        return Program(
            request=self.request,
            recipe=self.workload.recipe.with_info(**info),
            groups=self.groups,
            shots=math.ceil(self.request.shots / self.workload.pooled),
            pooled=self.workload.pooled,
            twirl=self.twirled,
            twins=twins,
        )
