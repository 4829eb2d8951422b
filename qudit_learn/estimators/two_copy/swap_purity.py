"""Tr ρ_A² of any set of qubits, from ρ⊗ρ in the qubits' Bell basis. A shot counts −1 for each singlet in A.

On one pair, that sign is a sum of four characters of the outcome, and noise damps each by its own factor. A gate that
joins two pairs spoils both at once, which their covariance in the references shows.
"""

from collections.abc import Sequence

import numpy as np

from ..._limits import CHUNK
from ...records import BellRecord
from ..mitigation.calibration import log_damping
from .error_propagation import Linearised
from .jackknife import Jackknife

# By the outcome a + 2b: the three characters, and their terms in the singlet's sign beside a constant ½.
_CHARACTERS = np.array([[1, 1, 1], [-1, 1, -1], [1, -1, -1], [-1, -1, 1]], dtype=np.float32)
_TERMS = _CHARACTERS * np.array([0.5, 0.5, -0.5])
_SIGNS = 0.5 + _TERMS.sum(axis=1)
_LEAST_DAMPING, _SIGMAS = 0.2, 3
SWAPS = "swaps"  # the name of the noise of the data's own shots


def _codes(record: BellRecord) -> np.ndarray:
    return (record.a + 2 * record.b).astype(np.uint8)


def _logarithms(record: BellRecord, jackknife: Jackknife) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln⟨χ⟩ and ln(⟨χχ′⟩/⟨χ⟩⟨χ′⟩) for the characters χ, without each block, and which ⟨χ⟩ stand out of the noise."""
    values = _CHARACTERS[_codes(record)].reshape(-1, 3 * record.n)
    means = jackknife.means(record, lambda shots: values[shots].sum(axis=0))
    joint = jackknife.means(record, lambda shots: (own := values[shots]).T @ own)
    noise = _SIGMAS / max(record.shots, 1) ** 0.5
    logs = np.log(np.maximum(means, noise / 2))
    excess = np.log(np.maximum(joint, noise / 2)) - logs[:, None] - logs[:, :, None]
    apart = ~np.kron(np.eye(record.n, dtype=bool), np.ones((3, 3), dtype=bool))
    return logs, excess * (apart & (joint[0] > noise)), means[0] > noise


class SwapPurity:
    """Purities from one record of ρ⊗ρ. Any `references` are the Bell state prepared once and folded three times."""

    def __init__(self, record: BellRecord, references: Sequence[BellRecord] = ()) -> None:
        self._codes, self.shots = _codes(record), record.shots
        self._batches = record.batches
        self._logs = self._excess = None
        self._lost = np.zeros(record.n, dtype=bool)
        if references:
            self._jackknife, self._reference_shots = Jackknife(references), max(references[0].shots, 1)
            (once, excess_once, _), (folded, excess_folded, known) = (
                _logarithms(each, self._jackknife) for each in references
            )
            logs, excess = log_damping(once, folded), log_damping(excess_once, excess_folded)
            self._lost = ~(known & (logs[0] > np.log(_LEAST_DAMPING))).reshape(-1, 3).all(axis=1)
            self._logs = logs.reshape(len(logs), -1, 3) * ~self._lost[:, None]
            # Where no gate joins two pairs, the covariances would only add their shot noise.
            total = excess_once.sum(axis=(1, 2))
            if total[0] > _SIGMAS * self._jackknife.noise("total", total[1:]).error:
                self._excess = excess

    def is_lost(self, qubits: Sequence[int]) -> bool:
        """Whether any of them is measured too noisily to calibrate."""
        return bool(self._lost[list(qubits)].any())

    def of(self, qubits: Sequence[int], *, raw: bool = False) -> tuple[Linearised, float]:
        """The purity of these qubits, and the largest size of one shot's value."""
        on, logs = np.array(qubits), None if raw else self._logs
        terms = np.broadcast_to(_TERMS, (len(on), 4, 3)) / (1 if logs is None else np.exp(logs[0, on, None]))
        signs, place = 0.5 + terms.sum(axis=2), np.arange(len(on))
        rows = (3 * on[:, None] + np.arange(3)).ravel()
        excess = None if raw or self._excess is None else self._excess[:, rows[:, None], rows]
        values, by_outcome, gram = np.empty(self.shots), np.zeros(4 * len(on)), np.zeros((len(rows),) * 2)
        for start in range(0, self.shots, step := max(1, CHUNK // len(rows))):
            codes = self._codes[start : start + step, on]
            own = signs[place, codes].prod(axis=1)
            if excess is not None:
                shares = (_TERMS / _SIGNS[:, None])[codes].reshape(len(codes), -1)
                own *= np.exp(-((shares @ excess[0]) * shares).sum(axis=1) / 2)
                gram += (shares.T * own) @ shares
            values[start : start + step] = own
            if logs is not None:
                by_outcome += np.bincount(
                    (4 * place + codes).ravel(), np.repeat(own, len(on)), len(by_outcome)
                )
        largest = float(np.abs(values).max())
        found = Linearised.mean(SWAPS, values, self._batches, 2 * largest)
        if logs is not None:
            slopes = np.einsum("kx,kxu->ku", by_outcome.reshape(-1, 4) / signs, terms)
            moved = np.einsum("bku,ku->b", logs[1:, on], slopes)
            moved += 0 if excess is None else np.einsum("bij,ij->b", excess[1:], gram) / 2
            step_size = 3 * abs(found.value) / self._reference_shots
            found += self._jackknife.noise("swap references", -moved / self.shots, step_size)
        return found, largest
