"""The observables that a user gives, as operators on qudits of one size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._feedback import notice
from ..._limits import MAX_TERMS, is_power_of_two, qubits_per_qudit
from ...errors import InputError
from ...phase_space.operator_forms import (
    as_operator,
    check_hermitian,
    from_shifts,
    is_pauli_form,
    with_eigenbases,
)
from ...phase_space.qudit_operator import QuditOperator, by_support, local_matrix
from ...phase_space.stabiliser_group import StabiliserGroup
from ...states.state import State, exact_amplitudes, name_of, regrouped, source_of
from .physical_qubits import on_original_qubits

MAX_ROTATED_D = 256
_MAX_TARGET_QUBITS, _MAX_DENSE_TARGET = 1_000, 2_048
_SHOTS_PER_STABILISER, _STABILISERS = 16, (16, 600)


def listed(observables: Any) -> tuple[list[Any], bool]:
    """The observables, and whether they came as a list. A matrix written as a list of rows is one observable."""
    if isinstance(observables, np.ndarray):
        many = observables.ndim == 3 or (observables.ndim == 1 and observables.dtype.kind in "OU")
    elif isinstance(observables, list | tuple):
        row = observables[0] if observables else None
        many = not (isinstance(row, list | tuple | np.ndarray) and len(row) and np.isscalar(row[0]))
    else:
        many = hasattr(observables, "to_labels")  # Qiskit's PauliList
    if many and not 0 < len(observables) <= MAX_TERMS:
        raise InputError(f"Give between 1 and {MAX_TERMS:,} observables, not {len(observables):,}.")
    return (list(observables), True) if many else ([observables], False)


def _group_of(target: State, state: State, name: str) -> StabiliserGroup:
    regroups = (
        is_power_of_two(target.d) and is_power_of_two(state.d) and target.num_qubits == state.num_qubits
    )
    if (target.d, target.n) != (state.d, state.n) and not regroups:
        raise InputError(
            f"{name} has d = {target.d}, n = {target.n}, but the state has d = {state.d}, n = {state.n}."
        )
    if target.num_qubits > _MAX_TARGET_QUBITS:
        raise InputError(
            f"{name} has {target.num_qubits:,} qubits, past the limit of {_MAX_TARGET_QUBITS:,} for a fidelity."
        )
    group = source_of(target).stabiliser_group()
    if group is None and target.d**target.n <= _MAX_DENSE_TARGET:
        if is_power_of_two(target.d):
            group = StabiliserGroup.of_amplitudes(exact_amplitudes(regrouped(target, 2)))
        group = group or StabiliserGroup.of_amplitudes(exact_amplitudes(target))
    if group is None:
        raise InputError(
            f"{name}, {target!r}, is not known to be a stabiliser state. Give a wide one as a circuit of Clifford gates. "
            "For the fidelity to another small, pure state, give its density_matrix() as the observable."
        )
    return group


def _fidelity(group: StabiliserGroup, shots: int, rng: np.random.Generator) -> tuple[QuditOperator, float]:
    """The mean of the stabilisers or of some at random, and the share of them that was left out."""
    d, n = group.d, group.q.shape[1]
    chosen = group.sample(int(np.clip(shots // _SHOTS_PER_STABILISER, *_STABILISERS)), rng)
    identity = float(d) ** -n
    terms = {(): identity} | {key: phase * (1 - identity) / len(chosen) for key, phase in chosen.items()}
    return from_shifts(d, n, terms), 1 - len(chosen) / (d**n - 1)


def _own_d(value: Any, state: State) -> int:
    """The smallest qudits on which it is a sum of products."""
    if not is_power_of_two(state.d):
        return state.d
    if isinstance(value, QuditOperator | StabiliserGroup):
        return (
            value.d
            if is_power_of_two(value.d) and state.num_qubits % qubits_per_qudit(value.d) == 0
            else state.d
        )
    return 2 if is_pauli_form(value) or state.d > MAX_ROTATED_D else state.d


@dataclass(frozen=True, eq=False)
class Observables:
    """`unsampled` is the share of its stabilisers that a fidelity leaves out, and 0 for any other observable."""

    operators: list[QuditOperator]
    names: list[str]
    unsampled: list[float]
    notes: list[str]

    @classmethod
    def of(
        cls,
        given: Sequence[Any],
        states: Sequence[State],
        laid_out: bool | None,
        shots: int,
        rng: np.random.Generator,
    ) -> "Observables":
        state = states[0]
        titles = [
            f"Observable {index}" if len(given) > 1 else "The observable" for index in range(len(given))
        ]
        values, notes = on_original_qubits(given, titles, states, laid_out)
        for note in notes:
            notice(note)
        values = [
            _group_of(each, state, title) if isinstance(each, State) else each
            for each, title in zip(values, titles, strict=True)
        ]
        d = max(_own_d(value, state) for value in values)
        if d > MAX_ROTATED_D:
            raise InputError(
                f"estimate measures qudits up to d = {MAX_ROTATED_D}, not {d:,}. Use learn or reconstruct, and then "
                "expectation on the result."
            )
        operators, unsampled = [], []
        for value, title in zip(values, titles, strict=True):
            is_fidelity = isinstance(value, StabiliserGroup)
            value, left_out = _fidelity(value, shots, rng) if is_fidelity else (value, 0.0)
            operator = as_operator(value, d, state.num_qubits // qubits_per_qudit(d), title)
            if not is_fidelity:
                check_hermitian(operator, title)
                operator = _in_one_basis(operator) if operator.n == 1 else with_eigenbases(operator)
            operators.append(operator)
            unsampled.append(left_out)
        return cls(operators, [_name(each, index) for index, each in enumerate(given)], unsampled, notes)


def _in_one_basis(operator: QuditOperator) -> QuditOperator:
    """One qudit's observable is best measured in its own eigenbasis."""
    terms = [
        (0.5, {0: (matrix := local_matrix(products)) + matrix.conj().T}) if support else (products[()], {})
        for support, products in by_support(operator).items()
    ]
    return QuditOperator(operator.d, 1, terms)


def _name(value: Any, index: int) -> str:
    if isinstance(value, State):
        return f"fidelity to {name_of(value)}"
    label = value.to_label() if hasattr(value, "to_label") else value
    return label if isinstance(label, str) and len(label) <= 40 else f"observable {index}"
