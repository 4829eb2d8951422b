"""What IBM's record of a device holds beyond its `Target`. Any of it may be missing."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

_HERTZ = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0}


class DeviceRecord:
    def __init__(self, backend: Any) -> None:
        # A real device answers from the copy that its target was built from.
        properties = backend.properties() if callable(getattr(backend, "properties", None)) else None
        self._qubits = getattr(properties, "qubits", None) or ()
        self._general = {entry.name: entry for entry in getattr(properties, "general", None) or ()}
        self._chains = getattr(properties, "general_qlists", None) or ()

    def readout_shares(self, size: int) -> np.ndarray:
        """By (qubit, bit): the chance to misread that bit, over the mean of the two."""
        shares = np.ones((size, 2))
        for qubit, entries in enumerate(self._qubits[:size]):
            values = {entry.name: entry.value for entry in entries}
            errors = [values.get(name, math.nan) for name in ("prob_meas1_prep0", "prob_meas0_prep1")]
            if sum(errors) > 0:
                shares[qubit] = np.divide(errors, sum(errors) / 2)
        return shares

    def static_zz(self, edges: Iterable[tuple[int, int]]) -> dict[tuple[int, int], float]:
        """In hertz, how far one qubit's frequency moves when the other is excited."""
        spellings: dict[str, list[tuple[int, int]]] = {}
        for low, high in edges:
            for name in {f"zz_{low}{high}", f"zz_{high}{low}"} & self._general.keys():
                spellings.setdefault(name, []).append((low, high))
        # zz_1112 may be (11, 12) or (111, 2). A coupler that has a name to itself gives up a shared one.
        settled = {pairs[0] for pairs in spellings.values() if len(pairs) == 1}
        rates = {}
        for name, pairs in spellings.items():
            entry, owners = self._general[name], pairs if len(pairs) == 1 else set(pairs) - settled
            if rate := entry.value * _HERTZ.get(entry.unit, 0):
                rates.update(dict.fromkeys(owners, rate))
        return rates

    def layered_factor(self, error: Callable[[int, int], float]) -> float:
        """How many times worse two-qubit gates are in layers than their `error`, which may be infinite.

        A layer fidelity is the product of the process fidelities along a chain whose gates run together.
        """
        ratios = []
        for chain in self._chains:
            entry, qubits = self._general.get(chain["name"]), chain["qubits"]
            if entry is not None and chain["name"].startswith("lf_") and 0 < entry.value < 1:
                errors = np.array(list(map(error, qubits, qubits[1:])))
                if np.isfinite(errors).all() and errors.any():
                    ratios.append(math.log(entry.value) / np.log1p(-1.25 * errors).sum())
        return max(1.0, float(np.median(ratios))) if ratios else 1.0
