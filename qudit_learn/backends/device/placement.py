"""Choosing where on the chip the routed circuits go."""

import itertools
from dataclasses import dataclass

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit

from .chip import Chip
from .routing import Routed, gate_counts

# How much of an amplitude is lost for each unit of reported error. A depolarising channel gives 2 on
# one qubit and 4/3 on two, but an error misses the amplitudes that it commutes with.
_LOSS = {"single": 1.5, "coupler": 1.25, "readout": 1.25}
_POOR_TILE = 0.75  # the share of the best tile's signal below which a tile is left out
_MAX_EMBEDDINGS = 20_000


@dataclass(frozen=True, eq=False)
class Placement:
    """Disjoint tiles, best first.

    Attributes:
        tiles: The physical qubit of each site, with shape (tiles, width).
        damping: The signal expected to survive the measurement, on each tile.
        quality: The same for the whole circuit, with decoherence counted too.
    """

    routed: Routed
    tiles: np.ndarray
    damping: np.ndarray
    quality: np.ndarray


def _loss(circuit: QuantumCircuit, embeddings: np.ndarray, chip: Chip) -> np.ndarray:
    total = np.zeros(len(embeddings))
    for (kind, *sites), count in gate_counts(circuit).items():
        total += _LOSS[kind] * count * getattr(chip, kind)[tuple(embeddings[:, sites].T)]
    return total


def place(routed: Routed, chip: Chip, most: int) -> Placement:
    shape, width = routed.shape, len(routed.shape.home)
    matches = rx.vf2_mapping(
        chip.graph, shape.graph(), subgraph=True, induced=False, id_order=False, call_limit=300_000
    )
    found = [
        sorted(match.keys(), key=match.__getitem__) for match in itertools.islice(matches, _MAX_EMBEDDINGS)
    ]
    embeddings = np.array([list(shape.home), *found]).reshape(-1, width)

    measuring = _loss(routed.measurement, embeddings, chip)
    seconds = sum(
        chip.duration(circuit, shape.home) for circuit in (routed.preparations["data"], routed.measurement)
    )
    total = measuring + _loss(routed.preparations["data"], embeddings, chip)
    total += chip.decay[embeddings].sum(axis=1) * seconds / 4

    chosen: list[int] = []
    free = total <= total.min() - np.log(_POOR_TILE)
    while free.any() and len(chosen) < most:
        chosen.append(int(np.argmin(np.where(free, total, np.inf))))
        free &= ~np.isin(embeddings, embeddings[chosen[-1]]).any(axis=1)
    return Placement(routed, embeddings[chosen], np.exp(-measuring[chosen]), np.exp(-total[chosen]))
