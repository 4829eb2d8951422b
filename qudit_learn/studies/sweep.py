"""Grids of runs, on any `concurrent.futures.Executor`."""

import hashlib
import itertools
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from .._display import Displayed, Summary
from .._feedback import progress
from .._limits import MAX_CELLS, as_list, check_choice, check_integer, check_shots
from .._switches import checks_switches
from ..backends.profile import BackendOptions, make_profile, read_profile
from ..backends.resolve import resolve_backend, resolve_simulator
from ..errors import BackendError, InputError
from ..files.text import PathLike, as_cell, as_path, write_text
from ..records.folder import RunFolder
from ..results.exports import Exportable, csv_text
from ..states.state import State, check_state, stored_form
from .executors import default_executor
from .sweep_cell import run_cell

_MARKER = "sweep.json"
_SHOWN = (
    "state",
    "d",
    "shots",
    "backend",
    "seed",
    "epsilon",
    "worst_error",
    "worst_square_error",
    "within_bounds",
    "rank",
    "infidelity",
    "trace_distance",
)
_MAX_SHOWN = 100


class SweepOptions(BackendOptions, total=False):
    delta: float | None
    signs: bool | None
    rank: int | None
    points: Any
    mitigate: bool | None
    protocol: str
    sign_method: str


_OPTIONS = {
    "learn": ("delta", "signs", "points", "mitigate", "protocol", "sign_method"),
    "reconstruct": ("delta", "rank", "mitigate", "protocol"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed, Exportable):
    """One row for each cell, in the order of the grid. `row["cell"]` names its run folder under `folder/cells`."""

    folder: Path
    rows: tuple[dict[str, Any], ...]

    def to_dict(self) -> dict[str, Any]:
        return {"folder": str(self.folder), "rows": list(self.rows)}

    def to_csv(self, path: PathLike | None = None) -> str:
        header = dict.fromkeys(name for row in self.rows for name in row)
        rows = (row | {"state": as_cell(row["state"])} for row in self.rows)
        return csv_text(header, (map(row.get, header) for row in rows), path)

    def _summary(self) -> Summary:
        shown = [name for name in _SHOWN if name in self.rows[0]]
        rows = [
            [f"{row[name]:.4f}" if isinstance(row[name], float) else str(row[name]) for name in shown]
            for row in self.rows[:_MAX_SHOWN]
        ]
        part = f"These are the first {_MAX_SHOWN}. " if len(self.rows) > _MAX_SHOWN else ""
        remark = f"{part}Every row and column is in {self.folder / 'results.csv'}."
        return Summary([f"{len(self.rows):,} cells, all simulated"], [shown, *rows], [remark])

    def __repr__(self) -> str:
        return f"Sweep({str(self.folder)!r}, cells={len(self.rows)})"


def _states_by_dimension(states: Any, dimensions: list[Any]) -> Iterator[tuple[str, State]]:
    if not isinstance(states, Mapping) or not states:
        raise InputError("states must map names to States, or to functions that take d and return a State.")
    for name, entry in states.items():
        if callable(entry) and dimensions == [None]:
            raise InputError(f"The state {name!r} is a function of d, so give d.")
        for state in map(entry, dimensions) if callable(entry) else [entry]:
            yield str(name), check_state(f"states[{name!r}]", state)


def _local_profile(backend: Any) -> dict[str, Any]:
    if not isinstance(backend, str | os.PathLike):
        raise InputError("A sweep's backends are names or profiles, which any worker can rebuild.")
    profile = (
        read_profile(backend)
        if str(backend).lower().endswith(".toml")
        else make_profile({"backend": backend})
    )
    if resolve_simulator(profile) is None:
        raise InputError(
            f"A sweep runs on 'aer', 'ideal' and fake devices, not on {profile.backend!r}. "
            "A real device needs learn, which keeps to a budget and can be resumed."
        )
    return profile.model_dump(exclude_defaults=True)


@checks_switches
def sweep(
    states: Mapping[str, State | Callable[[int], State]],
    *,
    shots: int | Iterable[int],
    out: PathLike,
    d: int | Iterable[int] | None = None,
    backends: Any = "ideal",
    seeds: int | Iterable[int] = 0,
    executor: Executor | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    task: str = "learn",
    **options: Unpack[SweepOptions],
) -> Sweep:
    """Run `learn` or `reconstruct` on each combination of state, d, shots, backend and seed, against the exact state.

    Each cell is stored as a run folder when it arrives, and is skipped when the sweep is run again, also with a
    larger grid. A cell's result depends on its own settings alone, never on the workers.

    Args:
        states: By name, a `State`, or a function that makes one for each d.
        shots, d, backends, seeds: One value or several. Backends are simulators, by name or profile.
        out: A new folder, or that of an earlier sweep.
        executor: By default, `workers` local processes.
        scheduler: The address of a Dask scheduler, in place of `executor`.
        task: "learn", or "reconstruct", which takes `shots` as its copies.
        options: delta, mitigate, protocol, the backend options, and reconstruct's rank, or learn's
            signs, points and sign_method.

    Raises:
        InputError: an argument is out of range, in the grid or in one of its cells.
        BackendError: a cell failed. All other cells have been stored.

    Examples:
        >>> states = {"random": lambda d: ql.states.random_state(d, seed=1)}
        >>> grid = ql.sweep(states, d=[3, 4], shots=20_000, out="grid", workers=1)
        >>> [(row["d"], row["within_bounds"]) for row in grid.rows]
        [(3, True), (4, True)]
    """
    allowed = (*_OPTIONS[check_choice("task", task, tuple(_OPTIONS))], *BackendOptions.__annotations__)
    if unknown := sorted({name for name, value in options.items() if value is not None} - set(allowed)):
        raise InputError(f"A sweep has no option {unknown[0]!r}. It takes {', '.join(allowed)}.")
    if executor is not None and scheduler is not None:
        raise InputError("Give an executor or a scheduler, not both.")
    workers = None if workers is None else check_integer("workers", workers, 1)
    given = json.loads(
        json.dumps({k: v for k, v in options.items() if v is not None}, default=lambda array: array.tolist())
    )
    named = list(_states_by_dimension(states, as_list("d", d)))
    axes = (
        [check_shots(count) for count in as_list("shots", shots)],
        [_local_profile(backend) for backend in as_list("backends", backends)],
        [check_integer("A seed", seed, 0) for seed in as_list("seeds", seeds)],
    )
    if len(named) * np.prod([float(len(axis)) for axis in axes]) > MAX_CELLS:
        raise InputError(f"The grid is past the limit of {MAX_CELLS:,} cells. Split it.")

    circuits = {profile["backend"]: resolve_backend(profile["backend"]).runs_circuits for profile in axes[1]}
    cells: dict[str, tuple[dict[str, Any], str, bytes]] = {}
    for name, state in named:
        forms = {}
        for runs_circuits in set(circuits.values()):
            source = stored_form(state, runs_circuits=runs_circuits)
            forms[runs_circuits] = *source.serialise(), source.fingerprint()
        for count, profile, seed in itertools.product(*axes):
            suffix, contents, fingerprint = forms[circuits[profile["backend"]]]
            cell = {
                "state": name,
                "d": state.d,
                "n": state.n,
                "shots": count,
                "profile": profile,
                "seed": seed,
                "options": given,
            }
            if task != "learn":  # so that learn's cells keep their keys
                cell["task"] = task
            key = hashlib.sha256(json.dumps([cell, fingerprint], sort_keys=True).encode()).hexdigest()[:16]
            cells[key] = cell, "state" + suffix, contents

    folder = RunFolder(out)
    if (
        folder.path.exists()
        and not (folder.path / _MARKER).exists()
        and (not folder.path.is_dir() or any(folder.path.glob("[!.]*")))
    ):
        raise InputError(f"{folder.path} exists and is not a sweep. Choose a new folder.")
    with folder.locked(), ExitStack() as stack:
        write_text(folder.path / _MARKER, json.dumps({"format": "qudit-learn sweep", "format_version": 1}))
        missing = {key: work for key, work in cells.items() if not (folder.path / "cells" / key).exists()}
        if missing:
            executor = executor or stack.enter_context(default_executor(scheduler, workers))
            _collect(executor, missing, folder.path / "cells")
        result = Sweep(folder.path, tuple(_row(folder, key, cell) for key, (cell, _, _) in cells.items()))
        result.to_csv(folder.path / "results.csv")
    return result


def _row(folder: RunFolder, key: str, cell: dict[str, Any]) -> dict[str, Any]:
    place = {name: cell[name] for name in ("state", "d", "n", "shots")}
    with folder.reading(f"cells/{key}/summary.json") as path:
        summary = json.loads(path.read_bytes())
    return place | {"backend": cell["profile"]["backend"], "seed": cell["seed"]} | summary | {"cell": key}


def _collect(executor: Executor, tasks: dict[str, Any], destination: Path) -> None:
    futures = {executor.submit(run_cell, *task): key for key, task in tasks.items()}
    failures: list[tuple[str, BaseException]] = []
    destination.mkdir(exist_ok=True)
    try:
        with progress("Sweeping", len(futures)) as advance:
            for future in as_completed(futures):
                key = futures.pop(future)
                if error := future.exception():
                    failures.append((key, error))
                else:  # a cell appears under its name only when it is whole
                    staging = RunFolder(as_path(tempfile.mkdtemp(prefix=".", dir=destination)))
                    for name, contents in future.result().items():
                        staging.write_bytes(name, contents)
                    staging.path.chmod(destination.stat().st_mode)
                    staging.path.rename(destination / key)
                advance(1)
    finally:
        for future in futures:
            future.cancel()
    if failures:
        key, error = min(failures, key=lambda failure: failure[0])
        cell = tasks[key][0]
        raise (InputError if isinstance(error, InputError) else BackendError)(
            f"{len(failures)} of {len(tasks)} cells failed, and the others are stored. For {cell['state']!r} with "
            f"d = {cell['d']} on {cell['profile']['backend']}: {error}"
        ) from error
