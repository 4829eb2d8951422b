"""OpenQASM 2, through Qiskit's parser, and what other tools add to the language."""

import re

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import CircuitError, Delay, Gate
from qiskit.circuit.library import CSdgGate, CSGate

from ..circuits.delays import steps
from ..errors import InputError
from .problems import Notes, line_at, located, shortened, unsupported

# Qiskit declares each further length of delay under a numbered name.
_DELAY = re.compile(r"\bopaque\s+(delay(?:_\d+)?)\s*\(\s*\w+\s*\)\s*\w+\s*;")
_OPAQUE = re.compile(r"\bopaque\s+(\w+)[^;]*;")
_PHASE = re.compile(r"(?:\bif\s*\([^()]*\)\s*)?\bgphase\s*\([^;{}]*;")
_RICH_CONDITION = re.compile(r"\bif\s*\((?!\s*\w+\s*==\s*\d+\s*\))")
_ASSIGNMENT = re.compile(r"[;)]\s*\w+\s*(?:\[\s*\d+\s*\]\s*)?=(?!=)")
_REGISTER = re.compile(r"\b[qc]reg\s+(\w+)")
_ADDED_BY_TKET = (
    qasm2.CustomInstruction("cs", 0, 2, CSGate, builtin=True),
    qasm2.CustomInstruction("csdg", 0, 2, CSdgGate, builtin=True),
)


def _blank(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")


def without_phases(code: str) -> str:
    """PennyLane writes gphase on any number of qubits. With no `ctrl @`, it cannot change the state."""
    if "gphase" not in code or re.search(r"\b(?:gate|opaque)\s+gphase\b|@", code):
        return code
    return _PHASE.sub(_blank, code)


def is_extended(code: str) -> bool:
    """Quantinuum's gates, assignments, and conditions on single bits or with !=, are beyond Qiskit's parser."""
    if "hqslib1" in code or "stdgates.inc" in code:
        return True
    return bool(("if" in code and _RICH_CONDITION.search(code)) or ("=" in code and _ASSIGNMENT.search(code)))


def with_distinct_registers(code: str) -> str:
    """Qiskit's parser refuses a register with a gate's name, though a name's place says which is meant."""
    gates = {gate.name for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS} if "qelib1.inc" in code else set()
    gates |= set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", code))
    for name in sorted(gates.intersection(_REGISTER.findall(code))):
        fresh = f"{name}_"
        while re.search(rf"\b{fresh}\b", code):
            fresh += "_"
        # A gate's name is followed by an angle or an operand. A definition's body sees no register.
        code = re.sub(
            rf"(\b(?:gate|opaque)\s[^{{;]*(?:\{{[^}}]*\}}|;))|\b{name}(?=\s*(?:[\[,;]|->|==))",
            lambda match, fresh=fresh: match[1] or fresh,  # type: ignore[misc]
            code,
        )
    return code


def as_version3(code: str, notes: Notes) -> str:
    """Rewrite the few things that version 3 spells differently."""
    code, delays = _without_delay_declarations(code, notes)
    if delays:
        code = re.sub(rf"\b(?:{'|'.join(delays)})\s*\(([^;]*)\)", r"delay[(\1) * 1dt]", code)
    if opaque := _OPAQUE.search(code):
        problem = unsupported(f"the opaque gate {opaque[1]!r}", "Define or remove it.")
        raise located(line_at(code, opaque.start()), problem)
    # ^ is a power in a gate's angles, but an exclusive or in pytket's assignments and conditions.
    return re.sub(
        r"(\bif\s*\([^()]*\)|=[^;]*)|\^",
        lambda match: match[1] or "**",
        re.sub(r"OPENQASM[^;]*;", _blank, code),
    )


def _without_delay_declarations(code: str, notes: Notes) -> tuple[str, list[str]]:
    """Qiskit numbers a declared delay twice, after which each later gate runs the definition before it."""
    names = list(dict.fromkeys(_DELAY.findall(code))) if "opaque" in code else []
    if not names:
        return code, names
    code = _DELAY.sub(_blank, code)
    if used := re.search(r"\bdelay(?:_\d+)?\s*\(", code):
        message = (
            "OpenQASM 2 keeps no unit for a delay, so it is read in dt. For another unit, use version 3."
        )
        notes.add("delay", message, line_at(code, used.start()))
    return code, names


class _FractionalDelay(Exception):
    pass


def _delay(length: float) -> Delay:
    if length < 0 or length % 1:
        raise _FractionalDelay(length)
    return Delay(int(length), "dt")


def parse_version2(code: str, notes: Notes) -> QuantumCircuit:
    code, delays = _without_delay_declarations(with_distinct_registers(code), notes)
    # A gate that Qiskit adds would silently replace a file's own gate, or clash with its register.
    own = {"delay", *re.findall(r"\b(?:gate|opaque|[qc]reg)\s+(\w+)", code)}
    gates = [gate for gate in (*qasm2.LEGACY_CUSTOM_INSTRUCTIONS, *_ADDED_BY_TKET) if gate.name not in own]
    gates += [qasm2.CustomInstruction(name, 1, 1, _delay, builtin=True) for name in delays]
    try:
        circuit = qasm2.loads(code, custom_instructions=gates, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL)
        if "gate" in code or "opaque" in code:
            _work_out(circuit, code)
        return circuit
    except _FractionalDelay as error:
        problem = unsupported(
            f"a delay of {error} with no unit", "Give it in whole dt, or export the circuit as OpenQASM 3."
        )
        used = re.search(r"\bdelay\w*\s*\((?!\s*\d+(?:\.0*)?\s*\))", code) or re.search(r"\bdelay", code)
        raise located(line_at(code, used.start() if used else 0), problem) from None
    except InputError:
        raise
    except (qasm2.QASM2Error, CircuitError, RecursionError, ArithmeticError, ValueError) as error:
        message = re.sub(r"^<input>:(\d+),\d+: ", r"line \1: ", getattr(error, "message", str(error)))
        raise InputError(shortened(message)) from error


def _work_out(circuit: QuantumCircuit, code: str) -> None:
    """Qiskit builds definitions lazily, and their faults must show while the lines are at hand."""
    for step in steps(circuit):
        if step.is_standard_gate() or not isinstance(step.operation, Gate):
            continue
        try:
            definition = step.operation.definition
        except (qasm2.QASM2Error, ArithmeticError, ValueError) as error:
            problem = f"the gate {step.name!r} cannot be worked out ({error}). Check the angles it is given."
            raise located(_line_of(step.name, code), problem) from error
        if definition is None:
            problem = f"the gate {step.name!r} is opaque, which is unsupported. Define or remove it."
            raise located(_line_of(step.name, code), problem)
        _work_out(definition, code)


def _line_of(gate: str, code: str) -> int:
    found = re.search(rf"\b(?:gate|opaque)\s+{re.escape(gate)}\b", code)
    return line_at(code, found.start() if found else 0)
