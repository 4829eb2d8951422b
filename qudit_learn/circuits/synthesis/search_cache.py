"""What searches gave, in memory and on disk. Nothing here raises, and no circuit from here is trusted."""

import hashlib
import json
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from qudit_learn.circuits.synthesis.fitting import Target
from qudit_learn.circuits.synthesis.line_circuit import LineCircuit

VERSION = 2  # raise it when the search or its starts improve, or users keep their longer circuits
MOST_ENTRIES = 2000
MOST_BYTES = 20_000  # of one entry

Outcome = LineCircuit | int  # a circuit, or a count below which none was found
_memory: dict[str, Outcome] = {}


def folder() -> Path:
    if chosen := os.environ.get("QUDIT_LEARN_CACHE"):
        return Path(chosen).expanduser()
    if sys.platform == "darwin":
        return Path.home() / "Library/Caches/qudit-learn"
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or Path.home() / ".cache") / "qudit-learn"


def key_of(target: Target) -> str:
    """The same for gates that differ by a phase or by rounding."""
    entries = target.columns.ravel()
    pivot = entries[np.argmax(abs(entries) > 0.2)]
    digits = np.rint((entries * abs(pivot) / pivot).view(float) * 1e10).astype(int).tolist()
    return hashlib.sha256(json.dumps([VERSION, target.inputs, digits]).encode()).hexdigest()[:32]


def load(key: str, width: int) -> Outcome | None:
    if key in _memory:
        return _memory[key]
    # RuntimeError stands for a user with no home, and for text that is nested too deeply.
    with suppress(OSError, RuntimeError, ValueError, TypeError, LookupError, OverflowError):
        with (folder() / f"gate-{key}.json").open("rb") as file:
            entry = json.loads(file.read(MOST_BYTES))
        if "cz" in entry:
            return LineCircuit.from_json(width, entry)
        if entry["check"] == _check(key, entry["none_below"]):
            return int(entry["none_below"])
    return None


def _check(key: str, count: int) -> str:
    """A failure cannot be tested as a circuit can, so it carries a sum."""
    return hashlib.sha256(f"{key} {count!r}".encode()).hexdigest()[:16]


def _entry(key: str, outcome: Outcome) -> dict:
    if isinstance(outcome, LineCircuit):
        return outcome.to_json()
    return {"none_below": outcome, "check": _check(key, outcome)}


def keep(key: str, outcome: Outcome) -> None:
    _memory[key] = outcome
    if len(_memory) > MOST_ENTRIES:
        _memory.pop(next(iter(_memory)), None)


def save(key: str, outcome: Outcome) -> None:
    keep(key, outcome)
    with suppress(OSError, RuntimeError, ValueError):
        place = folder()
        place.mkdir(parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(prefix=f"gate-{key}.json.", dir=place)
        try:
            with os.fdopen(handle, "w") as file:
                json.dump(_entry(key, outcome), file)
            os.replace(name, place / f"gate-{key}.json")
        finally:
            Path(name).unlink(missing_ok=True)
        _trim(place)


def _trim(place: Path) -> None:
    """Drop the oldest entries. The folder may hold other files, which are left alone."""
    entries = list(place.glob(f"gate-{'[0-9a-f]' * 32}.json*"))
    if len(entries) > MOST_ENTRIES:
        entries.sort(key=lambda path: path.stat().st_mtime)
        for path in entries[: len(entries) - MOST_ENTRIES * 9 // 10]:
            path.unlink(missing_ok=True)


def forget() -> None:
    _memory.clear()
