"""Lists of phase-space points, and the sign that reducing them modulo d brings."""

import re
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._limits import MAX_CHOSEN_POINTS, check_map
from ..errors import InputError

Point = tuple[int, int] | tuple[tuple[int, ...], tuple[int, ...]]


def half_turns(numerator: np.ndarray, d: int) -> np.ndarray:
    """exp(iπ·numerator/d), with the integers reduced first so that no precision is lost."""
    reduced = numerator % (2 * d)
    if reduced.size > 4 * d:
        return np.exp(1j * np.pi / d * np.arange(2 * d))[reduced]
    return np.exp(1j * np.pi / d * reduced)


def digits(index: np.ndarray, d: int, n: int) -> np.ndarray:
    """The levels (j_0 … j_{n−1}) of index = Σ j_k d^k, along a new last axis."""
    return index[..., None] // d ** np.arange(n) % d


def modular_dot(left: np.ndarray, right: np.ndarray, modulus: int) -> np.ndarray:
    """left @ right.T modulo `modulus`, without overflow."""
    left, right = left % modulus, right % modulus
    if left.shape[1] * modulus**2 < 2**52:
        return (left.astype(float) @ right.T.astype(float)).astype(np.int64) % modulus
    terms = (np.outer(x, y) % modulus for x, y in zip(left.T, right.T, strict=True))
    return reduce(np.add, terms) % modulus


def _pauli_labels(points: Any) -> list[str] | None:
    """Qiskit's classes are known by what they have, with no import. A sum's coefficients name no point."""
    items = getattr(points, "paulis", points)
    if isinstance(items, str) or hasattr(items, "to_label"):
        items = [items]
    if isinstance(items, np.ndarray) and items.dtype.kind == "U" and items.ndim == 1:
        items = items.tolist()
    if not (isinstance(items, list | tuple) or hasattr(items, "to_labels")):
        if hasattr(items, "num_qubits"):
            raise InputError(
                f"points cannot be this {type(points).__name__}. Give a SparsePauliOp or labels."
            )
        return None
    if not 0 < len(items) <= MAX_CHOSEN_POINTS:
        return None
    if hasattr(items, "to_labels"):
        return list(items.to_labels())
    kinds = set(map(type, items))
    if not any(issubclass(kind, str) or hasattr(kind, "num_qubits") for kind in kinds):
        return None
    groups = [[item] if isinstance(item, str) else _pauli_of(item) for item in items]
    return [label for group in groups for label in group]


def _pauli_of(item: Any) -> list[str]:
    if hasattr(item, "to_label"):
        return [item.to_label()]
    if hasattr(getattr(item, "paulis", None), "to_labels"):
        return list(item.paulis.to_labels())
    raise InputError("points must be all pairs (q, p), or all Pauli operators and labels.")


@dataclass(frozen=True, eq=False)
class Points:
    """Points (q, p) as two integer arrays of shape (M, n). They need not lie in 0 … d−1."""

    d: int
    q: np.ndarray
    p: np.ndarray

    @classmethod
    def parse(cls, points: Any, d: int, n: int) -> "Points":
        """Check a user's list of (q, p), or for qubits of Pauli operators or their labels.

        Raises:
            InputError: the list is empty, too long, or holds anything but pairs of integers.
        """
        if isinstance(points, Points):
            return points
        if (labels := _pauli_labels(points)) is not None:
            return cls._from_labels(labels, d, n)
        form = "integers" if n == 1 else f"sequences of {n} integers"
        problem = InputError(f"points must be a non-empty list of (q, p), where q and p are {form}.")
        try:
            if len(points) > MAX_CHOSEN_POINTS:
                raise InputError(f"{len(points):,} points are past the limit of {MAX_CHOSEN_POINTS:,}.")
            array = np.asarray(points if isinstance(points, np.ndarray) else list(points))
        except InputError:
            raise
        except (TypeError, ValueError):
            raise problem from None
        if array.dtype.kind == "O" and all(isinstance(value, int) for value in array.flat):
            array = (array % (2 * d)).astype(np.int64)
        if n == 1 and array.ndim == 2:
            array = array[..., None]
        if array.dtype.kind not in "iu" or array.shape[1:] != (2, n) or not len(array):
            raise problem
        array = array.astype(np.int64)
        return cls(d, array[:, 0], array[:, 1])

    @classmethod
    def _from_labels(cls, labels: list[str], d: int, n: int) -> "Points":
        """As in Qiskit, the last letter is qubit 0."""
        if d != 2:
            raise InputError(
                f"Pauli labels name points only for qubits, and here d = {d}. Give points as a list of (q, p), "
                "or read the state with d = 2."
            )
        for label in labels:
            if len(label) != n or not re.fullmatch("[IXYZ]+", label):
                raise InputError(
                    f"Among the points, {label[:60]!r} must be n = {n} of the letters I, X, Y and Z, with no sign."
                )
        letters = np.frombuffer("".join(labels).encode(), dtype="S1").reshape(-1, n)[:, ::-1]
        return cls(d, *(np.isin(letters, [letter, b"Y"]).astype(np.int64) for letter in (b"X", b"Z")))

    @classmethod
    def from_flat(cls, flat: np.ndarray, d: int, n: int) -> "Points":
        """The points at these positions of a flattened full map."""
        indices = np.stack(np.unravel_index(flat, (d,) * (2 * n)), axis=-1)
        return cls(d, indices[:, :n], indices[:, n:])

    @classmethod
    def everywhere(cls, d: int, n: int) -> "Points":
        check_map(d, n)
        return cls.from_flat(np.arange(d ** (2 * n)), d, n)

    @property
    def n(self) -> int:
        return self.q.shape[1]

    def __len__(self) -> int:
        return len(self.q)

    def __getitem__(self, selection: slice | np.ndarray) -> "Points":
        return Points(self.d, self.q[selection], self.p[selection])

    def __neg__(self) -> "Points":
        return Points(self.d, -self.q, -self.p)

    @property
    def signs(self) -> np.ndarray:
        """s = ±1 with D(q, p) = s · D(q mod d, p mod d)."""
        (q_wraps, q), (p_wraps, p) = (
            np.divmod(self.q % (2 * self.d), self.d),
            np.divmod(self.p % (2 * self.d), self.d),
        )
        return 1 - 2 * ((q_wraps * p + p_wraps * q + q_wraps * p_wraps * self.d).sum(axis=1) % 2)

    @property
    def index(self) -> tuple[np.ndarray, ...]:
        """Where the reduced points lie in a full map."""
        return (*(self.q % self.d).T, *(self.p % self.d).T)

    @property
    def at_origin(self) -> np.ndarray:
        return ~((self.q % self.d).any(axis=1) | (self.p % self.d).any(axis=1))

    @property
    def weight(self) -> int:
        """The most qudits that any of them acts on."""
        return int(((self.q % self.d != 0) | (self.p % self.d != 0)).sum(axis=1).max(initial=0))

    def matches(self, other: "Points") -> np.ndarray:
        """Which of these points equal, modulo d, the single point in `other`."""
        return Points(self.d, self.q - other.q, self.p - other.p).at_origin

    def to_list(self) -> list[Point]:
        if self.n == 1:
            return list(zip(self.q[:, 0].tolist(), self.p[:, 0].tolist(), strict=True))
        return list(zip(map(tuple, self.q.tolist()), map(tuple, self.p.tolist()), strict=True))


def count_points(d: int, n: int, points: Points | None) -> int:
    """M, the number of points that a guarantee has to cover."""
    return d ** (2 * n) if points is None else len(points)
