"""From the rounds of `estimate` to each observable's value, standard error and bound."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._limits import qubits_per_qudit
from ...records import BellRecord
from ...records.batches import halves
from ...records.noise_factors import at_factor, factors_of
from ...records.rounds import Round, Rounds, data_role, is_data
from ..bounds import log_failures
from ..drift_and_range import drift_finding
from ..mitigation.calibration import references_of
from ..mitigation.confusion import Confusion
from ..mitigation.extrapolation import expected_rate
from .correlated_errors import correlated_shares
from .error_budget import ErrorBudget, ObservableEstimates
from .grouping import Grouping
from .noise_points import NoisePoints
from .setting_readers import Leaks
from .term_means import ObservableMeans, observable_means
from .term_squares import term_squares
from .term_table import TermTable


def estimate_observables(
    rounds: Rounds,
    table: TermTable,
    grouping: Grouping | None,
    *,
    ranges: np.ndarray,
    unsampled: Sequence[float],
    delta: float,
) -> ObservableEstimates:
    """Every observable of the `table` in every state, from a round of pairs, one of single copies, or both in turn.

    Args:
        grouping: The settings of the single copies, or None if there are none.
        ranges: The least and the most that any state could give, by (end, observable).
        unsampled: For each observable that is a fidelity, the share of its stabilisers that were not drawn. Else 0.
    """
    budget = ErrorBudget(np.tile(table.offsets, (len(rounds[0].of_each_state), 1)))
    pairs, unread = isinstance(rounds[0].data, BellRecord), np.ones(len(table), dtype=bool)
    if grouping is not None:
        budget.leaks = _leak_rule(table, rounds[-1])
        _add_singles(
            budget, table, rounds[-1], grouping, unsampled, delta / 2 if pairs else delta, budget.leaks
        )
        unread = grouping.home < 0
    if pairs:
        _add_pairs(budget, table, rounds[0], unread, delta)
    elif unread.any():
        _add_left_out(budget, table, unread)
    return budget.totals(ranges)


def noise_points(
    measured: Round[Any], table: TermTable, grouping: Grouping, unsampled: Sequence[float]
) -> tuple[NoisePoints, ErrorBudget]:
    """From a round at several noise factors. The budget has the caveats, and the shots that leaked."""
    factors, read = factors_of(measured), grouping.home >= 0
    rounds = [at_factor(measured, factor) for factor in factors]
    # One round of all factors and states, so that calibration is worked out once.
    records = [record for each in rounds for record in each.of_each_state]
    others = {role: record for role, record in measured.records.items() if not is_data(role)}
    whole = Round({data_role(k): record for k, record in enumerate(records)} | others, rounds[0].info)
    budget = ErrorBudget(np.tile(table.offsets, (len(records), 1)))
    found = _add_singles(budget, table, whole, grouping, unsampled, 0.5, Leaks.NO_TERMS)
    if not read.all():
        _add_left_out(budget, table, ~read)
    drawn = np.sqrt([_sampling_variance(table, means, unsampled) for means in found])
    shared = np.array([means.calibration_variance for means in found])
    own = np.sqrt(np.maximum([means.variance for means in found] - shared, 0))
    values, own, shared, systematic, bias = np.reshape(
        [budget.values, own, np.sqrt(shared), np.hypot(budget.correlated, drawn), budget.bias],
        (5, len(factors), -1, len(table.offsets)),
    )
    budget.leaked = budget.leaked.reshape(len(factors), -1).sum(axis=0)
    offset = table.offsets + (table.weights @ (table.on_mixed_qubits * read)).real
    expected = expected_rate(measured.info.get("survival"), table.n * qubits_per_qudit(table.d), table.widths)
    return NoisePoints(factors, values, own, shared, systematic, bias.max(axis=0), offset, expected), budget


def _leak_rule(table: TermTable, measured: Round[Any]) -> Leaks:
    """One rule for all of the states, so that a scan does not change its meaning on the way."""
    local = ((table.which > 0).sum(axis=1) < table.n).any()
    shares = (
        (each.outcomes >= table.d).any(axis=1).sum() / max(each.shots, 1) for each in measured.of_each_state
    )
    return Leaks.OWN_TERMS if local and max(shares) > 0.5 else Leaks.ALL_TERMS


def _means(table: TermTable, measured: Round[Any], grouping: Grouping, leaks: Leaks) -> list[ObservableMeans]:
    confusion, records = None, measured.of_each_state
    if references := references_of(measured):
        once, folded = references
        confusion = Confusion.of(once, folded, table.d, records, all_levels=leaks is not Leaks.ALL_TERMS)
    return observable_means(table, grouping, records, confusion, leaks)


def _drift(table: TermTable, measured: Round[Any], grouping: Grouping, leaks: Leaks) -> tuple[str, ...]:
    """A caveat if the round's halves disagree. Each is calibrated alone, so a drift that calibration follows is none."""
    if (both := halves(measured)) is None:
        return ()
    found = [_means(table, half, grouping, leaks) for half in both]
    early, late = np.array([[means.values for means in half] for half in found])
    variances = np.array([[means.variance + means.unknown**2 for means in half] for half in found])
    return drift_finding(early, late, np.sqrt(variances.sum(axis=0)))


