"""A request as circuits that are not yet tied to any backend."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from .._limits import qubits_per_qudit
from ..backends.base import BasisRequest, BellRequest, LocalRequest, Request, SignalsRequest
from ..circuits.assembly import on_each_pair, prepare_and_measure, side_by_side, with_all_bits_named
from ..circuits.basis_rotations import basis_rotation, with_measurements
from ..circuits.bell import BellMeasurement, plain_measurement
from ..circuits.local_rotations import local_rotations
from ..circuits.mixtures import entangled_pair
from ..circuits.noisy_gates import NoisyGates
from ..circuits.reference import bell_reference, framed_reference, frames, with_frame
from ..circuits.reflection import reflected_measurement, reflected_reference, reflection_shift
from ..phase_space.bases import with_equal_forms
from ..records import Decoder
from ..records.recipe import Recipe
from ..records.rounds import data_role
from ..simulation.method import Load
from ..states import State, maximally_mixed
from ..states.state import drawn_signal, is_conjugate_of
from .bindings import Bindings, Column
from .draws import Draws

_MAX_PATTERNS = 9  # past this many circuits, one deeper circuit for all bases is the better bargain


@dataclass(frozen=True, eq=False)
class Task:
    """One measurement circuit, run after each preparation, once for each of the `settings` of its parameters.

    The first `size` qubits of every preparation feed the first `size` qubits of the measurement.
    A "reference" preparation implies the role "folded" too. A role's `draws` give each shot parameters of its own.
    `copies` are the one or two circuits that make up the "data" preparation.
    """

    measurement: QuantumCircuit
    preparations: dict[str, QuantumCircuit]
    size: int
    settings: list[dict[str, float]]
    copies: list[QuantumCircuit]
    shots: list[int] | None = None  # for each setting, where they differ
    draws: dict[str, list[Draws]] = field(default_factory=dict)

    @property
    def is_drawn(self) -> bool:
        return any(self.draws.values())

    def with_role(self, role: str, *copies: QuantumCircuit) -> "Task":
        """A single circuit stands for the whole preparation."""
        whole = copies[0] if len(copies) == 1 else side_by_side(copies[0], copies[1], self.size // 2)
        return replace(self, preparations=self.preparations | {role: whole})

    def with_data(self, *copies: QuantumCircuit) -> "Task":
        """With other circuits for the same state."""
        return replace(self.with_role("data", *copies), copies=list(copies))

    def counts(self, shots: int) -> np.ndarray:
        return np.array(self.shots or [shots] * len(self.settings))

    def load(self, shots: int) -> Load:
        total = shots * len(self.settings) if self.shots is None else sum(self.shots)
        return Load(shots=total, groups=total if self.is_drawn else len(self.settings), drawn=self.is_drawn)

    def bindings(self, role: str, counts: np.ndarray, rng: np.random.Generator) -> Bindings:
        """`counts[k]` shots of setting k, one setting after another."""
        setting = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        columns = {
            name: Column(np.array([each[name] for each in self.settings]), setting)
            for name in self.settings[0]
        }
        for draws in self.draws.get(role, ()):
            columns |= draws.columns(counts, rng)
        return Bindings(len(setting), columns)

    @property
    def roles(self) -> list[str]:
        return [*self.preparations, "folded"] if "reference" in self.preparations else list(self.preparations)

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


def _prepared(state: State, noisy: NoisyGates | None = None) -> QuantumCircuit:
    """Without resets of qubits that are still in |0⟩: some devices have none, and they rule out twirling."""
    circuit = state.to_circuit()
    if noisy:
        noisy.check(circuit)
    if "reset" not in circuit.count_ops():  # a user's circuit is flat, so those of `initialize` show too
        return circuit
    out = circuit.copy_empty_like()
    touched: set[Qubit] = set()
    for step in circuit.data:
        if step.name == "reset" and step.qubits[0] not in touched and not (noisy and noisy.carries(step)):
            continue
        if step.name != "barrier":
            touched.update(step.qubits)
        out._append(step)
    return out


Copy: TypeAlias = QuantumCircuit | Draws


def _copy(state: State, number: int, noisy: NoisyGates | None = None) -> Copy:
    signal = drawn_signal(state)
    return _prepared(state, noisy) if signal is None else Draws([signal], number)


def runs_as_draws(request: Request) -> bool:
    """Not where a copy's circuit has to serve again, for a control or for a later round on its qubits."""
    reused = isinstance(request, BellRequest) and (request.reflected or request.control)
    return not reused and drawn_signal(request.state) is not None


