"""Backends that run each circuit as it stands, with no lattice to route it on."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from .._feedback import progress
from .._limits import qubits_per_qudit
from ..circuits.bell import BellMeasurement, bell_measurement
from ..compiler.twirl import Twirl
from ..errors import InputError
from ..records.conditions import Origin
from ..records.recipe import TaskBits
from ..records.rounds import Round
from ..requests.lowering import Workload, build_workload
from ..simulation.method import Load, Method, PastSimulator, check_duration
from ..simulation.method_choice import noiseless_method
from ..simulation.sampler_facts import is_noiseless as is_noiseless
from ..simulation.sampler_facts import is_simulator as is_simulator
from ..simulation.sampler_runs import sample_all
from ..simulation.sampler_runs import sampler_method as sampler_method
from ..simulation.two_vectors import widest_copy
from .base import Backend, BasisRequest, BellRequest, Prepared, Request, Turn
from .cost import RoundCost
from .ideal import own_dimension
from .profile import Profile

Circuits = list[dict[str, QuantumCircuit]]  # for each task, by role


class DirectBackend(Backend):
    def __init__(self, options: Profile) -> None:
        self.options = options

    def _measurement(self, request: Request) -> BellMeasurement | None:
        """Where no option asks for another, the plain one: it has no ancillas to simulate."""
        dynamic, failure = bool(self.options.dynamic), self.options.failure_probability
        if not isinstance(request, BasisRequest) and (dynamic or failure):
            return bell_measurement(request.state.d, dynamic=dynamic, failure_probability=failure)
        return None

    @abstractmethod
    def load(self, circuit: QuantumCircuit, num_bits: int, load: Load) -> Method:
        """Make a circuit ready to run."""

    def _compile(self, request: Request) -> tuple[Workload, Circuits]:
        workload = build_workload(request, self._measurement(request))
        return workload, [{role: task.circuit(role) for role in task.roles} for task in workload.tasks]

    def _twirl(self, request: Request) -> Twirl:
        return Twirl.NOTHING

    def _load_twirled(self, circuit: QuantumCircuit, num_bits: int, load: Load, twirl: Twirl) -> Method:
        return self.load(circuit, num_bits, load)

    def prepare(self, request: Request) -> Prepared:
        (workload, circuits), twirl = self._compile(request), self._twirl(request)
        shots = math.ceil(request.shots / workload.pooled)
        methods = [
            {
                role: self._load_twirled(
                    circuit, task.measurement.num_clbits, task.load(shots), twirl.for_role(role)
                )
                for role, circuit in by_role.items()
            }
            for task, by_role in zip(workload.tasks, circuits, strict=True)
        ]
        if not self.forecast_only:
            check_duration(
                sum(method.seconds for each in methods for method in each.values()), self.origin.name
            )

        def run(turn: Turn) -> Round[Any]:
            counts = [task.counts(shots) for task in workload.tasks]
            work = [
                {role: (method, task.bindings(role, each, turn.rng)) for role, method in by_role.items()}
                for task, by_role, each in zip(workload.tasks, methods, counts, strict=True)
            ]
            with progress(f"Running on {self.origin.name}", shots * workload.num_circuits) as advance:
                sampled = sample_all(work, turn.rng, advance)
            bits: list[TaskBits] = []
            batches: list[TaskBits] = []
            for found, edges in zip(sampled, (np.cumsum(each)[:-1] for each in counts), strict=True):
                bits.append({role: np.split(rows[None], edges, axis=1) for role, (rows, _) in found.items()})
                batches.append(
                    {role: np.split(own, edges) for role, (_, own) in found.items() if own is not None}
                )
            return workload.recipe.assemble(bits, batches)

        return Prepared(
            run,
            RoundCost(
                purpose=request.purpose,
                shots=shots,
                circuits=workload.num_circuits,
                copies=request.copies(shots * workload.pooled),
                compiled=lambda: [each[role].copy(role) for role in circuits[0] for each in circuits],
            ),
        )


class AerBackend(DirectBackend):
    origin = Origin(name="aer", simulated=True, noiseless=True)

    def load(self, circuit: QuantumCircuit, num_bits: int, load: Load) -> Method:
        return noiseless_method(circuit, num_bits, load)

    def prepare(self, request: Request) -> Prepared:
        try:
            return super().prepare(request)
        except PastSimulator as error:
            if not isinstance(request, BellRequest):
                raise
            d, shots = own_dimension(request.state), request.copies(request.shots) // 2
            largest = widest_copy(shots) // qubits_per_qudit(d)
            if not 0 < largest < request.state.num_qubits // qubits_per_qudit(d):
                raise
            raise InputError(
                f"{error} With these shots, the largest n that fits for a general pure state of d = {d} is {largest}."
            ) from None
