"""Clifford gates with Pauli errors, on Stim."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
import stim

from ..._feedback import Advance
from ...requests.bindings import Bindings
from .fused_gates import Gate, GateList
from .method import Load, Method, check_duration, members_of
from .pauli_images import TOLERANCE

_CODES = [0, 1, 3, 2]  # of I, X, Y and Z, which is Stim's order
_CHANNEL_ORDER = {1: _CODES[1:], 2: [first + 4 * second for first in _CODES for second in _CODES][1:]}
_QUARTER_TURNS = "I", "S", "Z", "S_DAG"
_SECONDS_PER_SETTING, _SECONDS_PER_GATE, _SECONDS_PER_SHOT_AND_GATE = 1e-4, 1e-6, 1e-10


@lru_cache(maxsize=1024)
def _template(entries: bytes, size: int) -> str:
    """A Clifford matrix in Stim's language, with {0} and {1} for its qubits."""
    matrix = np.frombuffer(entries, dtype=complex).reshape(size, size)
    tableau = stim.Tableau.from_unitary_matrix(matrix, endian="little")
    if tableau == stim.Tableau(len(tableau)):
        return ""
    for name, gate in stim.gate_data().items():
        if (
            gate.is_unitary
            and (gate.is_single_qubit_gate or gate.is_two_qubit_gate)
            and gate.tableau == tableau
        ):
            return name + " {0}" + " {1}" * (size == 4) + "\n"
    return "".join(
        step.name + "".join(f" {{{target.value}}}" for target in step.targets_copy()) + "\n"
        for step in tableau.to_circuit()
    )


def _text(gate: Gate) -> str:
    assert gate.matrix is not None
    text = _template(gate.matrix.astype(complex).tobytes(), len(gate.matrix)).format(*gate.qubits)
    if gate.errors is None:
        return text
    chances = ",".join(map(repr, gate.errors[_CHANNEL_ORDER[len(gate.qubits)]].tolist()))
    return f"{text}PAULI_CHANNEL_{len(gate.qubits)}({chances}) {' '.join(map(str, gate.qubits))}\n"


class StimSampler(Method):
    """Samples a Clifford circuit, given as the gates from `with_quarter_turns`.

    The angles are known only when the shots are asked for. If one is no quarter turn, `otherwise` takes over.
    """

    def __init__(self, gates: GateList, load: Load, otherwise: Callable[[], Method]) -> None:
        self._gates, self._otherwise = gates, cache(otherwise)
        self._turns = [gate for gate in gates.flat if gate.matrix is None]
        count, settings = len(gates.flat), load.groups if self._turns else 1
        self.seconds = settings * (_SECONDS_PER_SETTING + count * _SECONDS_PER_GATE)
        self.seconds += load.shots * count * _SECONDS_PER_SHOT_AND_GATE

    def _pieces(self) -> list[stim.Circuit]:
        """The Stim circuits before, between and after the symbolic rz gates, parsed once for all settings."""
        texts: list[list[str]] = [[]]
        for gate in self._gates.flat:
            if gate.matrix is None:
                texts.append([])
            else:
                texts[-1].append(_text(gate))
        texts[-1].append("M " + " ".join(map(str, range(self._gates.width))))
        return [stim.Circuit("".join(lines)) for lines in texts]

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        group, values = bindings.grouped(self._gates.names)
        quarters = np.zeros((len(values), len(self._turns)))
        for column, turn in enumerate(self._turns):
            quarters[:, column] = turn.angles(self._gates.names, values) / (np.pi / 2)
            if np.abs(quarters[:, column] - np.rint(quarters[:, column])).max() > TOLERANCE:
                check_duration(self._otherwise().seconds, "this computer")
                return self._otherwise().sample(bindings, rng, advance)
        first, *pieces = self._pieces()
        choices = [
            [stim.Circuit(f"{name} {turn.qubits[0]}") + piece for name in _QUARTER_TURNS]
            for turn, piece in zip(self._turns, pieces, strict=True)
        ]
        bits = np.zeros((bindings.shots, self._gates.width), dtype=bool)
        for row, shots in zip((np.rint(quarters).astype(int) % 4).tolist(), members_of(group), strict=True):
            circuit = first.copy()
            for options, quarter in zip(choices, row, strict=True):
                circuit += options[quarter]
            bits[shots] = circuit.compile_sampler(seed=int(rng.integers(2**62))).sample(len(shots))
            advance(len(shots))
        return self._gates.read_out(bits.T, rng)
