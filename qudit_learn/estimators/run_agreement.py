"""Whether runs of one experiment agree, within the shot noise of their data and of their references."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..phase_space.points import Points
from ..records import BellRecord
from ..records.rounds import Rounds
from .consistency import calibrated_means, hypothesis_gains, sigma_limit, without_gains
from .estimate import Means
from .record_means import point_name


@dataclass(frozen=True, eq=False)
class Comparison:
    """The same quantities in two runs, which are given by their positions. `name` says what an entry is."""

    runs: tuple[int, int]
    first: Means
    second: Means
    name: Callable[[int], str]


def disagreement(comparisons: Sequence[Comparison], names: Sequence[str]) -> tuple[str, ...]:
    """A sentence on the clearest gap, if it is past what chance allows by Hoeffding's inequality."""
    found, tests = [], 0
    for each in comparisons:
        gaps = np.abs(each.first.values - each.second.values)
        sigma = np.hypot(each.first.sigma, each.second.sigma)
        scores = gaps / np.maximum(sigma, 1e-12)
        tests += int(np.isfinite(sigma).sum())
        worst = int(scores.argmax())
        found.append((scores[worst], gaps[worst], each, worst))
    if not (failed := [each for each in found if each[0] > sigma_limit(tests)]):
        return ()
    score, gap, clearest, entry = max(failed, key=lambda each: each[0])
    others = len({each[2].runs for each in failed}) - 1
    first, second = (names[index] for index in clearest.runs)
    return (
        f"The runs {first} and {second} disagree, by {gap:.3g} in {clearest.name(entry)} ({score:.0f}σ). "
        + f"So do {others} other pair(s) of runs. " * bool(others)
        + "Most likely they prepared different states, or noise went uncorrected in one. The pooled result is an "
        "average that may describe neither, so analyse them one by one.",
    )


def between_pairs(means: Sequence[Means], name: Callable[[int], str]) -> list[Comparison]:
    return [
        Comparison((i, j), means[i], means[j], name) for i, j in itertools.combinations(range(len(means)), 2)
    ]


def _together(parts: Sequence[Means]) -> Means:
    weights = np.array([each.sigma**-2.0 for each in parts])
    total = weights.sum(axis=0)
    known = np.where(total > 0, total, 1)
    values = (weights * [each.values for each in parts]).sum(axis=0) / known
    return Means(values, np.where(total > 0, known**-0.5, np.inf))


def _seen(rounds: Rounds, chosen: Points | None) -> dict[tuple[int, int, str], Means]:
    """What a run found of y and of y², by the d and n of the qudits that it measured."""
    parts = defaultdict(list)
    for measured in rounds:
        d, n, means = measured.data.d, measured.data.n, calibrated_means(measured, chosen)
        if measured.hypothesis is not None:
            gains = hypothesis_gains(measured, Points.everywhere(d, n) if chosen is None else chosen)
            means = without_gains(means, gains)
        squares = isinstance(measured.data, BellRecord) and measured.hypothesis is None
        parts[d, n, "y²" if squares else "y"].append(means)
    return {key: _together(each) for key, each in parts.items()}


def between_rounds(runs: Sequence[Rounds], chosen: Points | None) -> list[Comparison]:
    """Each point's calibrated square, and its calibrated mean, wherever two runs both measured it."""
    seen = [_seen(rounds, chosen) for rounds in runs]

    def namer(d: int, n: int, symbol: str) -> Callable[[int], str]:
        return lambda flat: f"{symbol} at {point_name(flat, d, n, chosen)}"

    return [
        Comparison((i, j), seen[i][key], seen[j][key], namer(*key))
        for i, j in itertools.combinations(range(len(runs)), 2)
        for key in sorted(seen[i].keys() & seen[j].keys())
    ]
