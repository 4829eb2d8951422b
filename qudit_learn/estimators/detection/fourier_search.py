"""Finding the strongest Fourier component of some outcomes, and testing whether chance explains it.

Bell outcomes are one setting with the digits (a, b), and single copies one setting for each basis. On the
maximally mixed state the digits are uniform, so every component but the constant one has mean 0.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.special

from ..._limits import CHUNK
from ..squares import phase_sums

# Markov's inequality holds for every λ. The best is near the Gaussian choice, or far above it for a strong signal.
_LAMBDA_FACTORS = np.geomspace(0.5, 32, 120)


@dataclass(frozen=True, eq=False)
class Samples:
    """`outcomes` holds `counts[0]` rows of the first setting, then those of the second, and so on.

    `mixed`, if measured, pairs each row with one from the maximally mixed state in the same setting.
    """

    d: int
    counts: np.ndarray
    outcomes: np.ndarray
    mixed: np.ndarray | None = None

    def setting(self, index: int) -> "Samples":
        start = self.counts[:index].sum()
        rows = slice(start, start + self.counts[index])
        mixed = None if self.mixed is None else self.mixed[rows]
        return Samples(self.d, self.counts[index : index + 1], self.outcomes[rows], mixed)

    def sums(self, frequencies: np.ndarray) -> np.ndarray:
        """Σ ω^{f·x} over all rows, less the same for the mixed state."""
        sums = phase_sums(self.outcomes, frequencies, self.d)
        return sums if self.mixed is None else sums - phase_sums(self.mixed, frequencies, self.d)


def count_components(d: int, digits: int) -> int:
    """Frequencies other than 0, with f and −f counted once."""
    return (d**digits + (1 if d % 2 else 2**digits)) // 2 - 1


def strongest(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """For each setting, the frequency that stands out most, and its |sum| in units of the noise."""
    d, digits, counts = samples.d, samples.outcomes.shape[1], samples.counts
    size, edges = d**digits, np.concatenate([[0], np.cumsum(counts)])
    offsets, weights = np.repeat(np.arange(len(counts)) * size, counts), d ** np.arange(digits)[::-1]
    step, peaks, heights = max(1, CHUNK // size), [], []
    for low in range(0, len(counts), step):
        high = min(low + step, len(counts))
        rows, histogram = slice(edges[low], edges[high]), np.zeros((high - low) * size, dtype=np.int32)
        for outcomes, sign in ((samples.outcomes, 1), (samples.mixed, -1)):
            if outcomes is not None:
                np.add.at(histogram, offsets[rows] - low * size + outcomes[rows] @ weights, np.int32(sign))
        # Single precision only picks the peak. Its test starts again from the outcomes.
        tensor = histogram.astype(np.float32).reshape((-1,) + (d,) * digits)
        spectrum = np.abs(
            scipy.fft.rfftn(tensor, axes=range(1, digits + 1), workers=-1 if tensor.size > 2**16 else 1)
        )
        if d % 2 == 0:  # a real component has all of its variance along one direction
            spectrum[:, *[slice(None, None, d // 2)] * digits] /= math.sqrt(2)
        flat = spectrum.reshape(len(spectrum), -1)[:, 1:]
        peaks.append(np.stack(np.unravel_index(flat.argmax(axis=1) + 1, spectrum.shape[1:]), axis=-1))
        heights.append(flat.max(axis=1))
    return np.concatenate(peaks), np.concatenate(heights) / np.sqrt(np.maximum(counts, 1))


def strongest_among(samples: Samples, frequencies: np.ndarray) -> tuple[np.ndarray, float]:
    """As `strongest`, for one setting and chosen frequencies."""
    real = ~(2 * frequencies % samples.d).any(axis=1)
    heights = np.abs(samples.sums(frequencies)) / np.sqrt(max(len(samples.outcomes), 1) * (1 + real))
    return frequencies[heights.argmax()], float(heights.max())


def log_p_value(samples: Samples, frequency: np.ndarray) -> float:
    """The log of a bound on the chance that the maximally mixed state gives a |sum| this large, in one setting.

    I₀(λ|S|) is the average of exp(λ·S's part along θ) over directions θ, so Markov's inequality bounds the chance
    by the largest moment generating function along any direction, divided by I₀(λ|S|).
    """
    d, shots, frequency = samples.d, len(samples.outcomes), frequency[None] % samples.d
    size, order = abs(samples.sums(frequency)[0]), d // math.gcd(d, *frequency[0].tolist())
    if size < 1e-6:
        return 0.0
    if samples.mixed is None and order == 2:  # a fair coin
        heads = round((shots + size) / 2)
        tail = 2 * scipy.special.betainc(heads, shots - heads + 1, 0.5)
        return min(0.0, math.log(tail) if tail > 1e-300 else -690.0)
    if samples.mixed is None:  # each term is a uniform root of unity, and fewer roots only raise the bound
        lambdas = 2 * size / shots * _LAMBDA_FACTORS
        cosines = np.cos(2 * np.pi * np.linspace(0, 1, min(order, 64), endpoint=False))
        log_moment = shots * np.log(np.exp(np.outer(lambdas, cosines)).mean(axis=1))
    else:  # swapping a pair changes nothing, so each difference has a fair sign, whatever the noise is
        variance = _largest_variance(samples.outcomes, samples.mixed, frequency, d)
        if order == 2:
            return min(0.0, math.log(2) - size**2 / (2 * variance))
        lambdas = size / variance * _LAMBDA_FACTORS
        log_moment = lambdas**2 * variance / 2
    return min(0.0, float((log_moment - lambdas * size - np.log(scipy.special.i0e(lambdas * size))).min()))


def _largest_variance(data: np.ndarray, mixed: np.ndarray, frequency: np.ndarray, d: int) -> float:
    """The most that Σ (z − z′)'s part along θ, squared, can be: (Σ|z − z′|² + |Σ(z − z′)²|)/2."""
    across, first, second, both = (
        phase_sums(outcomes, frequency, d)[0]
        for outcomes in (data - mixed, 2 * data, 2 * mixed, data + mixed)
    )
    return len(data) - across.real + abs(first + second - 2 * both) / 2
