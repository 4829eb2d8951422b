"""The result of `challenge`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._display import Displayed, Summary
from ..estimators.detection.power import MAX_FLOOR_EPSILON
from .exports import Exportable
from .provenance import Provenance, title_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {  # by heading, the key of a row and its format
    "n": ("n", ""),
    "qubits": ("qubits", ""),
    "found": ("found", ".0%"),
    "by ρ⊗ρ": ("control_found", ".0%"),
    "decoys": ("decoy_alarms", ".1%"),
    "mixed": ("mixed_alarms", ".1%"),
    "damping": ("damping", ".2f"),
    "copies": ("copies", ","),
    "95% interval": ("copies_interval", ""),
    "floor": ("floor", ".3g"),
    "advantage": ("advantage", ".3g"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Challenge(Displayed, Exportable):
    """Conjugate pairs against the proven floor for single copies, with one of the `rows` for each n.

    A row has these keys:

    - `n` is the number of qudits in one copy, and `qubits` the number of qubits in the pair.
    - `found` is the share of the hidden signals that the test found, with all of their shots.
    - `false_alarms` is the share of tests that fired with no signal. `decoy_alarms` and `mixed_alarms` are its two kinds.
    - `control_found` is as `found`, for ρ⊗ρ in place of ρ⊗ρ*. It is None if that was not measured.
    - `damping` is the share of y² that survived the noise, on average.
    - `copies` is what one decision needs to succeed at the rate `power`, with its references and discards, and
      `copies_interval` is its 95% interval. `copies` and the upper end are None if the shots were too few to tell.
    - `floor` is the proven least number of copies for any single-copy protocol, or None for ε > 0.62.
    - `advantage` is floor / copies, or None if either is.
    """

    d: int
    epsilon: float
    alpha: float
    power: float
    shots: int
    signals: int
    rows: tuple[dict[str, Any], ...]
    provenance: Provenance

    @property
    def caveats(self) -> tuple[str, ...]:
        notes = []
        if unknown := [str(row["n"]) for row in self.rows if row["copies"] is None]:
            notes.append(
                f"At n = {', '.join(unknown)}, {self.shots:,} shots for each signal are too few to tell how many copies "
                "are needed, so there is no ratio. Take more shots."
            )
        if self.epsilon > MAX_FLOOR_EPSILON:
            notes.append(
                f"The lower bound for single copies is proven only for ε ≤ {MAX_FLOOR_EPSILON}, so "
                "there is no ratio."
            )
        if self.d == 2:
            notes.append(
                "For qubits, the amplitudes of ρ* and ρ differ at most by a sign. Two plain copies "
                "therefore see the signal too, so ρ⊗ρ is no control."
            )
        notes.append(
            "The ratio is against single copies. It does not show that the conjugate is needed: d copies "
            "of ρ at once would do without it. The point is revealed before the test, and whoever "
            "prepares the state knows it. So this tests for a signal at a known point, and does not "
            "search for one."
        )
        return (*notes, *self.provenance._caveats())

    def to_dict(self) -> dict[str, Any]:
        settings = self._named("d", "epsilon", "alpha", "power", "signals")
        rows = [row | {"copies_interval": list(row["copies_interval"])} for row in self.rows]
        extra = {"shots_per_signal": self.shots, "caveats": list(self.caveats), "rows": rows}
        return settings | self.provenance.to_dict() | extra

    def _summary(self) -> Summary:
        lines = [
            f"d = {self.d}, ε = {self.epsilon:g}, {self.provenance.origin}",
            f"{self.signals} hidden signals for each n, {self.shots:,} pairs on each, α = {self.alpha:g}",
            *self.provenance._device_lines(),
        ]
        remark = (
            "“decoys” and “mixed” are the shares of false alarms, at points with no signal and on the "
            "maximally mixed state. “damping” is the share of the signal that the noise leaves. “copies” "
            f"is how many find a signal {self.power:.0%} of the time, reference shots included. “floor” is "
            "the proven least number for single copies, and “advantage” is floor ÷ copies."
        )
        return Summary(lines, [list(_COLUMNS), *map(_cells, self.rows)], [remark])

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the copies needed beside the floor and, given a second axes or none, the share found."""
        from ..plots.challenge import plot_challenge

        title = f"Finding a hidden signal: d = {self.d}, ε = {self.epsilon:g}, "
        if self.provenance.noise_scale != 1:
            title += f"errors × {self.provenance.noise_scale:g}, "
        title += title_of(self.provenance)
        return plot_challenge(self.rows, power=self.power, title=title, ax=ax)

    __repr__ = Displayed.__str__


def _cells(row: dict[str, Any]) -> list[str]:
    low, high = row["copies_interval"]
    interval = "-" if low is None else f"over {low:,}" if high is None else f"{low:,} to {high:,}"
    row = row | {"copies_interval": interval}
    return ["-" if row[key] is None else format(row[key], form) for key, form in _COLUMNS.values()]
