"""A request as circuits that are not yet tied to any backend."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from .._limits import qubits_per_qudit
from ..circuits.assembly import on_each_pair, prepare_and_measure, side_by_side
from ..circuits.bases import basis_rotation, with_measurements
from ..circuits.bell import BellMeasurement, plain_measurement
from ..circuits.mixtures import entangled_pair
from ..circuits.reference import bell_reference, framed_reference, frames, with_frame
from ..records import Decoder
from ..records.recipe import Recipe
from ..states import State
from .base import BasisRequest, BellRequest, Request


@dataclass(frozen=True, eq=False)
class Task:
    """One measurement circuit, run after each preparation, once for each of the `settings` of its parameters.

    The first `size` qubits of every preparation feed the first `size` qubits of the measurement.
    A "reference" preparation implies the role "folded" too. Equal `key`s mean equal measurements.
    """

    measurement: QuantumCircuit
    preparations: dict[str, QuantumCircuit]
    size: int
    key: Hashable
    settings: list[dict[str, float]]
    shots: list[int] | None = None  # for each setting, where they differ

    @property
    def roles(self) -> list[str]:
        return [*self.preparations, *["folded"] * ("reference" in self.preparations)]

    def circuit(self, role: str) -> QuantumCircuit:
        preparation = fold(self.preparations["reference"]) if role == "folded" else self.preparations[role]
        return prepare_and_measure(preparation, self.measurement, self.size)


@dataclass(frozen=True, eq=False)
class Workload:
    recipe: Recipe
    tasks: list[Task]
    pooled: int = 1  # settings that share the request's shots between them

    @property
    def num_circuits(self) -> int:
        return sum(len(task.settings) * len(task.roles) for task in self.tasks)


def fold(
    circuit: QuantumCircuit, translate: Callable[[QuantumCircuit], QuantumCircuit] = lambda same: same
) -> QuantumCircuit:
    """G G† G: the same state with three times the noise. Barriers keep it from cancelling."""
    folded = circuit.copy()
    for part in (translate(circuit.inverse()), circuit):
        folded.barrier()
        folded.compose(part, inplace=True)
    return folded


def _prepared(state: State) -> QuantumCircuit:
    """Without resets of qubits that are still in |0⟩: some devices have none, and they rule out twirling."""
    circuit = state.to_circuit()
    if "reset" not in circuit.count_ops():  # a user's circuit is flat, so those of `initialize` show too
        return circuit
    out = circuit.copy_empty_like()
    touched: set[Qubit] = set()
    for step in circuit.data:
        if step.name == "reset" and step.qubits[0] not in touched:
            continue
        if step.name != "barrier":
            touched.update(step.qubits)
        out._append(step)
    return out


def build_workload(request: Request, measurement: BellMeasurement | None = None) -> Workload:
    """`measurement` replaces the plain Bell measurement."""
    if isinstance(request, BasisRequest):
        return _basis_workload(request)
    assert isinstance(request, BellRequest)
    state = request.state
    d, n, m = state.d, state.n, qubits_per_qudit(state.d)
    measurement = measurement or plain_measurement(d)
    preparations = {"data": side_by_side(_prepared(state), _prepared(request.partner), state.num_qubits)}
    settings = frames(d) if request.calibrate else frames(d)[:1]
    framed = len(settings) > 1
    if request.calibrate:
        preparations["reference"] = on_each_pair(framed_reference(d) if framed else bell_reference(d), m, n)
    if request.against_mixed:
        preparations["mixed"] = side_by_side(entangled_pair(d, n), entangled_pair(d, n), state.num_qubits)
    circuit = on_each_pair(with_frame(measurement.circuit, d) if framed else measurement.circuit, m, n)
    recipe = Recipe(
        kind="bell",
        d=d,
        n=n,
        decoder=measurement.decoder,
        frames=[(frame.mirrored, frame.a, frame.b, frame.cycle) for frame in settings],
        info=request.info | {"construction": measurement.construction},
    )
    key = (measurement.construction, d, n, framed)
    task = Task(circuit, preparations, 2 * state.num_qubits, key, [frame.values(d) for frame in settings])
    return Workload(recipe, [task], pooled=len(settings))


def _basis_workload(request: BasisRequest) -> Workload:
    """One parametrised circuit for each pattern of Fourier gates among the bases."""
    state, tasks, bases = request.state, [], []
    patterns, group = np.unique(request.bases[..., 0], axis=0, return_inverse=True)
    for index, pattern in enumerate(patterns):
        members = np.flatnonzero(group.ravel() == index)
        rotation, measured, values = basis_rotation(state.d, request.bases[members])
        preparations = {"data": _prepared(state)} | (
            {"reference": rotation.inverse()} if request.calibrate else {}
        )
        if request.against_mixed:
            preparations["mixed"] = entangled_pair(state.d, state.n)
        shots = None if request.shots_each is None else request.shots_each[members].tolist()
        names = [parameter.name for parameter in rotation.parameters]
        settings = [dict(zip(names, row, strict=True)) for row in values.tolist()]
        key = ("basis", state.d, *pattern.tolist())
        tasks.append(
            Task(with_measurements(rotation, measured), preparations, state.num_qubits, key, settings, shots)
        )
        bases += request.bases[members].tolist()
    decoder = Decoder.plain(state.d, 1)
    return Workload(
        Recipe(kind="bases", d=state.d, n=state.n, decoder=decoder, bases=bases, info=request.info), tasks
    )


def bind(circuit: QuantumCircuit, values: dict[str, float]) -> QuantumCircuit:
    """By name, since compilation may have dropped some of a task's parameters."""
    return circuit.assign_parameters([values[parameter.name] for parameter in circuit.parameters])
