"""The amplitudes and bounds from which quantities of the whole state are computed."""

import numpy as np

from .linear_inversion import Reconstruction


def usable_amplitudes(
    values: np.ndarray, bounds: np.ndarray, unresolved: np.ndarray, widening: float, *, needs_signs: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Take back the 2|y| by which an `unresolved` point's bound covers both signs, and allow for the batches' scatter."""
    open_size = np.where(unresolved, np.abs(values), 0)
    if needs_signs:  # with its sign open, a point is best taken as 0
        values = np.where(unresolved, 0, values)
    bounds = bounds - (1 if needs_signs else 2) * open_size
    return values, np.where(values == 0, bounds, bounds * widening) if widening > 1 else bounds


def unreliability(found: Reconstruction) -> str:
    return (
        "This reconstruction is unreliable. Amplitudes that were set to 0, or whose sign is not known, "
        f"may hold up to {found.hidden / (found.seen + found.hidden):.0%} of Tr ρ². Use result.fit() "
        "(analyze --fit), which keeps small amplitudes and does far better on the same data."
    )
