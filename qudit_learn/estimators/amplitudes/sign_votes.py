"""Choosing between û and −û from a further estimate of y. docs/methods/amplitudes.md gives the argument."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..mitigation.calibration import Damping

# A kept û is within 15° of ±y. Turning it by 60° more still cannot carry the wrong sign past 90°.
_MAX_PHASE_ERROR = math.radians(60)
_POWER = 2.5  # standard deviations allowed above the threshold when noise rules out a guarantee
_MIN_CALIBRATED_SHOTS = 1000


@dataclass(frozen=True, eq=False)
class Evidence:
    """Means of `shots` unit terms each, whose expectation is `gain`·y, damped by the device if it is noisy."""

    means: np.ndarray
    shots: np.ndarray
    gain: np.ndarray
    damping: Damping | None = None
    bias: float = 0.0


def combined_evidence(parts: Sequence[Evidence]) -> Evidence:
    """Independent rounds as one. Each is turned back by its own phase, and each shot weighs as much as its gain."""
    sums, total, squares = np.zeros(len(parts[0].means), dtype=complex), *np.zeros((2, len(parts[0].means)))
    for each in parts:
        direction, shots = each.gain, each.shots
        if each.damping is not None:
            direction = direction * each.damping.values
            shots = shots * (each.damping.phase_error < _MAX_PHASE_ERROR)
        weight = np.abs(each.gain) * shots
        sums += weight * each.means * np.exp(-1j * np.angle(direction))
        total, squares = total + weight, squares + weight * np.abs(each.gain)
    divisor = np.where(total > 0, total, 1)
    effective_shots = total**2 / np.where(total > 0, squares, 1)
    return Evidence(
        sums / divisor, effective_shots, squares / divisor, None, max(each.bias for each in parts)
    )


def vote_history(rounds: Sequence[np.ndarray], count: int) -> list[np.ndarray]:
    """The signs of `count` points before any round's votes, and after each. One voted both ways stays open."""
    history, contested = [np.zeros(count, dtype=int)], np.zeros(count, dtype=bool)
    for votes in rounds:
        contested |= votes * history[-1] < 0
        history.append(np.where(contested, 0, np.sign(votes + history[-1])))
    return history


def sign_votes(roots: np.ndarray, margins: np.ndarray, evidence: Evidence, delta: float) -> np.ndarray:
    """+1 or −1 where the sign of û is settled, and 0 where it is open. Any vote is wrong with probability ≤ δ.

    `margins` are lower bounds on the part of ±y along û. They must be 0 if the device damps the signal.
    """
    direction = roots * evidence.gain
    usable = (evidence.shots > 0) & (direction != 0)
    if evidence.damping is not None:
        direction = direction * evidence.damping.values
        usable &= evidence.damping.phase_error < _MAX_PHASE_ERROR
    along = (evidence.means * np.exp(-1j * np.angle(direction))).real
    threshold = np.sqrt(2 * math.log(len(roots) / delta) / np.maximum(evidence.shots, 1)) + evidence.bias
    margins = margins * np.abs(evidence.gain)
    # A mean far nearer to 0 than either sign allows contradicts the first round, and settles nothing.
    usable &= margins - np.abs(along) <= threshold
    return np.where(usable & (np.abs(along) + margins > threshold), np.sign(along), 0).astype(int)


def shots_for_signs(signal: float, count: int, delta: float, *, noiseless: bool, calibrated: bool) -> int:
    """Shots that settle `count` signs. `signal` is the least margin or, under noise, the least |û·gain|."""
    threshold = math.sqrt(2 * math.log(count / delta))
    shots = math.floor(((threshold + _POWER * (not noiseless)) / signal) ** 2) + 1
    return max(shots, _MIN_CALIBRATED_SHOTS * calibrated)
