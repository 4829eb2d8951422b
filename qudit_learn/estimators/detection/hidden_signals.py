"""Scoring `challenge`: how often hidden signals are found once their points are revealed, and from how many copies."""

import math
from typing import Any

import numpy as np
import scipy.special

from ...phase_space.points import Points
from ...records import BellRecord
from ...records.rounds import Round
from .known_point import differences, fires, scores, shots_for_power, unit_squares
from .power import single_copy_floor

POWER = 0.9  # the rate of finds at which copies are counted
_DECOYS = 25  # points with no signal that are tested beside each signal


def expected_shots(d: int, damping: float, epsilon: float, alpha: float, *, paired: bool) -> float:
    """The shots needed for `POWER`, by the normal approximation. A score's variance is 1 for qubits, and else ½."""
    mean, variance = (1, 1) if d == 2 else (0.5, 0.5)
    sigmas = scipy.special.ndtri(POWER) - scipy.special.ndtri(alpha)
    return (1 + paired) * variance * (sigmas / max(mean * damping * epsilon**2, 1e-9)) ** 2


def random_points(
    d: int, n: int, count: int, rng: np.random.Generator, avoid: Points | None = None
) -> Points:
    """Uniform over the points other than the origin and ±`avoid`."""
    found = np.zeros((0, 2 * n), dtype=np.int64)
    while len(found) < count:
        rows = rng.integers(d, size=(count, 2 * n))
        points = Points(d, rows[:, :n], rows[:, n:])
        bad = points.at_origin
        if avoid is not None:
            bad = bad | points.matches(avoid) | points.matches(-avoid)
        found = np.vstack([found, rows[~bad]])
    return Points(d, found[:count, :n], found[:count, n:])


def _by_signal(measured: Round[BellRecord], role: str) -> list[BellRecord]:
    record, kept = measured.records[role], np.array(measured.info["kept_per_setting"][role])
    signal = np.repeat(np.tile(np.arange(kept.shape[1]), len(kept)), kept.ravel())
    return [BellRecord(record.d, record.a[signal == k], record.b[signal == k]) for k in range(kept.shape[1])]


def _copies(
    terms: list[np.ndarray], spent: float, alpha: float, paired: bool, rng: np.random.Generator
) -> tuple[int | None, tuple[int | None, int | None]]:
    """The copies needed for `POWER`, and their interval. None past the `spent` shots of each signal."""
    kept = float(np.mean([len(each) for each in terms]))
    if not kept:
        return None, (None, None)
    needed = shots_for_power(terms, alpha, POWER, rng)
    each = (4 if paired else 2) * spent / kept
    if needed.value > kept or needed.high == math.inf:
        return None, (math.floor(each * min(needed.low, kept)), None)
    return math.ceil(each * needed.value), (math.floor(each * needed.low), math.ceil(each * needed.high))


def score_signals(
    measured: Round[BellRecord], epsilon: float, alpha: float, *, paired: bool
) -> dict[str, Any]:
    """The rates of finds and of false alarms in one round, and the copies that a find takes, as in `Challenge.rows`.

    With `paired`, each shot is tested against one on the maximally mixed state.
    """
    d, n = measured.data.d, measured.data.n
    hidden = Points.parse(measured.info["points"], d, n)
    rng = np.random.default_rng(measured.info["decoy_seed"])
    records = {role: _by_signal(measured, role) for role in measured.records}
    terms, decoys, mixed, control = [], [], [], []
    for k in range(len(hidden)):
        point = hidden[k : k + 1]
        others = random_points(d, n, _DECOYS, rng, avoid=point)
        points = Points(d, np.vstack([point.q, others.q]), np.vstack([point.p, others.p]))
        blank = scores(records["mixed"][k], points)
        reference = blank if paired else None
        tested = differences(scores(records["data"][k], points), reference)
        terms.append(tested[0].copy())
        decoys.append(fires(tested[1:], alpha))
        mixed.append(fires(differences(blank[:, ::2], blank[:, 1::2]) if paired else blank, alpha))
        if "control" in records:
            control.append(fires(differences(scores(records["control"][k], points), reference)[0], alpha))
    sizes = np.array([max(len(each), 1) for each in terms])
    means = np.array([each.sum() for each in terms]) / sizes
    copies, interval = _copies(terms, measured.shots / len(hidden), alpha, paired, rng)
    floor = single_copy_floor(d**n, epsilon, POWER, alpha)
    return {
        "found": float(np.mean([fires(each, alpha) for each in terms])),
        "false_alarms": float(np.concatenate([*decoys, *mixed]).mean()),
        "decoy_alarms": float(np.mean(decoys)),
        "mixed_alarms": float(np.mean(mixed)),
        "control_found": float(np.mean(control)) if control else None,
        "damping": float(np.mean(means / np.abs(unit_squares(hidden)))) / epsilon**2,
        "copies": copies,
        "copies_interval": interval,
        "floor": floor,
        "advantage": floor / copies if floor and copies else None,
    }
