"""`learn`, and the Bell measurement under it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._limits import Seed, check_fraction, check_shots, resolve_seed
from ..backends.base import BellRequest
from ..backends.resolve import resolve_backend
from ..errors import InputError
from ..records import BellRecord
from ..records.files import PathLike
from ..states.state import State, check_state
from .amplitudes import Amplitudes
from .learning import Learning, stored_points
from .runner import run

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def _bell_request(state: State, partner: State | None, shots: int) -> BellRequest:
    state = check_state("state", state)
    shots = check_shots(shots, state.n)
    return BellRequest(
        state, state.conjugate() if partner is None else check_state("partner", partner, state), shots
    )


def bell_circuit(state: State, *, partner: State | None = None) -> QuantumCircuit:
    """The whole experiment as one circuit: prepare ρ⊗ρ*, and measure each pair of qudits in the Bell basis.

    Its register "outcome" is laid out as `BellRecord.from_counts` and `analyze` expect.

    Raises:
        InputError: `partner` differs from `state` in d or n.
    """
    from ..backends.workload import build_workload

    return build_workload(_bell_request(state, partner, 1)).tasks[0].circuit("data")


def bell_sample(
    state: State, *, shots: int, partner: State | None = None, backend: Any = "aer", seed: Seed = None
) -> BellRecord:
    """Measure state ⊗ partner in the Bell basis. The partner defaults to `state.conjugate()`.

    Raises:
        InputError: an argument is out of range, or the backend cannot hold the experiment.
        BackendError: the backend failed.
    """
    rng = np.random.default_rng(resolve_seed(seed))
    return resolve_backend(backend).prepare(_bell_request(state, partner, shots)).run(rng).data


def learn(
    state: State,
    *,
    epsilon: float | None = None,
    shots: int | None = None,
    delta: float = 0.05,
    signs: bool = True,
    points: Any = None,
    backend: Any = "aer",
    mitigate: bool | None = None,
    seed: Seed = None,
    out: PathLike | None = None,
) -> Amplitudes:
    """Estimate y(q, p) = Tr(D(q, p) ρ) from Bell measurements on ρ⊗ρ*.

    Raises:
        InputError: an argument is out of range, or a limit would be passed. No shot has been spent.
        BackendError: the backend failed.
    """
    state = check_state("state", state)
    if epsilon is not None and shots is not None:
        raise InputError("Give epsilon or shots, not both: each one fixes the other.")
    protocol = Learning(
        d=state.d,
        n=state.n,
        epsilon=check_fraction("epsilon", 0.25 if epsilon is None else epsilon) if shots is None else None,
        shots=None if shots is None else check_shots(shots, state.n),
        delta=check_fraction("delta", delta),
        points=stored_points(points, state.d, state.n),
    )
    if signs or mitigate:
        raise InputError("Signs and mitigation are not available. Pass signs=False (--no-signs).")
    return run(protocol, {"state": state}, resolve_backend(backend), seed, out)
