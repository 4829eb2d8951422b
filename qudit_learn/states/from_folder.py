"""The states that a run folder holds, and their short forms."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from .._limits import qubits_per_qudit
from .families.signals import signal_state
from .signal_source import SignalSource
from .state import State, named

if TYPE_CHECKING:
    from ..circuits.synthesis.short_circuit import ShortCircuit


def stored_state(path: Path, d: int, n: int, name: str) -> State:
    """Read back a state that was serialised, with its system on the first qubits."""
    if path.suffix == ".json":
        return signal_state(SignalSource.from_json(path.read_bytes(), d, n), name)
    if path.suffix != ".qpy":
        return named(State.load(path, d, n), name)
    from ..qasm.circuit_files import load_qpy
    from ..qasm.lost_units import with_units
    from .circuit_source import circuit_source

    circuit = with_units(load_qpy(path), path)
    return State(circuit_source(circuit, d, n, range(n * qubits_per_qudit(d)), within_levels=True), name)


def short_form_bytes(short: ShortCircuit) -> bytes:
    from qiskit import qpy

    from ..circuits.delays import with_placeholders

    qpy.dump(with_placeholders(short.circuit), buffer := io.BytesIO())
    return buffer.getvalue()


def stored_short_form(path: Path, error: float) -> ShortCircuit:
    from ..circuits.flattening import flatten
    from ..circuits.synthesis.short_circuit import ShortCircuit
    from ..qasm.circuit_files import load_qpy
    from ..qasm.lost_units import with_units

    return ShortCircuit(flatten(with_units(load_qpy(path), path)), error)
