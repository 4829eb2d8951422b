"""What infidelity a budget of copies buys from `reconstruct`, on a pure state."""

from typing import Any

from .._limits import is_power_of_two, qubits_per_qudit
from ..backends.base import Backend, expected_damping
from ..estimators.fit.flat_transforms import MAX_FIT_SIZE
from ..estimators.fit.pair_information import pair_information
from ..experiments.reconstruct import SINGLE_SHARE
from ..phase_space.bases import all_bases
from ..requests.preparations import Pair, Twin, data
from ..requests.request import Bases, Bell, Request
from ..states import maximally_mixed

_CLEAR_GAIN = 1.1


def _infidelities(d: int, n: int, copies: int, backend: Backend) -> dict[str, float]:
    """(D − 1)/N over the information in a copy, which is 1 for single copies and 2 for pairs, before noise."""
    state, information = maximally_mixed(d, n=n), {}
    bases = all_bases(d, 1)[-1:].repeat(n, axis=1)
    pairs = expected_damping(backend, Request(Bell(), data(Pair(state, Twin.SAME)), 1))
    singles = expected_damping(backend, Request(Bases(bases), data(state), 1)) ** 2
    information["conjugate"] = (1 - SINGLE_SHARE) * 2 * pair_information(pairs) + SINGLE_SHARE * singles
    information["single_copy"] = singles
    return {name: min(1.0, (d**n - 1) / max(copies * each, 1)) for name, each in information.items()}


def expected_infidelities(d: int, n: int, copies: int, backend: Backend) -> dict[str, Any] | None:
    if n > MAX_FIT_SIZE.bit_length() or d**n > MAX_FIT_SIZE:
        return None
    found: dict[str, Any] = {"copies": copies, **_infidelities(d, n, copies, backend), "as_qubits": None}
    if backend.is_device and d > 2 and is_power_of_two(d):
        found["as_qubits"] = min(_infidelities(2, n * qubits_per_qudit(d), copies, backend).values())
    return found


def describe(found: dict[str, Any] | None) -> list[str]:
    if found is None:
        return []
    lines = [
        f"The whole state: with {found['copies']:,} copies of a pure one, shot noise leaves reconstruct an infidelity of "
        f"about {found['conjugate']:.2g} by pairs, and {found['single_copy']:.2g} by single copies."
    ]
    if found["as_qubits"] and found["as_qubits"] * _CLEAR_GAIN < min(
        found["conjugate"], found["single_copy"]
    ):
        lines.append(
            f"On this device it is better to read the same qubits as d = 2, for about {found['as_qubits']:.2g}. That "
            "measurement is far shallower, so calibration also has less to get wrong."
        )
    return lines
