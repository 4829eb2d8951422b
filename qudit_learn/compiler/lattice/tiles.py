"""Choosing where on the chip the routed parts go."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from .chip import Chip
from .part_routing import NoRoom, Routed
from .parts import Part
from .paths import LONG_PATH, SHALLOW, PathLoad, path_order, paths_for
from .shapes import Shape, embeddings
from .timing import idle_seconds
from .transpiling import gate_counts

# How much of an amplitude is lost for each unit of reported error. A depolarising channel gives 2 on
# one qubit and 4/3 on two, but an error misses the amplitudes that it commutes with.
_LOSS = {"single": 1.5, "coupler": 1.25, "readout": 1.25}
# A tile with less than this share of the mean signal so far costs about as many shots as it saves.
_POOR_TILE = 0.75
# Taking the best places first strands qubits between them, and leaves the last of many parts the worst ones.
_TIGHTNESS = (0, 0.001, 0.003, 0.01, np.inf)


@dataclass(frozen=True, eq=False)
class Placement:
    """Disjoint tiles, best first. Each has a place for every part.

    Attributes:
        routed, sites: `sites[tile][part]` is the physical qubit of each site of `routed[tile][part]`.
        measuring, preparing: −ln of the signal expected to survive each stage, with the axes (tile, part).
        referencing: The same for the preparation of calibration's reference, or 0 if there is none.
    """

    parts: Sequence[Part]
    routed: Sequence[Sequence[Routed]]
    sites: list[list[list[int]]]
    measuring: np.ndarray
    preparing: np.ndarray
    referencing: np.ndarray

    @classmethod
    def of(
        cls,
        parts: Sequence[Part],
        routed: Sequence[Sequence[Routed]],
        sites: list[list[list[int]]],
        chip: Chip,
    ) -> "Placement":
        losses = np.array(
            [
                [_losses(each, np.array([qubits]), chip)[:, 0] for each, qubits in zip(*tile, strict=True)]
                for tile in zip(routed, sites, strict=True)
            ]
        )
        return cls(parts, routed, sites, *losses.transpose(2, 0, 1))

    def wires(self, tile: int) -> dict[int, int]:
        """The physical qubit on which each wire of the "data" preparation ends."""
        return {
            wire: qubits[site]
            for part, routed, qubits in zip(self.parts, self.routed[tile], self.sites[tile], strict=True)
            for wire, site in zip(part.wires, routed.ends, strict=False)
        }

    @property
    def quality(self) -> np.ndarray:
        return np.exp(-(self.measuring + self.preparing).sum(axis=1))

    def damping(self, weight: int | None) -> np.ndarray:
        """The signal that the measurement leaves on each tile, for a point on the `weight` worst qudits, or on all."""
        return self._signal_left(self.measuring, weight)

    def reference_damping(self, weight: int | None) -> np.ndarray:
        return self._signal_left(self.referencing, weight)

    def _signal_left(self, stage: np.ndarray, weight: int | None) -> np.ndarray:
        qudits = [part.qudits for part in self.parts]
        losses = np.repeat(stage / qudits, qudits, axis=1)
        return np.exp(np.sort(-losses, axis=1)[:, :weight].sum(axis=1))


def loss(circuit: QuantumCircuit, places: np.ndarray, chip: Chip, *, fresh: bool) -> np.ndarray:
    """−ln of the signal that survives, for each row of physical qubits."""
    total = chip.decay[places] @ idle_seconds(circuit, chip, places[0].tolist(), fresh=fresh)
    rates = {"single": chip.single, "coupler": chip.coupler, "readout": chip.readout}
    for (kind, *sites), count in gate_counts(circuit).items():
        total += _LOSS[kind] * count * rates[kind][tuple(places[:, sites].T)]
    return total


def _losses(routed: Routed, places: np.ndarray, chip: Chip) -> np.ndarray:
    """The `loss` of the measurement, of the data and of the reference, for each row of `places`."""
    stages = routed.measurement, routed.preparations["data"], routed.preparations.get("reference")
    return np.array(
        [
            np.zeros(len(places)) if each is None else loss(each, places, chip, fresh=k > 0)
            for k, each in enumerate(stages)
        ]
    )


def _places_for_depth(circuit: QuantumCircuit, shape: Shape, chip: Chip) -> list[np.ndarray]:
    """More places for a long path, chosen by the errors that a deep circuit meets on it."""
    size = len(shape.home)
    if size < LONG_PATH or len(shape.edges) != size - 1 or not (order := path_order(size, shape.edges)):
        return []
    counts = gate_counts(circuit).items()
    gates, pulses = (
        sum(count for key, count in counts if key[0] == kind) / size for kind in ("coupler", "single")
    )
    if gates <= SHALLOW.gates:
        return []
    wait = float(idle_seconds(circuit, chip, shape.home, fresh=True).mean())
    unit = _LOSS["readout"]
    load = PathLoad(gates * _LOSS["coupler"] / unit, pulses * _LOSS["single"] / unit, wait / unit)
    return [paths_for(chip, size, load)[:, np.argsort(order)]]


class _Candidates:
    def __init__(self, routed: Routed, chip: Chip) -> None:
        shape = routed.shape
        for_depth = _places_for_depth(routed.preparations["data"], shape, chip)
        self.embeddings = np.vstack([shape.home, embeddings(chip, len(shape.home), shape.edges), *for_depth])
        self.measuring, self.preparing, self.referencing = _losses(routed, self.embeddings, chip)
        self.total = self.measuring + self.preparing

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
    """Place the routed parts on up to `most` tiles. Like parts share one `Routed`."""
    distinct = {each: _Candidates(each, chip) for each in set(routed)}
    options = [distinct[each] for each in routed]
    widest_first = sorted(range(len(parts)), key=lambda index: -parts[index].width)

    def next_tile(used: np.ndarray, tightness: float = 0) -> list[int | None]:
        picks = {index: options[index].take(used, tightness) for index in widest_first}
        return [picks[index] for index in range(len(parts))]

    def tile_loss(tile: list[int | None]) -> float:
        return sum(
            np.inf if pick is None else each.total[pick] for each, pick in zip(options, tile, strict=True)
        )

    attempts = []
    for tightness in _TIGHTNESS if len(parts) > 1 else _TIGHTNESS[:1]:
        used = np.zeros(chip.target.num_qubits, dtype=bool)
        attempts.append((next_tile(used, tightness), used))
    first, used = min(attempts, key=lambda attempt: (attempt[0].count(None), tile_loss(attempt[0])))
    if None in first:
        raise NoRoom(sum(part.qudits for part, pick in zip(parts, first, strict=True) if pick is not None))
    tiles, losses = [first], [tile_loss(first)]
    while len(tiles) < most:
        tile = next_tile(used)
        signals = np.exp(losses[0] - np.array([*losses, tile_loss(tile)]))
        if signals[-1] < _POOR_TILE * signals[:-1].mean():
            break
        tiles.append(tile)
        losses.append(tile_loss(tile))
    picked = [list(zip(options, tile, strict=True)) for tile in tiles]
    return Placement(
        parts=parts,
        routed=[routed] * len(tiles),
        sites=[[each.embeddings[pick].tolist() for each, pick in tile] for tile in picked],
        measuring=np.array([[each.measuring[pick] for each, pick in tile] for tile in picked]),
        preparing=np.array([[each.preparing[pick] for each, pick in tile] for tile in picked]),
        referencing=np.array([[each.referencing[pick] for each, pick in tile] for tile in picked]),
    )
