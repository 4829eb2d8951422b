"""How to turn the bits of a round's circuits into its records."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from .bell import BellRecord
from .decoder import Decoder
from .rounds import Round

CALIBRATION_ROLES = ("reference", "folded")


class Recipe(BaseModel):
    """Plain values only, so that bits fetched by a later process or release decode as they were meant to.

    Attributes:
        reference: The outcome (a, b) of the calibration state. It is subtracted from that state's records.
    """

    kind: Literal["bell"]
    d: int
    n: int
    decoder: Decoder
    reference: tuple[int, int] = (0, 0)
    info: dict[str, Any] = {}

    def with_info(self, **info: Any) -> "Recipe":
        return self.model_copy(update={"info": self.info | info})

    def assemble(self, bits: Sequence[dict[str, np.ndarray]]) -> Round[Any]:
        """`bits[task][role]` has the axes (tile, setting, shot, clbit)."""
        records, kept = {}, {}
        for role, array in bits[0].items():
            records[role], kept[role] = self._bell_record(array, role)
        return Round(
            records, self.info | {"decoder": self.decoder.model_dump(mode="json"), "kept_per_tile": kept}
        )

    def _bell_record(self, bits: np.ndarray, role: str) -> tuple[BellRecord, list[int]]:
        a, b = self.decoder(bits.reshape(-1, bits.shape[-1]))
        inside = ((a < self.d) & (b < self.d)).all(axis=1)
        if not inside.all():
            a, b = a[inside], b[inside]
        if role in CALIBRATION_ROLES:
            a, b = (a - self.reference[0]) % self.d, (b - self.reference[1]) % self.d
        return BellRecord(self.d, a, b, len(inside) - len(a)), inside.reshape(len(bits), -1).sum(
            axis=1
        ).tolist()
