"""Whether a clearly different state would explain the data as well."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from .likelihood import FLOORS, Likelihood, Model
from .terms import BasisCounts, BellCounts, HypothesisMeans
from .user_counts import EffectCounts, UnitaryCounts

_SAME_LOSS = 4.0
_CLEARLY_DIFFERENT = 0.1  # as a share of Tr ρ², in the squared Frobenius distance
_MAX_EXACT_WORK = 2**24
_RANDOM_STARTS = 3


def _information(likelihood: Likelihood) -> np.ndarray:
    """Roughly how many shots tell the sign at each point."""
    size = likelihood.space.size
    shots = np.zeros((size, size))
    for term in likelihood.terms:
        if isinstance(term, BasisCounts | HypothesisMeans) and term.space is likelihood.space:
            shots += term.sums()[1]
        elif isinstance(term, UnitaryCounts):
            # So many bases, or a detector's settings, are taken to cover all points alike.
            if isinstance(term, EffectCounts) or term.outcomes.size * size > _MAX_EXACT_WORK:
                shots += term.shots.sum() / size
                continue
            for outcome, count in zip(term.outcomes.T, np.repeat(term.shots, size), strict=True):
                shots += (
                    count / size * np.abs(likelihood.space.amplitudes(np.outer(outcome, outcome.conj()))) ** 2
                )
    return shots


def measured_span(likelihood: Likelihood) -> int:
    """How many of ρ's D² real parameters the single copies measure."""
    for term in likelihood.terms:
        if isinstance(term, UnitaryCounts):
            return term.span()
    return int(np.count_nonzero(_information(likelihood)))


def _images(likelihood: Likelihood, density: np.ndarray) -> Iterator[np.ndarray]:
    """States that can have the same squares: reflected ones, and for even d those moved by half a period."""
    space, shots = likelihood.space, _information(likelihood)
    amplitudes, opposite = space.amplitudes(density), -space.levels % space.d @ space.d ** np.arange(space.n)
    for image in (density, density.T, density[np.ix_(opposite, opposite)]):
        yield image
        if space.d % 2 == 0:
            signs = scipy.linalg.hadamard(2**space.n)[space.levels % 2 @ 2 ** np.arange(space.n)].astype(
                float
            )
            moved = space.amplitudes(image)
            overlaps = (amplitudes.conj() * moved).real
            distance, cost = (
                (weights * (np.abs(amplitudes) ** 2 + np.abs(moved) ** 2)).sum()
                - 2 * signs.T @ (weights * overlaps) @ signs
                for weights in (1, shots)
            )
            far = distance > _CLEARLY_DIFFERENT * (np.abs(amplitudes) ** 2).sum()
            row, column = np.unravel_index(np.where(far, cost, np.inf).argmin(), cost.shape)
            yield space.operator((moved * np.outer(signs[:, row], signs[:, column])).conj()) / space.size


def why_unidentified(likelihood: Likelihood, model: Model) -> str | None:
    size, span, density = likelihood.space.size, measured_span(likelihood), model.density
    has_pairs = any(isinstance(term, BellCounts) for term in likelihood.terms)
    if not any(term.is_linear for term in likelihood.terms):
        return (
            "Bell outcomes alone give each amplitude only up to its sign, and several states can share them"
        )
    if span == size**2 and not has_pairs:
        return None
    if not has_pairs and span < min(
        size**2, 4 * model.rank * (size - model.rank) + 1 if 2 * model.rank < size else size**2
    ):
        return f"its settings measure {span - 1:,} parameters, too few for a state of rank {model.rank}"
    rivals = list(_images(likelihood, density))
    rng = np.random.default_rng(0)
    for _ in range(0 if has_pairs else _RANDOM_STARTS):
        factor = rng.standard_normal((size, 2 * model.rank)).view(complex)
        rivals.append(
            likelihood.descend(Model(factor / np.linalg.norm(factor), model.background), FLOORS).density
        )
    for rival in rivals:
        far = np.linalg.norm(rival - density) ** 2 > _CLEARLY_DIFFERENT * np.linalg.norm(density) ** 2
        if far and likelihood.loss(rival)[0] < model.loss + _SAME_LOSS:
            return "a clearly different state explains them as well"
    return None
