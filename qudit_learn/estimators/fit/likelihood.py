"""The likelihood of all rounds together, and its descent over states of one form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.optimize

from ..mitigation.calibration import typical_model_error
from .flat_transforms import Space
from .terms import Counts, Term

# The likelihood has a wall wherever a probability is 0. A uniform floor lowers the walls, and is taken away in steps.
FLOORS = (0.5, 0.2, 0.05, 0.01, 1e-3, 1e-5)
FINAL = FLOORS[-1:]
_MAX_STEPS, _WINDOW = 1500, 5
_TOLERANCE, _TOLERANCE_PER_PARAMETER = 0.02, 2e-4  # in log-likelihood, over one window of steps
ROUGHLY = 30
_QUBIT_SHARE = 0.2
_LEAST_BACKGROUND = 1e-3  # at the start of a descent, since 0 is a stationary point

# A function of ρ, with G such that d(value) = Re Tr(G dρ).
Smooth = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Model:
    """ρ = A A† + background·1/D, of trace 1. A `background` of None is held at 0.

    `hedge` is the weight of a term −ln det ρ, which keeps a full-rank fit off the edge of the states.
    """

    factor: np.ndarray
    background: float | None = None
    hedge: float = 0.0
    loss: float = math.inf
    converged: bool = True

    @property
    def rank(self) -> int:
        return self.factor.shape[1]

    @property
    def parameters(self) -> int:
        size = len(self.factor)
        return min(self.rank * (2 * size - self.rank) - (self.background is None), size**2 - 1)

    @cached_property
    def density(self) -> np.ndarray:
        matrix = self.factor @ self.factor.conj().T
        matrix.flat[:: len(matrix) + 1] += (self.background or 0) / len(matrix)
        return matrix / matrix.trace().real


@dataclass(frozen=True, eq=False)
class Likelihood:
    space: Space
    terms: Sequence[Term]

    @cached_property
    def shots(self) -> int:
        return sum(int(term.shots.sum()) for term in self.terms if isinstance(term, Counts))

    @cached_property
    def model_error(self) -> float:
        """What calibration typically leaves in a fidelity. On qubits its model is nearly exact, once twirled."""
        counted = [term for term in self.terms if isinstance(term, Counts)]
        errors = [
            typical_model_error(term.damping) / (1 if term.is_linear else 2) * term.shots.sum()
            for term in counted
        ]
        return float(sum(errors)) / max(self.shots, 1) * (_QUBIT_SHARE if self.space.d == 2 else 1)

    def states(self, density: np.ndarray) -> list[np.ndarray]:
        """The state as each term takes it."""
        spaces = {term.space for term in self.terms}
        states = {space: density if space is None else space.amplitudes(density) for space in spaces}
        return [states[term.space] for term in self.terms]

    def loss(self, density: np.ndarray, floor: float = FINAL[0]) -> tuple[float, np.ndarray]:
        """The negative log-likelihood, and W such that d(loss) = Re Tr(W dρ)."""
        values, slopes = zip(
            *(term.loss(state, floor) for term, state in zip(self.terms, self.states(density), strict=True)),
            strict=True,
        )
        return sum(values), self.operator(slopes)

    def operator(self, slopes: Sequence[np.ndarray]) -> np.ndarray:
        """A gradient in ρ, from each term's gradient in the state as it takes it."""
        sums: dict[Space | None, np.ndarray] = {}
        for term, slope in zip(self.terms, slopes, strict=True):
            sums[term.space] = slope + sums[term.space] if term.space in sums else slope
        operators = [slope.T if space is None else space.operator(slope) for space, slope in sums.items()]
        return sum(operators[1:], operators[0])

    def simulated(self, density: np.ndarray, rng: np.random.Generator) -> "Likelihood":
        pairs = zip(self.terms, self.states(density), strict=True)
        return Likelihood(self.space, [term.simulated(state, rng) for term, state in pairs])

    def descend(self, model: Model, floors: Sequence[float] = FINAL, *, precision: float = 1) -> Model:
        """The best model near this one, through each floor in turn. `precision` multiplies the last one's tolerance."""
        for floor in floors:
            model = self._descend(model, floor, precision if floor == floors[-1] else ROUGHLY)
        return model

    def pulled(self, model: Model, pull: Smooth, *, precision: float = 1) -> Model:
        """The descent of the loss plus `pull`."""
        return self._descend(model, FINAL[0], precision, pull)

    def _descend(self, model: Model, floor: float, precision: float, pull: Smooth | None = None) -> Model:
        shape, scale = model.factor.shape, math.sqrt(max(self.shots, 1))  # so that a unit step is about one σ

        def unpack(x: np.ndarray) -> Model:
            unit = x / np.linalg.norm(x)
            background = None if model.background is None else float(unit[-1] ** 2)
            return replace(model, factor=unit[:-1].view(complex).reshape(shape), background=background)

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            at, norm = unpack(x), np.linalg.norm(x)
            value, slope = self.loss(at.density, floor)
            if model.hedge:
                value -= model.hedge * np.linalg.slogdet(at.density)[1]
                slope = slope - model.hedge * np.linalg.inv(at.density)
            if pull:
                extra, tilt = pull(at.density)
                value, slope = value + extra, slope + tilt
            along = slope @ at.factor + (at.factor.conj().T @ slope).conj().T
            gradient = np.append(along.ravel().view(float), 2 * slope.trace().real / shape[0] * x[-1] / norm)
            return value, (gradient - x * (gradient @ x) / norm**2) / norm

        tolerance = (_TOLERANCE + _TOLERANCE_PER_PARAMETER * model.parameters) * precision
        history: list[float] = []

        def watch(intermediate_result: Any) -> None:
            history.append(intermediate_result.fun)
            if len(history) > _WINDOW and history[-1 - _WINDOW] - history[-1] < tolerance:
                raise StopIteration

        root = 0.0 if model.background is None else math.sqrt(max(model.background, _LEAST_BACKGROUND))
        start = np.append(np.ascontiguousarray(model.factor, dtype=complex).ravel().view(float), root)
        options = {"maxiter": _MAX_STEPS, "ftol": 0, "gtol": 1e-7}
        found = scipy.optimize.minimize(
            objective,
            start * scale / np.linalg.norm(start),
            jac=True,
            method="L-BFGS-B",
            callback=watch,
            options=options,
        )
        best = unpack(found.x)
        loss = self.loss(best.density, floor)[0] if model.hedge or pull else float(found.fun)
        return replace(best, loss=loss, converged=len(history) < _MAX_STEPS and math.isfinite(loss))