def control_role(request: Request) -> str:
    return data_role(1 + len(request.others))


def _circuit_of(copy: Copy) -> QuantumCircuit:
    return copy.circuit if isinstance(copy, Draws) else copy


def _draws_of(copies: dict[str, list[Copy]]) -> dict[str, list[Draws]]:
    return {role: [copy for copy in each if isinstance(copy, Draws)] for role, each in copies.items()}


def _mixed(request: Request, number: int) -> Copy:
    """Drawn only beside a drawn state: a job with draws needs a binding for every shot."""
    d, n = request.state.d, request.state.n
    return _copy(maximally_mixed(d, n=n), number) if runs_as_draws(request) else entangled_pair(d, n)


def _pairs(request: Request, noisy: NoisyGates | None) -> dict[str, list[Copy]]:
    """The two copies of each role but the references."""
    if isinstance(request, BellRequest):
        first = _copy(request.state, 0, noisy) if runs_as_draws(request) else _prepared(request.state, noisy)
        if noisy and not isinstance(first, Draws) and is_conjugate_of(request.partner, request.state):
            pairs = {"data": [first, noisy.conjugate(first)]}
        elif request.reflected or request.control:
            pairs = {"data": [first, _prepared(request.partner, noisy)]}
        else:
            pairs = {"data": [first, _copy(request.partner, 1, noisy)]}
        for index, state in enumerate(request.others, 1):
            circuit = _prepared(state, noisy)
            pairs[data_role(index)] = [circuit, (noisy or NoisyGates()).conjugate(circuit)]
        if request.control:
            pairs[control_role(request)] = [first, first]
        if request.against_mixed:
            pairs["mixed"] = [_mixed(request, 0), _mixed(request, 1)]
        return pairs
    assert isinstance(request, SignalsRequest)
    signals = list(filter(None, map(drawn_signal, request.signals)))
    conjugates = [signal.conjugate() for signal in signals]
    pairs = {"data": [Draws(signals, 0), Draws(conjugates, 1)]}
    if request.against_mixed:
        pairs["mixed"] = [Draws(signals, 0, blank=True), Draws(conjugates, 1, blank=True)]
    if request.control:
        pairs["control"] = [Draws(signals, 0), Draws(signals, 1)]
    return pairs


def bell_circuit_of(state: State, partner: State) -> QuantumCircuit:
    """With no parameters: a signal brings its ancillas."""
    first, second = (with_all_bits_named(_prepared(each)) for each in (state, partner))
    pair = side_by_side(first, second, state.num_qubits)
    measurement = on_each_pair(plain_measurement(state.d).circuit, qubits_per_qudit(state.d), state.n)
    return prepare_and_measure(pair, measurement, 2 * state.num_qubits)


