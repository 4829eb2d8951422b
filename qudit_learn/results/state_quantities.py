"""From a map of amplitudes to quantities of the whole state."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..estimators.amplitudes.linear_inversion import Reconstruction
from ..states.state import as_state, source_of


def usable_amplitudes(
    values: np.ndarray, bounds: np.ndarray, unresolved: np.ndarray, *, needs_signs: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Values and bounds. An unresolved point's bound has been widened by 2|y|, to cover both signs."""
    open_size = np.where(unresolved, np.abs(values), 0)
    if needs_signs:  # with its sign open, a point is best taken as 0
        return np.where(unresolved, 0, values), bounds - open_size
    return values, bounds - 2 * open_size


def unreliability(found: Reconstruction) -> str:
    return (
        "This reconstruction is unreliable. Amplitudes that were set to 0, or whose sign is not known, "
        f"may hold up to {found.hidden / (found.seen + found.hidden):.0%} of Tr ρ². Use result.fit() "
        "(analyze --fit), which keeps small amplitudes and does far better on the same data."
    )


def target_factor(target: Any, d: int, n: int) -> np.ndarray:
    """A matrix A with σ = A A†, for the target of a fidelity."""
    target = as_state(target, d, n)
    if (target.d, target.n) != (d, n):
        raise InputError(f"The target has d = {target.d}, n = {target.n}, not d = {d}, n = {n}.")
    return source_of(target).factor()
