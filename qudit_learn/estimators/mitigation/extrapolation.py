"""The value with no noise, from values at several noise factors λ. docs/methods/extrapolation.md has the method.

Noise draws a value towards o, its value on the maximally mixed state of the qubits: y(λ) − o ≈ a·e^{−γλ}. With that
decay taken out, a line through the points absorbs what one exponential misses, and its intercept is the estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

FASTEST = 1.5  # the largest γ that is allowed
_RATES = np.linspace(0, FASTEST, 301)
MAX_RATE = 1.0  # from here on, a value is too far gone
_MODEL_SHARE = 0.1  # of the correction, which is taken as its own uncertainty
# Parts of a value that decay unequally can cancel in the points. This is of half its range, for each unit of expected γ.
_HIDDEN_SHARE = 0.025
_RESOLVED = 5  # standard errors from o
_ALLOWED = 3  # standard errors by which an allowed decay may miss the points
_REACH = 2  # qubits beside an observable's own whose errors reach it

SIMULATED_ONLY = (
    "These values are extrapolated to no noise, and their errors include the extrapolation's own uncertainty. How often "
    "such intervals hold has been measured only under simulated noise. A device's slow dephasing can bias them further."
)
UNFIXED = (
    "the data do not fix how fast noise shrinks it, as where it lies near its value on the maximally mixed state. Its "
    "error covers every decay that the data allow."
)
TOO_FAR_GONE = (
    "noise has left too little of it to extrapolate, so it is NaN. Use a shorter circuit or a better device. "
    "at_noise gives what was measured."
)


def expected_rate(survival: float | None, qubits: int, weight: Any) -> Any:
    """A rough γ from the device's record, for an observable on `weight` of a copy's `qubits`. It is 0 with no record."""
    loss = 0.0 if survival is None else -math.log(max(survival, 1e-300))
    return loss * np.minimum((np.asarray(weight) + _REACH) / qubits, 1)


def on_depth(rate: float) -> str:
    """Whether a circuit is too deep, from the `expected_rate` of the value that should decay fastest."""
    loss = f"By the device's record, the preparation's noise may shrink a value by about {1 - math.exp(-rate):.0%}"
    if rate >= MAX_RATE:
        return f"Warning: the circuit is too deep to extrapolate. {loss}, and from 63% on a value can be NaN."
    return f"{loss}, so the circuit is {'nearly too deep' if rate > MAX_RATE / 2 else 'shallow enough'} to extrapolate."


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """The `points` and their `errors` have the noise factor as their first axis, and then the shape of the `values`.

    Attributes:
        rate: γ.
        fixed: Where the data fix the decay. Elsewhere the error covers every allowed one, or the value is NaN.
    """

    factors: np.ndarray
    points: np.ndarray
    errors: np.ndarray
    offset: np.ndarray
    values: np.ndarray
    std_errors: np.ndarray
    rate: np.ndarray
    fixed: np.ndarray

    def __getitem__(self, index: Any) -> "Extrapolation":
        own = index if isinstance(index, tuple) else (index,)
        rest = (each[index] for each in (self.offset, self.values, self.std_errors, self.rate, self.fixed))
        return Extrapolation(self.factors, self.points[:, *own], self.errors[:, *own], *rest)

    @property
    def weights(self) -> np.ndarray:
        """For a single value: what each point adds to it. The line absorbs a small change of γ, so that is held fixed."""
        growth = np.exp(self.rate * self.factors)
        return _weights(self.factors, self.errors * growth, 1)[0] * growth

    def curve(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a single value: the fitted curve at these factors, and one standard error of it."""
        growth = np.exp(self.rate * self.factors)
        line = _weights(self.factors, self.errors * growth, 1, at)
        mean = self.offset + line @ ((self.points - self.offset) * growth) * np.exp(-self.rate * at)
        noise = np.linalg.norm(line * self.errors * growth, axis=1) * np.exp(-self.rate * at)
        # What the error has beyond shot noise belongs to the stretch below the first point.
        share, weights = np.clip(1 - at / self.factors[0], 0, 1), self.weights
        beyond = np.maximum(self.std_errors**2 - ((weights * self.errors) ** 2).sum(), 0)
        shift = self.values - self.offset - weights @ (self.points - self.offset)
        return mean + share * shift, np.sqrt(noise**2 + share**2 * beyond)

    def notes(self, names: Sequence[str]) -> list[str]:
        """The caveats of these values, which have these names in their flat order."""
        notes, gone = [], np.isnan(self.values).ravel()
        for mask, reason in ((gone, TOO_FAR_GONE), (~gone & ~np.ravel(self.fixed), UNFIXED)):
            if len(which := np.flatnonzero(mask)):
                notes.append(
                    f"For {names[which[0]]}{f' and {len(which) - 1:,} more' * (len(which) > 1)}, {reason}"
                )
        return [*notes, SIMULATED_ONLY]


