"""The gates that a file may use without defining them: the standard ones, and those that tools assume."""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi
from typing import Any

from qiskit import qasm2
from qiskit.circuit import Gate
from qiskit.circuit import library as lib

Step = tuple[Gate, tuple[int, ...]]


@dataclass(frozen=True)
class StandardGate:
    angles: int
    qubits: int
    build: Callable[..., Any]  # gives one gate on all the qubits, or a list of steps

    def steps(self, angles: tuple[Any, ...]) -> list[Step]:
        built = self.build(*angles)
        return built if isinstance(built, list) else [(built, tuple(range(self.qubits)))]


def _phase_on(flipped: tuple[int, ...]) -> StandardGate:
    flips: list[Step] = [(lib.XGate(), (qubit,)) for qubit in flipped]
    return StandardGate(1, 2, lambda angle: [*flips, (lib.CPhaseGate(angle), (0, 1)), *flips])


def _pswap(angle: Any) -> list[Step]:
    parity: Step = (lib.CXGate(), (0, 1))
    return [(lib.SwapGate(), (0, 1)), parity, (lib.PhaseGate(angle), (1,)), parity]


def _molmer_sorensen(first: Any, second: Any, angle: Any) -> list[Step]:
    def turn(sign: int) -> list[Step]:
        return [(lib.RZGate(sign * first), (0,)), (lib.RZGate(sign * second), (1,))]

    return [*turn(-1), (lib.RXXGate(angle), (0, 1)), *turn(1)]


def _xxyyzz(*angles: Any) -> list[Step]:
    return [
        (kind(angle), (0, 1))
        for kind, angle in zip((lib.RXXGate, lib.RYYGate, lib.RZZGate), angles, strict=True)
    ]


LIBRARY = {
    gate.name: StandardGate(gate.num_params, gate.num_qubits, gate.constructor)
    for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    if gate.name not in ("delay", "u0")
} | {
    "id": StandardGate(0, 1, lambda: lib.UGate(0, 0, 0)),  # Qiskit's own identity takes time on a device
    "gphase": StandardGate(1, 0, lib.GlobalPhaseGate),
    "cs": StandardGate(0, 2, lib.CSGate),
    "csdg": StandardGate(0, 2, lib.CSdgGate),
    "ecr": StandardGate(0, 2, lib.ECRGate),
    "iswap": StandardGate(0, 2, lib.iSwapGate),
    "ryy": StandardGate(1, 2, lib.RYYGate),
    # Braket
    "prx": StandardGate(2, 1, lib.RGate),
    "xy": StandardGate(1, 2, lambda angle: lib.XXPlusYYGate(-angle)),
    "pswap": StandardGate(1, 2, _pswap),
    "cphaseshift00": _phase_on((0, 1)),
    "cphaseshift01": _phase_on((0,)),
    "cphaseshift10": _phase_on((1,)),
    "gpi": StandardGate(1, 1, lambda angle: lib.UGate(pi, angle, pi - angle)),
    "gpi2": StandardGate(1, 1, lambda angle: lib.RGate(pi / 2, angle)),
    "ms": StandardGate(3, 2, _molmer_sorensen),
    # Quantinuum's hqslib1.inc
    "ZZ": StandardGate(0, 2, lambda: lib.RZZGate(pi / 2)),
    "Rxxyyzz": StandardGate(3, 2, _xxyyzz),
}
_SYNONYMS = {
    "U": "u", "CX": "cx", "phase": "p", "cphase": "cp",
    "i": "id", "cnot": "cx", "ccnot": "ccx", "si": "sdg", "ti": "tdg", "v": "sx", "vi": "sxdg", "cv": "csx",
    "phaseshift": "p", "cphaseshift": "cp", "xx": "rxx", "yy": "ryy", "zz": "rzz",
    "U1q": "prx", "Rz": "rz", "RZZ": "rzz",
}  # fmt: skip
LIBRARY |= {name: LIBRARY[usual] for name, usual in _SYNONYMS.items()}