def build_workload(
    request: Request, measurement: BellMeasurement | None = None, noisy: NoisyGates | None = None
) -> Workload:
    """`measurement` replaces the plain Bell measurement."""
    if isinstance(request, LocalRequest):
        return _local_workload(request, noisy)
    if isinstance(request, BasisRequest):
        return _basis_workload(request, noisy)
    state, pairs = request.state, _pairs(request, noisy)
    d, n, m = state.d, state.n, qubits_per_qudit(state.d)
    measurement = measurement or plain_measurement(d)
    preparations = {
        role: side_by_side(_circuit_of(first), _circuit_of(second), state.num_qubits)
        for role, (first, second) in pairs.items()
    }
    pooled = frames(d) if request.calibrate else frames(d)[:1]
    framed, settings = len(pooled) > 1, pooled * request.settings
    reflected = isinstance(request, BellRequest) and request.reflected
    circuit = with_frame(measurement.circuit, d) if framed else measurement.circuit
    if request.calibrate:
        reference = framed_reference(d) if framed else bell_reference(d)
        preparations["reference"] = on_each_pair(
            reflected_reference(reference, d) if reflected else reference, m, n
        )
    recipe = Recipe(
        kind="bell",
        d=d,
        n=n,
        decoder=measurement.decoder,
        frames=[(frame.mirrored, frame.a, frame.b, frame.cycle) for frame in settings],
        shift=reflection_shift(d) * reflected,
        info=request.info | {"construction": measurement.construction},
    )
    task = Task(
        measurement=on_each_pair(reflected_measurement(circuit, d) if reflected else circuit, m, n),
        preparations=preparations,
        size=2 * state.num_qubits,
        settings=[frame.values(d) for frame in settings],
        copies=list(map(_circuit_of, pairs["data"])),
        draws=_draws_of(pairs),
    )
    return Workload(recipe, [task], pooled=len(pooled))


def _local_workload(request: LocalRequest, noisy: NoisyGates | None) -> Workload:
    state, tasks, bases = request.state, [], []
    states = {data_role(k): _prepared(each, noisy) for k, each in enumerate((state, *request.others))}
    for rotation in local_rotations(request.unitaries, request.bases):
        reference = (
            {"reference": rotation.levels.compose(rotation.circuit.inverse())} if request.calibrate else {}
        )
        columns = {name: column.tolist() for name, column in rotation.values.items()}
        tasks.append(
            Task(
                measurement=with_measurements(rotation.circuit, list(range(state.num_qubits))),
                preparations=states | reference,
                size=state.num_qubits,
                settings=[
                    {name: column[row] for name, column in columns.items()}
                    for row in range(len(rotation.rows))
                ],
                shots=None if request.shots_each is None else request.shots_each[rotation.rows].tolist(),
                copies=[states["data"]],
            )
        )
        bases += request.bases[rotation.rows].tolist()
    levels = 2 ** qubits_per_qudit(state.d)
    decoder = Decoder.plain(levels, 1)
    return Workload(
        Recipe(kind="bases", d=levels, n=state.n, decoder=decoder, bases=bases, info=request.info), tasks
    )


def _basis_workload(request: BasisRequest, noisy: NoisyGates | None) -> Workload:
    """One parametrised circuit for each pattern of Fourier gates among the bases."""
    state, asked, tasks, bases = request.state, request.bases, [], []
    if len(np.unique(asked[..., 0], axis=0)) > _MAX_PATTERNS:
        asked = with_equal_forms(asked, state.d)
    copies = {"data": [_copy(state, 0, noisy)]}
    if request.against_mixed:
        copies["mixed"] = [_mixed(request, 0)]
    group = np.unique(asked[..., 0], axis=0, return_inverse=True)[1].ravel()
    for members in (np.flatnonzero(group == index) for index in range(group.max() + 1)):
        rotation, measured, values = basis_rotation(state.d, asked[members])
        preparations = {role: _circuit_of(copy) for role, (copy,) in copies.items()}
        if request.calibrate:
            preparations["reference"] = rotation.inverse()
        names = [parameter.name for parameter in rotation.parameters]
        tasks.append(
            Task(
                measurement=with_measurements(rotation, measured),
                preparations=preparations,
                size=state.num_qubits,
                settings=[dict(zip(names, row, strict=True)) for row in values.tolist()],
                shots=None if request.shots_each is None else request.shots_each[members].tolist(),
                copies=[preparations["data"]],
                draws=_draws_of(copies),
            )
        )
        bases += asked[members].tolist()
    decoder = Decoder.plain(state.d, 1)
    return Workload(
        Recipe(kind="bases", d=state.d, n=state.n, decoder=decoder, bases=bases, info=request.info), tasks
    )
