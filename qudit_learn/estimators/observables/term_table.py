"""Observables as arrays over the terms that they share, in a form that a run folder can store."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ..._limits import qubits_per_qudit
from ...phase_space import displacement
from ...phase_space.operator_forms import Shifts
from ...phase_space.points import Points
from ...phase_space.qudit_operator import QuditOperator, check_term_count, products_of


def complex_to_json(array: np.ndarray) -> list[Any]:
    return np.stack([array.real, array.imag], axis=-1).tolist()


def complex_from_json(values: list[Any]) -> np.ndarray:
    return np.array(values, dtype=float) @ [1, 1j] if values else np.zeros(0, dtype=complex)


@dataclass(frozen=True, eq=False)
class TermTable:
    """Observable o is `offsets[o]` + Re Σ_t `weights[o, t]`·(term t).

    Term t has the factor `factors[which[t, w]]` on qudit `qudits[t, w]`. Factor 0 is the identity, and fills the rows
    of shorter terms. Every factor has an eigenbasis. If all are displacements, `shifts` has their (q, p).
    """

    n: int
    factors: np.ndarray
    qudits: np.ndarray
    which: np.ndarray
    weights: csc_array
    offsets: np.ndarray
    shifts: np.ndarray | None = None

    @classmethod
    def _of(
        cls,
        n: int,
        sums: Sequence[Mapping[Any, complex]],
        matrices: dict[Any, np.ndarray],
        shifts: np.ndarray | None,
    ) -> "TermTable":
        """Each term is a tuple of (qudit, a key of `matrices`), whose first is the identity."""
        number: dict[Hashable, int] = {key: index for index, key in enumerate(matrices)}
        terms = {
            key: index for index, key in enumerate(dict.fromkeys(key for each in sums for key in each if key))
        }
        check_term_count(len(terms))
        array = np.zeros((len(terms), max(map(len, terms), default=1), 2), dtype=np.int32)
        for key, index in terms.items():
            array[index, : len(key)] = [(qudit, number[factor]) for qudit, factor in key]
        entries = [
            (o, terms[key], value) for o, each in enumerate(sums) for key, value in each.items() if key
        ]
        rows, columns, values = np.array(entries, dtype=complex).reshape(-1, 3).T
        weights = csc_array(
            (values, (rows.real.astype(int), columns.real.astype(int))), (len(sums), len(terms))
        )
        offsets = np.array([complex(each.get((), 0)).real for each in sums])
        factors = np.array(list(matrices.values()), dtype=complex)
        return cls(n, factors, array[..., 0], array[..., 1], weights, offsets, shifts)

    @classmethod
    def of_operators(cls, operators: Sequence[QuditOperator]) -> "TermTable":
        sums = list(map(products_of, operators))
        matrices = {factor: factor.matrix for each in sums for key in each for _, factor in key}
        return cls._of(operators[0].n, sums, {None: np.eye(operators[0].d), **matrices}, None)

    @classmethod
    def of_shifts(cls, d: int, n: int, observables: Sequence[Mapping[Shifts, complex]]) -> "TermTable":
        sums = [
            {tuple((k, (q, p)) for k, q, p in key): value for key, value in each.items()}
            for each in observables
        ]
        shifts = list(dict.fromkeys([(0, 0), *(shift for each in sums for key in each for _, shift in key)]))
        return cls._of(n, sums, {shift: displacement(d, *shift) for shift in shifts}, np.array(shifts))

    @property
    def d(self) -> int:
        return self.factors.shape[1]

    def __len__(self) -> int:
        return len(self.which)

    @cached_property
    def points(self) -> Points:
        assert self.shifts is not None
        array = np.zeros((len(self), self.n, 2), dtype=np.int64)
        np.add.at(array, (np.arange(len(self))[:, None], self.qudits), self.shifts[self.which])
        return Points(self.d, array[..., 0], array[..., 1])

    @cached_property
    def norms(self) -> np.ndarray:
        """The operator norm of each term."""
        return np.linalg.norm(self.factors, 2, axis=(1, 2))[self.which].prod(axis=1)

    @cached_property
    def is_pauli(self) -> np.ndarray:
        """For each term, whether its factors are on qubits and have no trace, so that a flip only changes its sign."""
        odd = (np.abs(np.trace(self.factors, axis1=1, axis2=2)) < 1e-9) & (self.d == 2)
        return (odd[self.which] | (self.which == 0)).all(axis=1)

    @cached_property
    def mixed_variances(self) -> csc_array:
        """By (observable, term): the term's mean square in the maximally mixed state."""
        squares = ((np.abs(self.factors) ** 2).sum(axis=(1, 2)) / self.d)[self.which].prod(axis=1)
        return csc_array(abs(self.weights).power(2) * squares)

    @cached_property
    def on_mixed_qubits(self) -> np.ndarray:
        """Each term on the maximally mixed state of the qubits, if its factors are 0 on the unused levels."""
        means = np.trace(self.factors, axis1=1, axis2=2) / 2 ** qubits_per_qudit(self.d)
        return np.where(self.which > 0, means[self.which], 1).prod(axis=1)

    @cached_property
    def widths(self) -> np.ndarray:
        """For each observable, the qubits that a term acts on, in a mean by the terms' sizes."""
        sizes, qubits = abs(self.weights), (self.which > 0).sum(axis=1) * qubits_per_qudit(self.d)
        return sizes @ (self.norms * qubits) / np.maximum(sizes @ self.norms, 1e-300)

    def to_json(self) -> dict[str, Any]:
        entries = self.weights.tocoo()
        return {
            "n": self.n,
            "factors": complex_to_json(self.factors),
            "qudits": self.qudits.tolist(),
            "which": self.which.tolist(),
            "entries": np.array(entries.coords).tolist(),
            "weights": complex_to_json(entries.data),
            "offsets": self.offsets.tolist(),
            "shifts": None if self.shifts is None else self.shifts.tolist(),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "TermTable":
        qudits, which = (
            np.array(stored[name] or np.zeros((0, 1)), dtype=np.int32) for name in ("qudits", "which")
        )
        entries, shape = np.array(stored["entries"], dtype=int), (len(stored["offsets"]), len(which))
        return cls(
            stored["n"],
            complex_from_json(stored["factors"]),
            qudits,
            which,
            csc_array((complex_from_json(stored["weights"]), tuple(entries)), shape),
            np.array(stored["offsets"]),
            None if stored["shifts"] is None else np.array(stored["shifts"]),
        )
