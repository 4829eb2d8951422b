"""Two checks that any value with a standard error can be given. Each returns what it found, as caveats."""

from typing import Any

import numpy as np
import scipy.special

_FALSE_ALARM = 1e-3  # of each check, over all of the values together


def _sigmas(count: int) -> float:
    return float(-scipy.special.ndtri(_FALSE_ALARM / max(count, 1)))


def drift_finding(early: Any, late: Any, errors: Any) -> tuple[str, ...]:
    """A caveat if the values of a run's two halves differ, given the standard errors of their differences."""
    gaps, errors = np.abs(np.subtract(early, late)).ravel(), np.ravel(errors)
    if not (past := gaps > _sigmas(2 * len(gaps)) * errors + 1e-9).any():
        return ()
    worst = np.flatnonzero(past)[np.argmax(gaps[past] / np.maximum(errors[past], 1e-12))]
    return (
        f"The early shots and the late ones disagree: a value moved by {gaps[worst]:.2g} ± {errors[worst]:.2g} "
        "between the two halves of the run. The device drifted, and the result is an average over that drift. "
        "Run it again, with mitigate=True if calibration was off.",
    )


def range_finding(values: Any, errors: Any, lowest: Any, highest: Any) -> tuple[str, ...]:
    """A caveat if a real value lies clearly outside the range that any state could give."""
    values, errors, lowest, highest = map(np.ravel, np.broadcast_arrays(values, errors, lowest, highest))
    excess = np.maximum(lowest - values, values - highest)
    if not (past := excess > _sigmas(len(values)) * errors + 1e-9 * np.maximum(np.abs(values), 1)).any():
        return ()
    worst = np.flatnonzero(past)[np.argmax(excess[past] / np.maximum(errors[past], 1e-12))]
    return (
        f"A value of {values[worst]:.4g} ± {errors[worst]:.2g} lies outside the range from {lowest[worst]:.4g} to "
        f"{highest[worst]:.4g} that any state could give. So the noise is not of the kind that calibration removes: "
        "it may drift, or flip several qubits together. Compare with mitigate=False, or use other qubits.",
    )
