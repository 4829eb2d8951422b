"""Each kind of round as a term of the negative log-likelihood, with its gradient."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from ...phase_space.bases import diagonal_points
from ...phase_space.points import Points
from ...records import BellRecord
from ...records.basis_record import BasisRecord
from ...records.recipe import CALIBRATION_ROLES
from ...records.rounds import Round
from .flat_transforms import Space

_POWER_STEPS = 25
_TRUSTED_SIGMAS = 3


class Term(ABC):
    """A function of the amplitudes y in its `space`, or of ρ itself if it has none."""

    space: Space | None = None
    is_linear = True  # in ρ, so that it knows signs

    @abstractmethod
    def loss(self, state: np.ndarray, floor: float) -> tuple[float, np.ndarray]:
        """The loss, and G with d(loss) = Re Σ G·d(state). `floor` is a uniform share mixed into the outcomes."""

    @abstractmethod
    def simulated(self, state: np.ndarray, rng: np.random.Generator) -> Self:
        """The same experiment once more, on this state, with its calibration's shot noise drawn again too."""


class Counts(Term):
    """`counts` has a row for each setting. The loss is half the deviance."""

    least_floor = 0.0
    damping: Any = 1.0

    @property
    def is_calibrated(self) -> bool:
        return np.ndim(self.damping) > 0

    def _set_counts(self, counts: np.ndarray) -> None:
        self.counts, self.shots = counts, counts.sum(axis=1)
        self._seen = np.flatnonzero(counts)
        self._weights = counts.take(self._seen).astype(float)
        self._saturated = self._weights @ np.log(self._weights / self.shots[self._seen // counts.shape[1]])

    @abstractmethod
    def probabilities(self, state: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def pull_back(self, state: np.ndarray, slopes: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def on_points(self, space: Space, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Counts, or their residuals, as a sum over shots at each point, with the number of those shots."""

    def linearised(self, density: np.ndarray) -> Self:
        """With probabilities that are linear in the state, and right to first order around this one."""
        return self

    def _recalibrate(self, rng: np.random.Generator) -> None:
        """Nothing, unless the term has references."""

    def loss(self, state: np.ndarray, floor: float) -> tuple[float, np.ndarray]:
        floor = max(floor, self.least_floor)
        uniform = floor / self.counts.shape[1]
        chances = (1 - floor) * self.probabilities(state).take(self._seen) + uniform
        # A noisy damping can push a probability below 0, so the logarithm goes on from there as a straight line.
        safe = np.maximum(chances, uniform)
        slopes = np.zeros(self.counts.shape)
        slopes.put(self._seen, (floor - 1) * self._weights / safe)
        value = self._saturated - self._weights @ (np.log(safe) + chances / safe - 1)
        return float(value), self.pull_back(state, slopes)

    def expected(self, state: np.ndarray) -> np.ndarray:
        chances = np.maximum(self.probabilities(state), 0).reshape(self.counts.shape)
        chances = (1 - self.least_floor) * chances / chances.sum(axis=1, keepdims=True)
        return chances + self.least_floor / self.counts.shape[1]

    def simulated(self, state: np.ndarray, rng: np.random.Generator) -> Self:
        other = copy.copy(self)
        other._set_counts(_drawn(self.shots, self.expected(state), rng))
        other._recalibrate(rng)
        return other


def _drawn(shots: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.multinomial(
        np.rint(shots).astype(np.int64),
        weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300) * (1 - 1e-12),
    )


def _damping(once: np.ndarray, folded: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """f₁·√(f₁/f₃), or f₁ alone where f₃ is lost in its shot noise."""
    known = (np.abs(folded) > _TRUSTED_SIGMAS * noise) & ((once * folded.conj()).real > 0)
    return once * np.sqrt(np.divide(once, folded, out=np.ones_like(once), where=known))


class BellCounts(Counts):
    """P(a, b) is one transform of f·y²."""

    is_linear = False

    def __init__(self, space: Space, measured: Round[BellRecord]) -> None:
        self.space = self._space = space
        self.least_floor = min(measured.data.failure_probability, 0.5)
        self._set_counts(self._histogram(measured.data))
        self._references = [self._histogram(measured.records[role]) for role in _roles(measured)]
        self.damping = self._damping_from(self._references)

    def _histogram(self, record: BellRecord) -> np.ndarray:
        size, powers = self._space.size, record.d ** np.arange(record.n)
        return np.bincount(record.b @ powers * size + record.a @ powers, minlength=size**2)[None]

    def transform(self, grid: np.ndarray, sign: int = 1) -> np.ndarray:
        size = self._space.size
        return self._space.fourier(self._space.fourier(grid.reshape(size, size), sign, 0), -sign)

    def on_points(self, space: Space, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.transform(counts, -1), np.full((space.size,) * 2, self.shots[0])

    def means(self, counts: np.ndarray) -> np.ndarray:
        return self.transform(counts / max(counts.sum(), 1), -1)

    def _damping_from(self, references: list[np.ndarray]) -> Any:
        if not references:
            return 1.0
        return _damping(
            self.means(references[0]), self.means(references[1]), max(references[1].sum(), 1) ** -0.5
        )

    def _recalibrate(self, rng: np.random.Generator) -> None:
        self.damping = self._damping_from([_drawn(each.sum(axis=1), each, rng) for each in self._references])

    def probabilities(self, state: np.ndarray) -> np.ndarray:
        return self.transform(state * state * (self.damping / state.size)).real

    def pull_back(self, state: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return self.transform(slopes) * state * (2 * self.damping / state.size)


class BasisCounts(Counts):
    """Each basis's distribution is one transform of f·y along its line."""

    def __init__(self, space: Space, measured: Round[BasisRecord]) -> None:
        self.space = self._space = space
        points = diagonal_points(measured.data.bases, space.d)
        rows = np.arange(len(points) + 1)
        self._lines = csr_array(
            (points.signs.astype(complex), space.flat(points), rows), (len(points), space.size**2)
        )
        self._set_counts(self._histogram(measured.data))
        self._references = [self._histogram(measured.records[role]) for role in _roles(measured)]
        self.damping = self._damping_from(self._references)

    def _histogram(self, record: BasisRecord) -> np.ndarray:
        size = self._space.size
        cells = record.settings * size + record.outcomes @ record.d ** np.arange(record.n)
        return np.bincount(cells, minlength=len(record.counts) * size).reshape(-1, size)

    def _damping_from(self, references: list[np.ndarray]) -> Any:
        """Bases share their circuits, so one with few shots leans on the mean of them all."""
        if not references:
            return 1.0
        means = []
        for counts in references:
            shots = np.maximum(counts.sum(axis=1, keepdims=True), 1)
            own = self._space.fourier(counts / shots, 1)
            common = own.mean(axis=0)
            noise = np.maximum(1 - np.abs(common) ** 2, 1e-12) / shots
            spread = np.maximum((np.abs(own - common) ** 2 - noise).mean(axis=0), 0)
            means.append(common + (own - common) * spread / (spread + noise))
        return _damping(means[0], means[1], np.sqrt(spread * noise / (spread + noise) + noise / len(shots)))

    def _recalibrate(self, rng: np.random.Generator) -> None:
        self.damping = self._damping_from([_drawn(each.sum(axis=1), each, rng) for each in self._references])

    def probabilities(self, state: np.ndarray) -> np.ndarray:
        lines = (self._lines @ state.ravel()).reshape(self.counts.shape)
        return self._space.fourier(lines * (self.damping / len(state)), -1).real

    def pull_back(self, state: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        lines = self._space.fourier(slopes, -1) * (self.damping / len(state))
        return (lines.ravel() @ self._lines).reshape(state.shape)

    def on_points(self, space: Space, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return space.fourier(counts, 1).ravel() @ self._lines, np.repeat(self.shots, space.size) @ abs(
            self._lines
        )

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """At each point, the sum over shots whose mean is y, and their number, both weighted by the damping."""
        sums = self._space.fourier(self.counts.astype(complex), 1) * np.conj(self.damping)
        shots = np.broadcast_to(self.shots[:, None] * np.abs(self.damping) ** 2, sums.shape)
        size = self._space.size
        return (sums.ravel() @ self._lines).reshape(size, -1), (shots.ravel() @ abs(self._lines)).reshape(
            size, -1
        )


class HypothesisMeans(Term):
    """ρ ⊗ hypothesis*, of which a run keeps the amplitudes at some points only. So it counts through its means there.

    They are correlated, and are weighted as if all had the variance of their worst combination.
    """

    def __init__(self, space: Space, measured: Round[BellRecord]) -> None:
        assert measured.hypothesis is not None
        self.space = space
        bell, points = (
            BellCounts(space, measured),
            Points.parse(measured.hypothesis["points"], space.d, space.n),
        )
        gains = np.zeros((space.size, space.size), dtype=complex)
        gains.put(space.flat(points), np.array(measured.hypothesis["amplitudes"]) @ [1, 1j] * points.signs)
        self._gains, self._known = gains * bell.damping, gains != 0
        self._means = bell.means(bell.counts) * self._known
        frequencies, vector = bell.counts.reshape(gains.shape) / max(bell.shots[0], 1), gains
        variance = 1.0
        for _ in range(_POWER_STEPS):
            vector = bell.transform(bell.transform(vector / variance) * frequencies, -1) * self._known
            variance = max(float(np.linalg.norm(vector)), 1.0)
        self._weight = bell.shots[0] / variance

    def loss(self, state: np.ndarray, floor: float) -> tuple[float, np.ndarray]:
        misfit = self._gains * state - self._means
        return self._weight / 2 * float(
            np.vdot(misfit, misfit).real
        ), self._weight * misfit.conj() * self._gains

    def simulated(self, state: np.ndarray, rng: np.random.Generator) -> Self:
        other, noise = copy.copy(self), rng.standard_normal((2, *state.shape)) / np.sqrt(max(self._weight, 1))
        other._means = self._gains * state + (noise[0] + 1j * noise[1]) * self._known
        return other

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        return self._weight * self._gains.conj() * self._means, self._weight * np.abs(self._gains) ** 2


def _roles(measured: Round[Any]) -> tuple[str, ...]:
    return CALIBRATION_ROLES if CALIBRATION_ROLES[0] in measured.records else ()


def term_of(space: Space, measured: Round[Any]) -> Term:
    if isinstance(measured.data, BasisRecord):
        return BasisCounts(space, measured)
    return BellCounts(space, measured) if measured.hypothesis is None else HypothesisMeans(space, measured)
