"""When a second system can make two unitaries commute."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .._limits import check_square
from ..errors import InputError

_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Commutation:
    """Whether UV = phase·VU. It is true in an `if` when so, and otherwise every field but `residual` is None.

    Attributes:
        phase: A root of unity.
        order: The least r with phase^r = 1. Up to phases, U and V are then direct sums of displacements
            in dimension r.
        partners: (Uᵀ, Vᵀ). U⊗Uᵀ and V⊗Vᵀ commute, and on ρ⊗ρ* they give Tr(Uρ)² and Tr(Vρ)².
        residual: The largest entry of UVU†V† − c·1, for the c that fits best.
    """

    phase: complex | None
    order: int | None
    partners: tuple[np.ndarray, np.ndarray] | None
    residual: float

    def __bool__(self) -> bool:
        return self.partners is not None


def commuting_partners(u: Any, v: Any) -> Commutation:
    """Find Ũ and Ṽ such that U⊗Ũ and V⊗Ṽ commute. They exist exactly when UVU†V† is a phase times the identity.

    Raises:
        InputError: `u` and `v` are not unitary matrices of one size.
    """
    u = check_square("u", u)
    v, identity = check_square("v", v, len(u)), np.eye(len(u))
    for name, matrix in (("u", u), ("v", v)):
        if not matrix.size or np.abs(matrix @ matrix.conj().T - identity).max() > _TOLERANCE:
            raise InputError(f"{name} is not unitary, to within {_TOLERANCE:g}. Give it in double precision.")
    commutator = u @ v @ (v @ u).conj().T
    phase = commutator.trace() / len(u)
    residual = float(np.abs(commutator - phase * identity).max())
    if residual > 10 * _TOLERANCE:
        return Commutation(None, None, None, residual)
    # A commutator has determinant 1, so the phase is a root of unity whose order divides the dimension.
    turns = Fraction(round(np.angle(phase) / (2 * np.pi) * len(u)), len(u))
    return Commutation(complex(np.exp(2j * np.pi * float(turns))), turns.denominator, (u.T, v.T), residual)
