"""Finding the units of the delays in a state that an earlier release stored without them."""

import math
import re
import struct
from contextlib import suppress
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.circuit import Delay

from .._feedback import notice
from .._limits import MAX_CIRCUIT_FILE_BYTES, MAX_DATA_FILE_BYTES
from ..circuits.delays import SECONDS, lost_its_unit, substitute, unitless_lengths
from ..errors import InputError
from ..files.text import atomic_write, check_file, read_text

# The compiled circuits may be unreadable as QPY, so their delays are picked out of the bytes.
_DELAY = re.compile(rb"Delayq.{4}([fi])\x00{7}\x08(.{8})", re.DOTALL)
_TICKS = (2e-9 / 9, 0.5e-9, 4e-9)  # the dt of IBM's devices


def with_units(circuit: QuantumCircuit, path: Path) -> QuantumCircuit:
    """`circuit` was read from `path`, in a run folder."""
    lengths = list(unitless_lengths(circuit))
    if not lengths:
        return circuit
    stated = path.with_suffix(".units")
    units = _stated(stated, len(lengths)) if stated.exists() else _recovered(lengths, path)
    if units is None:
        shown = ", ".join(f"{length:g}" for length in lengths[:8]) + ", …" * (len(lengths) > 8)
        raise InputError(
            f"{path} was stored without the units of its delays ({shown}), and the run does not tell them. "
            f"Write the unit ({', '.join(SECONDS)}) in the text file {stated}, or one for each delay in "
            "order, and try again."
        )
    if not stated.exists():  # compiling again replaces the evidence, so keep what it told
        with suppress(OSError, InputError), atomic_write(stated) as stream:
            stream.write(" ".join(units).encode() + b"\n")
    remaining = iter(units)
    return substitute(circuit, lost_its_unit, lambda step: Delay(step.params[0], next(remaining)))


def _stated(path: Path, count: int) -> list[str] | None:
    units = read_text(path, MAX_CIRCUIT_FILE_BYTES).replace(",", " ").split()
    units *= count if len(units) == 1 else 1
    return units if len(units) == count and SECONDS.keys() >= set(units) else None


def _recovered(lengths: list[float], path: Path) -> list[str] | None:
    """Compare with the first round's circuits, where compiling turned each delay into seconds or dt."""
    compiled = path.parent / "jobs" / "000.qpy"
    if not compiled.is_file():
        return None
    found = set(_DELAY.findall(check_file(compiled, MAX_DATA_FILE_BYTES).read_bytes()))
    seconds = [struct.unpack(">d", value)[0] for kind, value in found if kind == b"f"]
    ticks = [int.from_bytes(value, "big") for kind, value in found if kind == b"i"]

    def was_compiled(time: float) -> bool:
        if seconds:
            return any(math.isclose(time, other, rel_tol=1e-9) for other in seconds)
        return any(count and abs(time / dt - count) <= 0.51 for count in ticks for dt in _TICKS)

    units = {}
    for length in dict.fromkeys(lengths):
        fits = [unit for unit, scale in SECONDS.items() if was_compiled(length * scale)] if length else ["s"]
        # No device waits a second: such a number is still in its own unit, and so tells nothing.
        if len(fits) != 1 or length * SECONDS[fits[0]] >= 1:
            return None
        units[length] = fits[0]
    shown = ", ".join(f"{length:g} {unit}" for length, unit in list(units.items())[:8])
    notice(f"{path} has no units for its delays. The run's compiled circuits give {shown}.")
    return [units[length] for length in lengths]
