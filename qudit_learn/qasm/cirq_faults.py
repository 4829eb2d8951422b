"""Notices for conditions that Cirq's exporter writes with another meaning than its circuit had."""

import re

from .problems import Notes, line_at

# Cirq puts a comment above an operation of several lines, and a blank line below it.
_OPERATION = re.compile(r"(?m)^// Operation: .*\n(?://.*\n)*(if ?\(.*\n(?:[ \t]*\S.*\n?)*)")
_REGISTER = re.compile(r"\bcreg\s+(m_\w+)\s*\[(\d{1,6})\]|\bbit\s*\[(\d{1,6})\]\s*(m_\w+)")
_COMPARISON = re.compile(r"(?:\(|&&)\s*(m_\w+)\s*[=!]=\s*(\d{1,100})\b")


def cirq_notices(text: str) -> list[str]:
    """`text` still has its comments, which are the only sign of the first fault."""
    notes = Notes()
    for operation in _OPERATION.finditer(text):
        if any(not line.startswith(("if", "//")) for line in operation[1].splitlines()):
            notes.add(
                "first line",
                "Cirq's exporter puts the condition only on the first line of a gate that takes several. It is read "
                "as written, so the other lines always run. Repeat the condition on each, or decompose the gate in Cirq.",
                line_at(text, operation.start(1)),
            )
            break
    sizes = {old or new: int(size or width) for old, size, width, new in _REGISTER.findall(text)}
    for comparison in _COMPARISON.finditer(text) if sizes else ():
        bits = f"{int(comparison[2]):b}".zfill(sizes.get(comparison[1], 0))
        if comparison[1] in sizes and bits != bits[::-1]:
            notes.add(
                "key",
                "Cirq's exporter tests the wrong value for a key of several bits, since Cirq counts the first bit as "
                "the highest and OpenQASM as the lowest. It is read as written. If Cirq wrote this, reverse the "
                "value's bits, or measure each qubit into a key of its own.",
                line_at(text, comparison.start()),
            )
            break
    return notes.messages()
