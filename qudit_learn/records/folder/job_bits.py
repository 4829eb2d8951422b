"""The undecoded bits of finished jobs, and the round that they add up to."""

import io
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..batches import pooled, with_job_batches
from ..recipe import split_tiles
from ..rounds import Round
from .ledger import Attempt, Edition, JobPlan, Ledger
from .run_folder import RunFolder


def store_bits(folder: RunFolder, attempt: Attempt, arrays: Sequence[np.ndarray]) -> None:
    """One array for each pub, stored with the axes (setting, shot, clbit)."""
    buffer = io.BytesIO()
    stamp = np.array(folder.stamp(name := _bits_name(attempt)) or "")
    np.savez_compressed(buffer, *arrays, stamp=stamp)
    folder.write_bytes(name, buffer.getvalue())


def _bits_name(attempt: Attempt) -> str:
    return f"jobs/{attempt.tag}.npz"


def _read_bits(folder: RunFolder, attempt: Attempt) -> list[np.ndarray]:
    """For each setting."""
    with folder.reading(name := _bits_name(attempt)) as path, np.load(path) as archive:
        stamp = str(archive.get("stamp", ""))
        settings = [bits for k in range(len(set(archive.files) - {"stamp"})) for bits in archive[f"arr_{k}"]]
    folder.check_stamp(name, stamp or None)
    return settings


def assemble_round(folder: RunFolder, ledger: Ledger) -> Round[Any]:
    """Each edition is decoded by its own recipe. Pooling them is like pooling tiles."""
    jobs = ledger.current
    # Compilations that came out alike, as a pilot's and the rest's mostly do, are one.
    alike = [
        next(first for first, other in enumerate(ledger.editions) if _measures_alike(other, edition))
        for edition in ledger.editions
    ]
    parts = [
        _decode(folder, ledger.editions[number], [job for job in jobs if alike[job.edition] == number])
        for number in sorted({alike[job.edition] for job in jobs})
    ]
    info = parts[0].info | {"job_ids": [job.attempts[-1].id for job in jobs]}
    for part in parts[1:]:
        info |= {"moved": part.info["moved"]} if "moved" in part.info else {}
        info["tiles"] = [old + new for old, new in zip(info["tiles"], part.info["tiles"], strict=True)]
        for name in ("kept_per_tile", "kept_per_setting"):
            for role, counts in part.info.get(name, {}).items():
                info[name][role] += counts
    records = {role: pooled([part.records[role] for part in parts]) for role in parts[0].records}
    return with_job_batches(Round(records, info))


def _measures_alike(first: Edition, second: Edition) -> bool:
    but_figures: Any = {
        "recipe": {"info": {"expected_damping", "survival", "mismatch", "estimated_qpu_seconds", "lattice"}}
    }
    return first.model_dump(exclude=but_figures) == second.model_dump(exclude=but_figures)


def _decode(folder: RunFolder, edition: Edition, jobs: list[JobPlan]) -> Round[Any]:
    pieces: dict[tuple[int, str, int], list[np.ndarray]] = defaultdict(list)
    for job in jobs:
        settings = _read_bits(folder, job.attempts[-1])
        with folder.reading(_bits_name(job.attempts[-1])):
            places = [(pub.task, pub.role, k) for pub in job.pubs for k in range(pub.start, pub.stop)]
            for place, bits in zip(places, settings, strict=True):
                pieces[place].append(bits)
    no_shots = settings[0][:0]  # for a setting that another edition measured
    roles = dict.fromkeys(pub.role for pub in jobs[0].pubs)
    tasks = [
        {
            role: [
                split_tiles(np.concatenate([no_shots, *pieces[task, role, k]]), edition.tiles)
                for k in range(len(values))
            ]
            for role in roles
        }
        for task, values in enumerate(edition.values)
    ]
    recipe = edition.recipe.with_info(
        dynamical_decoupling=edition.dynamical_decoupling, twirling=edition.twirling
    )
    return recipe.assemble(tasks)
