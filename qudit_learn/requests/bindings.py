"""The values of a circuit's parameters, shot by shot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit


def relabel(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, all below `size`, and each key's place among them."""
    if size > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.zeros(size, dtype=bool)  # several times quicker than sorting
    present[keys] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


@dataclass(frozen=True, eq=False)
class Column:
    """One parameter: shot k has the value table[index[k]]. Parameters that vary together share one index."""

    table: np.ndarray
    index: np.ndarray


@dataclass(frozen=True, eq=False)
class Bindings:
    shots: int
    columns: Mapping[str, Column]

    def renamed(self, names: Mapping[str, str]) -> "Bindings":
        """The same values under other names. `names` maps each new name to the old one."""
        return Bindings(self.shots, {new: self.columns[old] for new, old in names.items()})

    def values(self, names: Sequence[str], shots: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A row for each of these shots, and a column for each name."""
        rows = np.empty((len(range(self.shots)[shots] if isinstance(shots, slice) else shots), len(names)))
        for position, column in enumerate(self.columns[name] for name in names):
            rows[:, position] = column.table[column.index[shots]]
        return rows

    def grouped(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Shots that bind these names alike form a group. Returns each shot's group, and each group's values."""
        group, count = np.zeros(self.shots, dtype=np.int64), 1
        for column in {id(self.columns[name].index): self.columns[name] for name in names}.values():
            distinct, group = relabel(group * len(column.table) + column.index, count * len(column.table))
            count = len(distinct)
        members = np.zeros(count, dtype=np.int64)
        members[group] = np.arange(self.shots)
        return group, self.values(names, members)


def bind(circuit: QuantumCircuit, values: dict[str, float]) -> QuantumCircuit:
    """Assign the circuit's parameters by name, since compiling may have dropped some of those in `values`."""
    return circuit.assign_parameters([values[parameter.name] for parameter in circuit.parameters])
