"""Noticing Bell counts that no state could give, but that one could if each bitstring were read backwards."""

import math

import numpy as np

_LOG_ODDS = math.log(1e6)  # against a false alarm from each test
_LARGEST_MAP = 2**16
_NOTABLE_LEAK = 0.05


def bit_order_hint(
    d: int, given: np.ndarray, other: np.ndarray, weights: np.ndarray, backwards: bool
) -> str | None:
    """`given` and `other` hold a and b in the two orders, with the axes (2, row, qudit)."""
    shots = int(weights.sum())
    inside, other_inside = ((levels < d).all(axis=(0, 2)) for levels in (given, other))
    leaked, other_leaked = int(weights[~inside].sum()), int(weights[~other_inside].sum())
    if _leaks_more(other_leaked, leaked, shots):
        return None
    if _leaks_more(leaked, other_leaked, shots):
        fault = f"{leaked / shots:.0%} of the shots read a level ≥ d, against {other_leaked / shots:.0%}"
    elif not (fault := _impossibility(d, given[:, inside], weights[inside])):
        return None
    if _impossibility(d, other[:, other_inside], weights[other_inside]):
        return None
    name = "qiskit" if backwards else "reversed"
    return (
        f"Warning: these counts fit only the other bit order. As they were read, {fault}. Qiskit prints bit 0 last, "
        f"and Braket and Cirq print it first. Try bit_order='{name}' (--bit-order {name})."
    )


def _leaks_more(first: int, second: int, shots: int) -> bool:
    return first > max(2 * second, _NOTABLE_LEAK * shots) and (first - second) ** 2 > 2 * _LOG_ODDS * (
        first + second
    )


def _impossibility(d: int, levels: np.ndarray, weights: np.ndarray) -> str:
    """What rules out ρ⊗ρ*, from all the qudits if their map is small, and from each alone."""
    n, shots = levels.shape[2], int(weights.sum())
    if shots < 2:
        return ""
    if d % 2 == 0:
        # D(0, d/2), D(d/2, 0) and their product are Hermitian, so their squares are the means of these parities.
        a, b = levels % 2
        lowest = min(1 - 2 * (weights @ parity).max() / shots for parity in (a, b, a ^ b))
        if lowest < -math.sqrt(2 * (_LOG_ODDS + math.log(3 * n)) / shots):
            return "a real amplitude has a negative square"
    groups = [[k] for k in range(n)] if d * d <= _LARGEST_MAP else []
    if n > 1 and 2 * n * math.log2(d) <= math.log2(_LARGEST_MAP):
        groups.append(list(range(n)))
    for group in groups:
        shape = (d,) * (2 * len(group))
        index = np.ravel_multi_index((*levels[0][:, group].T, *levels[1][:, group].T), shape)
        counts = np.bincount(index, weights, math.prod(shape)).astype(np.int64).reshape(shape)
        if _least_purity(counts, _LOG_ODDS + math.log(2 * len(groups))) > 1:
            return "the purity is past 1"
    return ""


def _least_purity(counts: np.ndarray, log_odds: float) -> float:
    """A lower bound on Σ|y²|/dⁿ. Half of the shots choose the phases, so that noise cannot raise the sum."""
    first = np.random.default_rng(0).binomial(counts, 0.5)
    second = counts - first
    if (shots := second.sum()) < 2:
        return 0.0
    scores = np.fft.ifftn(np.exp(1j * np.angle(np.fft.fftn(first))), norm="ortho").real
    mean = (second * scores).sum() / shots
    variance = (second * (scores - mean) ** 2).sum() / (shots - 1)
    # The empirical Bernstein bound.
    return float(
        mean - math.sqrt(2 * variance * log_odds / shots) - 7 * np.ptp(scores) * log_odds / (3 * (shots - 1))
    )
