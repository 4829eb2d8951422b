"""Reading OpenQASM 2, OpenQASM 3 and QPY files."""

import contextlib
import io
import re
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qpy

from .._limits import MAX_CIRCUIT_FILE_BYTES, MAX_DATA_FILE_BYTES, MAX_QUBITS
from ..circuits.flattening import check_depth, check_gate_count
from ..errors import InputError
from ..records.files import check_file, read_text
from .delays import unitless_lengths, without_placeholders

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
_WIRES = re.compile(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[\s*(\d+)\s*\]|\$(\d+)")
_INCLUDE = re.compile(r'\binclude\s*"([^"\n]+)"\s*;')
_BUILT_IN_INCLUDES = ("qelib1.inc", "stdgates.inc")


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
    code = _inline_includes(_read_code(path), path, 0)
    version = re.search(r"\bOPENQASM\s+(\d+)", code)
    third = version[1] == "3" if version else bool(re.search(r"stdgates\.inc|\bqubit\b", code))
    try:
        _check_size(code)
        return _parse_qasm3(code) if third else _parse_qasm2(code)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read_code(path: Path) -> str:
    """The text without its comments, and with its line numbers intact."""
    text = read_text(path, MAX_CIRCUIT_FILE_BYTES)
    return _COMMENT.sub(lambda match: "\n" * match[0].count("\n") or " ", text)


def _inline_includes(code: str, path: Path, depth: int) -> str:
    """Read a user's own include files here, so that their encodings and definitions are seen too."""

    def contents(match: re.Match[str]) -> str:
        if match[1] in _BUILT_IN_INCLUDES:
            return match[0]
        if depth >= 4:
            raise InputError(f"{path}: include files nest more than 4 deep. Does one include itself?")
        included = path.parent / match[1]
        return _inline_includes(_read_code(included), included, depth + 1).replace("\n", " ")

    return _INCLUDE.sub(contents, code)


def _check_size(code: str) -> None:
    """Refuse from the text alone what the parser would take too long, or too much memory, to build."""
    sizes = [(int(size[:12] or 0), int(index[:12] or 0)) for size, index in _WIRES.findall(code)]
    if sum(size for size, _ in sizes) + max((index for _, index in sizes), default=0) > 2 * MAX_QUBITS:
        raise InputError(f"the registers are past the limit of {MAX_QUBITS:,} qubits and as many bits.")
    expansion: dict[str, int] = {}
    nesting: dict[str, int] = {}

    def expanded(body: str) -> tuple[int, int]:
        called = [word for word in re.findall(r"\w+(?=\s*[(\w$])", body) if word in expansion]
        return body.count(";") + sum(expansion[name] - 1 for name in called), max(
            map(nesting.__getitem__, called), default=0
        )

    for name, body in _DEFINITION.findall(code):
        size, depth = expanded(body)
        expansion[name], nesting[name] = max(size, 1), depth + 1
        check_depth(depth + 1)
    check_gate_count(expanded(_DEFINITION.sub("", code))[0])


def _parse_qasm2(code: str) -> QuantumCircuit:
    # Qiskit's legacy gates would silently replace a file's own gate of the same name.
    own = set(re.findall(r"\bgate\s+(\w+)", code)) | set(re.findall(r"\bopaque\s+(\w+)", code)) - {"delay"}
    legacy = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in own]
    if "delay" not in re.findall(r"\bopaque\s+(\w+)", code):
        legacy = [gate for gate in legacy if gate.name != "delay"]
    try:
        return qasm2.loads(code, custom_instructions=legacy, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL)
    except (qasm2.QASM2ParseError, RecursionError) as error:
        message = getattr(error, "message", str(error))
        raise InputError(re.sub(r"^<input>:(\d+),\d+: ", r"line \1: ", message)) from error


def _parse_qasm3(code: str) -> QuantumCircuit:
    import qiskit_qasm3_import

    complaints = io.StringIO()  # the lexer prints its errors
    try:
        with contextlib.redirect_stderr(complaints):
            return qiskit_qasm3_import.parse(code)
    except Exception as error:  # three libraries lie under this call, with no common error
        raise InputError(_qasm3_message(error, complaints.getvalue())) from error


def _qasm3_message(error: BaseException, printed: str) -> str:
    message = getattr(error, "message", None) or str(error) or printed.strip()
    if located := re.match(r"(?:L|line )?(\d+)[,:]C?\d+:? ?(.*)", message, re.DOTALL):
        return f"line {located[1]}: {located[2]}"
    for cause in (error.__cause__, *getattr(error.__cause__, "args", ())):
        if token := getattr(cause, "offendingToken", None):
            return (
                f"line {token.line}: unexpected {token.text!r}. Check this statement and the one before it."
            )
    return f"not valid OpenQASM 3: {message or type(error).__name__}"
