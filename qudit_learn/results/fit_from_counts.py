"""`fit_state`: the fit, for counts from any lab."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._limits import check_array, check_dimensions, check_fraction
from ..errors import InputError
from ..estimators.fit.flat_transforms import space_of
from ..estimators.fit.likelihood import Likelihood
from ..estimators.fit.terms import BellCounts, Term, UnitaryCounts
from ..records import BellRecord
from ..records.bell_record import conditions_of
from ..records.conditions import Origin
from ..records.rounds import Round
from .provenance import Provenance
from .state_fit import StateFit, fit_likelihood

_UNITARY_TOLERANCE = 2e-3  # enough for entries typed to four decimals
_MAX_COUNT = 10**13


def _checked(bases: Any, counts: Any) -> tuple[np.ndarray, np.ndarray]:
    if bases is None or counts is None:
        raise InputError("Give bases and counts together.")
    bases, counts = check_array("bases", bases), check_array("counts", counts)
    if bases.ndim != 3 or bases.shape[1] != bases.shape[2] or not bases.size:
        raise InputError(f"bases must be K unitary matrices, of shape (K, D, D), not {bases.shape}.")
    if counts.shape != bases.shape[:2]:
        raise InputError(
            f"counts must have a row for each basis, of shape {bases.shape[:2]}, not {counts.shape}."
        )
    if (counts.real < 0).any():
        raise InputError("counts has a negative entry. Give the raw counts, with no readout correction.")
    whole = np.rint(counts.real)
    if np.abs(counts - whole).max() > 1e-6 or whole.max() > _MAX_COUNT:
        raise InputError("counts must be whole numbers. Multiply frequencies by the shots of their basis.")
    errors = np.abs(bases.conj().swapaxes(1, 2) @ bases - np.eye(bases.shape[1])).max(axis=(1, 2))
    if errors.max() > _UNITARY_TOLERANCE:
        raise InputError(
            f"bases[{errors.argmax()}] is not unitary: U†U is off the identity by {errors.max():.2g}. "
            "Its columns must be the orthonormal states of the outcomes."
        )
    left, _, right = np.linalg.svd(bases)
    return left @ right, whole.astype(np.int64)


def fit_state(
    *,
    bases: Any = None,
    counts: Any = None,
    bell: BellRecord | None = None,
    d: int | None = None,
    n: int = 1,
    rank: int | None = None,
    delta: float = 0.05,
) -> StateFit:
    """Fit a state to your own single-copy counts, Bell outcomes of ρ⊗ρ*, or both.

    Args:
        bases: Unitaries of shape (K, D, D), whose columns are the outcomes.
        counts: How often each outcome was seen, of shape (K, D).
        bell: Bell outcomes, which also give d and n.
        d, n: How to read the dimension D = dⁿ. By default, as one qudit.
        rank: By default, it is chosen from the data.
        delta: The probability that an interval misses.

    Raises:
        InputError: the counts are negative or of the wrong shape, a basis is not unitary, or D is past 1,024.

    Examples:
        >>> z, x, y = [[1, 0], [0, 1]], [[0.7071, 0.7071], [0.7071, -0.7071]], [[0.7071, 0.7071], [0.7071j, -0.7071j]]
        >>> fit = ql.fit_state(bases=[z, x, y], counts=[[504, 496], [491, 509], [1000, 0]])
        >>> fit.rank, round(fit.fidelity([2**-0.5, 2**-0.5 * 1j]).value, 3)
        (1, 1.0)
    """
    delta, terms = check_fraction("delta", delta), list[Term]()
    if bell is None and bases is None and counts is None:
        raise InputError("Give bases and counts, or bell, or all three.")
    if bell is not None:
        if not isinstance(bell, BellRecord):
            raise InputError(
                f"bell must be a BellRecord, not a {type(bell).__name__}. See BellRecord.from_counts."
            )
        if d not in (None, bell.d) or n not in (1, bell.n):
            raise InputError(f"The Bell outcomes have d = {bell.d}, n = {bell.n}. Leave d and n out.")
        d, n = bell.d, bell.n
    if bases is not None or counts is not None:
        bases, counts = _checked(bases, counts)
        size, n = bases.shape[1], check_dimensions(2, n)[1]
        d, n = check_dimensions(max(2, round(size ** (1 / n))) if d is None else d, n)
        if d**n != size:
            raise InputError(
                f"The bases have dimension {size}, which is not dⁿ for d = {d}, n = {n}. Check both."
            )
        terms.append(UnitaryCounts(bases, counts))
    assert d is not None
    space, rounds = space_of(d, n), [] if bell is None else [Round({"data": bell})]
    terms += [BellCounts(space, measured) for measured in rounds]
    pairs, singles = (
        Provenance.of(rounds, Origin(name="your counts"), None, None),
        0 if counts is None else int(counts.sum()),
    )
    provenance = replace(
        pairs,
        shots=pairs.shots + singles,
        copies=pairs.copies + singles,
        settings=0 if bases is None else len(bases),
    )
    if bell is not None:
        provenance = replace(
            provenance,
            origin=conditions_of(bell).origin if bell.conditions and bases is None else provenance.origin,
            conditions=conditions_of(bell),
        )
    if bases is not None:  # nothing is known of their noise
        provenance = replace(
            provenance, conditions=replace(provenance.conditions, origin=provenance.origin, tiles=0)
        )
    return fit_likelihood(Likelihood(space, terms), provenance, rank=rank, delta=delta)
