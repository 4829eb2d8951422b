"""What is known of how some outcomes were taken, and the caveats that follow. Every result takes its own from here."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

from ..files.text import readable

MIN_SURVIVAL = 0.9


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
        f"Warning: by the device's record, only about {survival:.0%} of the state survives its own preparation. The "
        "result describes the noisy state that is left, not the one that was meant. "
        "A shorter circuit, fewer qudits or a better device would keep more."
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

    @property
    def assumptions(self) -> list[str]:
        """What a bound rests on, beyond shots that are independent."""
        found = ["the partner is ρ*"] if self.partner else []
        if not self.origin.noiseless:
            found.append("calibration describes the noise" if self.calibrated else "there was no noise")
        return found

    @property
    def tags(self) -> list[str]:
        """The caveats in a word each, for a column of a table."""
        applies = {
            "simulated": self.origin.simulated,
            "calibrated": self.calibrated,
            "uncalibrated": not (self.calibrated or self.origin.noiseless),
            "partner": self.partner,
            "discards": self.discarded,
            "noisy preparation": self.survival is not None and self.survival < MIN_SURVIVAL,
        }
        return [tag for tag, holds in applies.items() if holds]

    def on_bounds(self) -> list[str]:
        """What error bounds and intervals leave out."""
        notes = []
        if self.calibrated:
            notes.append(
                "The bounds cover neither noise in the state's own preparation nor calibration's model error."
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
        if self.partner:
            notes.append(
                "A partner stood in for ρ*, so the values are roots of y·y′, where y′ belongs to its conjugate."
            )
        return notes

    def on_outcomes(self) -> list[str]:
        """What holds of the outcomes, whatever is made of them."""
        notes = []
        if self.survival is not None and self.survival < MIN_SURVIVAL:
            notes.append(survival_warning(self.survival))
        elif self.survival is not None:
            notes.append(
                f"By the device's record, about {self.survival:.1%} of the state survives its own preparation."
            )
        if self.discarded:
            share = self.discarded / self.shots
            notes.append(
                f"{self.discarded:,} shots ({share:.1%}) left the encoding and were discarded. That can bias a raw "
                f"square, or a mean of single copies, by up to {2 * share:.2g}, which no bound includes."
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
