"""Running one compiled circuit on a user's sampler, twirled or as it is."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit_aer.primitives import SamplerV2

from .._feedback import Advance
from ..circuits.assembly import REGISTER
from ..errors import BackendError
from .bindings import Bindings, bind
from .noisy_gates import runnable
from .pauli_frames import STRATA, Frames
from .sampler_facts import backend_of, is_local, is_noiseless
from .simulation.method import ByGroup, Method
from .twirl import Twirl
from .twirled_model import can_twirl_model, twirled_on_aer

# Aer seeds the circuits of one run 2113 apart, and their shots 1 apart, so longer ones would share random numbers.
_SHOTS_PER_FRAME = 2048
_DRAWN_SHOTS_PER_FRAME = 64  # leaves of an error δ about 8δ times the shot noise
_MAX_BATCH = 128


def sampler_method(
    sampler: Any, circuit: QuantumCircuit, drawn: bool, twirl: Twirl = Twirl.NOTHING
) -> Method:
    circuit = runnable(circuit, sampler)
    if twirl is Twirl.NOTHING or is_noiseless(sampler):
        return _AsItIs(sampler, circuit, drawn)
    kind = _WithTwirledModel if can_twirl_model(sampler, circuit, twirl) else _Framed
    return kind(sampler, circuit, drawn, twirl)


@dataclass(eq=False)
class _AsItIs(Method):
    """A local sampler may reuse its random numbers for each binding, so there every distinct draw is a call."""

    sampler: Any
    circuit: QuantumCircuit
    drawn: bool

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.circuit.parameters]

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        if not self.drawn or is_local(self.sampler):
            return ByGroup(self._one_setting, self.names).sample(bindings, rng, advance)
        bits = self._one_binding_each(bindings.values(self.names), rng)
        advance(bindings.shots)
        return bits

    def _one_setting(
        self, values: dict[str, float], shots: int, rng: np.random.Generator, advance: Advance
    ) -> np.ndarray:
        (bits,) = _run(self.sampler, [(bind(self.circuit, values),)], shots, rng)
        advance(shots)
        return bits

    def _one_binding_each(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return _run(self.sampler, [(self.circuit, values)], 1, rng)[0][:, 0]


@dataclass(eq=False)
class _WithTwirledModel(Method):
    sampler: Any
    circuit: QuantumCircuit
    drawn: bool
    twirl: Twirl

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        sampler, circuit = twirled_on_aer(self.sampler, self.circuit, self.twirl)
        return _AsItIs(sampler, circuit, self.drawn).sample(bindings, rng, advance)


@dataclass(eq=False)
class _Framed(_AsItIs):
    """Shots go to frames at random, so that any part of a record is twirled as the whole is."""

    twirl: Twirl

    @cached_property
    def _frames(self) -> Frames:
        return Frames(self.sampler, self.circuit, self.twirl)

    def _one_setting(
        self, values: dict[str, float], shots: int, rng: np.random.Generator, advance: Advance
    ) -> np.ndarray:
        count = STRATA * math.ceil(shots / (STRATA * _SHOTS_PER_FRAME))
        # Rare draws are many, and each has frames of its own.
        count = min(count, math.ceil(shots / _DRAWN_SHOTS_PER_FRAME) if self.drawn else shots)
        circuits, flips = self._frames.draw(count, rng)
        sizes = (shots + np.arange(count)) // count
        if is_local(self.sampler):  # unequal shots would be two runs with one seed
            sizes[:] = sizes.max()
        pubs = [(bind(each, values), None, size) for each, size in zip(circuits, sizes.tolist(), strict=True)]
        # Other local samplers give every circuit of a call the same random numbers.
        together = isinstance(self.sampler, BackendSamplerV2 | SamplerV2) or not is_local(self.sampler)
        batch = _MAX_BATCH if together else 1
        parts = [
            part
            for start in range(0, count, batch)
            for part in _run(self.sampler, pubs[start : start + batch], int(sizes.max()), rng)
        ]
        advance(shots)
        bits = np.concatenate(parts) ^ np.repeat(flips, sizes, axis=0)
        return bits[rng.permutation(len(bits))[:shots]]

    def _one_binding_each(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        count = min(len(values), _MAX_BATCH, STRATA * math.ceil(len(values) / (STRATA * _SHOTS_PER_FRAME)))
        circuits, flips = self._frames.draw(count, rng)
        order = rng.permutation(len(values))
        pubs = [
            (each, values[shots]) for each, shots in zip(circuits, np.array_split(order, count), strict=True)
        ]
        parts = [
            part[:, 0] ^ flip for part, flip in zip(_run(self.sampler, pubs, 1, rng), flips, strict=True)
        ]
        return np.concatenate(parts)[np.argsort(order)]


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
