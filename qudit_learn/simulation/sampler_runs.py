"""Running compiled circuits on a user's sampler, twirled or as they are.

A sampler that we cannot see into may drift. So its circuits are cut into short runs, and those of the data and of the
references take turns.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer.primitives import SamplerV2

from .._feedback import Advance
from ..circuits.assembly import REGISTER
from ..compiler.twirl import Twirl
from ..errors import BackendError, InputError
from ..requests.bindings import Bindings, bind
from .methods.method import ByGroup, Method, members_of
from .noise.twirled_model import can_twirl_model, twirled_on_aer
from .pauli_frames import STRATA, Frames
from .sampler_facts import backend_of, is_local, is_noiseless, is_plain_aer, runnable

# Aer seeds the circuits of one run 2113 apart, and their shots 1 apart, so longer ones would share random numbers.
_SHOTS_PER_FRAME = 2048
_DRAWN_SHOTS_PER_FRAME = 64  # leaves of an error δ about 8δ times the shot noise
_SHOTS_TO_MIRROR = 1024  # from here, uneven readout would show in the scatter between single frames
_MAX_PUBS = 128

Sampled = tuple[np.ndarray, np.ndarray | None]  # a row of bits for each shot, and its batch


def sampler_method(
    sampler: Any, circuit: QuantumCircuit, drawn: bool, twirl: Twirl = Twirl.NOTHING
) -> Method:
    if isinstance(sampler, StatevectorSampler) and "reset" in circuit.count_ops():
        raise InputError(
            "StatevectorSampler draws one outcome of a mid-circuit reset for all shots, so it would "
            "sample the wrong state. Use backend='aer'."
        )
    circuit = runnable(circuit, sampler)
    if is_noiseless(sampler) or (twirl is Twirl.NOTHING and is_plain_aer(sampler)):
        return _Steady(sampler, circuit)
    if can_twirl_model(sampler, circuit, twirl):
        return _WithTwirledModel(sampler, circuit, twirl)
    return _InTurns(sampler, circuit, drawn, twirl)


@dataclass(eq=False)
class _Steady(Method):
    """Calls a sampler once for each distinct binding, since a local one may reuse random numbers across them."""

    sampler: Any
    circuit: QuantumCircuit

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        names = [parameter.name for parameter in self.circuit.parameters]
        return ByGroup(self._one_setting, names).sample(bindings, rng, advance)

    def _one_setting(
        self, values: dict[str, float], shots: int, rng: np.random.Generator, advance: Advance
    ) -> np.ndarray:
        (bits,) = _run(self.sampler, [(bind(self.circuit, values),)], shots, rng)
        advance(shots)
        return bits


@dataclass(eq=False)
class _WithTwirledModel(Method):
    sampler: Any
    circuit: QuantumCircuit
    twirl: Twirl

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        return _Steady(*twirled_on_aer(self.sampler, self.circuit, self.twirl)).sample(bindings, rng, advance)


@dataclass(frozen=True, eq=False)
class _Turn:
    """One circuit under one frame. It runs `size` shots, and the first of them answer the `shots` asked for."""

    moment: tuple[int, float]  # which pass over the settings, and how far through it
    shots: np.ndarray
    size: int
    batch: int
    flips: np.ndarray
    pub: Callable[[], tuple[Any, ...]]


@dataclass(eq=False)
class _InTurns(Method):
    """Runs a circuit in short turns. Shots go to frames at random, so any part of a record is twirled alike."""

    sampler: Any
    circuit: QuantumCircuit
    drawn: bool
    twirl: Twirl

    @cached_property
    def _frames(self) -> Frames:
        return Frames(self.sampler, self.circuit, self.twirl)

    @cached_property
    def _names(self) -> list[str]:
        return [parameter.name for parameter in self.circuit.parameters]

    @property
    def groups_draws(self) -> bool:
        """Whether each frame holds one drawn state. If so, the scatter between frames says nothing of the noise."""
        return self.drawn and is_local(self.sampler)

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        return _take_turns([(self, bindings)], rng, advance)[0][0]

    def _pub(self, frame: np.ndarray, values: np.ndarray, size: int) -> tuple[Any, ...]:
        circuit = self._frames.circuit(frame)
        return (circuit, values, 1) if values.ndim == 2 else (circuit.assign_parameters(values), None, size)

    def _count(self, shots: int) -> int:
        """How many batches a setting with these shots gets. Rare draws are many, and each has frames of its own."""
        count = STRATA * math.ceil(shots / (STRATA * _SHOTS_PER_FRAME))
        return min(count, math.ceil(shots / _DRAWN_SHOTS_PER_FRAME) if self.groups_draws else shots)

    @property
    def _one_by_one(self) -> bool:
        """Whether each shot is sent as a binding of its own."""
        return self.drawn and not self.groups_draws

    def grouped(self, bindings: Bindings) -> tuple[np.ndarray, np.ndarray]:
        return bindings.grouped([] if self._one_by_one else self._names)

    def turns(self, bindings: Bindings, passes: int, rng: np.random.Generator) -> Iterator[_Turn]:
        group, settings = self.grouped(bindings)
        for index, members in enumerate(members_of(group)):
            count = self._count(len(members))
            sides = 1 + (len(members) >= _SHOTS_TO_MIRROR and self.twirl is not Twirl.NOTHING)
            frames, flips = self._frames.draw(count, rng, mirrored=sides == 2)
            parts = np.array_split(rng.permutation(members), len(frames))
            for k, shots in enumerate(parts):
                whole, part = divmod((k + (index % passes + 0.5) / passes) * passes / len(parts), 1)
                # On a local sampler, unequal shots would be two runs with one seed.
                size = len(parts[0]) if is_local(self.sampler) else len(shots)
                values = bindings.values(self._names, shots) if self._one_by_one else settings[index]
                pub = partial(self._pub, frames[k], values, size)
                yield _Turn(
                    (int(whole), (index + part) / len(settings)), shots, size, k // sides, flips[k], pub
                )


def sample_all(
    groups: Sequence[Mapping[str, tuple[Method, Bindings]]], rng: np.random.Generator, advance: Advance
) -> list[dict[str, Sampled]]:
    """The outcomes of each circuit of a round, by group and role."""
    drifting = [
        (method, rows) for group in groups for method, rows in group.values() if isinstance(method, _InTurns)
    ]
    in_turns = iter(_take_turns(drifting, rng, advance) if drifting else ())
    return [
        {
            role: next(in_turns)
            if isinstance(method, _InTurns)
            else (method.sample(rows, rng, advance), None)
            for role, (method, rows) in group.items()
        }
        for group in groups
    ]


def _take_turns(
    work: Sequence[tuple[_InTurns, Bindings]], rng: np.random.Generator, advance: Advance
) -> list[Sampled]:
    sampler, local = work[0][0].sampler, is_local(work[0][0].sampler)
    settings = max(len(method.grouped(bindings)[1]) for method, bindings in work)
    passes = max(2, STRATA >> (settings - 1).bit_length())  # it divides every setting's frames
    turns = [
        (k, turn) for k, (method, bindings) in enumerate(work) for turn in method.turns(bindings, passes, rng)
    ]
    turns.sort(key=lambda each: each[1].moment)
    # Other local samplers give every circuit of a call the same random numbers.
    most = _MAX_PUBS if isinstance(sampler, BackendSamplerV2 | SamplerV2) or not local else 1
    bits = [np.empty((bindings.shots, len(turns[0][1].flips)), dtype=bool) for _, bindings in work]
    batches = [np.empty(bindings.shots, dtype=np.int64) for _, bindings in work]
    for _, alike in itertools.groupby(turns, key=lambda each: local and each[1].size):
        while call := list(itertools.islice(alike, most)):
            pubs = [turn.pub() for _, turn in call]
            for (k, turn), rows in zip(call, _run(sampler, pubs, pubs[0][2], rng), strict=True):
                bits[k][turn.shots] = rows.reshape(-1, rows.shape[-1])[: len(turn.shots)] ^ turn.flips
                batches[k][turn.shots] = turn.batch
                advance(len(turn.shots))
    return [(bits[k], None if method.groups_draws else batches[k]) for k, (method, _) in enumerate(work)]


def _run(sampler: Any, pubs: list[Any], shots: int, rng: np.random.Generator) -> list[np.ndarray]:
    try:
        with _reseeded(sampler, int(rng.integers(2**62))):
            result = sampler.run(pubs, shots=shots).result()
        return [each.data[REGISTER].to_bool_array(order="little") for each in result]
    except Exception as error:  # a sampler from anywhere may raise anything
        raise BackendError(f"{type(sampler).__name__} failed: {error}") from error


@contextmanager
def _reseeded(sampler: Any, seed: int) -> Iterator[None]:
    """A local sampler with a fixed seed repeats its random numbers for each circuit, so lend it a new one."""
    options = getattr(sampler, "options", None)
    places = [(sampler, "_seed"), (getattr(options, "simulator", options), "seed_simulator")]
    backend, local = backend_of(sampler), is_local(sampler)
    saved = [(owner, name, getattr(owner, name)) for owner, name in places if local and hasattr(owner, name)]
    # Only Aer is sure to take a seed past 32 bits.
    wide = any("aer" in type(item).__module__ for item in (sampler, backend))
    for owner, name, _ in saved:
        setattr(owner, name, seed if wide else seed % 2**31)
    try:
        yield
    finally:
        for owner, name, value in saved:
            setattr(owner, name, value)
