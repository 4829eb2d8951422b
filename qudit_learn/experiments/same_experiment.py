"""Refusing runs that cannot be pooled: different experiments, and outcomes that would count twice."""

import hashlib
import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..records import BellRecord
from ..records.folder import Manifest, RunFolder
from ..records.rounds import Rounds
from ..states.state import State, source_of
from .estimate.protocol import Estimating
from .estimate.same_observables import observable_difference
from .protocol import Protocol, States

_MAX_COMPARED_SIZE = 2**20
_KINDS = {True: "is simulated", False: "is from a real device", None: "is not known to be real or simulated"}
_TASK_NAMES = {"learn": "learn with pairs", "learn_single_copy": "learn with single copies"}


@dataclass(frozen=True, eq=False)
class StoredRun:
    """`manifest` is as it was stored, and `protocol` is the one that analyses it."""

    folder: RunFolder
    manifest: Manifest
    protocol: Protocol
    states: States
    rounds: Rounds

    @property
    def name(self) -> str:
        return str(self.folder.path)

    @cached_property
    def job_ids(self) -> set[str]:
        return {name for measured in self.rounds for name in measured.info.get("job_ids", ())}

    @cached_property
    def first_outcomes(self) -> tuple[bytes, bool]:
        """A digest, and whether they vary. Those that do not, as of an eigenstate, repeat in any run."""
        digest, varied = hashlib.sha256(), False
        for _, record in sorted(self.rounds[0].records.items()):
            pairs = isinstance(record, BellRecord)
            rows = np.hstack([record.a, record.b]) if pairs else record.outcomes
            digest.update(rows.tobytes())
            changes = np.diff(rows, axis=0).any(axis=1)
            varied |= bool((changes if pairs else changes & (np.diff(record.settings) == 0)).any())
        return digest.digest(), varied

    def state_file(self, role: str) -> bytes:
        with self.folder.reading(self.manifest.states[role]["file"]) as path:
            return path.read_bytes()


def _same_content(first: State, second: State) -> bool | None:
    """None if they are defined differently and are too wide to compare."""
    if source_of(first).fingerprint() == source_of(second).fingerprint():
        return True
    if first.d**first.n <= _MAX_COMPARED_SIZE:
        with suppress(InputError):
            a, b = source_of(first).factor(), source_of(second).factor()
            aa, bb, ab = (np.linalg.norm(x.conj().T @ y) ** 2 for x, y in ((a, a), (b, b), (a, b)))
            return bool(aa + bb - 2 * ab < 1e-11)
    return None


def _state_difference(first: StoredRun, second: StoredRun) -> str | None:
    """A hypothesis only helps with the signs, so it may differ."""
    mine, theirs = (set(run.states) - {"hypothesis"} for run in (first, second))
    if mine != theirs:
        return "the partner (only one has one)" if "partner" in mine ^ theirs else "the number of states"
    for role in sorted(mine):
        if first.state_file(role) == second.state_file(role):
            continue
        what = f"state {role[5:]}" if role[5:].isdigit() else f"the {role}"
        if (same := _same_content(first.states[role], second.states[role])) is None:
            return f"how {what} is defined (it is too wide to compare by content)"
        if not same:
            return what
    return None


def _difference(first: StoredRun, second: StoredRun) -> str | None:
    if first.manifest.task != second.manifest.task:
        tasks = (_TASK_NAMES.get(run.manifest.task, run.manifest.task) for run in (first, second))
        return f"the task ({' and '.join(tasks)})"
    mine, theirs = first.manifest.settings, second.manifest.settings
    for name in ("d", "n", "magic"):
        if mine.get(name) != theirs.get(name):
            return f"{name} ({mine.get(name)} and {theirs.get(name)})"
    factors = [
        ", ".join(f"{each:g}" for each in own.get("noise_factors", ())) or "none" for own in (mine, theirs)
    ]
    if factors[0] != factors[1]:
        return f"the noise factors to extrapolate from ({factors[0]}, against {factors[1]})"
    if found := _state_difference(first, second):
        return found
    if getattr(first.protocol, "points", None) != getattr(second.protocol, "points", None):
        return "the points, or their order (points= analyses both at the same ones)"
    if isinstance(first.protocol, Estimating) and isinstance(second.protocol, Estimating):
        return observable_difference(first.protocol, second.protocol)
    return None


def _repetition(first: StoredRun, second: StoredRun) -> str | None:
    if first.folder.path.samefile(second.folder.path):
        return "are the same folder"
    same_seed, origin = first.manifest.seed == second.manifest.seed, first.manifest.origin
    (mine, varied), (theirs, _) = first.first_outcomes, second.first_outcomes
    if mine == theirs and (varied or same_seed):
        return "hold the very same outcomes, as a copy of a folder or a repeated seed does"
    if shared := first.job_ids & second.job_ids:
        return f"share the job {min(shared)}"
    if same_seed and origin.simulated and origin.name == second.manifest.origin.name:
        return f"were simulated from the same seed, {first.manifest.seed}, and so share their random numbers"
    return None


def check_poolable(runs: Sequence[StoredRun]) -> None:
    first = runs[0]
    for run in runs[1:]:
        if found := _difference(first, run):
            raise InputError(
                f"{first.name} and {run.name} are different experiments: they differ in {found}. "
                "Analyse them one by one."
            )
        if (mine := first.manifest.origin.simulated) != (theirs := run.manifest.origin.simulated):
            raise InputError(
                f"{first.name} {_KINDS[mine]}, but {run.name} {_KINDS[theirs]}. A result cannot be both, so "
                "analyse them one by one."
            )
    for one, other in itertools.combinations(runs, 2):
        if found := _repetition(one, other):
            raise InputError(
                f"{one.name} and {other.name} {found}. Shots that count twice would make the errors too small. "
                "Give each run once, and give each simulation its own seed."
            )
