"""Holding a fitted state against unbiased estimates from the same data, which need no model."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy.special

from ...phase_space import displacement
from .flat_transforms import Space
from .likelihood import Likelihood
from .linear_estimates import CALIBRATED_VARIANCE, Linear, LinearEstimates
from .terms import BellCounts, Counts

_LEVEL = 5e-4  # the chance of a false alarm in each check
_SIGMAS = 4
_RARE_COUNTS = 8  # where outcomes are nearly certain, a few counts would be many standard errors
_SIMULATIONS = ((64, 30), (1024, 10))  # up to each dimension


def differs(linear: Linear, value: float, allowance: float) -> bool:
    return abs(linear.value - value) > _SIGMAS * linear.error + linear.unmeasured + allowance


def _residuals(term: Counts, space: Space, state: np.ndarray) -> np.ndarray:
    return np.abs(term.residuals(space, state)[0]).ravel()


def _name(space: Space, flat: int) -> tuple[str, np.ndarray]:
    q, p = space.levels[list(divmod(flat, space.size))]
    name = f"y(q, p) at q = {q.tolist()}, p = {p.tolist()}, for d = {space.d},"
    if space.d == 2:
        name = f"⟨{''.join('IXZY'[k] for k in (q + 2 * p)[::-1])}⟩"
    return name, displacement(space.d, q, p)


def _amplitudes(
    likelihood: Likelihood, density: np.ndarray, linear: LinearEstimates, allowance: float
) -> Iterator[str]:
    """Amplitudes that the fit misses. Their scatter is simulated, since a user's bases may cover points in any way."""
    count, rng = next(count for size, count in _SIMULATIONS if len(density) <= size), np.random.default_rng(1)
    limit = -scipy.special.stdtrit(count, _LEVEL / 2 / density.size / len(likelihood.terms))
    for term, state in zip(likelihood.terms, likelihood.states(density), strict=True):
        if isinstance(term, Counts) and term.is_linear:
            space = term.space or likelihood.space
            variance = (
                sum(_residuals(term.simulated(state, rng), space, state) ** 2 for _ in range(count)) / count
            )
            excess = _residuals(term, space, state) / (
                limit * np.sqrt(variance) + _RARE_COUNTS + math.log(density.size)
            )
            if excess.max() > 1:
                name, operator = _name(space, int(excess.argmax()))
                parts = [
                    linear.mean(operator * turn / 2 + (operator * turn).conj().T / 2) for turn in (1, -1j)
                ]
                found, fitted = complex(parts[0].value, parts[1].value), complex(np.vdot(density, operator))
                if abs(found - fitted) > allowance:
                    error = math.hypot(parts[0].error, parts[1].error)
                    shown = [
                        f"{each.real:.3f}" if space.d == 2 else f"{each:.3f}" for each in (fitted, found)
                    ]
                    yield f"{name} is {shown[0]} in the fit, and {shown[1]} ± {error:.3f} by the single copies alone"


def _purity(
    likelihood: Likelihood, density: np.ndarray, linear: LinearEstimates, allowance: float
) -> Iterator[str]:
    """Purities that the fit σ misses. Near σ, Tr ρ² is 2·Tr(ρσ) − Tr σ², which fitting to the same data only raises."""
    purity, overlap = float(np.vdot(density, density).real), linear.mean(density)
    if purity - overlap.value > _SIGMAS * overlap.error + allowance + _RARE_COUNTS / max(likelihood.shots, 1):
        yield (
            f"the purity is {purity:.3f} in the fit, and about {2 * overlap.value - purity:.3f} ± "
            f"{2 * overlap.error:.3f} by the single copies alone"
        )
    for term, state in zip(likelihood.terms, likelihood.states(density), strict=True):
        if isinstance(term, BellCounts) and term.space and term.space.d == 2:
            # Outcome 0 has the chance Tr ρ²/D.
            scale = len(density) / max(term.shots[0], 1)
            expected = term.expected(state)[0, 0] * term.shots[0]
            error = math.sqrt((expected + 1) * (CALIBRATED_VARIANCE if term.is_calibrated else 1))
            gap = term.counts[0, 0] - expected
            if abs(gap) > _SIGMAS * error + _RARE_COUNTS + 2 * allowance / scale:
                yield (
                    f"the purity is {purity:.3f} in the fit, and {purity + gap * scale:.3f} ± {error * scale:.3f} by the "
                    "pairs alone"
                )


def disagreements(
    likelihood: Likelihood, density: np.ndarray, linear: LinearEstimates, allowance: float
) -> list[str]:
    """Where the fit and the linear estimates disagree. `allowance` is for systematic errors already in the intervals."""
    checks = (check(likelihood, density, linear, allowance) for check in (_purity, _amplitudes))
    return [finding for check in checks for finding in itertools.islice(check, 1)]
