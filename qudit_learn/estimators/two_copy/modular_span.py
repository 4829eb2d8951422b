"""Linear algebra modulo any d, prime or not."""

import numpy as np

from ...phase_space.points import modular_dot


class Span:
    """A group of vectors, held through its `annihilator`: rows that generate all that is orthogonal to it."""

    def __init__(self, d: int, length: int) -> None:
        self.d, self.annihilator = d, np.eye(length, dtype=np.int64)

    def orders(self, vectors: np.ndarray) -> np.ndarray:
        """How many times larger each vector would make the group."""
        return self.d // np.gcd.reduce(modular_dot(vectors, self.annihilator, self.d), axis=1, initial=self.d)

    def add(self, vector: np.ndarray) -> None:
        rows, d = self.annihilator, self.d
        overlaps = modular_dot(rows, vector[None], d)[:, 0]
        if not overlaps.any():
            return
        while True:  # Euclid's algorithm, until one row is left that overlaps
            pivot = int(np.where(overlaps, overlaps, d).argmin())
            multiples = overlaps // overlaps[pivot]
            multiples[pivot] = 0
            if not multiples.any():
                break
            rows, overlaps = (
                (rows - np.outer(multiples, rows[pivot])) % d,
                overlaps - multiples * overlaps[pivot],
            )
        rows[pivot] = rows[pivot] * (d // np.gcd(overlaps[pivot], d)) % d
        self.annihilator = rows[rows.any(axis=1)]


def kernel(vectors: np.ndarray, d: int) -> np.ndarray:
    """Rows that generate everything orthogonal to all of these."""
    span, batch = Span(d, vectors.shape[1]), 2 * vectors.shape[1]
    while len(vectors):
        for vector in vectors[:batch]:
            span.add(vector)
        vectors = vectors[batch:][span.orders(vectors[batch:]) > 1]
    return span.annihilator
