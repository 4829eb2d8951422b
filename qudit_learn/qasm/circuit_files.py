"""Reading OpenQASM 2, OpenQASM 3 and QPY files."""

import re
from pathlib import Path

from qiskit import QuantumCircuit, qpy

from .._feedback import notice
from .._limits import MAX_CIRCUIT_FILE_BYTES, MAX_DATA_FILE_BYTES
from ..circuits.delays import unitless_lengths, without_placeholders
from ..errors import InputError
from ..files.text import check_file, read_text
from . import parse
from .cirq_faults import cirq_notices

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_INCLUDE = re.compile(r'\binclude\s*"([^"\n]+)"\s*;')
_BUILT_IN_INCLUDES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "hqslib1_dev.inc")


def read_qpy(path: Path) -> QuantumCircuit:
    circuit = load_qpy(path)
    if length := next(filter(None, unitless_lengths(circuit)), None):
        raise InputError(
            f"{path} has a delay of {length:g} with no unit, because QPY keeps none but dt. Give the delay "
            "in dt, save the circuit as OpenQASM 3, or pass it to State.from_circuit."
        )
    return circuit


def load_qpy(path: Path) -> QuantumCircuit:
    """The file's one circuit, whose delays may have lost their units."""
    with check_file(path, MAX_DATA_FILE_BYTES).open("rb") as stream:
        try:
            circuits = qpy.load(stream)
        except Exception as error:  # the reader raises whatever its damaged input leads to
            raise InputError(
                f"{path} is not a readable QPY file ({error}). Write it again with qpy.dump."
            ) from error
    if len(circuits) != 1:
        raise InputError(
            f"{path} holds {len(circuits)} circuits. Save the one that prepares the state by itself."
        )
    return without_placeholders(circuits[0])


def read_qasm(path: Path) -> QuantumCircuit:
    text = read_text(path, MAX_CIRCUIT_FILE_BYTES)
    code = _inline_includes(text, path, 0)
    try:
        circuit, notices = parse(code)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    for message in (*notices, *cirq_notices(text)):
        notice(f"{path}: {message}")
    return circuit


def _without_comments(text: str) -> str:
    """With its line numbers intact."""
    return _COMMENT.sub(lambda match: "\n" * match[0].count("\n") or " ", text)


def _inline_includes(text: str, path: Path, depth: int) -> str:
    """Read a user's own include files here, so that their encodings and definitions are seen too."""

    def contents(match: re.Match[str]) -> str:
        if match[1] in _BUILT_IN_INCLUDES:
            return match[0]
        if depth >= 4:
            raise InputError(f"{path}: include files nest more than 4 deep. Does one include itself?")
        included = path.parent / match[1]
        return _inline_includes(read_text(included, MAX_CIRCUIT_FILE_BYTES), included, depth + 1).replace(
            "\n", " "
        )

    return _INCLUDE.sub(contents, _without_comments(text))
