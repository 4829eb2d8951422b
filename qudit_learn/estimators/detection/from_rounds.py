"""From the rounds of `detect` to the strongest point, and the chance that no signal would give one as strong."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...phase_space.bases import rotated, unrotated
from ...phase_space.points import Points
from ...records import BellRecord
from ...records.basis_record import BasisRecord
from ...records.rounds import Round, Rounds
from .fourier_search import Samples, count_components, log_p_value, strongest, strongest_among

_LEAST_LOG_P = -690  # near the smallest float

Rows = tuple[np.ndarray, np.ndarray]  # each shot's setting, and its outcome


class StrongestSignal(NamedTuple):
    """Each field is the one of the same name in the result `Detection`."""

    p_value: float
    point: Any
    strength: float


def _pair_rows(record: BellRecord) -> Rows:
    return np.zeros(record.shots, dtype=np.int64), np.hstack([record.a, record.b])


def _basis_rows(records: Sequence[BasisRecord], bases: np.ndarray) -> Rows:
    position = {basis.tobytes(): index for index, basis in enumerate(bases)}
    settings = np.concatenate(
        [
            np.repeat([position.get(basis.tobytes(), -1) for basis in each.bases], each.counts)
            for each in records
        ]
    )
    return settings[settings >= 0], np.concatenate([each.outcomes for each in records])[settings >= 0]


def _paired(d: int, count: int, rows: dict[str, Rows]) -> Samples:
    """Pair each shot of the data with one of the mixed state, if measured. A random surplus of either is left out."""
    totals = {role: np.bincount(settings, minlength=count) for role, (settings, _) in rows.items()}
    counts, rng, kept = np.min(list(totals.values()), axis=0), np.random.default_rng(0), {}
    for role, (settings, outcomes) in rows.items():
        order = rng.permutation(len(settings)) if "mixed" in rows else np.arange(len(settings))
        order = order[np.argsort(settings[order], kind="stable")]
        rank = np.arange(len(order)) - np.repeat(np.cumsum(totals[role]) - totals[role], totals[role])
        kept[role] = outcomes[order[rank < counts[settings[order]]]]
    return Samples(d, counts, kept["data"], kept.get("mixed"))


def _basis_samples(rounds: Rounds) -> Samples:
    """Every shot of these rounds that is in one of the last round's bases."""
    last = rounds[-1]
    rows = {
        role: _basis_rows([each.records[role] for each in rounds], last.data.bases) for role in last.records
    }
    return _paired(last.data.d, len(last.data.bases), rows)


def _peaks(
    samples: Samples, record: BasisRecord, chosen: Points | None
) -> tuple[np.ndarray, np.ndarray, int]:
    """Each basis's strongest frequency and its height, and the number of frequencies searched in all."""
    d = record.d
    if chosen is None:
        return *strongest(samples), len(record.bases) * count_components(d, record.n)
    images = (rotated(basis, chosen.q, chosen.p, d) for basis in record.bases)
    candidates = [p[~(q % d).any(axis=1)] % d for q, p in images]
    found = [strongest_among(samples.setting(k), each) for k, each in enumerate(candidates)]
    frequencies, heights = map(np.array, zip(*found, strict=True))
    return frequencies, heights, sum(map(len, candidates))


def basis_peaks(rounds: Rounds, chosen: Points | None) -> tuple[np.ndarray, np.ndarray]:
    """For each basis of the last round, the strongest frequency in all rounds together, and its height."""
    return _peaks(_basis_samples(rounds), rounds[-1].data, chosen)[:2]


def strongest_signal(measured: Round[Any], chosen: Points | None) -> StrongestSignal:
    """Search one round of pairs or of single copies. The p-value is multiplied by the number of points searched."""
    d, n = measured.data.d, measured.data.n
    if isinstance(measured.data, BellRecord):
        samples = _paired(d, 1, {role: _pair_rows(record) for role, record in measured.records.items()})
        if chosen is None:
            frequency, tests = strongest(samples)[0][0], count_components(d, 2 * n)
        else:
            frequency, tests = strongest_among(samples, np.hstack([chosen.p, -chosen.q]))[0], len(chosen)
        point = Points(d, -frequency[None, n:], frequency[None, :n])
    else:
        samples = _basis_samples([measured])
        if (
            "frequency" in measured.info
        ):  # chosen before these shots were taken, so there is no search to pay for
            best, frequency, tests = 0, np.array(measured.info["frequency"]), 1
        else:
            frequencies, heights, tests = _peaks(samples, measured.data, chosen)
            best = int(heights.argmax())
            frequency = frequencies[best]
        samples, point = (
            samples.setting(best),
            Points(d, *unrotated(measured.data.bases[best], frequency[None], d)),
        )
    log_p = min(0.0, log_p_value(samples, frequency) + math.log(tests))
    twins = [Points(d, each.q % d, each.p % d).to_list()[0] for each in (point, -point)]
    if chosen is not None:
        twins = chosen[chosen.matches(point) | chosen.matches(-point)].to_list()[:1]
    strength = float(abs(samples.sums(frequency[None])[0]) / max(len(samples.outcomes), 1))
    return StrongestSignal(math.exp(max(log_p, _LEAST_LOG_P)), min(twins), strength)
