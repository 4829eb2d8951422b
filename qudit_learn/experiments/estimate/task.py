"""`estimate`: checking its arguments, and choosing between single copies and pairs."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Unpack

import numpy as np

from ..._limits import as_list, check_choice, check_fraction, check_integer, check_shots, resolve_seed
from ...backends.base import Backend, expected_damping
from ...errors import InputError
from ...estimators.observables.grouping import MAX_SETTINGS, Grouper
from ...estimators.observables.term_squares import unseen_size
from ...estimators.observables.term_table import TermTable
from ...files.text import readable
from ...phase_space.operator_forms import shifts_of
from ...records.noise_factors import circuits_for
from ...requests.request import conjugate_pairs
from ...results.expectations import Expectations
from ...states.state import State, check_state, regrouped
from ..arguments import DEFAULT_SHOTS, checked_noise_factors, free_arguments, value_of
from ..task import RunOptions, Setup, task_of_two
from .observable_inputs import Observables, listed
from .protocol import Estimating, state_role
from .shot_shares import Design, example_factors, scales_of, whole_shares

MAX_STATES = 1_000
_MAX_EXPANDED_D = 32  # d² displacements on each qudit
_PAIRS_MUST_GAIN = 1.25  # they take half as many copies again


def _in_displacements(observables: Observables) -> TermTable | None:
    """The observables as sums of displacements. None if those are too many, or if a fidelity's terms were drawn."""
    first = observables.operators[0]
    if first.d <= _MAX_EXPANDED_D and not any(observables.unsampled):
        with suppress(InputError):
            return TermTable.of_shifts(first.d, first.n, list(map(shifts_of, observables.operators)))
    return None


def _worst_error(design: Design, shares: np.ndarray, shots: int) -> np.ndarray:
    return np.sqrt(design.variances @ (1 / whole_shares(shares, shots, 2)))


def _left_out(design: Design) -> np.ndarray:
    """The most that the terms with no setting add to each observable."""
    return abs(design.table.weights) @ (design.table.norms * (design.grouping.home < 0))


