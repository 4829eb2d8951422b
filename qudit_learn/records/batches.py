"""When each shot ran, and which shots shared a twirling frame.

A record's `batches` has a number for each shot. The shots of a batch ran together, under one frame, and a later batch
has a higher number. It is None where all shots are independent and alike, as in our own simulators.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .basis_record import BasisRecord
from .bell_record import BellRecord
from .rounds import Round

Record = TypeVar("Record", BellRecord, BasisRecord)

MAX_FRAMES, SHOTS_PER_FRAME = 32, 64


def frames_for(shots: int) -> int:
    """The random frames of one setting in a job. Left to itself, IBM's client gives each at least 64 shots."""
    return min(MAX_FRAMES, math.ceil(shots / SHOTS_PER_FRAME))


def with_job_batches(measured: Round[Any]) -> Round[Any]:
    """A round that came from jobs lists each setting's shots in their order in time, one frame after another.

    Where shots were discarded, a batch's ends can be a few shots away from its frame's.
    """
    if "job_ids" not in measured.info:
        return measured

    def numbered(role: str, record: Any) -> Any:
        if isinstance(record, BasisRecord):  # its tiles' shots lie side by side
            runs, tiles = record.counts, len(measured.info["tiles"][0])
        else:
            kept = measured.info.get("kept_per_setting") or measured.info.get("kept_per_tile") or {}
            runs, tiles = np.ravel(kept.get(role, record.shots)), 1
        if record.batches is not None or not record.shots or runs.sum() != record.shots:
            return record
        frames = frames_for(math.ceil((record.shots + record.discarded) / (tiles * len(runs))))
        place = np.arange(record.shots) - np.repeat(np.cumsum(runs) - runs, runs)
        return replace(record, batches=place * frames // np.repeat(runs, runs))

    return replace(measured, records={role: numbered(role, each) for role, each in measured.records.items()})


def some_shots(record: Record, chosen: np.ndarray) -> Record:
    """The shots where the mask `chosen` is true, with their share of the discarded ones."""
    batches = None if record.batches is None else record.batches[chosen]
    discarded = round(record.discarded * np.count_nonzero(chosen) / max(record.shots, 1))
    if isinstance(record, BellRecord):
        return replace(record, a=record.a[chosen], b=record.b[chosen], discarded=discarded, batches=batches)
    counts = np.bincount(record.settings[chosen], minlength=len(record.counts))
    return replace(
        record, counts=counts, outcomes=record.outcomes[chosen], discarded=discarded, batches=batches
    )


def _is_early(record: BellRecord | BasisRecord) -> np.ndarray:
    """For each shot, whether its batch is in the first half of its setting's batches."""
    assert record.batches is not None
    settings = record.settings if isinstance(record, BasisRecord) else np.zeros(record.shots, dtype=np.int64)
    span = int(record.batches.max(initial=0)) + 1
    keys, place = np.unique(settings * span + record.batches, return_inverse=True)
    _, first, own, count = np.unique(keys // span, return_index=True, return_inverse=True, return_counts=True)
    return (2 * (np.arange(len(keys)) - first[own]) < count[own])[place]


def halves(measured: Round[Any]) -> tuple[Round[Any], Round[Any]] | None:
    """The early shots and the late ones, each with its own references. None if the round has no order in time."""
    if any(record.batches is None for record in measured.records.values()):
        return None
    early = {role: _is_early(record) for role, record in measured.records.items()}
    if any(mask.all() for mask in early.values()):
        return None
    # The tallies by tile and by setting are those of the whole round.
    info = {name: value for name, value in measured.info.items() if not name.startswith("kept_per_")}
    first, second = (
        Round({role: some_shots(each, early[role] == half) for role, each in measured.records.items()}, info)
        for half in (True, False)
    )
    return first, second


def joined_batches(records: Sequence[BellRecord | BasisRecord]) -> np.ndarray | None:
    """For the shots of these records, one after another. Where a record has no batches, each shot is its own."""
    if all(record.batches is None for record in records):
        return None
    own = [np.arange(each.shots) if each.batches is None else each.batches for each in records]
    starts = np.cumsum([0, *(each.max(initial=-1) + 1 for each in own[:-1])])
    return np.concatenate([each + start for each, start in zip(own, starts, strict=True)])


def pooled(records: Sequence[Any], *, alternating: bool = False) -> BellRecord | BasisRecord:
    """The shots of records with the same settings, as one. Records `alternating` in time share their batches."""
    first, discarded = records[0], sum(record.discarded for record in records)
    if len(records) == 1:
        return first
    batches = joined_batches(records)
    if alternating and all(each.batches is not None for each in records):
        batches = np.concatenate([each.batches for each in records])
    if isinstance(first, BellRecord):
        a, b = np.concatenate([each.a for each in records]), np.concatenate([each.b for each in records])
        failure = max(each.failure_probability for each in records)
        return BellRecord(first.d, a, b, discarded, failure, batches=batches)
    order = np.argsort(np.concatenate([each.settings for each in records]), kind="stable")
    outcomes = np.concatenate([each.outcomes for each in records])[order]
    counts, batches = (
        np.sum([each.counts for each in records], 0),
        None if batches is None else batches[order],
    )
    return BasisRecord(first.d, first.bases, counts, outcomes, discarded, batches=batches)
