"""The cost of a run, before it is made."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._display import Displayed, Summary
from ..backends.base import Payer
from ..records.conditions import Conditions, Origin
from ..requests.cost import RoundCost
from .exports import Exportable
from .provenance import tiles_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit


@dataclass(frozen=True, kw_only=True)
class Forecast(Displayed, Exportable):
    """What a dry run finds. Rounds after the first depend on outcomes, so they are sized for the weakest amplitudes.

    `caveats` are what could hold the run up, such as too little time left on the plan. `protocol` is the one
    that a task with a choice of them will most likely take. `sizing` says what was chosen
    to fit the budget, if the run was given no size. On a real device, `payer` has the `instance` whose time is
    spent, its `plan` and its `seconds_left`.
    """

    origin: Origin
    rounds: tuple[RoundCost, ...]
    max_qpu_seconds: float | None
    caveats: tuple[str, ...] = ()
    protocol: str | None = None
    sizing: str | None = None
    payer: Payer | None = None

    @property
    def qpu_seconds(self) -> float | None:
        """The estimate for the whole run, or None if the backend is no device."""
        return sum(cost.qpu_seconds or 0 for cost in self.rounds) or None

    @property
    def reserved_seconds(self) -> int | None:
        """The budget that the run needs: the estimate, with a margin for IBM's own, higher one."""
        return sum(cost.reserved_seconds or 0 for cost in self.rounds) or None

    @property
    def within_budget(self) -> bool:
        """Whether a real device would be sent this run."""
        return self.max_qpu_seconds is None or (self.reserved_seconds or 0) <= self.max_qpu_seconds

    def to_dict(self) -> dict[str, Any]:
        return {
            "backend": self.origin.name,
            "simulated": self.origin.simulated,
            **(vars(self.payer) if self.payer else {}),
            **self._named("protocol", "sizing", "qpu_seconds", "max_qpu_seconds", "reserved_seconds"),
            "within_budget": self.within_budget,
            "caveats": list(self.caveats),
            "rounds": [
                {name: value for name, value in vars(cost).items() if name not in ("lattice", "compiled")}
                for cost in self.rounds
            ],
        }

    def circuits(self) -> list["QuantumCircuit"]:
        """The first round's circuits as compiled, on physical qubits, before any twirl. "ideal" has none.

        Each is named after its role: "data" is the state itself, and the others are references. Parameters stand
        for what differs between settings.
        """
        return self.rounds[0].compiled()

    def plot_tiles(self, *, ax: Any = None) -> "Figure":
        """Draw the first round's tiles on the device.

        Raises:
            InputError: the backend is not a device.
        """
        first = self.rounds[0]
        conditions = Conditions(origin=self.origin, survival=first.survival)
        return tiles_figure(first.tiles, first.lattice, conditions, ax)

    def _summary(self) -> Summary:
        costs = self.rounds
        facts = {"circuits": "circuits", "shots of each": "shots", "copies": "copies"}
        if costs[0].tiles:
            facts |= {
                "two-qubit gates": "two_qubit_gates",
                "of those, in the measurement": "measurement_gates",
                "depth": "depth",
                "damping (signal left)": "damping",
                "survival (state prepared with no error)": "survival",
                "jobs": "jobs",
                "executions": "executions",
                "QPU seconds": "qpu_seconds",
            }
        rows = [["", *(cost.purpose for cost in costs)]]
        rows += [[label, *(_number(getattr(cost, name)) for cost in costs)] for label, name in facts.items()]
        remarks = []
        if costs[0].tiles:
            rows.append(["pairs per shot", *(str(len(cost.tiles or ())) for cost in costs)])
            remarks.append(
                "The first round's qubits: " + " ".join(str(list(tile)) for tile in costs[0].tiles)
            )
        if errors := [cost.synthesis_error for cost in costs if cost.synthesis_error is not None]:
            remarks.append(
                "The state runs in its short form. With no noise, its infidelity to the exact circuit's state, the "
                f"synthesis error, would be at most {max(*errors, 1e-15):.1g}."
            )
        if self.qpu_seconds:
            remarks.append(
                f"Estimated QPU time in all: {self.qpu_seconds:.1f} s, "
                f"or {self.reserved_seconds} s with a margin for IBM's own estimate."
            )
        if self.qpu_seconds and self.max_qpu_seconds:
            verdict = "within" if self.within_budget else "past"
            remarks.append(f"On a real device that is {verdict} max_qpu_seconds = {self.max_qpu_seconds:g}.")
        if any(cost.pilot for cost in costs):
            remarks.append(
                "The first job is a pilot, a small trial of at most 15 s. Its data are part of the "
                "result, and its charge sets the time limits of the other jobs."
            )
        heading = f"Forecast for {self.origin}" + (f", on {self.payer}" if self.payer else "")
        lines = [heading, self.protocol and f"Protocol: {self.protocol}", self.sizing]
        return Summary(list(filter(None, lines)), rows, remarks)

    __repr__ = Displayed.__str__


Confirm = Callable[[Forecast], bool]


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:,.2f}" if isinstance(value, float) else f"{value:,}"
