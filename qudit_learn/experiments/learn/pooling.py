"""Amplitudes from several runs of `learn`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from ...estimators import Estimates
from ...estimators.amplitudes.magnitudes import roots_and_precision, settle_single_copies
from ...estimators.amplitudes.pooled_means import PooledMeans
from ...estimators.amplitudes.sign_votes import combined_evidence, sign_votes, vote_history
from ...estimators.consistency import Checks
from ...phase_space.points import Points
from ...records.rounds import Rounds
from ...results.amplitudes import Amplitudes
from .protocols import Learning
from .sign_rounds import round_delta, sign_evidence


def _stages(runs: Sequence[Amplitudes]) -> Iterator[Rounds]:
    """The first sign rounds of all runs, then the second ones. Each stage's shots were fixed before it began."""
    for stage in zip_longest(*(run.measured[1:] for run in runs)):
        yield [measured for measured in stage if measured is not None]


def _votes(runs: Sequence[Amplitudes], points: Points, roots: np.ndarray, margins: np.ndarray) -> np.ndarray:
    votes = []
    for index, stage in enumerate(_stages(runs) if len(roots) else [], 1):
        references = sum(len(measured.records) - 1 for measured in stage)
        share = round_delta(runs[0].delta, index) / (2 if references else 1)
        parts = [sign_evidence(measured, points, share / max(references, 1)) for measured in stage]
        votes.append(sign_votes(roots, margins, combined_evidence(parts), share))
    return vote_history(votes, len(roots))[-1]


def _amplitudes(
    runs: Sequence[Amplitudes], pooled: PooledMeans, estimates: Estimates, squares: Estimates, **fields: Any
) -> Amplitudes:
    return replace(
        runs[0],
        values=estimates.values,
        error_bound=estimates.error_bound,
        squares=squares.values,
        squares_error_bound=squares.error_bound,
        damping=pooled.damping if pooled.calibrated else None,
        measured=[measured for run in runs for measured in run.measured],
        record=None,
        asked_epsilon=None,
        pooled=pooled,
        **fields,
    )


def _from_singles(runs: Sequence[Amplitudes]) -> Amplitudes:
    first = runs[0]
    pooled = PooledMeans([run.measured[0] for run in runs], first.chosen, first.delta)
    found, _ = pooled.estimates()
    estimates = Estimates(found.values, np.minimum(found.error_bound, 1 + np.abs(found.values)))
    flagged = pooled.lost & pooled.calibrated
    squares, epsilon = settle_single_copies(estimates, pooled.lost, flagged, first.chosen)
    return _amplitudes(
        runs, pooled, estimates, squares, raw_squares=pooled.raw**2, flagged=flagged, epsilon=epsilon
    )


def _from_pairs(runs: Sequence[Amplitudes], *, noiseless: bool) -> Amplitudes:
    first, signed = runs[0], any(run.signed for run in runs)
    chosen = first.chosen
    pooled = PooledMeans([run.measured[0] for run in runs], chosen, first.delta / (2 if signed else 1))
    squares, floor = pooled.estimates()
    roots, epsilon = roots_and_precision(squares, floor, chosen, calibrated=pooled.calibrated)
    values, bound = roots.values, roots.error_bound

    where = np.flatnonzero(values)
    points = Points.from_flat(where, first.d, first.n) if chosen is None else chosen[where]
    where, points = where[~points.at_origin], points[~points.at_origin]
    unresolved = np.zeros(values.shape, dtype=bool)
    unresolved.flat[where] = True
    if signed:
        sizes, radii = np.abs(squares.values.flat[where]), squares.error_bound.flat[where]
        votes = _votes(runs, points, values.flat[where], np.sqrt(sizes - radii) * noiseless)
        values.flat[where[votes < 0]] *= -1
        unresolved.flat[where[votes != 0]] = False
        # No run sought the sign of a point that only their sum lifts past the threshold. 0 is then the better guess.
        unsought = unresolved & np.all([run.values == 0 for run in runs], axis=0)
        values[unsought], unresolved[unsought] = 0, False
        bound[unsought] = np.sqrt(np.minimum(np.abs(squares.values) + squares.error_bound, 1))[unsought]
        epsilon = max(epsilon, bound[unsought].max(initial=0))
        bound[unresolved] += 2 * np.abs(values[unresolved])
    if first.protocol == "conjugate":  # an imaginary mean of a Hermitian operator is no estimate at all
        for run in runs:
            impossible = Checks(run.measured, chosen, run.raw_squares).negative_squares()
            values.flat[impossible], bound.flat[impossible], unresolved.flat[impossible] = 0, 1, False
    return _amplitudes(
        runs,
        pooled,
        roots,
        squares,
        raw_squares=pooled.raw,
        flagged=pooled.lost,
        unresolved=unresolved,
        epsilon=float(epsilon),
        signed=signed,
    )


def pooled_amplitudes(runs: Sequence[Amplitudes], protocols: Sequence[object]) -> Amplitudes:
    """The provenance and the findings are still those of the first run."""
    if runs[0].protocol == "single_copy":
        return _from_singles(runs)
    return _from_pairs(
        runs, noiseless=all(isinstance(each, Learning) and each.noiseless for each in protocols)
    )
