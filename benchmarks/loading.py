"""State.load on ordinary OpenQASM files, against release 0.1.0. The bar is a ratio of 1.5."""

import tempfile
from pathlib import Path

from .release import seconds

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
            setup, work = "import qiskit\nfrom qudit_learn import State", f"State.load({str(path)!r})"
            # Taking turns, so that a busy moment hurts both alike.
            rounds = [
                [seconds(setup, work, released=old, repeats=1) for old in (True, False)] for _ in range(5)
            ]
            then, now = map(min, zip(*rounds, strict=True))
            print(
                f"OpenQASM {version}, {2 * layers:,} gates{', with a definition' * defines}: "
                f"release {then:.3f} s, now {now:.3f} s, ratio {now / then:.2f}",
                flush=True,
            )
