"""A request as circuits that are not yet tied to any backend."""

from dataclasses import dataclass, field

import numpy as np
from qiskit import QuantumCircuit

from .._limits import qubits_per_qudit
from ..circuits.assembly import on_each_pair, prepare_and_measure, side_by_side
from ..circuits.bell import plain_measurement
from ..records.recipe import Recipe
from .base import Request


@dataclass(frozen=True, eq=False)
class Task:
    """One measurement circuit, run after each preparation, once for each row of parameter `values`.

    The first `size` qubits of every preparation feed the first `size` qubits of the measurement.
    """

    measurement: QuantumCircuit
    preparations: dict[str, QuantumCircuit]
    size: int
    values: np.ndarray = field(default_factory=lambda: np.empty((1, 0)))

    def circuit(self, role: str) -> QuantumCircuit:
        return prepare_and_measure(self.preparations[role], self.measurement, self.size)


@dataclass(frozen=True, eq=False)
class Workload:
    recipe: Recipe
    tasks: list[Task]


def build_workload(request: Request) -> Workload:
    state = request.state
    measurement = plain_measurement(state.d)
    preparations = {"data": side_by_side(state.to_circuit(), request.partner.to_circuit(), state.num_qubits)}
    circuit = on_each_pair(measurement.circuit, qubits_per_qudit(state.d), state.n)
    recipe = Recipe(kind="bell", d=state.d, n=state.n, decoder=measurement.decoder)
    return Workload(recipe, [Task(circuit, preparations, 2 * state.num_qubits)])
