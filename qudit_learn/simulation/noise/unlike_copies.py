"""How far apart the two copies of a pair can be, when a user's noise model treats their qubits differently."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import Choi
from qiskit_aer.noise import NoiseModel

from ...circuits.noisy_gates import noise_key, placed_steps
from ...compiler.program import TwinQubits
from ...errors import InputError

MAX_GAP = 0.02

# By a gate's name or label, its qubits, and those of its twin in the other copy.
Gaps = dict[tuple[str, tuple[int, ...], tuple[int, ...]], float]


def _channel_distance(first: Any, second: Any, qubits: int) -> float:
    """A bound on the trace distance that two errors can open between equal states, exact for Pauli errors."""
    if first is second:
        return 0.0
    size = 2**qubits
    ideal = np.outer(np.eye(size), np.eye(size))
    one, other = (ideal if each is None else Choi(each.to_quantumchannel()).data for each in (first, second))
    values, vectors = np.linalg.eigh(one - other)
    absolute = ((vectors * np.abs(values)) @ vectors.conj().T).reshape((size,) * 4)
    return float(np.linalg.norm(np.einsum("ijkj->ik", absolute), 2)) / 2


def _readout_distance(first: Any, second: Any) -> float:
    one, other = (np.eye(2) if each is None else each.probabilities for each in (first, second))
    return float(np.abs(one - other).sum(axis=1).max()) / 2


def _error_gaps(model: NoiseModel, circuit: Any, qubits: Sequence[int], twins: Any) -> Gaps:
    """Each gate's difference in error between `qubits` and their `twins`. The sum bounds the trace distance.

    Interleaved copies have no twins, so their gates are compared with the model's error for all qubits.
    """
    gaps: Gaps = {}
    steps = Counter((noise_key(step), on) for step, on in placed_steps(circuit, qubits))
    for (key, here), count in steps.items():
        there = tuple(twins[qubit] for qubit in here if qubit in twins)
        if twins and not there:  # a gate of the second copy
            continue
        local, default = model._local_quantum_errors.get(key, {}), model._default_quantum_errors.get(key)
        gap = _channel_distance(local.get(here, default), local.get(there, default), len(here))
        if key == "measure":
            local, default = model._local_readout_errors, model._default_readout_error
            gap += _readout_distance(local.get(here, default), local.get(there, default))
        if gap > 1e-12:
            gaps[key, here, there] = count * gap
    return gaps


def _check_gaps(gaps: Gaps) -> None:
    """Refuse copies that differ by more than `MAX_GAP`: an interval that allowed for it would say little."""
    if (total := sum(gaps.values())) > MAX_GAP:
        key, here, there = max(gaps, key=gaps.__getitem__)
        raise InputError(
            f"The noise model's error on {key!r} on qubit(s) {list(here)} is not the same on {list(there)}, where "
            f"the other copy runs, so the two copies would differ by up to {min(total, 1):.0%}. Give both the same "
            "error, as add_all_qubit_quantum_error does, or measure single copies, with protocol='single_copy'."
        )


def unlikeness(model: NoiseModel, places: Sequence[TwinQubits], *, on_tiles: bool) -> float:
    """Bound how far the two copies differ. Too much is refused, except on tiles, which the user may not choose."""
    gaps = [_error_gaps(model, *each) for each in places]
    totals = [sum(each.values()) for each in gaps]
    if on_tiles:
        return min(float(np.mean(totals)), 1)
    for each in gaps:
        _check_gaps(each)
    return max(totals)
