"""Circuits written in qudit terms."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import ControlledGate, Gate

from .._limits import (
    MAX_QUBITS,
    as_list,
    check_array,
    check_dimensions,
    check_integer,
    check_real,
    check_square,
    qubits_per_qudit,
)
from ..errors import InputError
from ..phase_space.stabiliser_group import StabiliserGroup
from .flattening import check_gate_count
from .qudit_gates import MAX_DENSE_QUBITS, QuditGate, from_level_zero, on_qubits
from .synthesis.short_circuit import ShortCircuit
from .synthesis.short_gates import short_gates

_UNITARY_TOLERANCE = 1e-6
_SYMBOLS = {"x": "X", "z": "Z", "fourier": "W", "controlled_shift": "X", "controlled_phase": "Z"}


class QuditCircuit:
    """Gates on n qudits of dimension d. Each changes the circuit in place, and leaves the levels from d up alone.

    With ω = e^{2πi/d}, X|j⟩ = |j+1⟩ and Z|j⟩ = ω^j|j⟩. `State.from_circuit` gives the state that it makes from |0…0⟩.

    Raises:
        InputError: a gate names a missing qudit or level, or its matrix has the wrong size or is not unitary.

    Examples:
        >>> circuit = ql.QuditCircuit(3, 2)
        >>> circuit.fourier(0)
        >>> circuit.controlled_shift(0, 1)
        >>> ql.State.from_circuit(circuit).density_matrix().diagonal().real.round(2)[::4]
        array([0.33, 0.33, 0.33])
    """

    def __init__(self, d: int, n: int) -> None:
        self._d, self._n = check_dimensions(d, n)
        check_integer("The number of qubits", self._n * qubits_per_qudit(self._d), 1, MAX_QUBITS)
        self._gates: list[QuditGate] = []

    @property
    def d(self) -> int:
        return self._d

    @property
    def n(self) -> int:
        return self._n

    def _qudits(self, name: str, qudits: Iterable[Any]) -> tuple[int, ...]:
        chosen = tuple(check_integer(f"The qudit of {name}", k) for k in qudits)
        for place, k in enumerate(chosen):
            if not 0 <= k < self.n:
                raise InputError(f"{name} names qudit {k}, but the circuit has qudits 0 to {self.n - 1}.")
            if k in chosen[:place]:
                raise InputError(f"{name} names qudit {k} twice. Give different qudits.")
        return chosen

    def _add(self, name: str, qudits: Iterable[Any], value: Any) -> None:
        self._gates.append(QuditGate(name, self._qudits(name, qudits), value))

    def _add_power(self, name: str, qudits: Iterable[Any], power: Any) -> None:
        turns = check_integer(f"The power of {name}", power) % self.d
        self._add(name, qudits, turns)

    def x(self, k: int, power: int = 1) -> None:
        """|j⟩ → |j + power⟩, modulo d."""
        self._add_power("x", [k], power)

    def z(self, k: int, power: int = 1) -> None:
        """|j⟩ → ω^{power·j}|j⟩."""
        self._add_power("z", [k], power)

    def fourier(self, k: int) -> None:
        """W|b⟩ = d^{−1/2} Σ_j ω^{−bj}|j⟩, as in `circuits.qft`."""
        self._add("fourier", [k], 1)

    def controlled_shift(self, control: int, target: int, power: int = 1) -> None:
        """|c⟩|t⟩ → |c⟩|t + power·c⟩."""
        self._add_power("controlled_shift", [control, target], power)

    def controlled_phase(self, first: int, second: int, power: int = 1) -> None:
        """|j⟩|l⟩ → ω^{power·j·l}|j⟩|l⟩."""
        self._add_power("controlled_phase", [first, second], power)

    def rotation(self, k: int, levels: Sequence[int], theta: float, phi: float = 0.0) -> None:
        """exp(−iθ(cos φ·σx + sin φ·σy)/2) on the two `levels` (i, j), with i as σz = +1."""
        pair = [check_integer("A level of rotation", level) for level in as_list("levels", levels)]
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"rotation needs two different levels, such as (0, 1), not {pair[:6]}.")
        for level in (level for level in pair if not 0 <= level < self.d):
            raise InputError(f"rotation names level {level}, but d = {self.d} has levels 0 to {self.d - 1}.")
        self._add("rotation", [k], (*pair, check_real("theta", theta), check_real("phi", phi)))

    def phase(self, k: int, angles: Any) -> None:
        """|j⟩ → e^{i·angles[j]}|j⟩."""
        array = check_array("angles", angles)
        if array.shape != (self.d,) or array.imag.any():
            raise InputError(
                f"phase needs {self.d} real angles, one for each level, not this array of shape {array.shape}."
            )
        self._add("phase", [k], array.real)

    def unitary(self, matrix: Any, qudits: Sequence[int] | int) -> None:
        """Any unitary on these qudits, of which the first is the lowest digit of the matrix's index."""
        chosen = self._qudits("unitary", as_list("qudits", qudits))
        if (width := len(chosen) * qubits_per_qudit(self.d)) > MAX_DENSE_QUBITS:
            raise InputError(
                f"This unitary is on {width} qubits, past the limit of {MAX_DENSE_QUBITS}. Split it into gates."
            )
        array = check_square(
            f"The matrix of a unitary on {len(chosen)} qudit(s)", matrix, self.d ** len(chosen)
        )
        if (error := np.abs(array.conj().T @ array - np.eye(len(array))).max()) > _UNITARY_TOLERANCE:
            raise InputError(
                f"The matrix on qudit(s) {list(chosen)} is not unitary: U†U is off the identity by {error:.2g}. "
                "Check it, and give at least seven digits."
            )
        if error > 1e-12:
            left, _, right = np.linalg.svd(array)
            array = left @ right
        self._add("unitary", chosen, array)

    def _with(self, gates: Iterable[QuditGate]) -> Self:
        other = type(self)(self.d, self.n)
        other._gates = list(gates)
        return other

    def copy(self) -> Self:
        """A new circuit with the same gates."""
        return self._with(self._gates)

    def inverse(self) -> Self:
        """A new circuit for U†."""
        return self._with(gate.inverse() for gate in reversed(self._gates))

    def conjugate(self) -> Self:
        """A new circuit for U*."""
        return self._with(gate.conjugate() for gate in self._gates)

    def compose(self, other: "QuditCircuit", qudits: Sequence[int] | None = None) -> Self:
        """A new circuit: this one, and then `other` on these qudits, which are by default the first."""
        if not isinstance(other, QuditCircuit) or other.d != self.d:
            raise InputError(f"compose needs another QuditCircuit with d = {self.d}, not {other!r:.60}.")
        places = self._qudits("compose", range(other.n) if qudits is None else as_list("qudits", qudits))
        if len(places) != other.n:
            raise InputError(
                f"The other circuit has {other.n} qudit(s), but qudits gives {len(places)}. Give one for each."
            )
        return self._with([*self._gates, *(gate.on(places.__getitem__) for gate in other._gates)])

    def to_qiskit(self, unused: Literal["keep", "free"] = "keep") -> QuantumCircuit:
        """The same unitary on n·m qubits, with qudit k on qubits km … km+m−1 from its lowest bit up.

        Args:
            unused: "keep" is exact, and leaves the levels from d up alone. "free" is the short form that devices run.
                It may do anything to those levels, and is right on the others up to a phase. A gate with no structure
                takes a search for a circuit on a line, with an infidelity of at most 1e-5.

        Raises:
            InputError: `unused` is neither of these.
        """
        if not isinstance(unused, str) or unused not in ("keep", "free"):
            raise InputError(f"unused must be 'keep' or 'free', not {unused!r:.60}.")
        if unused == "free":
            return shortened(self, from_zero=False).circuit
        return compiled(self, unused=None, exact=True)

    def _label(self, gate: QuditGate) -> str:
        if gate.name == "rotation":
            i, j, theta, phi = gate.value
            return f"R[{i},{j}]({theta:.3g}{f', {phi:.3g}' * bool(phi)})"
        if gate.name not in _SYMBOLS:
            return gate.name.capitalize()
        power = gate.value if gate.name == "fourier" else gate.value % self.d
        return _SYMBOLS[gate.name] + {1: "", -1: "†"}.get(power, f"^{power}")

    def draw(self, output: str = "text", **options: Any) -> Any:
        """One wire for each qudit. It takes the arguments of Qiskit's `draw`, such as `output="mpl"`."""
        wires = QuantumCircuit(QuantumRegister(self.n, "qudit"))
        for gate in self._gates:
            controls = int(gate.name.startswith("controlled"))
            # Names of our own, or the drawer would show a qubit's symbols.
            box = Gate(f"qudit_{gate.name}", len(gate.qudits) - controls, [], label=self._label(gate))
            if controls:
                box = ControlledGate(f"c{box.name}", 2, [], num_ctrl_qubits=1, base_gate=box)
            wires.append(box, gate.qudits)
        return wires.draw(output, **options)

    def __len__(self) -> int:
        return len(self._gates)

    def __str__(self) -> str:
        return str(self.draw())

    def __repr__(self) -> str:
        return f"QuditCircuit(d={self.d}, n={self.n}, {len(self):,} gate(s))"


