"""Circuits that a search may start from: those that `tools/find_warm_starts.py` made, and those found since."""

import json
from collections import deque
from functools import cache
from pathlib import Path

import numpy as np

from qudit_learn.circuits.synthesis.fitting import Target
from qudit_learn.circuits.synthesis.line_circuit import LineCircuit

SHIPPED = Path(__file__).with_name("warm_starts.json")

Start = tuple[LineCircuit, np.ndarray]  # with its matrix
_found: deque[Start] = deque(maxlen=200)


@cache
def _shipped() -> list[Start]:
    families = json.loads(SHIPPED.read_text(encoding="utf-8")).values()
    circuits = [LineCircuit.from_json(4, entry) for family in families for entry in family.values()]
    return [(circuit, circuit.matrix()) for circuit in circuits]


def remember(circuit: LineCircuit) -> None:
    _found.append((circuit, circuit.matrix()))


def forget() -> None:
    _found.clear()


def nearest(target: Target, count: int) -> list[tuple[float, LineCircuit]]:
    """The starts nearest to the target, each mirrored, transposed or conjugated to suit, with their costs."""
    starts = [*_found, *(_shipped() if target.width == 4 else ())]
    starts = [start for start in starts if start[0].width == target.width]
    if not starts:
        return []
    matrices = np.array([matrix for _, matrix in starts])
    flip = np.arange(len(target.columns)).reshape((2,) * target.width).T.ravel()
    matrices = np.stack([matrices, matrices[:, flip][:, :, flip]], axis=1)
    matrices = np.stack([matrices, matrices.swapaxes(-1, -2)], axis=2)[..., target.inputs]
    overlaps = np.einsum("smtab,cab->smtc", matrices, [target.columns.conj(), target.columns])
    costs = (2 - 2 * abs(overlaps) / target.count).reshape(len(starts), -1).round(12)
    chosen = []
    for k in np.argsort(costs.min(axis=1), kind="stable")[:count]:
        circuit, form = starts[k][0], costs[k].argmin()
        circuit = circuit.mirror() if form & 4 else circuit
        circuit = circuit.transpose() if form & 2 else circuit
        chosen.append((float(costs[k, form]), circuit.conjugate() if form & 1 else circuit))
    return chosen
