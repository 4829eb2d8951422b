"""How to turn the bits of a round's circuits into its records."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from .bell import BellRecord, keep_encoded
from .decoder import Decoder
from .rounds import Round


class Recipe(BaseModel):
    """Plain values only, so that bits fetched by a later process or release decode as they were meant to."""

    kind: Literal["bell"]
    d: int
    n: int
    decoder: Decoder
    info: dict[str, Any] = {}

    def assemble(self, bits: Sequence[dict[str, np.ndarray]]) -> Round[Any]:
        """`bits[task][role]` has the axes (tile, setting, shot, clbit)."""
        records = {role: self._bell_record(array) for role, array in bits[0].items()}
        return Round(records, self.info | {"decoder": self.decoder.model_dump(mode="json")})

    def _bell_record(self, bits: np.ndarray) -> BellRecord:
        a, b = self.decoder(bits.reshape(-1, bits.shape[-1]))
        return keep_encoded(self.d, a, b, np.ones(len(a), dtype=np.int64))