def compiled(circuit: QuditCircuit, *, unused: Iterable[int] | None, exact: bool) -> QuantumCircuit:
    """The `unused` qudits start in |0⟩. Unless it is `exact`, no qudit may start past its last level."""
    d, m, fresh = circuit.d, qubits_per_qudit(circuit.d), set(unused or ())
    whole = QuantumCircuit(circuit.n * m)
    for gate in circuit._gates:
        part = from_level_zero(gate, d) if gate.qudits[-1] in fresh else None
        if part is None:
            part = on_qubits(gate, d, exact=exact)
        fresh.difference_update(gate.qudits)
        whole.compose(part, [k * m + bit for k in gate.qudits for bit in range(m)], inplace=True)
        check_gate_count(len(whole.data))
    return whole


def shortened(circuit: QuditCircuit, *, from_zero: bool) -> ShortCircuit:
    """Its short form, which may take a search. `from_zero` says that every qudit starts in |0⟩."""
    return short_gates(circuit._gates, circuit.d, circuit.n, from_zero=from_zero)


def stabiliser_group(circuit: QuditCircuit) -> StabiliserGroup | None:
    """Of the state that it makes, if all of its gates are Clifford gates by their kind."""
    if any(gate.name not in _SYMBOLS for gate in circuit._gates):
        return None
    group = StabiliserGroup.of_zero_state(circuit.d, circuit.n)
    for gate in circuit._gates:
        getattr(group, gate.name)(*gate.qudits, gate.value)
    return group
