"""The state to be learned."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Summary, jupyter_html
from .._limits import (
    MAX_DRAWN_D,
    MAX_EXACT_AMPLITUDES,
    check_array,
    check_matrix_size,
    qubits_per_qudit,
)
from ..errors import InputError
from ..files.array_formats import READERS, TEXT_SUFFIXES
from ..files.text import PathLike, as_path, readable
from ..files.text_arrays import read_text_array
from ..phase_space import Points
from .array_sources import could_be_state, is_vector, matrix_source, vector_source
from .signal_source import SignalSource
from .sources import RegroupedSource, Source
from .wiring import Wiring

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from ..circuits.qudit_circuit import QuditCircuit
    from ..circuits.synthesis.short_circuit import ShortCircuit


class State:
    """A state ρ of n qudits of dimension d. Make one with a `from_…` method or with `load`.

    Qudit k sits on qubits km … km+m−1, little-endian, and a vector's index is Σ j_k d^k.
    """

    def __init__(self, source: Source, name: str = "", circuit: Callable[[], Any] | None = None) -> None:
        if not isinstance(source, Source):
            raise InputError(
                "Make a State with State.from_circuit, from_vector, from_density_matrix or load."
            )
        # `circuit` builds a shorter preparation than the source's general one.
        self._source, self._name, self._circuit = source, readable(name), circuit
        self._conjugate_of: State | None = None
        self._short: Callable[[], ShortCircuit | None] = (lambda: None) if circuit else source.short_form

    @classmethod
    def from_circuit(
        cls,
        circuit: QuantumCircuit | QuditCircuit,
        d: int | None = None,
        n: int = 1,
        *,
        qubits: Sequence[int] | None = None,
    ) -> State:
        """The state that `circuit` prepares from |0…0⟩, averaged over any mid-circuit outcomes.

        Final measurements are dropped with a notice. A transpiled circuit is read through its layout.

        Args:
            circuit: The preparation. It is not changed. A `QuditCircuit` has its own d and n.
            d: By default, 2 to the number of qubits in a qudit.
            n: The number of qudits.
            qubits: The system, from its lowest bit up. The other qubits are traced out.

        Raises:
            InputError: d and n do not fit the qubits, there is weight on levels ≥ d, a parameter is
                unbound, a gate is opaque, or the circuit is past a limit.
        """
        from .circuit_source import circuit_source

        return cls(circuit_source(circuit, d, n, qubits), "circuit")

    @classmethod
    def from_vector(cls, vector: Any, d: int | None = None, n: int = 1) -> State:
        """A pure state, from an array, `Statevector` or QuTiP ket of length d^n, or 2^(nm) with levels ≥ d empty.

        Raises:
            InputError: the vector is not normalised, contains NaN, or does not fit d and n.
        """
        return cls(vector_source(vector, d, n), "vector")

    @classmethod
    def from_density_matrix(cls, matrix: Any, d: int | None = None, n: int = 1) -> State:
        """A pure or mixed state, from an array, dense or sparse, a `DensityMatrix` or a QuTiP operator.

        Raises:
            InputError: the matrix is not Hermitian, positive and of trace 1, or does not fit d and n.
        """
        return cls(matrix_source(matrix, d, n), "density matrix")

    @classmethod
    def load(
        cls, path: PathLike, d: int | None = None, n: int = 1, *, qubits: Sequence[int] | None = None
    ) -> State:
        """Read a circuit from .qasm (OpenQASM 2 or 3) or .qpy, or a vector or matrix from .npy, .npz, .mat or text.

        Raises:
            InputError: the file is missing, malformed, ambiguous or past a limit, or as for the `from_…` methods.
        """
        path = as_path(path)
        suffix = path.suffix.lower()
        if suffix in READERS:
            if qubits is not None:
                raise InputError("qubits applies to circuits only. Save the reduced density matrix instead.")
            if suffix in TEXT_SUFFIXES:
                array = read_text_array(path, lambda reading: could_be_state(reading, d, n))
            else:
                array = READERS[suffix](path)
            state = (cls.from_vector if is_vector(array) else cls.from_density_matrix)(array, d, n)
        elif suffix in (".qasm", ".qasm2", ".qasm3", ".qpy"):
            from ..qasm.circuit_files import read_qasm, read_qpy

            state = cls.from_circuit(
                read_qpy(path) if suffix == ".qpy" else read_qasm(path), d, n, qubits=qubits
            )
        else:
            raise InputError(
                f"{path} is not a state file: its name must end in .qasm, .qpy, {', '.join(READERS)}."
            )
        return cls(state._source, path.name)

    @property
    def d(self) -> int:
        """The dimension of one qudit."""
        return self._source.d

    @property
    def n(self) -> int:
        """The number of qudits."""
        return self._source.n

    @property
    def num_qubits(self) -> int:
        """n·m, the qubits that encode the system."""
        return self.n * qubits_per_qudit(self.d)

    def conjugate(self) -> State:
        """ρ*, in the computational basis. A circuit is conjugated gate by gate."""

        def circuit() -> QuantumCircuit:
            from ..circuits import conjugate

            return conjugate(self.to_circuit())

        partner = State(
            self._source.conjugate(), f"conjugate of {self._name}", circuit if self._circuit else None
        )
        partner._conjugate_of = self
        return partner

    def density_matrix(self) -> np.ndarray:
        """ρ as a d^n × d^n array.

        Raises:
            InputError: the matrix, or the simulation of the circuit, is past the size limit.
        """
        check_matrix_size("A density matrix", self.d, self.n)
        return self._source.matrix()

    def to_circuit(self) -> QuantumCircuit:
        """A circuit that prepares ρ on its first n·m qubits. Any others are to be traced out."""
        return (self._circuit or self._source.preparation)()

    def _repr_html_(self) -> str:
        """It simulates nothing, so it is as quick for a wide state as for a small one."""
        lines = [
            f"State: {self._name}",
            f"d = {self.d}, n = {self.n}, encoded in {self.num_qubits} qubit{'s' * (self.num_qubits > 1)}",
            f"Given by {self._source.description()}",
        ]
        return jupyter_html(Summary(lines).html())

    def __repr__(self) -> str:
        return f"State({self._name!r}, d={self.d}, n={self.n})"


def source_of(state: State) -> Source:
    return state._source


def name_of(state: State) -> str:
    return state._name


def is_conjugate_of(partner: State, state: State) -> bool:
    """Whether `partner` was made by `state.conjugate()`."""
    return partner._conjugate_of is state


def state_layout(state: State) -> list[int] | None:
    """The physical qubit of each of the preparation's qubits, if it was transpiled or written on physical ones."""
    from .circuit_source import LAYOUT, CircuitSource

    source = state._source.inner if isinstance(state._source, RegroupedSource) else state._source
    return source.preparation().metadata.get(LAYOUT) if isinstance(source, CircuitSource) else None


