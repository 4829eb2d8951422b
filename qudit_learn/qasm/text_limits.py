"""Refusing from the text alone what a parser would take too long, or too much memory, to build."""

import re
from collections import Counter

from .._limits import MAX_GATES, MAX_QUBITS
from ..circuits.flattening import check_depth, check_gate_count
from ..errors import InputError

_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
_WIRES = re.compile(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[\s*(\d+)\s*\]|\$(\d+)")
_REGISTER = re.compile(r"\bqreg\s+(\w+)\s*\[\s*(\d{1,12})\s*\]")
_NAME = re.compile(r"\s*(?:if\s*\([^()]*\)\s*)?(\w*)")


def check_wires(count: int, limit: int = MAX_QUBITS) -> None:
    if count > limit:
        raise InputError(
            f"the registers are past the limit of {MAX_QUBITS:,} qubits and as many bits. Declare fewer."
        )


def barrier_cost(width: int) -> int:
    """In gates. A barrier is one operation, but it takes memory for each of its qubits."""
    return max(1, width // 16)


def check_size(code: str) -> None:
    sizes = [(int(size[:12] or 0), int(index[:12] or 0)) for size, index in _WIRES.findall(code)]
    check_wires(
        sum(size for size, _ in sizes) + max((index for _, index in sizes), default=0), 2 * MAX_QUBITS
    )
    expansion: dict[str, int] = {}
    nesting: dict[str, int] = {}

    def expanded(body: str) -> tuple[int, int]:
        words = re.findall(r"\b\w+(?=\s*[(\w$])", body) if expansion else []
        called = [word for word in words if word in expansion]
        depth = max(map(nesting.__getitem__, called), default=0)
        return body.count(";") + sum(expansion[name] - 1 for name in called), depth

    for name, body in _DEFINITION.findall(code):
        size, depth = expanded(body)
        expansion[name], nesting[name] = max(size, 1), depth + 1
        check_depth(depth + 1)
    program = _DEFINITION.sub("", code)
    count = expanded(program)[0]
    check_gate_count(count)
    registers = {name: int(size) for name, size in _REGISTER.findall(program)}
    if count * sum(registers.values()) > MAX_GATES:
        check_gate_count(_broadcast_count(program, registers, expansion))


def _broadcast_count(program: str, registers: dict[str, int], expansion: dict[str, int]) -> int:
    """A gate on a whole register stands for one on each of its qubits."""
    total = 0
    for statement, repeats in Counter(program.split(";")).items():
        head = _NAME.match(statement)
        if not head or head[1] in ("", "qreg", "creg", "include", "OPENQASM"):
            continue
        operands = statement[head.end() :].rpartition(")")[2].partition("->")[0].split(",")
        widths = [registers.get(operand.strip(), 1) for operand in operands]
        cost = barrier_cost(sum(widths)) if head[1] == "barrier" else max(widths) * expansion.get(head[1], 1)
        total += repeats * cost
    return total