def _correlated(
    table: TermTable, measured: Round[Any], found: list[ObservableMeans], leaks: Leaks
) -> np.ndarray:
    """How far errors that strike several qudits together may move each (state, observable)."""
    references = references_of(measured)
    shares = (
        correlated_shares(table, references[0], discarding=leaks is Leaks.ALL_TERMS)
        if references
        else np.zeros(len(table))
    )
    # Twirled errors only scale a Pauli string. Any other term can be moved away from 0.
    scaled = table.is_pauli & (measured.info.get("twirl") in ("measurement", "everything"))
    sizes = abs(table.weights)
    return np.array([sizes @ (shares * np.where(scaled, np.abs(each.terms), table.norms)) for each in found])


def _sampling_variance(table: TermTable, means: ObservableMeans, unsampled: Sequence[float]) -> np.ndarray:
    """The variance that a fidelity gains from the random choice of the stabilisers that were measured."""
    variance = np.zeros(len(means.values))
    for row in np.flatnonzero(unsampled).tolist():
        weights = table.weights[[row]].tocoo()
        parts = (weights.data * means.terms[weights.coords[1]]).real
        variance[row] = unsampled[row] * max(len(parts) * parts.var(ddof=1) - means.shot_variance[row], 0)
    return variance


def _add_singles(
    budget: ErrorBudget,
    table: TermTable,
    measured: Round[Any],
    grouping: Grouping,
    unsampled: Sequence[float],
    delta: float,
    leaks: Leaks,
) -> list[ObservableMeans]:
    """The values and errors of the terms that single copies read."""
    found = _means(table, measured, grouping, leaks)
    count, heaviest = budget.values.size, abs(table.weights).max(axis=1).toarray() if len(table) else 0
    drawn = np.where(unsampled, 2 * heaviest, 0)
    for row, means in enumerate(found):
        variance = means.shot_variance + _sampling_variance(table, means, unsampled)
        means = replace(means, shot_variance=variance, reach=np.maximum(means.reach, drawn))
        budget.values[row], budget.leaked[row] = means.values, means.leaked
        budget.noise[row], budget.bias[row] = np.sqrt(means.variance), means.unknown / 2
        budget.bounds[row] = means.error_bound(count, delta)
        budget.spread[row] = np.sqrt(2 * log_failures(count, delta) * (variance + means.calibration_variance))
    if leaks is Leaks.OWN_TERMS:
        budget.notes.append(
            "Discarding every shot that leaked anywhere would lose most of a state's shots. So each term discards only "
            "those that leaked on its own qudits, and describes the part of the state in which those qudits stayed "
            "within their levels. Errors that show as a leak on another qudit remain in it."
        )
    if budget.bias.any():
        budget.notes.append(
            "Some terms have no usable shots: too many leaked, or their readout is too noisy to calibrate. The errors "
            "cover their whole range. Take more shots, or use fewer or better qubits."
        )
    budget.correlated = _correlated(table, measured, found, leaks)
    if budget.correlated.any():
        budget.notes.append(
            "The calibration shots show errors that strike several qudits together, which calibration does not "
            f"remove. Judged by those shots, they can move a value by up to about {budget.correlated.max():.2g}. "
            "The standard errors and the bounds are wider by each value's own share of that."
        )
    budget.findings += _drift(table, measured, grouping, leaks)
    return found


def _add_pairs(
    budget: ErrorBudget, table: TermTable, pairs: Round[Any], unread: np.ndarray, delta: float
) -> None:
    """Take the `unread` terms as 0. They may all share a sign, so the sizes that the pairs allow them add up."""
    sizes, sigmas = abs(table.weights), math.sqrt(2 * log_failures(max(len(unread), 1), delta))
    for row, squares in enumerate(term_squares(table, pairs, delta)):
        seen, radius = np.abs(squares.values), squares.error_bound
        noise = np.where(radius < 1, radius / sigmas, 1)
        budget.leaked[row] += pairs.of_each_state[row].discarded
        budget.bias[row] += sizes @ (unread * np.sqrt(np.minimum(seen + noise, 1)))
        budget.bounds[row] += sizes @ (unread * np.sqrt(np.minimum(seen + radius, 1)))
    if unread.any():
        budget.notes.append(
            f"{np.count_nonzero(unread):,} of the {len(unread):,} terms were measured in pairs alone, and are taken "
            "as 0. The standard errors and the bounds add up the sizes that those terms may have. For a sum of "
            "many terms, single copies give far smaller errors."
        )


def _add_left_out(budget: ErrorBudget, table: TermTable, unread: np.ndarray) -> None:
    """Take the `unread` terms as 0. Nothing measured them, so their whole norms add up."""
    most = abs(table.weights) @ (unread * table.norms)
    budget.bias += most
    budget.bounds += most
    budget.notes.append(
        f"The lightest {np.count_nonzero(unread):,} of the {len(unread):,} terms needed more settings than the run "
        f"could have, and are taken as 0. They can add up to {most.max():.2g}, which the standard errors and the "
        "bounds include."
    )
