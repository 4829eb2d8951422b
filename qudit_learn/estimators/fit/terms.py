"""Each kind of round as a term of the negative log-likelihood, with its gradient."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from ...phase_space.bases import diagonal_points
from ...phase_space.points import Points
from ...records import BellRecord
from ...records.basis_record import BasisRecord
from ...records.rounds import Round
from ..mitigation.calibration import damping_of, is_resolved, references_of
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
    """A term for `counts` of outcomes, with a row for each setting. The loss is half the deviance."""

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
        """This term with probabilities that are linear in the state, and right to first order around `density`."""
        return self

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

    def residuals(self, space: Space, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The counts less those that this state predicts, as `on_points` gives them."""
        return self.on_points(space, self.counts - self.expected(state) * self.shots[:, None])

    def simulated(self, state: np.ndarray, rng: np.random.Generator) -> Self:
        other = copy.copy(self)
        other._set_counts(_drawn(self.shots, self.expected(state), rng))
        return other


def _drawn(shots: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.multinomial(
        np.rint(shots).astype(np.int64),
        weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300) * (1 - 1e-12),
    )


class RoundCounts(Counts):
    """The counts of one of our rounds. Their damping is found from its references, and drawn again in each repeat."""

    _references: Sequence[np.ndarray] = ()

    def __init__(self, space: Space, measured: Round[Any]) -> None:
        self.space = self._space = space
        self._set_counts(self._histogram(measured.data))
        self._references = [self._histogram(record) for record in references_of(measured)]
        self._calibrate(self._references)

    @abstractmethod
    def _histogram(self, record: Any) -> np.ndarray: ...

    @abstractmethod
    def _reference_means(self, counts: np.ndarray) -> tuple[np.ndarray, Any]:
        """The means that a reference's counts give, and their standard errors."""

    def _calibrate(self, references: list[np.ndarray]) -> None:
        if references:
            (once, _), (folded, noise) = map(self._reference_means, references)
            self.damping = damping_of(once, folded, is_resolved(once, folded, _TRUSTED_SIGMAS * noise))

    def simulated(self, state: np.ndarray, rng: np.random.Generator) -> Self:
        other = super().simulated(state, rng)
        other._calibrate([_drawn(each.sum(axis=1), each, rng) for each in self._references])
        return other


class BellCounts(RoundCounts):
    """The counts of Bell outcomes, whose distribution P(a, b) is one transform of f·y²."""

    is_linear = False

    def __init__(self, space: Space, measured: Round[BellRecord]) -> None:
        super().__init__(space, measured)
        self.least_floor = min(measured.data.failure_probability, 0.5)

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

    def _reference_means(self, counts: np.ndarray) -> tuple[np.ndarray, Any]:
        return self.means(counts), max(counts.sum(), 1) ** -0.5

    def probabilities(self, state: np.ndarray) -> np.ndarray:
        return self.transform(state * state * (self.damping / state.size)).real

    def pull_back(self, state: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return self.transform(slopes) * state * (2 * self.damping / state.size)


class BasisCounts(RoundCounts):
    """The counts of single copies. Each basis's distribution is one transform of f·y along its line."""

    def __init__(self, space: Space, measured: Round[BasisRecord]) -> None:
        super().__init__(space, measured)
        points = diagonal_points(measured.data.bases, space.d)
        rows = np.arange(len(points) + 1)
        self._lines = csr_array(
            (points.signs.astype(complex), space.flat(points), rows), (len(points), space.size**2)
        )

    def _histogram(self, record: BasisRecord) -> np.ndarray:
        size = self._space.size
        cells = record.settings * size + record.outcomes @ record.d ** np.arange(record.n)
        return np.bincount(cells, minlength=len(record.counts) * size).reshape(-1, size)

    def _reference_means(self, counts: np.ndarray) -> tuple[np.ndarray, Any]:
        """Each basis's means and errors. Bases share their circuits, so one with few shots leans on the mean of all."""
        shots = np.maximum(counts.sum(axis=1, keepdims=True), 1)
        own = self._space.fourier(counts / shots, 1)
        common = own.mean(axis=0)
        noise = np.maximum(1 - np.abs(common) ** 2, 1e-12) / shots
        spread = np.maximum((np.abs(own - common) ** 2 - noise).mean(axis=0), 0)
        means = common + (own - common) * spread / (spread + noise)
        return means, np.sqrt(spread * noise / (spread + noise) + noise / len(shots))

    def probabilities(self, state: np.ndarray) -> np.ndarray:
        lines = (self._lines @ state.ravel()).reshape(self.counts.shape)
        return self._space.fourier(lines * (self.damping / len(state)), -1).real

    def pull_back(self, state: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        lines = self._space.fourier(slopes, -1) * (self.damping / len(state))
        return (lines.ravel() @ self._lines).reshape(state.shape)

    def on_points(self, space: Space, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shots = np.repeat(self.shots, space.size) @ abs(self._lines)
        return space.fourier(counts, 1).ravel() @ self._lines, shots

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """At each point, the sum over shots whose mean is y, and their number, both weighted by the damping."""
        sums = self._space.fourier(self.counts.astype(complex), 1) * np.conj(self.damping)
        shots = np.broadcast_to(self.shots[:, None] * np.abs(self.damping) ** 2, sums.shape)
        shape = self._space.size, -1
        return (sums.ravel() @ self._lines).reshape(shape), (shots.ravel() @ abs(self._lines)).reshape(shape)


class HypothesisMeans(Term):
    """ρ ⊗ hypothesis*, of which a run keeps the amplitudes at some points only. So it counts through its means there.

    They are correlated, and are weighted as if all had the variance of their worst combination.
    """

    def __init__(self, space: Space, measured: Round[BellRecord]) -> None:
        assert measured.hypothesis is not None
        self.space = space
        bell = BellCounts(space, measured)
        points = Points.parse(measured.hypothesis["points"], space.d, space.n)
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
        value = self._weight / 2 * float(np.vdot(misfit, misfit).real)
        return value, self._weight * misfit.conj() * self._gains

    def simulated(self, state: np.ndarray, rng: np.random.Generator) -> Self:
        other, noise = copy.copy(self), rng.standard_normal((2, *state.shape)) / np.sqrt(max(self._weight, 1))
        other._means = self._gains * state + (noise[0] + 1j * noise[1]) * self._known
        return other

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        return self._weight * self._gains.conj() * self._means, self._weight * np.abs(self._gains) ** 2


def term_of(space: Space, measured: Round[Any]) -> Term:
    if isinstance(measured.data, BasisRecord):
        return BasisCounts(space, measured)
    return BellCounts(space, measured) if measured.hypothesis is None else HypothesisMeans(space, measured)
