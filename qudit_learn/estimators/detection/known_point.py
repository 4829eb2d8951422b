"""Testing for a signal at a point that is revealed after the measurement. docs/methods/detection.md has the method."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ...phase_space.points import Points, half_turns, modular_dot
from ...records import BellRecord
from ..consistency import is_hermitian_point

_RESAMPLES = 2000
_BISECTIONS = 60
_MAX_LOG_SHOTS = 60.0


def unit_squares(points: Points) -> np.ndarray:
    """y²/ε² for the state (1 ± εE)/D at each point: 1 where D(q, p) is Hermitian, and −i/2 elsewhere."""
    return np.where(is_hermitian_point(points), 1, -0.5j)


def scores(record: BellRecord, points: Points) -> np.ndarray:
    """For each point and shot, the part of ω^{ap−bq} along the y² that a signal there would have."""
    exponents = modular_dot(np.hstack([points.p, -points.q]), np.hstack([record.a, record.b]), record.d)
    directions = np.sign(unit_squares(points)).conj()
    return (half_turns(2 * exponents, record.d) * directions[:, None]).real


def differences(data: np.ndarray, reference: np.ndarray | None) -> np.ndarray:
    """Each score less its partner's in any reference. With no signal each has a fair sign, whatever the noise.

    Discards leave some shots with no partner.
    """
    if reference is None:
        return data
    shots = min(data.shape[-1], reference.shape[-1])
    return data[..., :shots] - reference[..., :shots]


def fires(terms: np.ndarray, alpha: float) -> np.ndarray:
    """The one-sided test of Σx/√Σx² along the last axis."""
    return terms.sum(axis=-1) > 1e-9 - scipy.special.ndtri(alpha) * np.sqrt((terms**2).sum(axis=-1))


@dataclass(frozen=True)
class ShotsNeeded:
    """A number of shots, and the ends of its 95% interval. Each is infinite where no number of shots would do."""

    value: float
    low: float
    high: float


def shots_for_power(
    terms: list[np.ndarray], alpha: float, power: float, rng: np.random.Generator
) -> ShotsNeeded:
    """The shots at which `fires` succeeds at the rate `power`, on average over signals with these terms.

    The interval resamples the signals, and adds each one's shot noise.
    """
    sizes = np.array([max(len(each), 1) for each in terms])
    means = np.array([each.sum() for each in terms]) / sizes
    second = np.maximum(np.array([(each**2).sum() for each in terms]) / sizes, 1e-12)
    spread = np.sqrt(np.maximum(second - means**2, 1e-12))
    picks = np.vstack([np.arange(len(terms)), rng.integers(len(terms), size=(_RESAMPLES, len(terms)))])
    noise = rng.standard_normal(picks.shape) * (spread / np.sqrt(sizes))[picks]
    noise[0] = 0
    slopes = np.maximum(means[picks] + noise, 0) / spread[picks]
    thresholds = (-scipy.special.ndtri(alpha) * np.sqrt(second) / spread)[picks]
    low, high = np.zeros(len(picks)), np.full(len(picks), _MAX_LOG_SHOTS)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        enough = scipy.special.ndtr(slopes * np.exp(middle / 2)[:, None] - thresholds).mean(axis=1) >= power
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    shots = np.where(high < _MAX_LOG_SHOTS, np.exp(high), np.inf)
    ends = np.quantile(shots[1:], [0.025, 0.975], method="nearest")
    return ShotsNeeded(float(shots[0]), float(min(ends[0], shots[0])), float(max(ends[1], shots[0])))
