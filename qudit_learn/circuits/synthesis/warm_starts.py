"""Circuits that a search may start from: those that `tools/find_warm_starts.py` made, and those found since."""

import json
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from qudit_learn.circuits.synthesis.fitting import Target
from qudit_learn.circuits.synthesis.line_circuit import LineCircuit

SHIPPED = Path(__file__).with_name("warm_starts.json")

Start = tuple[LineCircuit, np.ndarray]  # with its matrix
MOST_FOUND = 200
_found: dict[str, Start] = {}


@cache
def _shipped() -> list[Start]:
    families = json.loads(SHIPPED.read_text(encoding="utf-8")).values()
    circuits = [LineCircuit.from_json(4, entry) for family in families for entry in family.values()]
    return [(circuit, circuit.matrix()) for circuit in circuits]


def remember(key: str, circuit: LineCircuit) -> None:
    _found[key] = circuit, circuit.matrix()
    if len(_found) > MOST_FOUND:
        _found.pop(next(iter(_found)), None)


def forget() -> None:
    _found.clear()


def nearest(target: Target) -> Iterator[tuple[int, LineCircuit]]:
    """Starts for four qubits, as they are, mirrored, transposed and conjugated.

    Each comes with its rank among those with the same CZ gates. The best of each kind come first, nearest
    first, since another pattern is more likely to help than another try at the same one.
    """
    starts = [*_found.values(), *_shipped()]
    matrices = np.array([matrix for _, matrix in starts])
    flip = np.arange(16).reshape(2, 2, 2, 2).T.ravel()
    matrices = np.stack([matrices, matrices[:, flip][:, :, flip]], axis=1)
    matrices = np.stack([matrices, matrices.swapaxes(-1, -2)], axis=2)[..., target.inputs]
    overlaps = abs(np.einsum("smtab,cab->smtc", matrices, [target.columns.conj(), target.columns]))
    seen: Counter[tuple[int, ...]] = Counter()
    ranked = []
    for place in np.argsort(-overlaps.round(9), axis=None, kind="stable").tolist():
        bonds = starts[place // 8][0].bonds
        ranked.append((seen[bonds], place))
        seen[bonds] += 1
    for rank, place in sorted(ranked, key=lambda pair: pair[0]):
        circuit = starts[place // 8][0]
        circuit = circuit.mirror() if place & 4 else circuit
        circuit = circuit.transpose() if place & 2 else circuit
        yield rank, circuit.conjugate() if place & 1 else circuit


def has_met_family(target: Target) -> bool:
    return any(is_same_family(circuit, target) for circuit, _ in list(_found.values()))


def is_same_family(start: LineCircuit, target: Target) -> bool:
    """Whether the two commute, as one Hamiltonian's evolutions do. The start has been shortened then already."""
    one, other = (
        block[target.inputs] - block[target.inputs].trace() / target.count * np.eye(target.count)
        for block in (start.matrix()[:, target.inputs], target.columns)
    )
    return bool(
        np.linalg.norm(one @ other - other @ one) < 1e-2 * np.linalg.norm(one) * np.linalg.norm(other)
    )
