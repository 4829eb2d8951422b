"""How to group the terms, and to share the shots between the settings.

The shares are fixed before anything is measured, so they cannot bias an estimate, and one job serves a whole scan.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from ...estimators.observables.grouping import Grouping
from ...estimators.observables.setting_readers import SettingReader
from ...estimators.observables.term_table import TermTable
from ...phase_space.local_bases import probabilities_after
from ...phase_space.points import digits
from ...states.state import State, source_of

_MAX_WORK = 3 * 10**7
_SIMULATED_STATES = 3
# Of each variance, the share that is taken from the maximally mixed state, with no noise and with some.
_MIXED_SHARES = 0.01, 0.15
_TOLERATED_VARIANCE, _MAX_ROWS, _LEAST_SHOTS_IN_A_ROW = 1.03, 32, 8


def example_factors(states: Sequence[State]) -> list[np.ndarray]:
    """A few of the states as they are meant to be, if those are quick to calculate."""
    examples = [
        source_of(each[len(each) // 2])
        for each in np.array_split(np.array(states), _SIMULATED_STATES)
        if len(each)
    ]
    return [source.factor() for source in examples] if all(source.is_quick for source in examples) else []


@dataclass(frozen=True, eq=False)
class Design:
    """`variances` are those of one shot, by (observable, setting)."""

    table: TermTable
    grouping: Grouping
    variances: csc_array

    @classmethod
    def of(
        cls,
        table: TermTable,
        grouping: Grouping,
        factors: Sequence[np.ndarray],
        *,
        noisy: bool,
        in_step: Sequence[float] = (),
    ) -> "Design":
        """The observables that are `in_step` are fidelities, whose terms noise flips together."""
        count = len(grouping.settings)
        measured = np.flatnonzero(grouping.home >= 0)
        homes = csc_array((np.ones(len(measured)), (measured, grouping.home[measured])), (len(table), count))
        variances = csc_array(table.mixed_variances @ homes)
        if any(in_step):
            together = np.array(in_step, dtype=bool)[:, None]
            variances = csc_array(variances * ~together + (abs(table.weights) @ homes).power(2) * together)
        work = sum(len(each) * (table.which.size + count * table.n * each.shape[1]) for each in factors)
        if factors and work <= _MAX_WORK:
            share, outcomes = _MIXED_SHARES[noisy], digits(np.arange(len(factors[0])), table.d, table.n)
            columns = []
            for setting, bases in enumerate(grouping.settings):
                reader = SettingReader(table, grouping, setting)
                chances = [probabilities_after(grouping.unitaries[bases], factor) for factor in factors]
                own = np.mean([reader.read(outcomes, each)[1] ** 2 @ each for each in chances], axis=0)
                columns.append((own, reader.rows, np.full(len(own), setting)))
            values, *places = map(np.concatenate, zip(*columns, strict=True))
            variances = share * variances + (1 - share) * csc_array((values, places), variances.shape)
        return cls(table, grouping, csc_array(variances))

    def spreads(self, scales: np.ndarray) -> np.ndarray:
        """Each setting's standard deviation, with every observable in units of its scale."""
        return np.sqrt(np.maximum(self.variances.T @ (1 / scales**2), 1e-30))


def scales_of(table: TermTable) -> np.ndarray:
    """Each observable's root mean square in the maximally mixed state."""
    squares = table.mixed_variances.sum(axis=1)
    return np.sqrt(np.where(squares > 0, squares, 1))


def whole_shares(shares: np.ndarray, total: int, least: int) -> np.ndarray:
    """Whole numbers that add up to `total`, each at least `least`, and otherwise in proportion to `shares`."""
    free = np.ones(len(shares), dtype=bool)
    while True:
        exact = np.where(
            free, shares * (total - least * (~free).sum()) / max(shares[free].sum(), 1e-300), least
        )
        if not (short := free & (exact < least)).any():
            break
        free &= ~short
    counts = np.floor(exact + 1e-9).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: max(total - counts.sum(), 0)]] += 1
    return counts


def repeats_for(shares: np.ndarray, shots: int) -> np.ndarray:
    """A device gives every circuit equal shots, so a setting gets more by being listed more often."""
    most = max(len(shares), min(max(_MAX_ROWS, 3 * len(shares)), shots // _LEAST_SHOTS_IN_A_ROW))
    best, least = np.ones(len(shares), dtype=int), math.inf
    for total in np.unique(np.linspace(len(shares), most, _MAX_ROWS).astype(int)).tolist():
        repeats = whole_shares(shares, total, 1)
        if (variance := total * (shares**2 / repeats).sum() / shares.sum() ** 2) < least:
            best, least = repeats, variance
        if least <= _TOLERATED_VARIANCE:
            break
    return best
