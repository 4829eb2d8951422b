"""From the rounds of `learn` to the amplitudes y and their bounds, for one run or for several pooled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...phase_space.points import Points, count_points
from ...records.rounds import Rounds
from ..batch_checks import drift_findings
from ..bounds import radius
from ..consistency import Checks
from ..estimate import Estimates
from ..mitigation.calibration import Damping, calibrate, measured_damping
from ..single_copy import basis_means
from .magnitudes import fix_origin, magnitudes, roots_and_precision
from .pooled_means import PooledMeans
from .signs import Signs, pooled_votes, without_origin


class AmplitudeEstimates(NamedTuple):
    """Each field is the one of the same name in the result `Amplitudes`."""

    values: np.ndarray
    error_bound: np.ndarray
    squares: np.ndarray
    squares_error_bound: np.ndarray
    raw_squares: np.ndarray
    damping: np.ndarray | None
    flagged: np.ndarray
    unresolved: np.ndarray
    epsilon: float
    findings: tuple[str, ...] = ()
    pooled: PooledMeans | None = None


def magnitude_delta(delta: float, signed: bool) -> float:
    """Algorithm 1's share of δ. The rounds of signs, if any, take the other half."""
    return delta / 2 if signed else delta


def _damped(damping: Damping | None, shape: tuple[int, ...]) -> tuple[np.ndarray | None, np.ndarray]:
    return (damping.values, damping.flagged) if damping else (None, np.broadcast_to(False, shape))


def _drop_impossible(checks: Checks, roots: Estimates, unresolved: np.ndarray) -> None:
    """Set a Hermitian operator's mean to 0 ± 1 where it came out imaginary, as that is no estimate at all."""
    where = checks.negative_squares()
    roots.values.flat[where], roots.error_bound.flat[where], unresolved.flat[where] = 0, 1, False


def from_pairs(
    rounds: Rounds,
    chosen: Points | None,
    delta: float,
    epsilon: float | None,
    *,
    signed: bool,
    noiseless: bool,
    conjugate: bool,
) -> AmplitudeEstimates:
    """Algorithm 1 on the first round and, if `signed`, the signs from the others.

    `noiseless` lets the sign test count on the full signal. `conjugate` is False if the partner was not ρ*.
    """
    found = magnitudes(rounds[0], chosen, magnitude_delta(delta, signed), epsilon)
    values, bound = found.roots.values, found.roots.error_bound
    checks, unresolved = Checks(rounds, chosen, found.raw.values), np.zeros(values.shape, dtype=bool)
    if signed:
        signs = Signs.of(found, chosen, rounds, delta=delta, noiseless=noiseless)
        values.flat[signs.where[signs.votes < 0]] *= -1
        unresolved.flat[signs.where[signs.votes == 0]] = True
        bound[unresolved] += 2 * np.abs(values[unresolved])
    else:
        unresolved = values != 0
        unresolved[(0,) * unresolved.ndim if chosen is None else chosen.at_origin] = False
    if conjugate:
        _drop_impossible(checks, found.roots, unresolved)
    squares, damped = (found.squares.values, found.squares.error_bound), _damped(found.damping, values.shape)
    findings = (*checks.findings(), *drift_findings(rounds, chosen))
    return AmplitudeEstimates(
        values, bound, *squares, found.raw.values, *damped, unresolved, found.epsilon, findings
    )


def from_pooled_pairs(
    runs: Sequence[Rounds],
    alone: Sequence[tuple[np.ndarray, np.ndarray | None]],
    chosen: Points | None,
    delta: float,
    *,
    signed: bool,
    noiseless: bool,
    conjugate: bool,
) -> AmplitudeEstimates:
    """`from_pairs` for several runs together, with no findings. `alone` has each run's own values and raw squares."""
    pooled = PooledMeans([rounds[0] for rounds in runs], chosen, magnitude_delta(delta, signed))
    found, floor = pooled.estimates()
    roots, epsilon = roots_and_precision(found, floor, chosen, calibrated=pooled.calibrated)
    values, bound, squares = roots.values, roots.error_bound, (found.values, found.error_bound)
    where, points = without_origin(np.flatnonzero(values), runs[0][0], chosen)
    unresolved = np.zeros(values.shape, dtype=bool)
    unresolved.flat[where] = True
    if signed:
        margins = np.sqrt(np.abs(found.values.flat[where]) - found.error_bound.flat[where]) * noiseless
        votes = pooled_votes(runs, points, values.flat[where], margins, delta)
        values.flat[where[votes < 0]] *= -1
        unresolved.flat[where[votes != 0]] = False
        # No run sought the sign of a point that only their sum lifts past the threshold. 0 is then the better guess.
        unsought = unresolved & np.all([own == 0 for own, _ in alone], axis=0)
        values[unsought], unresolved[unsought] = 0, False
        bound[unsought] = np.sqrt(np.minimum(np.abs(found.values) + found.error_bound, 1))[unsought]
        epsilon = float(max(epsilon, bound[unsought].max(initial=0)))
        bound[unresolved] += 2 * np.abs(values[unresolved])
    if conjugate:
        for rounds, (_, raw) in zip(runs, alone, strict=True):
            _drop_impossible(Checks(rounds, chosen, raw), roots, unresolved)
    damped = pooled.damping if pooled.calibrated else None, pooled.lost
    return AmplitudeEstimates(values, bound, *squares, pooled.raw, *damped, unresolved, epsilon, (), pooled)


def _settled(
    found: Estimates,
    raw: np.ndarray,
    damping: np.ndarray | None,
    flagged: np.ndarray,
    lost: np.ndarray,
    chosen: Points | None,
) -> AmplitudeEstimates:
    """Single copies' means, with the origin exact and the `lost` points at 0 ± 1. The precision omits the `flagged`."""
    values, bound = found.values, found.error_bound
    fix_origin(found, chosen)
    squares = values**2, bound * (2 * np.abs(values) + bound)
    values[lost], bound[lost] = 0, 1
    fix_origin(found, chosen)
    epsilon = float(bound[~flagged].max()) if (~flagged).sum() > 1 or not flagged.any() else 1.0
    unresolved = np.broadcast_to(False, values.shape)
    return AmplitudeEstimates(values, bound, *squares, raw**2, damping, flagged, unresolved, epsilon)


def from_singles(rounds: Rounds, chosen: Points | None, delta: float) -> AmplitudeEstimates:
    """The calibrated means of one round of single copies, which come with their signs."""
    measured = rounds[0]
    share, count = delta / len(measured.records), count_points(measured.data.d, measured.data.n, chosen)
    means, shots = basis_means(measured.data, chosen)
    raw = Estimates(means.copy(), np.minimum(radius(shots, count, share), 1 + np.abs(means)))
    damping = measured_damping(measured, chosen, share)
    factors, flagged = _damped(damping, means.shape)
    found = _settled(calibrate(raw, damping)[0] if damping else raw, means, factors, flagged, flagged, chosen)
    return found._replace(findings=(*Checks(rounds, chosen).findings(), *drift_findings(rounds, chosen)))


def from_pooled_singles(runs: Sequence[Rounds], chosen: Points | None, delta: float) -> AmplitudeEstimates:
    """`from_singles` for several runs together, with no findings."""
    pooled = PooledMeans([rounds[0] for rounds in runs], chosen, delta)
    found, _ = pooled.estimates()
    found = Estimates(found.values, np.minimum(found.error_bound, 1 + np.abs(found.values)))
    damped = pooled.damping if pooled.calibrated else None, pooled.lost & pooled.calibrated
    return _settled(found, pooled.raw, *damped, pooled.lost, chosen)._replace(pooled=pooled)
