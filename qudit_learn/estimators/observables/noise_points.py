"""Each observable at each noise factor, in the form that can be extrapolated to no noise.

Leaked shots are kept, with each factor of a term read as 0 on an unused level. Discarding them would divide by a share
that itself falls with the noise, and the values would not decay towards a known one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from ..drift_and_range import range_finding
from ..mitigation.extrapolation import Extrapolation, extrapolate


@dataclass(frozen=True, eq=False)
class NoisePoints:
    """The arrays are indexed [factor, state, observable], or by the last of those axes.

    Attributes:
        noise: Shot noise, which is independent from one factor to the next.
        calibration: Calibration's noise, which moves all factors together.
        systematic: What moves all factors together, and all runs too: correlated errors, and the draw of stabilisers.
        bias: What the terms that were not read may add.
        offset: The value on the maximally mixed state of the qubits.
        expected: A rough rate of decay, from the device's record.
    """

    factors: tuple[float, ...]
    values: np.ndarray
    noise: np.ndarray
    calibration: np.ndarray
    systematic: np.ndarray
    bias: np.ndarray
    offset: np.ndarray
    expected: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.linalg.norm([self.noise, self.calibration, self.systematic + self.bias], axis=0)

    def of_states(self, order: np.ndarray) -> "NoisePoints":
        names = ("values", "noise", "calibration", "systematic", "bias")
        return replace(self, **{name: getattr(self, name)[..., order, :] for name in names})

    @classmethod
    def pooled(cls, runs: Sequence["NoisePoints"], shots: Sequence[int]) -> "NoisePoints":
        """The mean of runs with the same factors, weighted by their shots."""
        weights = np.array(shots) / sum(shots)

        def mean(name: str, power: int = 1) -> np.ndarray:
            return np.tensordot(weights**power, [getattr(run, name) ** power for run in runs], 1)

        return cls(
            runs[0].factors,
            **{name: np.sqrt(mean(name, 2)) for name in ("noise", "calibration")},
            **{name: mean(name) for name in ("values", "systematic", "bias", "offset", "expected")},
        )

    def extrapolated(self, ranges: np.ndarray) -> Extrapolation:
        """`ranges` are the least and the most that any state could give, by (end, observable)."""
        found = extrapolate(
            self.factors,
            self.values,
            self.noise,
            self.offset,
            shared=np.hypot(self.calibration, self.systematic),
            expected=self.expected,
            ranges=ranges,
        )
        return replace(found, std_errors=np.hypot(found.std_errors, self.bias))


def numbers_of(found: Extrapolation, delta: float) -> np.ndarray:
    """The values, their standard errors, and normal intervals that hold together with probability 1 − `delta`."""
    sigmas = max(-scipy.special.ndtri(delta / 2 / found.values.size), 1)
    rounding = 1e-12 * np.abs(np.nan_to_num(found.values))
    return np.array([found.values, found.std_errors, sigmas * found.std_errors + rounding])


def outside_range(found: Extrapolation, ranges: np.ndarray) -> tuple[str, ...]:
    """A caveat if an extrapolated value is one that no state could give."""
    given = ~np.isnan(found.values)
    arrays = np.broadcast_arrays(found.values, found.std_errors, *ranges)
    return range_finding(*(each[given] for each in arrays))
