"""The result of `detect`."""

from dataclasses import dataclass
from typing import Any

from .._display import Summary
from ..phase_space.points import Point
from .provenance import Provenance
from .run_result import RunResult


@dataclass(frozen=True, kw_only=True, repr=False)
class Detection(RunResult):
    """A test of whether a state differs from the maximally mixed one.

    Attributes:
        p_value: At most the chance that the maximally mixed state looks this strong at any point searched.
        point: The strongest (q, p). It has a twin at (−q, −p), and without a signal it is only noise.
        strength: The size of the mean there: about |y|² for conjugate pairs, and |y| for single copies. It has no
            bound and is not calibrated, and being the largest biases it upwards. `learn` measures it properly.
        against_mixed: Whether the test was against a measured maximally mixed state, not the ideal one.
    """

    d: int
    n: int
    p_value: float
    alpha: float
    point: Point
    strength: float
    protocol: str
    against_mixed: bool
    provenance: Provenance

    @property
    def signal(self) -> bool:
        """Whether p ≤ α. False does not show that the state is maximally mixed."""
        return self.p_value <= self.alpha

    @property
    def caveats(self) -> tuple[str, ...]:
        notes = []
        if self.against_mixed:
            notes.append(
                "The outcomes were compared with as many shots on the maximally mixed state, so the "
                "measurement's noise cannot pass for a signal. Structure that noise adds in the state's "
                "own preparation does count as one."
            )
        elif not self.provenance.origin.noiseless:
            notes.append(
                "No maximally mixed reference was measured, so the backend's noise can pass for a signal."
            )
        if self.protocol == "two_copies" and self.d > 2:
            notes.append(
                "Two plain copies measure y(q, p)·y(−q, p), so they are blind to a lone signal unless "
                "it lies on an axis or another symmetric point."
            )
        return (*notes, *self.provenance._caveats())

    def to_dict(self) -> dict[str, Any]:
        names = ("signal", "p_value", "alpha", "strength", "d", "n", "protocol", "against_mixed")
        point = [list(part) if isinstance(part, tuple) else part for part in self.point]
        return self._named(*names) | {"point": point} | self._run_facts()

    def _summary(self) -> Summary:
        verdict = "Signal" if self.signal else "No signal"
        return Summary(
            [
                f"{verdict} detected: p = {self.p_value:.3g}, against α = {self.alpha:g}",
                f"Strongest point: (q, p) = {self.point}, with a mean of size {self.strength:.3f}",
                f"d = {self.d}, n = {self.n}, protocol {self.protocol}, {self.copies:,} copies, {self.provenance.origin}",
                *self.provenance._device_lines(),
            ]
        )

    def __repr__(self) -> str:
        return f"Detection(signal={self.signal}, p_value={self.p_value:.3g}, point={self.point}, copies={self.copies})"
