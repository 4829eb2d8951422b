"""What is known of how some outcomes were taken, and the caveats that follow. Every result takes its own from here."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

from ..files.text import readable

MIN_SURVIVAL = 0.9
_NOTABLE_MISMATCH, _NOTABLE_SYNTHESIS_ERROR = 0.005, 1e-5


class Origin(BaseModel):
    """Where outcomes came from. `simulated` is None when that is not known."""

    model_config = ConfigDict(frozen=True)

    name: Annotated[str, BeforeValidator(readable)]
    simulated: bool | None = None
    noiseless: bool = False

    def __str__(self) -> str:
        if self.simulated:
            return (
                f"{self.name} ({'noiseless simulation' if self.noiseless else 'simulated, noise included'})"
            )
        return self.name if self.simulated is None else f"{self.name} (real device)"


def survival_warning(survival: float) -> str:
    return (
        f"Warning: by the device's published error rates, only about {survival:.0%} of the state survives "
        "its own preparation. The result describes the noisy state that is left, not the one that was "
        "meant. A shorter circuit, fewer qudits or a better device would keep more."
    )


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """`partner` means that another state stood in for ρ*. `survival` is None if there is no record to tell it from."""

    origin: Origin
    calibrated: bool = False
    partner: bool = False
    shots: int = 0
    discarded: int = 0
    tiles: int = 0
    noise_scale: float = 1.0
    survival: float | None = None
    twirl: str | None = None  # "nothing", "measurement" or "everything", if that is known
    charged_gates: int = 0  # two-qubit gates of our own routing that lie inside the preparations
    mismatch: float = 0.0  # by how much the survivals of the two copies differ
    synthesis_error: float = 0.0  # at most the infidelity of the short circuit that ran
    extrapolated: bool = False
    noise_factor: float | None = None  # that of these shots, if they are part of an extrapolation
    moved: str | None = None
    missed_leakage: bool = False  # the Bell measurement read leaked pairs as valid outcomes
    bit_order_hint: str | None = None  # the counts fit only if their bitstrings are read the other way

    @property
    def assumptions(self) -> list[str]:
        """What a bound rests on, beyond shots that are independent."""
        found = ["the partner is ρ*"] if self.partner else []
        if not self.origin.noiseless:
            found.append("calibration describes the noise" if self.calibrated else "there was no noise")
        if self.missed_leakage:
            found.append("no qudit leaked")
        return found

    @property
    def tags(self) -> list[str]:
        """The caveats in a word each, for a column of a table."""
        applies = {
            "simulated": self.origin.simulated,
            "calibrated": self.calibrated,
            "extrapolated": self.extrapolated,
            "uncalibrated": not (self.calibrated or self.origin.noiseless),
            "twirled": self.twirl == "everything",
            "untwirled": self.twirl == "nothing" and not self.origin.noiseless,
            "moved": self.moved,
            "bit order": self.bit_order_hint,
            "partner": self.partner,
            "discards": self.discarded,
            "unseen leakage": self.missed_leakage,
            "noisy preparation": self.survival is not None and self.survival < MIN_SURVIVAL,
        }
        return [tag for tag, holds in applies.items() if holds]

    def on_bounds(self) -> list[str]:
        """What error bounds and intervals leave out."""
        notes = []
        if self.calibrated and self.extrapolated:
            notes.append(
                "The bounds do not cover the part of the measurement's noise that calibration fails to remove."
            )
        elif self.calibrated:
            notes.append(
                "The bounds cover neither noise in the state's own preparation nor calibration's model "
                "error. That error is the part of the measurement's noise that calibration fails to "
                "remove."
            )
        elif self.tiles:
            notes.append(
                "Calibration was off, so the bounds cover shot noise only, and not the device's noise."
            )
        elif not self.origin.noiseless:
            notes.append(
                f"These outcomes ({self.origin.name}) are not known to be free of noise, and were not calibrated. "
                "The bounds cover shot noise only."
            )
        if self.twirl == "nothing" and not self.origin.noiseless:
            notes.append(
                "The circuits were not twirled, which means wrapped in random Pauli gates. Uneven readout "
                "and coherent errors can then pass through calibration, and noise can make the second "
                "copy differ from ρ*. The bounds cover neither."
            )
        if self.partner:
            notes.append(
                "A partner state was measured in place of ρ*. Each value is therefore √(y·y′), where y′ "
                "is the amplitude of the partner's conjugate, and it equals y only if the partner is ρ*."
            )
        return notes

    def on_outcomes(self) -> list[str]:
        """What holds of the outcomes, whatever is made of them."""
        notes = [self.bit_order_hint] if self.bit_order_hint else []
        if (self.noise_factor or 1) > 1:
            notes.append(
                f"The preparation was folded, to make its noise {self.noise_factor:g} times as strong."
            )
        if self.survival is not None and self.survival < MIN_SURVIVAL and not self.extrapolated:
            notes.append(survival_warning(self.survival))
        elif self.survival is not None:
            notes.append(
                f"By the device's record, about {self.survival:.1%} of the state survives its own "
                "preparation. That is the chance, from its published error rates, that your circuit runs "
                "with no error."
            )
        if self.twirl == "everything" and (self.extrapolated or self.noise_factor):
            notes.append(
                "The preparation was twirled, which means wrapped in random Pauli gates that cancel. That makes each "
                "gate's error a random Pauli error, which folding scales evenly."
            )
        elif self.twirl == "everything":
            notes.append(
                "The preparation was twirled, so that the second copy is the conjugate of the first. The "
                "result describes that twirled state, in which each gate's error is a random Pauli error. "
                "To twirl is to wrap each gate in random Pauli gates that cancel."
            )
        if self.charged_gates:
            notes.append(
                "The two copies do not fit side by side, so they are interleaved along one path of "
                f"qubits. That adds {self.charged_gates:,} two-qubit gates of our own to their "
                "preparations. The noise of those gates is charged to the state, which means that "
                "calibration does not remove it. A run of single copies alone needs no such gates."
            )
        if self.mismatch > _NOTABLE_MISMATCH:
            notes.append(
                "The two copies run on different qubits, and by the device's error rates their chances of "
                f"an error-free preparation differ by {self.mismatch:.1%}. The result describes a state "
                "between the two."
            )
        if self.synthesis_error > _NOTABLE_SYNTHESIS_ERROR:
            notes.append(
                "The state ran as a short circuit whose gates were fitted numerically. With no noise its infidelity "
                f"would be at most {self.synthesis_error:.1g}, which no error bar includes."
            )
        if self.moved:
            notes.append(self.moved)
        if self.missed_leakage:
            notes.append(
                "Warning: this run's Bell measurement reads most pairs in which a qudit has leaked, to a level "
                "from d up, as valid outcomes. The discarded shots therefore understate the leakage. If a share s "
                "of the pairs leaked, an uncalibrated mean can be off by up to 2s, which no bound includes. "
                "A new run discards every such pair."
            )
        if self.discarded:
            share = self.discarded / self.shots
            notes.append(
                f"{self.discarded:,} shots ({share:.1%}) left the encoding and were discarded. In each of "
                "them a qudit was read at one of its unused levels, from d up. Discarding can bias an "
                f"uncalibrated mean by up to {2 * share:.2g}, which no bound includes."
            )
        if self.tiles and self.origin.simulated:
            crosstalk = (
                "Tiles are simulated separately, which ignores crosstalk."
                if self.tiles > 1
                else "It leaves out crosstalk."
            )
            notes.append(
                f"The noise of {self.origin.name} is simulated: no real device was used. {crosstalk}"
            )
        if self.noise_scale != 1:
            notes.append(f"Its recorded error rates were multiplied by {self.noise_scale:g}.")
        return notes
