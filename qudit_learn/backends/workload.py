"""A request as circuits that are not yet tied to any backend."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
from qiskit import QuantumCircuit

from .._limits import qubits_per_qudit
from ..circuits.assembly import on_each_pair, prepare_and_measure, side_by_side
from ..circuits.bases import basis_rotation, with_measurements
from ..circuits.bell import BellMeasurement, plain_measurement
from ..circuits.reference import bell_reference
from ..records import Decoder
from ..records.recipe import Recipe
from .base import BasisRequest, BellRequest, Request


@dataclass(frozen=True, eq=False)
class Task:
    """One measurement circuit, run after each preparation, once for each row of parameter `values`.

    The first `size` qubits of every preparation feed the first `size` qubits of the measurement.
    A "reference" preparation implies the role "folded" too. Equal `key`s mean equal measurements.
    """

    measurement: QuantumCircuit
    preparations: dict[str, QuantumCircuit]
    size: int
    key: Hashable
    values: np.ndarray = field(default_factory=lambda: np.empty((1, 0)))
    shots: list[int] | None = None  # for each setting, where they differ

    @property
    def roles(self) -> list[str]:
        return [*self.preparations, *["folded"] * ("reference" in self.preparations)]

    def named_values(self) -> list[dict[str, float]]:
        names = [parameter.name for parameter in self.measurement.parameters]
        return [dict(zip(names, row, strict=True)) for row in self.values.tolist()]

    def circuit(self, role: str) -> QuantumCircuit:
        preparation = fold(self.preparations["reference"]) if role == "folded" else self.preparations[role]
        return prepare_and_measure(preparation, self.measurement, self.size)


@dataclass(frozen=True, eq=False)
class Workload:
    recipe: Recipe
    tasks: list[Task]

    @property
    def num_circuits(self) -> int:
        return sum(len(task.values) * len(task.roles) for task in self.tasks)


def fold(
    circuit: QuantumCircuit, translate: Callable[[QuantumCircuit], QuantumCircuit] = lambda same: same
) -> QuantumCircuit:
    """G G† G: the same state with three times the noise. Barriers keep it from cancelling."""
    folded = circuit.copy()
    for part in (translate(circuit.inverse()), circuit):
        folded.barrier()
        folded.compose(part, inplace=True)
    return folded


def build_workload(request: Request, measurement: BellMeasurement | None = None) -> Workload:
    """`measurement` replaces the plain Bell measurement."""
    if isinstance(request, BasisRequest):
        return _basis_workload(request)
    assert isinstance(request, BellRequest)
    state = request.state
    d, n, m = state.d, state.n, qubits_per_qudit(state.d)
    measurement = measurement or plain_measurement(d)
    preparations = {"data": side_by_side(state.to_circuit(), request.partner.to_circuit(), state.num_qubits)}
    if request.calibrate:
        preparations["reference"] = on_each_pair(bell_reference(d), m, n)
    recipe = Recipe(
        kind="bell", d=d, n=n, decoder=measurement.decoder, reference=(d - 1, 0), info=request.info
    )
    return Workload(
        recipe,
        [
            Task(
                on_each_pair(measurement.circuit, m, n),
                preparations,
                2 * state.num_qubits,
                (measurement.construction, d, n),
            )
        ],
    )


def _basis_workload(request: BasisRequest) -> Workload:
    """One parametrised circuit for each pattern of Fourier gates among the bases."""
    state, tasks, bases = request.state, [], []
    patterns, group = np.unique(request.bases[..., 0], axis=0, return_inverse=True)
    for index, pattern in enumerate(patterns):
        members = np.flatnonzero(group.ravel() == index)
        rotation, measured, values = basis_rotation(state.d, request.bases[members])
        preparations = {"data": state.to_circuit()} | (
            {"reference": rotation.inverse()} if request.calibrate else {}
        )
        shots = None if request.shots_each is None else request.shots_each[members].tolist()
        key = ("basis", state.d, *pattern.tolist())
        tasks.append(
            Task(with_measurements(rotation, measured), preparations, state.num_qubits, key, values, shots)
        )
        bases += request.bases[members].tolist()
    decoder = Decoder.plain(state.d, 1)
    return Workload(
        Recipe(kind="bases", d=state.d, n=state.n, decoder=decoder, bases=bases, info=request.info), tasks
    )


def bind(circuit: QuantumCircuit, values: dict[str, float]) -> QuantumCircuit:
    """By name, since compilation may have dropped some of a task's parameters."""
    return circuit.assign_parameters([values[parameter.name] for parameter in circuit.parameters])
