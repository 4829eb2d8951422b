"""The signs that the rounds after Algorithm 1 settle, in one run or in several. See docs/methods/amplitudes.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from ...phase_space.points import Points
from ...records.bell_record import BellRecord, outcome_bias
from ...records.rounds import Round, Rounds
from ..consistency import hypothesis_gains
from ..mitigation.calibration import measured_damping, references_of
from ..record_means import points_at
from ..single_copy import basis_means
from ..squares import bell_means
from .magnitudes import Magnitudes
from .sign_votes import Evidence, combined_evidence, sign_votes, vote_history


def round_delta(delta: float, index: int) -> float:
    """The share of δ for sign round 1, 2, …. The shares add up to less than δ/2."""
    return delta / 2 / (index * (index + 1))


def without_origin(
    where: np.ndarray, measured: Round[Any], chosen: Points | None
) -> tuple[np.ndarray, Points]:
    """These positions in the flattened means, and their points, less the origin, whose sign is known."""
    points = points_at(where, measured.data.d, measured.data.n, chosen)
    return where[~points.at_origin], points[~points.at_origin]


@dataclass(frozen=True, eq=False)
class Signs:
    """What is known about the signs of the points that Algorithm 1 kept, largest first.

    Attributes:
        where: Their positions in the flattened result.
        margins: Lower bounds on the part of ±y along û, or 0 on a noisy backend.
        history: After each sign round, +1 or −1 where the sign of û is settled and 0 elsewhere.
        asked: Which points a single-copy round has covered.
    """

    where: np.ndarray
    points: Points
    roots: np.ndarray
    radii: np.ndarray
    margins: np.ndarray
    history: list[np.ndarray]
    asked: np.ndarray

    @classmethod
    def of(
        cls, found: Magnitudes, chosen: Points | None, rounds: Rounds, *, delta: float, noiseless: bool
    ) -> "Signs":
        where = np.flatnonzero(found.roots.values)
        where = where[np.argsort(-np.abs(found.roots.values.flat[where]), kind="stable")]
        where, points = without_origin(where, rounds[0], chosen)
        roots, radii = found.roots.values.flat[where], found.roots.error_bound.flat[where]
        margins = np.zeros(len(where))
        if noiseless:
            margins = np.sqrt(np.abs(roots) ** 2 - found.squares.error_bound.flat[where])
        votes, asked = [], np.zeros(len(where), dtype=bool)
        for index, measured in enumerate(rounds[1:] if len(where) else [], 1):
            share = round_delta(delta, index) / len(measured.records)
            evidence = sign_evidence(measured, points, share)
            votes.append(sign_votes(roots, margins, evidence, share))
            asked = asked | ((evidence.shots > 0) & (not isinstance(measured.data, BellRecord)))
        return cls(
            where=where,
            points=points,
            roots=roots,
            radii=radii,
            margins=margins,
            history=vote_history(votes, len(where)),
            asked=asked,
        )

    @property
    def votes(self) -> np.ndarray:
        return self.history[-1]


def sign_evidence(measured: Round[Any], points: Points, delta: float) -> Evidence:
    """What one round, of single copies or of ρ ⊗ hypothesis*, says about y at these points."""
    damping = measured_damping(measured, points, delta)
    if not isinstance(measured.data, BellRecord):
        return Evidence(*basis_means(measured.data, points), np.ones(len(points)), damping)
    shots = np.full(len(points), measured.data.shots)
    gains = hypothesis_gains(measured, points)
    return Evidence(bell_means(measured.data, points), shots, gains, damping, outcome_bias(measured.data))


def pooled_votes(
    runs: Sequence[Rounds], points: Points, roots: np.ndarray, margins: np.ndarray, delta: float
) -> np.ndarray:
    """+1, −1 or 0 for each root. The k-th sign rounds of all runs vote as one, as their shots were fixed beforehand."""
    votes = []
    for index, padded in enumerate(zip_longest(*(rounds[1:] for rounds in runs)) if len(roots) else [], 1):
        stage = [measured for measured in padded if measured is not None]
        references = sum(len(references_of(measured)) for measured in stage)
        share = round_delta(delta, index) / (2 if references else 1)
        parts = [sign_evidence(measured, points, share / max(references, 1)) for measured in stage]
        votes.append(sign_votes(roots, margins, combined_evidence(parts), share))
    return vote_history(votes, len(roots))[-1]
