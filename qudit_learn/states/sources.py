"""The forms in which a state can be known. Each gives arrays for exact work and a circuit for the rest."""

from __future__ import annotations

import hashlib
import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._limits import CHUNK, check_map
from ..phase_space import Points, amplitudes_from_density
from ..phase_space.bases import diagonal_points, rotate
from ..phase_space.transforms import amplitudes_from_factor, pick
from .encoding import encode

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from ..circuits.synthesis.short_circuit import ShortCircuit
    from ..phase_space.stabiliser_group import StabiliserGroup


def significant_columns(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Scale orthonormal columns by √weight, largest first, dropping those that are only rounding error."""
    order = np.argsort(-weights, kind="stable")
    order = order[weights[order] > 1e-13 * weights.max()]
    return vectors[:, order] * np.sqrt(weights[order])


def npy_bytes(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


class Source(ABC):
    def __init__(self, d: int, n: int) -> None:
        self.d, self.n = d, n

    @abstractmethod
    def factor(self) -> np.ndarray:
        """A matrix A with orthogonal columns and ρ = A A†."""

    @abstractmethod
    def conjugate(self) -> Source: ...

    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def serialise(self) -> tuple[str, bytes]:
        """A file suffix, and the contents of such a file."""

    def fingerprint(self) -> str:
        """Equal for equal definitions of a state, in any process."""
        return hashlib.sha256(self.serialise()[1]).hexdigest()

    def matrix(self) -> np.ndarray:
        factor = self.factor()
        return factor @ factor.conj().T

    def amplitudes(self, points: Points | None) -> np.ndarray:
        if points is not None:
            return amplitudes_from_factor(self.factor(), points)
        check_map(self.d, self.n)
        return amplitudes_from_density(self.matrix(), self.d, self.n)

    @property
    def is_quick(self) -> bool:
        """Whether `factor` takes well under a second."""
        return self.d**self.n <= 512

    def stabiliser_group(self) -> StabiliserGroup | None:
        """If its gates show it to be a stabiliser state, of these qudits or of their qubits."""
        return None

    def check_exact(self) -> None:  # noqa: B027
        """Raise now, before any shot is spent, if the exact state is out of reach."""

    def basis_probabilities(self, bases: np.ndarray) -> Iterator[np.ndarray]:
        """The distribution of outcomes in each basis, for a few bases at a time."""
        factor = self.factor()
        step = max(1, CHUNK // factor.size)
        for low in range(0, len(bases), step):
            yield (np.abs(rotate(bases[low : low + step], factor.T, self.d)) ** 2).sum(axis=1)

    def preparation(self) -> QuantumCircuit:
        """A circuit with the system on its first n·m qubits."""
        from ..circuits.preparation import prepare_factor

        return prepare_factor(encode(self.factor(), self.d, self.n))

    def short_form(self) -> ShortCircuit | None:
        """What to run in place of `preparation` where there is noise, if anything is shorter. It may take a search."""
        return None


class VectorSource(Source):
    def __init__(self, d: int, n: int, vector: np.ndarray) -> None:
        super().__init__(d, n)
        self._vector = vector

    def factor(self) -> np.ndarray:
        return self._vector[:, None]

    @property
    def is_quick(self) -> bool:
        return True

    def conjugate(self) -> Source:
        return VectorSource(self.d, self.n, self._vector.conj())

    def description(self) -> str:
        return "a vector"

    @cached_property
    def _short(self) -> ShortCircuit | None:
        from ..circuits.synthesis.site_by_site import vector_site_by_site

        return vector_site_by_site(self._vector, self.d, self.n)

    def short_form(self) -> ShortCircuit | None:
        return self._short

    def serialise(self) -> tuple[str, bytes]:
        return ".npy", npy_bytes(self._vector)


class MatrixSource(Source):
    def __init__(self, d: int, n: int, matrix: np.ndarray) -> None:
        super().__init__(d, n)
        self._matrix = matrix

    @cached_property
    def _factor(self) -> np.ndarray:
        populations = self._matrix.diagonal().real
        if np.count_nonzero(self._matrix) == np.count_nonzero(populations):
            return significant_columns(np.eye(len(populations), dtype=complex), populations)
        weights, vectors = np.linalg.eigh(self._matrix)
        return significant_columns(vectors, weights)

    def factor(self) -> np.ndarray:
        return self._factor

    def matrix(self) -> np.ndarray:
        return self._matrix.copy()

    @cached_property
    def _short(self) -> ShortCircuit | None:
        from ..circuits.synthesis.site_by_site import mixture_site_by_site, vector_site_by_site

        if self._factor.shape[1] == 1:
            return vector_site_by_site(self._factor[:, 0], self.d, self.n)
        return mixture_site_by_site(self._matrix, self.d, self.n)

    def short_form(self) -> ShortCircuit | None:
        return self._short

    def amplitudes(self, points: Points | None) -> np.ndarray:
        everywhere = amplitudes_from_density(self._matrix, self.d, self.n)
        return everywhere if points is None else pick(everywhere, points)

    def basis_probabilities(self, bases: np.ndarray) -> Iterator[np.ndarray]:
        """Each is the FFT of the amplitudes along a line, which needs no eigenvectors."""
        d, n, everywhere = self.d, self.n, self.amplitudes(None)
        step = max(1, CHUNK // d**n // n)
        for low in range(0, len(bases), step):
            lines = pick(everywhere, diagonal_points(bases[low : low + step], d)).reshape((-1,) + (d,) * n)
            yield np.maximum(np.fft.fftn(lines, axes=range(1, n + 1)).real, 0).reshape(len(lines), -1)

    def conjugate(self) -> Source:
        return MatrixSource(self.d, self.n, self._matrix.conj())

    def description(self) -> str:
        return f"a density matrix of purity {np.linalg.norm(self._matrix) ** 2:.3g}"

    def serialise(self) -> tuple[str, bytes]:
        return ".npy", npy_bytes(self._matrix)


class RegroupedSource(Source):
    """Another source's qubits, as qudits of another size."""

    def __init__(self, inner: Source, circuit: Callable[[], QuantumCircuit], d: int, n: int) -> None:
        super().__init__(d, n)
        self.inner, self._circuit = inner, circuit

    def factor(self) -> np.ndarray:
        factor, inner = self.inner.factor(), self.inner
        return factor if len(factor) == self.d**self.n else encode(factor, inner.d, inner.n)

    @property
    def is_quick(self) -> bool:
        return self.inner.is_quick

    def preparation(self) -> QuantumCircuit:
        return self._circuit()

    def short_form(self) -> ShortCircuit | None:
        return self.inner.short_form()

    def conjugate(self) -> Source:
        inner = self.inner.conjugate()
        return RegroupedSource(inner, inner.preparation, self.d, self.n)

    def description(self) -> str:
        return self.inner.description()

    def serialise(self) -> tuple[str, bytes]:
        return self.inner.serialise()
