"""What a round will cost, known before anything is sent."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class RoundCost:
    """What one round will consume. The fields after `synthesis_error` are None unless the backend is a device, real or fake.

    Attributes:
        purpose: What the round is for.
        shots: Shots for each circuit and setting. With several tiles, each shot measures one pair on every tile.
        circuits: Distinct circuits, calibration and all settings included.
        copies: Copies of ρ or ρ* that the round will consume.
        synthesis_error: At most the infidelity of the state's short form. None if the exact circuit runs.
        tiles: The physical qubits of each copy of the circuit.
        two_qubit_gates, depth: Of one copy, compiled: the preparation and the measurement.
        measurement_gates: The two-qubit gates of the measurement alone.
        damping: The factor by which the measurement's noise is expected to shrink the signal.
        survival: The chance that one copy comes through its own preparation with no error.
        jobs, executions: What the service would be sent. Executions are circuits × shots.
        qpu_seconds: An estimate of what it would charge.
        reserved_seconds: What the budget must have left, with a margin for IBM's own, higher estimate.
        pilot: Whether its first job is a small trial, whose charge sizes the others.
        compiled: Builds its circuits as they will run.
    """

    purpose: str
    shots: int
    circuits: int
    copies: int | None = None
    synthesis_error: float | None = None
    tiles: tuple[tuple[int, ...], ...] | None = None
    two_qubit_gates: int | None = None
    measurement_gates: int | None = None
    depth: int | None = None
    damping: float | None = None
    survival: float | None = None
    jobs: int | None = None
    executions: int | None = None
    qpu_seconds: float | None = None
    reserved_seconds: int | None = None
    pilot: bool = False
    compiled: Callable[[], list[Any]] = field(default=list, repr=False, compare=False)
    lattice: dict[str, Any] | None = field(default=None, repr=False, compare=False)

    @property
    def signal_left(self) -> float:
        """The share of a square that survives the whole circuit."""
        return 1.0 if self.damping is None or self.survival is None else self.damping * self.survival**2