def _weights(factors: np.ndarray, errors: np.ndarray, degree: int, at: Any = (0.0,)) -> np.ndarray:
    """What each point adds to a weighted polynomial at each of `at`. The points are on the last axis of both."""
    scales = errors.min(axis=-1, keepdims=True) / errors
    solution = np.linalg.pinv(np.vander(factors, degree + 1) * scales[..., None]) * scales[..., None, :]
    return np.vander(np.asarray(at, dtype=float), degree + 1) @ solution


def extrapolate(
    factors: Sequence[float],
    points: Any,
    errors: Any,
    offset: Any,
    *,
    shared: Any = 0.0,
    expected: Any = 0.0,
    ranges: Any = (-np.inf, np.inf),
) -> Extrapolation:
    """From values at rising `factors`, along the first axis, and their independent standard `errors`.

    Args:
        offset: o.
        shared: A further error of each point, which moves all factors together, as calibration's does.
        expected: A rough γ that does not come from these points. It tells a value that has died from one that is o.
        ranges: The least and the most that the value can be.
    """
    x, points = np.array(factors, dtype=float), np.array(points, dtype=float)
    errors, shared = (np.broadcast_to(each, points.shape) for each in (errors, shared))
    offset = np.broadcast_to(offset, points.shape[1:])
    exact = ~errors.any(axis=0)  # such as the identity
    errors = np.maximum(
        errors, np.maximum(1e-3 * errors.max(axis=0), 1e-12 * np.maximum(np.abs(offset), 1e-100))
    )
    z, sigma, together = (np.moveaxis(each, 0, -1) for each in (points - offset, errors, shared))

    decays, pulls = np.exp(-np.outer(_RATES, x)), z / sigma
    scale = sigma.min(axis=-1, keepdims=True)
    sizes = np.sqrt((scale / sigma) ** 2 @ (decays**2).T)  # by rate
    explained = (pulls * scale / sigma) @ decays.T / sizes  # a over its standard error
    rate = _RATES[np.abs(explained).argmax(axis=-1)]
    misfit = (explained**2).max(axis=-1, keepdims=True) - explained**2  # χ² above its least

    growth = np.exp(rate[..., None] * x)
    line = _weights(x, sigma * growth, 1)[..., 0, :] * growth
    intercept, common = (line * z).sum(axis=-1), np.abs((line * together).sum(axis=-1))
    # Shot noise that lowers γ lowers the value and its error together, so the error is taken at a γ one error higher.
    faster = np.exp(np.minimum(np.where(misfit <= 1, _RATES, 0).max(axis=-1), rate + 0.2)[..., None] * x)
    variance = ((_weights(x, sigma * faster, 1)[..., 0, :] * faster * sigma) ** 2).sum(axis=-1)
    width = np.subtract(ranges[1], ranges[0])
    hidden = (
        _HIDDEN_SHARE
        * np.minimum(expected, MAX_RATE)
        * np.where(np.isfinite(width), width / 2, np.abs(intercept))
    )
    variance += (_MODEL_SHARE * (intercept - z[..., 0])) ** 2 + hidden**2
    if len(x) > 2:
        bend = _weights(x, sigma * growth, 2)[..., 0, :] * growth - line
        variance += np.maximum((bend * z).sum(axis=-1) ** 2 - ((bend * sigma) ** 2).sum(axis=-1), 0)

    # With no decay fixed, the interval holds the line's, and that of every exponential that the points allow.
    room = _ALLOWED**2 - misfit
    ends = (explained + np.multiply.outer([-1, 1], np.sqrt(np.maximum(room, 0)))) * scale / sizes
    low = np.minimum(np.where(room >= 0, ends[0], np.inf).min(axis=-1), intercept - np.sqrt(variance))
    high = np.maximum(np.where(room >= 0, ends[1], -np.inf).max(axis=-1), intercept + np.sqrt(variance))

    fixed = exact | ((rate < MAX_RATE) & (np.abs(pulls[..., 1]) > _RESOLVED))
    gone = ~fixed & (
        ((rate >= MAX_RATE) & (room[..., _RATES < MAX_RATE / 2] < 0).all(axis=-1)) | (expected >= MAX_RATE)
    )
    # The likeliest value is then that of the allowed decay that is nearest to a modest one.
    modest = np.minimum(rate, np.where(np.asarray(expected) > 0, expected, MAX_RATE / 2))
    nearest = np.where(misfit <= 1, np.abs(_RATES - modest[..., None]), np.inf).argmin(axis=-1)[..., None]
    likeliest = np.take_along_axis(explained * scale / sizes, nearest, axis=-1)[..., 0]
    reach = np.maximum(high - likeliest, likeliest - low)
    value = offset + np.where(fixed, intercept, likeliest)
    error = np.hypot(np.where(fixed, np.sqrt(variance), reach / 2), common) * ~exact
    gone |= ~fixed & (high - low >= width)
    value, error = np.where(gone, np.nan, value), np.where(gone, np.inf, error)
    return Extrapolation(
        x, points, errors * ~exact + exact * 1e-300, np.array(offset), value, error, rate, fixed
    )
