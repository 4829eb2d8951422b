"""Weak signals in a maximally mixed background: the states behind the paper's lower bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._limits import check_dimensions, check_real, fits_map
from ...errors import InputError
from ...phase_space import Points
from ...phase_space.bases import cover
from ...phase_space.operators import Index
from ..encoding import encode
from ..signal_source import SignalSource
from ..state import State

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_MAX_SIGNALS = 1000
_MAX_CIRCUIT_LEVELS = 2**16
_ROUNDING = 1e-12


def maximally_mixed(d: int, *, n: int = 1) -> State:
    """1/d^n, which is its own conjugate. It runs as random levels, and `to_circuit` makes half of an entangled pair."""
    d, n = check_dimensions(d, n)
    none = np.zeros((0, n), dtype=np.int64)
    return signal_state(SignalSource(Points(d, none, none), np.zeros(0)), "maximally mixed")


def noisy_signal(d: int, q: Index, p: Index, epsilon: float) -> State:
    """(1 + ε E(q, p))/d, which has |y| = |ε|/√2 at ±(q, p) and 0 elsewhere off the origin.

    Its conjugate is the same signal at (−q, p). Every |ε| ≤ 1/√2 gives a state. For n qudits, q and p are
    sequences. Each shot draws an eigenvalue of D(q, p), and prepares an eigenstate. `to_circuit` draws with ancillas.

    Raises:
        InputError: (q, p) is the origin, or ε makes the matrix non-positive. The message gives the valid range.
    """
    source = _source(d, [(q, p, epsilon)])
    lowest, highest = _extreme_eigenvalues(source.points)
    if not -1 / highest[0] - _ROUNDING <= epsilon <= -1 / lowest[0] + _ROUNDING:
        raise InputError(
            f"With epsilon = {epsilon:g}, (1 + εE)/d is not positive. At this point, epsilon must lie between "
            f"{-_floored(1 / highest[0])} and {_floored(-1 / lowest[0])}."
        )
    return signal_state(source, f"signal of {epsilon:g} at {source.points.to_list()[0]}")


def signal_sum(d: int, signals: Sequence[tuple[Index, Index, float]]) -> State:
    """(1 + Σ ε E(q, p))/d, for a list of (q, p, ε). Its conjugate has each q negated.

    Signals on one line through the origin get the circuit of `noisy_signal`, and others a general purification.

    Raises:
        InputError: a point is the origin, or the matrix is not positive. The message gives the scale that would do.
    """
    source = _source(d, signals)
    lowest, highest = _extreme_eigenvalues(source.points)
    depth = -np.minimum(source.strengths * lowest, source.strengths * highest).sum()
    exact = fits_map(source.d, source.n)
    if depth > 1 and exact:  # the signals' lows need not coincide
        depth = 1 - source.d**source.n * np.linalg.eigvalsh(source.matrix())[0]
    if depth > 1 + _ROUNDING:
        raise InputError(
            f"With these strengths the matrix {'is not' if exact else 'may not be'} positive. "
            f"Multiply them all by a factor between 0 and {_floored(1 / depth)}."
        )
    return signal_state(source, f"{len(source.strengths)} signals")


def signal_state(source: SignalSource, name: str) -> State:
    return State(source, name, partial(_circuit, source))


def _floored(limit: float) -> float:
    """Rounded so that the printed limit is itself valid."""
    return math.floor(limit * 1e4 + 1e-9) / 1e4


def _source(d: int, signals: Any) -> SignalSource:
    try:
        q, p, strengths = zip(*signals, strict=True)
        d, n = check_dimensions(d, np.size(q[0]))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("signals must be a non-empty list of (q, p, epsilon).") from None
    if len(q) > _MAX_SIGNALS:
        raise InputError(f"{len(q):,} signals are past the limit of {_MAX_SIGNALS:,}. Use a density matrix.")
    points = Points.parse(list(zip(q, p, strict=True)), d, n)
    if points.at_origin.any():
        raise InputError(f"A signal cannot be at the origin, where E = ±1. Make q or p nonzero modulo {d}.")
    return SignalSource(points, np.array([check_real("epsilon", value) for value in strengths]))


def _extreme_eigenvalues(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """E has the eigenvalues √2·cos(θ + π/4), where e^{iθ} runs over the r-th roots of D^r = ±1."""
    d = points.d
    order = d // np.gcd(np.gcd.reduce(np.hstack([points.q, points.p]), axis=1), d)
    powers = Points(d, *(order[:, None] * (part % (2 * d)) for part in (points.q, points.p)))
    spacing = 2 * np.pi / order
    first = np.pi / 4 + spacing / 2 * (powers.signs < 0)

    def nearest(target: float) -> np.ndarray:
        return math.sqrt(2) * np.cos((first - target + spacing / 2) % spacing - spacing / 2)

    return -nearest(np.pi), nearest(0)


def _circuit(source: SignalSource) -> QuantumCircuit:
    from ...circuits.mixtures import entangled_pair, mixture_in_basis

    d, n = source.d, source.n
    if not len(source.support):
        return entangled_pair(d, n)
    if d**n > _MAX_CIRCUIT_LEVELS:
        raise InputError(
            f"A signal's circuit is limited to {_MAX_CIRCUIT_LEVELS:,} levels. Measuring a single signal "
            "needs no such circuit, and nor does backend='ideal'."
        )
    bases = cover(source.support)
    if len(bases) > 1:
        return source.preparation()
    weights = next(source.basis_probabilities(bases))
    return mixture_in_basis(d, bases[0], encode(np.sqrt(weights.T), d, n)[:, 0])
