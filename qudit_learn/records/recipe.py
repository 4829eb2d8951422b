"""How to turn the bits of a round's circuits into its records."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from .basis_record import BasisRecord
from .bell_record import BellRecord
from .decoder import Decoder
from .rounds import Round, is_data

CALIBRATION_ROLES = ("reference", "folded")

# For each role, one array for each setting, with the axes (tile, shot, clbit).
GroupBits = dict[str, list[np.ndarray]]
Batches = list[np.ndarray] | None  # for each setting, the batch of each shot, which all tiles share


def split_tiles(bits: np.ndarray, tiles: int) -> np.ndarray:
    """(shot, clbit of the chip) → (tile, shot, clbit of the tile)."""
    return bits.reshape(len(bits), tiles, bits.shape[1] // tiles).swapaxes(0, 1)


class Recipe(BaseModel):
    """Plain values only, so that bits fetched by a later process or release decode as they were meant to.

    Attributes:
        frames: For each setting of a Bell round, whether outcomes were mirrored to (−2−a, −b), the
            reference state's own (a, b), and a number that was added to every a. All are undone here.
        bases: For single copies, the basis of each setting, task after task.
        shift: Added to every a of the data, to complete a reflection of the partner.
    """

    kind: Literal["bell", "bases"]
    d: int
    n: int
    decoder: Decoder
    frames: list[tuple[bool, int, int, int]] = []
    bases: list[list[list[int]]] = []
    shift: int = 0
    info: dict[str, Any] = {}

    def with_info(self, **info: Any) -> "Recipe":
        return self.model_copy(update={"info": self.info | info})

    def assemble(self, tasks: Sequence[GroupBits], batches: Sequence[GroupBits] = ()) -> Round[Any]:
        """`batches` are laid out as the bits are, with one number for each shot, for the roles that have any."""
        info = self.info | {"decoder": self.decoder.model_dump(mode="json")}
        settings = {role: [bits for task in tasks for bits in task[role]] for role in tasks[0]}
        known = {
            role: [each for task in batches for each in task[role]]
            for role in settings
            if batches and all(role in task for task in batches)
        }
        if self.kind == "bases":
            return Round(
                {role: self._basis_record(bits, known.get(role)) for role, bits in settings.items()}, info
            )
        found = {role: self._bell_record(bits, known.get(role), role) for role, bits in settings.items()}
        info["kept_per_tile"] = {role: kept.sum(axis=1).tolist() for role, (_, kept) in found.items()}
        info["kept_per_setting"] = {role: kept.tolist() for role, (_, kept) in found.items()}
        return Round({role: record for role, (record, _) in found.items()}, info)

    def _basis_record(self, settings: list[np.ndarray], batches: Batches) -> BasisRecord:
        # Shot by shot across the tiles, so that any first few of a setting's shots are a fair sample.
        rows = [bits.swapaxes(0, 1).reshape(-1, bits.shape[-1]) for bits in settings]
        (levels,) = self.decoder(np.concatenate(rows))
        inside = (levels < self.d).all(axis=1)
        setting = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        counts = np.bincount(setting[inside], minlength=len(rows))
        own = None if batches is None else np.repeat(np.concatenate(batches), len(settings[0]))[inside]
        return BasisRecord(
            self.d, np.array(self.bases), counts, levels[inside], int((~inside).sum()), batches=own
        )

    def _bell_record(
        self, settings: list[np.ndarray], batches: Batches, role: str
    ) -> tuple[BellRecord, np.ndarray]:
        """With the number of shots kept, by (tile, setting)."""
        parts, shift = [], self.shift * is_data(role)
        for bits, (mirrored, *reference, cycle) in zip(settings, self.frames, strict=True):
            levels = self.decoder(bits.reshape(-1, bits.shape[-1]))
            if mirrored or cycle or shift or role in CALIBRATION_ROLES:
                plain = np.array([-2, 0])[:, None, None] - levels if mirrored else levels
                offset = np.array(reference)[:, None, None] * (role in CALIBRATION_ROLES)
                offset[0] += cycle - shift
                levels = np.where(levels < self.d, (plain - offset) % self.d, self.d)
            parts.append(levels.reshape(2, *bits.shape[:2], self.n))
        a, b = np.concatenate(parts, axis=2)
        inside = ((a < self.d) & (b < self.d)).all(axis=2)
        discarded, failure = int((~inside).sum()), self.decoder.failure_for(self.n)
        if is_data(role):  # copies that differ by so much change at most that share of the outcomes
            failure = min(failure + self.info.get("unlike", 0), 1)
        edges = np.cumsum([bits.shape[1] for bits in settings])[:-1]
        kept = np.stack([each.sum(axis=1) for each in np.split(inside, edges, axis=1)], axis=1)
        own = None if batches is None else np.broadcast_to(np.concatenate(batches), inside.shape)[inside]
        return BellRecord(self.d, a[inside], b[inside], discarded, failure, batches=own), kept
