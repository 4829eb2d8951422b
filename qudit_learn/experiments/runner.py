"""Running a protocol on a backend, one round at a time."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from .._limits import Seed, resolve_seed
from ..backends.base import Backend
from ..records.files import PathLike
from ..records.folder import Manifest, RunFolder, check_unused
from ..records.rounds import Round
from .protocol import Protocol, States
from .provenance import Provenance


def _generator(seed: int, round_index: int, stream: int) -> np.random.Generator:
    """Each round has streams of its own, so that a resumed run draws what an unbroken one would."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(round_index, stream)))


def _store_states(folder: RunFolder, states: States) -> dict[str, dict[str, Any]]:
    entries = {}
    for role, state in states.items():
        suffix, contents = state._source.serialise()
        folder.write_bytes(role + suffix, contents)
        entries[role] = {"file": role + suffix, "name": state._name}
    return entries


def run(protocol: Protocol, states: States, backend: Backend, seed: Seed, out: PathLike | None) -> Any:
    manifest = Manifest(
        task=protocol.task,
        settings=protocol.model_dump(mode="json"),
        seed=resolve_seed(seed),
        origin=backend.origin,
    )
    folder = None if out is None else RunFolder(check_unused(out))
    rounds: list[Round[Any]] = []
    with ExitStack() as stack:
        while request := protocol.next_request(states, rounds, _generator(manifest.seed, len(rounds), 0)):
            prepared = backend.prepare(request)
            if folder and not rounds:  # only now, so that refused input leaves nothing behind
                stack.enter_context(folder.locked())
                check_unused(folder.path)
                manifest.states = _store_states(folder, states)
                folder.write_manifest(manifest)
            rounds.append(prepared.run(_generator(manifest.seed, len(rounds), 1)))
            if folder:
                folder.write_round(len(rounds) - 1, rounds[-1])
        if folder:
            manifest.rounds, manifest.complete = len(rounds), True
            folder.write_manifest(manifest)
    return protocol.result(
        rounds, Provenance.of(rounds, manifest.origin, manifest.seed, folder.path if folder else None)
    )