def wiring_of(state: State) -> Wiring | None:
    """None unless it was made from a Qiskit circuit."""
    return getattr(state._source, "wiring", None)


def drawn_signal(state: State) -> SignalSource | None:
    """The state's source, if it runs as classical draws: it has one signal or none."""
    source = state._source
    if isinstance(source, SignalSource) and len(source.points) <= 1 and source.d <= MAX_DRAWN_D:
        return source
    return None


def stored_form(state: State, *, runs_circuits: bool) -> Source:
    """What to keep, so that a resumed run prepares the state just as the first rounds did."""
    if not (runs_circuits and state._circuit) or drawn_signal(state):
        return state._source
    from ..circuits.flattening import flatten
    from .circuit_source import CircuitSource

    return CircuitSource(state.d, state.n, flatten(state._circuit()))


def named(state: State, name: str) -> State:
    return with_short_form(State(state._source, name, state._circuit), state._short)


def short_form_of(state: State) -> ShortCircuit | None:
    """What a noisy backend runs in place of `to_circuit`, if there is anything shorter. It may take a search."""
    return state._short()


def with_short_form(state: State, short: Callable[[], ShortCircuit | None]) -> State:
    other = copy.copy(state)
    other._short = short
    return other


def regrouped(state: State, d: int) -> State:
    """The same qubits read as qudits of this dimension. It is the state's own, or a power of two."""
    n = state.num_qubits // qubits_per_qudit(d)
    return with_short_form(
        State(RegroupedSource(state._source, state.to_circuit, d, n), state._name), state._short
    )


def check_vector_size(d: int, n: int) -> None:
    if n * math.log2(d) > math.log2(MAX_EXACT_AMPLITUDES):
        raise InputError(f"A vector of {d}^{n} entries is past the limit of {MAX_EXACT_AMPLITUDES:,}.")


def as_state(value: Any, d: int, n: int) -> State:
    """From a `State`, or from anything that makes one."""
    if isinstance(value, State):
        return value
    if isinstance(value, str | os.PathLike):
        return State.load(value, d, n)
    if hasattr(value, "qregs") or hasattr(value, "to_qiskit"):
        return State.from_circuit(value, d, n)
    return (State.from_vector if is_vector(check_array("target", value)) else State.from_density_matrix)(
        value, d, n
    )


def check_state(name: str, state: Any, like: Any = None) -> State:
    if not isinstance(state, State):
        raise InputError(
            f"{name} must be a State, not a {type(state).__name__}. "
            "Wrap it with State.from_circuit, from_vector, from_density_matrix or load."
        )
    if like is not None and (state.d, state.n) != (like.d, like.n):
        raise InputError(
            f"{name} has d = {state.d}, n = {state.n}, but the state has d = {like.d}, n = {like.n}."
        )
    return state


def exact_amplitudes(state: State, *, points: Any = None) -> np.ndarray:
    """y(q, p) = Tr(D(q, p) ρ), as an array indexed [q_0 … q_{n−1}, p_0 … p_{n−1}], or one for each point.

    Raises:
        InputError: the full map, or the simulation of the circuit, is past the size limit.
    """
    state = check_state("state", state)
    return state._source.amplitudes(None if points is None else Points.parse(points, state.d, state.n))
