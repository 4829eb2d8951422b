"""Telling which dialect a file is in, and handing it to the reader for it."""

import re

from qiskit import QuantumCircuit

from .problems import Notes, line_at
from .text_limits import check_size
from .version2 import as_version3, is_extended, parse_version2, without_phases

_INVERTED = re.compile(
    r"\bx\s+([\w$\[\]]+)\s*;\s*(?:measure\s+\1\s*->[^;]*|[\w\[\]]+\s*=\s*measure\s+\1\s*);\s*x\s+\1\s*;"
)


def parse(code: str) -> tuple[QuantumCircuit, list[str]]:
    """The circuit and its notices, from text that has no comments and no include files of its own."""
    version = re.search(r"\bOPENQASM\s+(\d+)", code)
    third = version[1] == "3" if version else bool(re.search(r"stdgates\.inc|\bqubit\b|\$\d", code))
    check_size(code)
    notes = Notes()
    if "measure" in code and (inverted := _INVERTED.search(code)):
        notes.add(
            "inverted",
            "a measurement between two x gates is read as written, so it is mid-circuit and dephases its "
            "qubit. If it is Cirq's inverted final measurement, export the circuit without its measurements.",
            line_at(code, inverted.start()),
        )
    if not third:
        code = without_phases(code)
    if not third and not is_extended(code):
        return parse_version2(code, notes), notes.messages()
    from .version3 import parse_version3  # its parser is slow to import

    circuit = parse_version3(code if third else as_version3(code, notes), notes, whole_division=third)
    return circuit, notes.messages()
