"""A value with what each source of noise adds to it, so that functions of several keep their covariances."""

import math
from dataclasses import dataclass

import numpy as np

from ...records import BellRecord

_BLOCKS = 32


@dataclass(frozen=True, eq=False)
class Linearised:
    """The variance is the sum of the squares of all `parts`. Parts of the same name come from the same shots."""

    value: float
    parts: dict[str, np.ndarray]

    @property
    def error(self) -> float:
        return math.sqrt(sum(float(part @ part) for part in self.parts.values()))

    def __mul__(self, number: float) -> "Linearised":
        return Linearised(self.value * number, {name: part * number for name, part in self.parts.items()})

    def __add__(self, other: "Linearised") -> "Linearised":
        names = dict.fromkeys([*self.parts, *other.parts])
        parts = {name: np.add(self.parts.get(name, 0), other.parts.get(name, 0)) for name in names}
        return Linearised(self.value + other.value, parts)

    def bits(self) -> "Linearised":
        """−log₂."""
        return Linearised(0.0 - math.log2(self.value), (self * (-1 / math.log(2) / self.value)).parts)


def blocks_of(record: BellRecord) -> list[slice]:
    """Each has shots from all tiles and frames alike."""
    return [slice(start, None, _BLOCKS) for start in range(_BLOCKS)]


def leaving_one_out(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """From a sum for each block: the mean of all, and then the means without each block."""
    kept = np.append(sizes.sum(), sizes.sum() - sizes).reshape(-1, *[1] * (sums.ndim - 1))
    return np.concatenate([sums.sum(axis=0)[None], sums.sum(axis=0) - sums]) / np.maximum(kept, 1)


def jackknife_part(values: np.ndarray) -> np.ndarray:
    """From a quantity calculated without each block."""
    return (values - values.mean()) * math.sqrt(1 - 1 / len(values))