def _pairs_win(table: TermTable, singles: np.ndarray, state: State, shots: int, backend: Backend) -> bool:
    """Whether pairs should beat the errors `singles`. The small terms that pairs leave out may all share a sign."""
    scales = scales_of(table)
    worst = (abs(table.weights).sum(axis=1) / scales).max() * unseen_size(shots // 2) * _PAIRS_MUST_GAIN
    if worst >= (singles / scales).max():
        return False
    request = conjugate_pairs(regrouped(state, table.d), shots // 2, weight=table.which.shape[1])
    return worst < (singles / scales).max() * math.sqrt(expected_damping(backend, request))


def _plan(
    observables: Observables,
    states: Sequence[State],
    protocol: str,
    shots: int,
    calibrated: bool,
    backend: Backend,
    circuits: int,
) -> tuple[TermTable, dict[str, Any] | None]:
    """The terms, and how to measure them with single copies, or None for pairs. Several `circuits` rule out pairs."""
    table, designs = TermTable.of_operators(observables.operators), list[Design]()
    most, scales = (
        min(MAX_SETTINGS, shots // circuits // (2 * table.d if calibrated else 2)),
        scales_of(table),
    )
    factors = [] if protocol == "conjugate" else example_factors(states)

    def tried(terms: TermTable) -> Iterator[Design]:
        for grouping in Grouper(terms).candidates(most):
            yield Design.of(
                terms, grouping, factors, noisy=backend.may_be_noisy, in_step=observables.unsampled
            )

    if protocol != "conjugate" or not len(table):
        designs += tried(table)
    # A few settings in the factors' own eigenbases cannot be beaten.
    few = designs and min(len(each.grouping.settings) for each in designs) <= table.d + 1
    expanded = None if few else _in_displacements(observables)
    if expanded is not None and protocol != "conjugate" and len(expanded.factors) < len(table.factors):
        designs += tried(expanded)
    if not designs and expanded is not None and protocol == "auto" and most:
        heaviest = Grouper(expanded).without_lightest(most)
        designs += [Design.of(expanded, heaviest, factors, noisy=backend.may_be_noisy)] if heaviest else []
    if not designs:
        if expanded is not None and protocol != "single_copy" and circuits == 1:
            return expanded, None
        if protocol == "conjugate":
            raise InputError(
                "Pairs need observables that are sums of up to 100,000 displacements, with no fidelity to a wide state. "
                "Use protocol='single_copy'."
            )
        raise InputError(
            f"These observables need more than {most:,} settings, which is the most for {shots:,} shots. Give more shots "
            f"or fewer terms. The limit is {MAX_SETTINGS:,} settings."
        )
    best = min(designs, key=lambda design: design.spreads(scales).sum())
    shares = best.spreads(scales)
    errors = _worst_error(best, shares, shots)
    if (
        protocol == "auto"
        and circuits == 1
        and expanded is not None
        and _pairs_win(expanded, np.hypot(errors, _left_out(best)), states[0], shots, backend)
    ):
        return expanded, None
    return best.table, best.grouping.to_json() | {
        "shares": shares.tolist(),
        "spread": errors.max() * math.sqrt(shots),
        "left_out": float(_left_out(best).max()),
    }


def _demand(state: State) -> tuple[int, int, int]:
    """How much of a chip a state needs: its qubits, its distinct couplings and its multi-qubit gates."""
    circuit = state.to_circuit()
    gates = [
        frozenset(step.qubits) for step in circuit.data if len(step.qubits) > 1 and step.name != "barrier"
    ]
    return circuit.num_qubits, len(set(gates)), len(gates)


@task_of_two
def estimate(
    state: State | Iterable[State],
    observables: Any,
    *,
    shots: int | None = None,
    protocol: str = "auto",
    names: Sequence[str] | None = None,
    delta: float = 0.05,
    mitigate: bool | None = None,
    laid_out: bool | None = None,
    extrapolate: bool | Sequence[float] = False,
    **options: Unpack[RunOptions],
) -> Expectations:
    """Measure Tr(Oρ) with an error bar, for one state or a list, and one observable or a list.

    Args:
        state: A list of states has one d and n, and runs in one job on the same qubits.
        observables: Each is a `QuditOperator`, a `SparsePauliOp`, a Pauli label or a matrix. A stabiliser `State`
            stands for the fidelity to it.
        shots: For each state. By default 10,000, or what fits the budget.
        protocol: "single_copy" measures terms that commute qudit by qudit together. "conjugate" spends half of the
            shots on pairs, to find the large terms, and takes the others as 0, which its errors count. "auto" takes
            pairs only where they should give smaller errors: for hundreds of observables, each of very few terms.
        names: What to call each observable in tables and plots.
        delta: The probability that any of the bounds fails.
        mitigate: Calibrate the measurement's noise. It is on by default wherever noise is known.
        laid_out: For a transpiled circuit. True if the observables are on its physical qubits, as after
            `apply_layout`, and False if on the original ones. By default their width decides. If both fit, they are
            on the original ones, and a caveat says so wherever that matters.
        extrapolate: Give the values with no noise, from single copies whose preparation's noise is scaled by each of
            these factors. True means 1, 2 and 3. The factors share the `shots`.

    Raises:
        InputError: an observable is not Hermitian or does not fit the state, or a limit would be passed.
        BackendError: the backend failed.

    Examples:
        >>> bond = ql.QuditOperator(3, 4, terms=[(1, {1: s, 2: s}) for s in ql.spin_matrices(3)])
        >>> found = ql.estimate(ql.states.aklt_state(4), bond, shots=9000, seed=1)
        >>> bool(abs(found.values + 4 / 3) < 4 * found.std_errors)
        True
    """
    many_states = isinstance(state, list | tuple | Iterator | np.ndarray)
    states: list[Any] = as_list("state", state) if many_states else [state]
    check_integer("The number of states", len(states), 1, MAX_STATES)
    first = check_state("Each state" if many_states else "state", states[0])
    states = [check_state(f"State {index}", each, first) for index, each in enumerate(states)]
    free, shots = (
        free_arguments(shots=shots),
        check_shots(check_integer("shots", value_of(shots, DEFAULT_SHOTS), 4)),
    )
    check_shots(shots * len(states), first.num_qubits)
    protocol, delta = (
        check_choice("protocol", protocol, ("auto", "conjugate", "single_copy")),
        check_fraction("delta", delta),
    )
    given, many_observables = listed(observables)
    if names is not None and len(names := [readable(str(name)) for name in as_list("names", names)]) != len(
        given
    ):
        raise InputError(
            f"names has {len(names)} entries, for {len(given)} observable(s). Give one for each."
        )
    options["seed"] = seed = resolve_seed(options.get("seed"))
    parsed = Observables.of(given, states, laid_out, shots, np.random.default_rng(seed))
    setup = Setup(**options)
    if checked_noise_factors(extrapolate) and protocol == "conjugate":
        raise InputError(
            "extrapolate needs single copies, since pairs take the small terms as 0. Leave out protocol='conjugate'."
        )
    factors = setup.noise_factors(extrapolate)
    backend, calibrated = setup.backend, setup.calibrates(mitigate, bool(factors))
    table, plan = _plan(parsed, states, protocol, shots, calibrated, backend, circuits_for(factors))
    leader = max(range(len(states)), key=lambda k: _demand(states[k])) if backend.is_device else 0
    chosen = Estimating(
        d=first.d,
        n=first.n,
        shots=shots,
        delta=delta,
        mitigate=calibrated,
        equal_shots=backend.is_device,
        order=sorted(range(len(states)), key=lambda k: k != leader),
        axes=(many_states, many_observables),
        observables={
            "terms": table.to_json(),
            "names": parsed.names if names is None else names,
            "unsampled": parsed.unsampled,
            "notes": parsed.notes,
        },
        plan=plan,
        noise_factors=tuple(factors),
    )
    return setup.run(chosen, {state_role(index): each for index, each in enumerate(states)}, free)
