"""From a request to its circuits on logical qubits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit

from .._limits import qubits_per_qudit
from ..circuits.assembly import on_each_pair, prepare_and_measure, side_by_side, with_all_bits_named
from ..circuits.basis_rotations import basis_rotation, with_measurements
from ..circuits.bell import BellMeasurement, plain_measurement
from ..circuits.folding import check_foldable
from ..circuits.local_rotations import local_rotations
from ..circuits.mixtures import entangled_pair
from ..circuits.reference import bell_reference, framed_reference, frames, with_frame
from ..circuits.reflection import reflected_measurement, reflected_reference, reflection_shift
from ..phase_space.bases import with_equal_forms
from ..records import Decoder
from ..records.recipe import Recipe
from ..records.rounds import is_data
from ..states import State, maximally_mixed
from ..states.state import drawn_signal
from .circuit_group import CircuitGroup, Workload
from .draws import Draws
from .preparations import Known, Pair, Preparation, Signals
from .request import Bases, Bell, LocalBases, Request
from .state_circuits import StateCircuits

_MAX_PATTERNS = 9  # past this many circuits, one deeper circuit for all bases is the better bargain

Copy: TypeAlias = QuantumCircuit | Draws


def bell_circuit_of(state: State, partner: State) -> QuantumCircuit:
    """One circuit that prepares both states and measures them. It has no parameters: a signal uses ancillas."""
    first, second = (with_all_bits_named(StateCircuits().of(each)) for each in (state, partner))
    pair = side_by_side(first, second, state.num_qubits)
    measurement = on_each_pair(plain_measurement(state.d).circuit, qubits_per_qudit(state.d), state.n)
    return prepare_and_measure(pair, measurement, 2 * state.num_qubits)


def _copy(state: State, number: int, writer: StateCircuits) -> Copy:
    signal = drawn_signal(state)
    return writer.of(state) if signal is None else Draws([signal], number)


def _signal_pair(pair: Pair, *, blank: bool = False) -> list[Copy]:
    sides = zip(*pair.states(), strict=True)
    return [
        Draws(list(filter(None, map(drawn_signal, each))), k, blank=blank) for k, each in enumerate(sides)
    ]


def _mixed_copies(request: Request, writer: StateCircuits) -> list[Copy]:
    """Maximally mixed copies. They are drawn only if the data are, since draws need a binding for every shot."""
    state, pair = request.state, request.pair
    if pair and isinstance(pair.first, Signals):
        return _signal_pair(pair, blank=True)
    return [
        _copy(maximally_mixed(state.d, n=state.n), k, writer)
        if drawn_signal(state)
        else entangled_pair(state.d, state.n)
        for k in range(2 if pair else 1)
    ]


def _copies(preparation: Preparation, request: Request, writer: StateCircuits) -> list[Copy]:
    source = preparation.source
    if isinstance(source, Known):
        return _mixed_copies(request, writer)
    if isinstance(source, State):
        return [_copy(source, 0, writer)]
    if isinstance(source.first, Signals):
        return _signal_pair(source)
    first = _copy(source.first, 0, writer)
    if not isinstance(first, Draws) and source.is_alike:
        return [first, first]
    # Under noise the second copy has the first one's very gates. With none, a vector is quicker as it is.
    if not isinstance(first, Draws) and source.is_conjugate and (writer.short or preparation.role != "data"):
        return [first, writer.noisy.conjugate(first)]
    return [first, _copy(source.states()[0][1], 1, writer)]


@dataclass(frozen=True, eq=False)
class _Measuring:
    """One measurement circuit, the values of its parameters in each setting, and the eigenstate that calibrates it."""

    circuit: QuantumCircuit
    settings: list[dict[str, float]]
    reference: QuantumCircuit | None
    rows: np.ndarray | None = None  # which of the request's bases those settings are


def _bell(
    request: Request, bell: Bell, built: BellMeasurement, calibrated: bool
) -> tuple[_Measuring, Recipe]:
    d, n, m = request.state.d, request.state.n, qubits_per_qudit(request.state.d)
    used = frames(d) if calibrated else frames(d)[:1]
    circuit, reference = with_frame(built.circuit, d) if len(used) > 1 else built.circuit, None
    if calibrated:
        reference = framed_reference(d) if len(used) > 1 else bell_reference(d)
        reference = on_each_pair(reflected_reference(reference, d) if bell.reflected else reference, m, n)
    recipe = Recipe(
        kind="bell",
        d=d,
        n=n,
        decoder=built.decoder,
        frames=[(frame.mirrored, frame.a, frame.b, frame.cycle) for frame in used] * request.variants,
        shift=reflection_shift(d) * bell.reflected,
        info=request.info | {"construction": built.construction},
    )
    circuit = on_each_pair(reflected_measurement(circuit, d) if bell.reflected else circuit, m, n)
    return _Measuring(circuit, [frame.values(d) for frame in used], reference), recipe


def _local_bases(state: State, asked: LocalBases, calibrated: bool) -> Iterator[_Measuring]:
    for rotation in local_rotations(asked.unitaries, asked.bases):
        columns = {name: column.tolist() for name, column in rotation.values.items()}
        yield _Measuring(
            with_measurements(rotation.circuit, list(range(state.num_qubits))),
            [{name: column[row] for name, column in columns.items()} for row in range(len(rotation.rows))],
            rotation.levels.compose(rotation.circuit.inverse()) if calibrated else None,
            rotation.rows,
        )


def _stabiliser_bases(d: int, bases: np.ndarray, calibrated: bool) -> Iterator[_Measuring]:
    """One parametrised circuit for each pattern of Fourier gates among the bases."""
    pattern = np.unique(bases[..., 0], axis=0, return_inverse=True)[1].ravel()
    for rows in (np.flatnonzero(pattern == index) for index in range(pattern.max() + 1)):
        rotation, measured, values = basis_rotation(d, bases[rows])
        names = [parameter.name for parameter in rotation.parameters]
        settings = [dict(zip(names, row, strict=True)) for row in values.tolist()]
        yield _Measuring(
            with_measurements(rotation, measured), settings, rotation.inverse() if calibrated else None, rows
        )


def _single_copies(request: Request, asked: Bases, calibrated: bool) -> tuple[list[_Measuring], Recipe]:
    state, bases = request.state, asked.bases
    if isinstance(asked, LocalBases):
        levels, measurings = 2 ** qubits_per_qudit(state.d), list(_local_bases(state, asked, calibrated))
    else:
        if len(np.unique(bases[..., 0], axis=0)) > _MAX_PATTERNS:
            bases = with_equal_forms(bases, state.d)
        levels, measurings = state.d, list(_stabiliser_bases(state.d, bases, calibrated))
    in_order = [basis for each in measurings for basis in bases[each.rows].tolist() * request.variants]
    decoder = Decoder.plain(levels, 1)
    return measurings, Recipe(
        kind="bases", d=levels, n=state.n, decoder=decoder, bases=in_order, info=request.info
    )


def lower(
    request: Request, built: BellMeasurement | None = None, writer: StateCircuits | None = None
) -> Workload:
    """Build the circuits. `built` replaces the plain Bell measurement, and the `writer` gives the states'."""
    state, asked, writer = request.state, request.measurement, writer or StateCircuits()
    first_role: dict[Any, str] = {}  # a noise factor repeats the first circuit of the same source
    for each in request.preparations:
        first_role.setdefault(each.source, each.role)
    folds = {
        each.role: (first_role[each.source], each.noise_factor, each.draw)
        for each in request.preparations
        if each.noise_factor > 1 or each.draw
    }
    built_here = [each for each in request.preparations if folds.get(each.role, [each.role])[0] == each.role]
    copies = {
        each.role: _copies(each, request, writer) for each in built_here if each.source is not Known.REFERENCE
    }
    circuits = {
        role: [copy.circuit if isinstance(copy, Draws) else copy for copy in each]
        for role, each in copies.items()
    }
    states = {
        role: side_by_side(each[0], each[1], state.num_qubits) if len(each) > 1 else each[0]
        for role, each in circuits.items()
    }
    for base in {base for role, (base, *_) in folds.items() if is_data(role)}:
        check_foldable(states[base])
    calibrated, shots_each = Known.REFERENCE in first_role, None
    if isinstance(asked, Bell):
        only, recipe = _bell(request, asked, built or plain_measurement(state.d), calibrated)
        measurings = [only]
    else:
        (measurings, recipe), shots_each = _single_copies(request, asked, calibrated), asked.shots_each
    bound = next((each.bindings for each in request.preparations if each.bindings), None)
    rows = list(map(dict, bound or [{}] * request.variants))
    groups = [
        CircuitGroup(
            measurement=measuring.circuit,
            preparations={each.role: states.get(each.role, measuring.reference) for each in built_here},
            size=state.num_qubits * len(circuits["data"]),
            settings=[row | setting for row in rows for setting in measuring.settings],
            copies=circuits["data"],
            folds=folds,
            shots=None if shots_each is None else shots_each[measuring.rows].tolist() * len(rows),
            draws={role: [copy for copy in each if isinstance(copy, Draws)] for role, each in copies.items()},
        )
        for measuring in measurings
    ]
    if writer.infidelity is not None:
        recipe = recipe.with_info(synthesis_error=writer.infidelity)
    return Workload(recipe, groups, pooled=len(measurings[0].settings) if isinstance(asked, Bell) else 1)
