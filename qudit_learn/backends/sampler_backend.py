"""A user's own simulator or sampler, where any qubit can meet any other."""

from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.primitives import StatevectorSampler

from ..circuits.assembly import prepare_and_measure
from ..circuits.noisy_gates import NoisyGates, translate_keeping
from ..compiler.sampler_qubits import Seats, seats_for
from ..compiler.twirl import Twirl
from ..errors import InputError
from ..records.conditions import Origin
from ..records.rounds import is_data
from ..requests.lowering import Task, Workload, build_workload, fold
from ..simulation.method import Load, Method
from ..simulation.noise.unlike_copies import check_gaps, error_gaps
from ..simulation.sampler_facts import backend_of, is_local, is_noiseless, noise_model_of
from ..simulation.sampler_runs import sampler_method
from .base import Request
from .direct import Circuits, DirectBackend
from .profile import Profile


class SamplerBackend(DirectBackend):
    def __init__(self, sampler: Any, options: Profile) -> None:
        super().__init__(options)
        self._sampler, self._backend, self._noisy = sampler, backend_of(sampler), NoisyGates.of(sampler)
        self.origin = Origin(
            name=getattr(self._backend, "name", type(sampler).__name__),
            simulated=is_local(sampler) or None,
            noiseless=is_noiseless(sampler),
        )
        self._target: Any = None

    @property
    def is_noisy(self) -> bool:
        return bool(self._noisy)

    def _twirl(self, request: Request) -> Twirl:
        return Twirl.of(request, self.may_be_noisy and self.options.twirling is not False)

    def _compile(self, request: Request) -> tuple[Workload, Circuits]:
        workload = build_workload(request, self._measurement(request), self._noisy)
        self._target = getattr(self._backend, "target", None)  # Aer builds it anew each time it is asked
        seats = seats_for(request, workload.tasks[0], self.options.layout, self._sampler)
        preparations = workload.tasks[0].preparations  # the user's are the same in every task
        states = {role: self._preparation(circuit) for role, circuit in preparations.items() if is_data(role)}
        info: dict[str, Any] = {"twirl": self._twirl(request).value} if self.may_be_noisy else {}
        if seats is not None:
            info["qubits"] = seats.copies
            if request.has_like_copies:
                info |= self._unlike(list(states.values()), seats)
        circuits = [self._circuits(task, states, seats) for task in workload.tasks]
        return replace(workload, recipe=workload.recipe.with_info(**info)), circuits

    def _unlike(self, preparations: list[QuantumCircuit], seats: Seats) -> dict[str, float]:
        if (model := noise_model_of(self._sampler)) is None:
            return {}
        twins, most = dict(zip(*seats.copies, strict=False)), 0.0
        for circuit in preparations:
            placed = seats.place(circuit, 0)
            both = error_gaps(model, placed, range(placed.num_qubits), twins)
            check_gaps(gaps := {place: gap for place, gap in both.items() if place[2]})
            most = max(most, sum(gaps.values()))
        return {"unlike": most} if most else {}

    def _translate(self, circuit: QuantumCircuit, optimize: bool = True) -> QuantumCircuit:
        try:
            return transpile(
                circuit,
                target=self._target,
                optimization_level=int(optimize),
                seed_transpiler=0,
                qubits_initially_zero=False,
            )
        except QiskitError as error:
            raise InputError(f"The circuit cannot be compiled for {self.origin.name}: {error}") from error

    def _preparation(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return translate_keeping(
            circuit, self._noisy.keeps, lambda rest: self._translate(rest, self.options.optimize)
        )

    def _circuits(
        self, task: Task, states: dict[str, QuantumCircuit], seats: Seats | None
    ) -> dict[str, QuantumCircuit]:
        """The measurement is compiled once, so that every role meets the same errors in it."""
        parts = {
            role: states[role] if role in states else self._translate(circuit)
            for role, circuit in task.preparations.items()
        }
        if "reference" in parts:
            parts["folded"] = fold(parts["reference"], self._translate)
        measurement = self._translate(task.measurement)
        whole = {role: prepare_and_measure(part, measurement, task.size) for role, part in parts.items()}
        if seats is None or not self.may_be_noisy:
            return whole
        ancillas = measurement.num_qubits - task.size
        return {role: seats.place(circuit, ancillas) for role, circuit in whole.items()}

    def load(self, circuit: QuantumCircuit, num_bits: int, load: Load) -> Method:
        return self._load_twirled(circuit, num_bits, load, Twirl.NOTHING)

    def _load_twirled(self, circuit: QuantumCircuit, num_bits: int, load: Load, twirl: Twirl) -> Method:
        if isinstance(self._sampler, StatevectorSampler) and "reset" in circuit.count_ops():
            raise InputError(
                "StatevectorSampler draws one outcome of a mid-circuit reset for all shots, so it would "
                "sample the wrong state. Use backend='aer'."
            )
        return sampler_method(self._sampler, circuit, load.drawn, twirl)
