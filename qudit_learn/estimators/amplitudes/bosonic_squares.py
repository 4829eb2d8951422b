"""y(β)² for bosonic modes."""

from typing import Any

import numpy as np

from ..._limits import CHUNK, MAX_CHOSEN_POINTS, check_array, check_fraction
from ...errors import InputError
from ...records.homodyne_record import HomodyneRecord
from ..bounds import radius
from ..estimate import Estimates


def estimate_bosonic_squares(record: HomodyneRecord, betas: Any, *, delta: float = 0.05) -> Estimates:
    """The mean of exp(i√(2/ħ)·(a·Im β − b·Re β)), which estimates y(β)² = Tr(ρ·exp(βa† − β*a))².

    Args:
        record: Homodyne outcomes on ρ⊗ρ*.
        betas: Complex displacements, in an array of any shape. For n > 1 modes, its last axis has length n.
        delta: The probability that any of the bounds fails.

    Raises:
        InputError: `betas` does not fit the number of modes, or δ is out of range.
    """
    if not isinstance(record, HomodyneRecord):
        raise InputError(
            f"Expected a HomodyneRecord, not a {type(record).__name__}. Wrap your arrays in one."
        )
    delta, betas, n = check_fraction("delta", delta), check_array("betas", betas), record.n
    if not 0 < betas.size <= n * MAX_CHOSEN_POINTS or (n > 1 and betas.shape[-1:] != (n,)):
        raise InputError(
            f"betas must hold 1 to {MAX_CHOSEN_POINTS:,} points, each with {n} complex number(s)."
        )
    flat = betas.reshape(-1, n)
    frequencies = np.sqrt(2 / record.hbar) * np.hstack([flat.imag, -flat.real])
    outcomes, sums = np.hstack([record.a, record.b]), np.zeros(len(flat), dtype=complex)
    step = max(1, CHUNK // len(flat))
    for start in range(0, record.shots, step):
        angles = outcomes[start : start + step] @ frequencies.T
        sums += np.cos(angles).sum(axis=0) + 1j * np.sin(angles).sum(axis=0)
    values = (sums / record.shots).reshape(betas.shape if n == 1 else betas.shape[:-1])
    return Estimates(values, np.broadcast_to(radius(record.shots, len(flat), delta), values.shape))
