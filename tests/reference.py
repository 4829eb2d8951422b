"""Slow calculations straight from the definitions. Nothing here calls the package."""

import itertools
from functools import reduce

import numpy as np


def displacement(d, q, p):
    if np.ndim(q):
        return reduce(np.kron, [displacement(d, *pair) for pair in zip(q, p, strict=True)][::-1])
    shift, clock = np.roll(np.eye(d), 1, axis=0), np.diag(np.exp(2j * np.pi * np.arange(d) / d))
    power = np.linalg.matrix_power
    return np.exp(1j * np.pi * q * p / d) * power(shift, int(q)) @ power(clock, int(p))


def amplitudes(rho, d, n=1):
    values = np.empty((d,) * (2 * n), dtype=complex)
    for index in itertools.product(range(d), repeat=2 * n):
        values[index] = np.trace(displacement(d, index[:n], index[n:]) @ rho)
    return values


def bell_vector(d, a, b, levels=None):
    """|Φ(a, b)⟩ with the first qudit as the low digit, each qudit padded to `levels`."""
    levels = levels or d
    vector = np.zeros(levels**2, dtype=complex)
    for j in range(d):
        vector[(j + a) % d + levels * (-j % d)] = np.exp(2j * np.pi * b * j / d) / np.sqrt(d)
    return vector


def random_vector(size, rng):
    vector = rng.normal(size=size) + 1j * rng.normal(size=size)
    return vector / np.linalg.norm(vector)


def random_density(size, rng, rank=2):
    """Unequal weights, so that the state stays far from the maximally mixed one."""
    weights = 0.4 ** np.arange(rank)
    vectors = [random_vector(size, rng) for _ in weights]
    return sum(w * np.outer(v, v.conj()) for w, v in zip(weights / weights.sum(), vectors, strict=True))


def tolerance(shots, count=1):
    """Hoeffding's bound on `count` complex means of unit terms, which fails once in a million."""
    return 2 * np.sqrt(np.log(4e6 * count) / shots)


def unsigned_error(values, exact):
    return np.minimum(np.abs(values - exact), np.abs(values + exact))


def trace_distance(first, second):
    return np.abs(np.linalg.eigvalsh(first - second)).sum() / 2
