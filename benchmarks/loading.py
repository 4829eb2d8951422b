"""State.load on ordinary OpenQASM files, against Qiskit's own loaders, which only parse."""

import tempfile
from functools import partial
from pathlib import Path

from qiskit import qasm2, qasm3

import qudit_learn as ql

from .timing import best_times

_HEADS = {
    2: 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[6];\n',
    3: 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[6] q;\n',
}
_DEFINITION = "gate pair(a, b) l, r { ry(a) l; cx l, r; rz(b) r; }\n"
# version, layers, whether the file defines a gate
_FILES = [(2, 5, False), (2, 5000, False), (2, 2000, True), (3, 5, False), (3, 200, True)]


def _program(version: int, layers: int, defines: bool) -> str:
    lines = [_HEADS[version], _DEFINITION * defines]
    for k in range(layers):
        gate = f"pair({k / 7:.4f}, pi/4)" if defines else "cx"
        lines.append(f"rx({k / 9:.4f}) q[{k % 6}];\n{gate} q[{k % 6}], q[{(k + 1) % 6}];\n")
    return "".join(lines)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "state.qasm"
        for version, layers, defines in _FILES:
            path.write_text(_program(version, layers, defines))
            peer = qasm2.load if version == 2 else qasm3.load
            ours, theirs = best_times(partial(ql.State.load, path), partial(peer, str(path)), repeats=5)
            print(
                f"OpenQASM {version}, {2 * layers:,} gates{', with a definition' * defines}: "
                f"{ours:.3f} s against {theirs:.3f} s, ratio {ours / theirs:.2f}",
                flush=True,
            )
