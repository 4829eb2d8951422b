"""The cost of a run, before it is made."""

from dataclasses import asdict, dataclass
from typing import Any

from ..backends.cost import RoundCost
from ..records.folder import Origin


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """What a dry run finds. Rounds after the first depend on outcomes, so they are sized for the weakest amplitudes."""

    origin: Origin
    rounds: tuple[RoundCost, ...]
    max_qpu_seconds: float | None

    @property
    def qpu_seconds(self) -> float | None:
        """The estimate for the whole run, or None if the backend is no device."""
        return sum(cost.qpu_seconds or 0 for cost in self.rounds) or None

    def to_dict(self) -> dict[str, Any]:
        return {
            "backend": self.origin.name,
            "simulated": self.origin.simulated,
            "qpu_seconds": self.qpu_seconds,
            "max_qpu_seconds": self.max_qpu_seconds,
            "rounds": [asdict(cost) for cost in self.rounds],
        }

    def __str__(self) -> str:
        lines = [f"Backend: {self.origin}"]
        for cost in self.rounds:
            lines.append(f"\n{cost.purpose}")
            facts = {"shots": f"{cost.shots:,} for each of {cost.circuits:,} circuit(s)"}
            if cost.tiles:
                facts |= {
                    "pairs per shot": str(len(cost.tiles)),
                    "qubits": " ".join(str(list(tile)) for tile in cost.tiles),
                    "two-qubit gates": f"{cost.two_qubit_gates} in each copy, {cost.measurement_gates} in the measurement",
                    "depth": str(cost.depth),
                    "expected damping": f"{cost.damping:.2f} of the signal remains",
                }
            if cost.jobs:
                facts |= {"jobs": str(cost.jobs), "QPU seconds": f"{cost.qpu_seconds:.1f} (estimated)"}
            lines += [f"  {name:<17} {text}" for name, text in facts.items()]
        if self.qpu_seconds:
            lines.append(f"\nEstimated QPU time in all: {self.qpu_seconds:.1f} s.")
        if self.qpu_seconds and self.max_qpu_seconds:
            verdict = "within" if self.qpu_seconds <= self.max_qpu_seconds else "past"
            lines.append(f"On a real device that is {verdict} max_qpu_seconds = {self.max_qpu_seconds:g}.")
        return "\n".join(lines)

    __repr__ = __str__
