"""Choosing where on the chip the routed parts go."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit

from .chip import Chip
from .routing import NoRoom, Routed, Shape, gate_counts
from .schedule import idle_seconds
from .task_parts import Part

# How much of an amplitude is lost for each unit of reported error. A depolarising channel gives 2 on
# one qubit and 4/3 on two, but an error misses the amplitudes that it commutes with.
_LOSS = {"single": 1.5, "coupler": 1.25, "readout": 1.25}
# A tile with less than this share of the mean signal so far costs about as many shots as it saves.
_POOR_TILE = 0.75
_MAX_EMBEDDINGS = 20_000
# Taking the best places first strands qubits between them, and leaves the last of many parts the worst ones.
_TIGHTNESS = (0, 0.001, 0.003, 0.01, np.inf)


@dataclass(frozen=True, eq=False)
class Placement:
    """Disjoint tiles, best first. Each has a place for every part.

    Attributes:
        sites: `sites[tile][part]` is the physical qubit of each of that part's sites.
        measuring, preparing: −ln of the signal expected to survive each stage, with the axes (tile, part).
        referencing: The same for the preparation of calibration's reference, or 0 if there is none.
    """

    parts: Sequence[Part]
    routed: Sequence[Routed]
    sites: list[list[list[int]]]
    measuring: np.ndarray
    preparing: np.ndarray
    referencing: np.ndarray

    @property
    def quality(self) -> np.ndarray:
        return np.exp(-(self.measuring + self.preparing).sum(axis=1))

    def damping(self, weight: int | None) -> np.ndarray:
        """On each tile, for a point on the `weight` worst qudits, or on all."""
        return self._signal_left(self.measuring, weight)

    def reference_damping(self, weight: int | None) -> np.ndarray:
        return self._signal_left(self.referencing, weight)

    def _signal_left(self, stage: np.ndarray, weight: int | None) -> np.ndarray:
        qudits = [part.qudits for part in self.parts]
        losses = np.repeat(stage / qudits, qudits, axis=1)
        return np.exp(np.sort(-losses, axis=1)[:, :weight].sum(axis=1))


def _loss(circuit: QuantumCircuit, embeddings: np.ndarray, chip: Chip, *, fresh: bool) -> np.ndarray:
    total = chip.decay[embeddings] @ idle_seconds(circuit, chip, embeddings[0].tolist(), fresh=fresh)
    rates = {"single": chip.single, "coupler": chip.coupler, "readout": chip.readout}
    for (kind, *sites), count in gate_counts(circuit).items():
        total += _LOSS[kind] * count * rates[kind][tuple(embeddings[:, sites].T)]
    return total


@lru_cache(maxsize=64)
def _embeddings(chip: Chip, shape: Shape) -> np.ndarray:
    matches = rx.vf2_mapping(
        chip.graph, shape.graph(), subgraph=True, induced=False, id_order=False, call_limit=300_000
    )
    found = [
        sorted(match.keys(), key=match.__getitem__) for match in itertools.islice(matches, _MAX_EMBEDDINGS)
    ]
    return np.array([list(shape.home), *found]).reshape(-1, len(shape.home))


class _Candidates:
    def __init__(self, routed: Routed, chip: Chip) -> None:
        self.embeddings = _embeddings(chip, routed.shape)
        self.measuring = _loss(routed.measurement, self.embeddings, chip, fresh=False)
        self.preparing = _loss(routed.preparations["data"], self.embeddings, chip, fresh=True)
        self.total = self.measuring + self.preparing
        self.referencing = np.zeros(len(self.embeddings))
        if "reference" in routed.preparations:
            self.referencing = _loss(routed.preparations["reference"], self.embeddings, chip, fresh=True)

    def take(self, used: np.ndarray, tightness: float) -> int | None:
        """The best free place, where each other place that it rules out costs `tightness`. It is marked as used."""
        free = np.flatnonzero(~used[self.embeddings].any(axis=1))
        if not len(free):
            return None
        overlaps = np.bincount(self.embeddings[free].ravel())[self.embeddings[free]].mean(axis=1)
        cost = overlaps if tightness == np.inf else self.total[free] + tightness * overlaps
        best = int(free[cost.argmin()])
        used[self.embeddings[best]] = True
        return best


def place(parts: Sequence[Part], routed: Sequence[Routed], chip: Chip, most: int) -> Placement:
    """Up to `most` tiles. Like parts share one `Routed`."""
    distinct = {each: _Candidates(each, chip) for each in set(routed)}
    options = [distinct[each] for each in routed]
    widest_first = sorted(range(len(parts)), key=lambda index: -parts[index].width)

    def next_tile(used: np.ndarray, tightness: float = 0) -> list[int | None]:
        picks = {index: options[index].take(used, tightness) for index in widest_first}
        return [picks[index] for index in range(len(parts))]

    def loss(tile: list[int | None]) -> float:
        return sum(
            np.inf if pick is None else each.total[pick] for each, pick in zip(options, tile, strict=True)
        )

    attempts = []
    for tightness in _TIGHTNESS if len(parts) > 1 else _TIGHTNESS[:1]:
        used = np.zeros(chip.target.num_qubits, dtype=bool)
        attempts.append((next_tile(used, tightness), used))
    first, used = min(attempts, key=lambda attempt: (attempt[0].count(None), loss(attempt[0])))
    if None in first:
        raise NoRoom(sum(part.qudits for part, pick in zip(parts, first, strict=True) if pick is not None))
    tiles, losses = [first], [loss(first)]
    while len(tiles) < most:
        tile = next_tile(used)
        signals = np.exp(losses[0] - np.array([*losses, loss(tile)]))
        if signals[-1] < _POOR_TILE * signals[:-1].mean():
            break
        tiles.append(tile)
        losses.append(loss(tile))
    picked = [list(zip(options, tile, strict=True)) for tile in tiles]
    return Placement(
        parts=parts,
        routed=routed,
        sites=[[each.embeddings[pick].tolist() for each, pick in tile] for tile in picked],
        measuring=np.array([[each.measuring[pick] for each, pick in tile] for tile in picked]),
        preparing=np.array([[each.preparing[pick] for each, pick in tile] for tile in picked]),
        referencing=np.array([[each.referencing[pick] for each, pick in tile] for tile in picked]),
    )
