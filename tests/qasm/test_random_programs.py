"""Random programs, held against matrices that are multiplied out as the text is written."""

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

from tests.qasm.qasm_reference import SX, V2, V3, H, X, Y, Z, check, control, density, embed, phase, turn, u

WIDTH = 3
NAMES = ["theta", "phi", "lam", "alpha", "zeta", "p10", "p2"]
# name: (angles, qubits, matrix)
BASIC = {
    "h": (0, 1, lambda: H),
    "sx": (0, 1, lambda: SX),
    "t": (0, 1, lambda: phase(np.pi / 4)),
    "rx": (1, 1, lambda a: turn(X, a)),
    "ry": (1, 1, lambda a: turn(Y, a)),
    "rz": (1, 1, lambda a: turn(Z, a)),
    "U": (3, 1, u),
    "cx": (0, 2, lambda: control(X)),
    "cp": (1, 2, lambda a: control(phase(a))),
    "cu": (4, 2, lambda a, b, c, d: control(np.exp(1j * d) * u(a, b, c))),
}


def pick(rng, items):
    return items[rng.integers(len(items))]


def angle(rng, names):
    factor, offset = np.round(rng.uniform(-2, 2, 2), 3)
    if not names:
        return f"{offset}", lambda values: offset
    name = pick(rng, names)
    return f"{factor} * {name} + {offset}", lambda values: factor * values[name] + offset


def root(matrix):
    """The principal one. The small turn puts an eigenvalue of -1 on the upper side of the cut."""
    return fractional_matrix_power(matrix * np.exp(-1e-9j), 0.5)


MODIFIERS = {
    "inv @ ": (0, lambda m: m.conj().T),
    "pow(2) @ ": (0, lambda m: m @ m),
    "pow(-3) @ ": (0, lambda m: np.linalg.matrix_power(m, -3)),
    "pow(0.5) @ ": (0, root),
    "ctrl @ ": (1, control),
    "negctrl @ ": (1, lambda m: control(m, negative=True)),
    "ctrl(2) @ ": (2, lambda m: control(control(m))),
}


def call(rng, gates, names, wires, third):
    """A statement, and the function from the values of `names` to its matrix on all the `wires`."""
    fitting = [name for name, gate in gates.items() if gate[1] <= len(wires)]
    own = [name for name in fitting if name.startswith("own")]
    name = pick(rng, own if own and rng.random() < 0.6 else fitting)
    count, width, matrix = gates[name]
    angles, changes, prefix = [angle(rng, names) for _ in range(count)], [], ""
    for _ in range(rng.integers(3) if third else 0):
        text = pick(rng, [text for text, (more, _) in MODIFIERS.items() if width + more <= len(wires)])
        prefix, width = text + prefix, width + MODIFIERS[text][0]
        changes.append(MODIFIERS[text][1])
    on = list(rng.permutation(len(wires))[:width])

    def evaluate(values):
        result = matrix(*(value(values) for _, value in angles))
        for change in changes:
            result = change(result)
        return embed(result, on, len(wires))

    given = f"({', '.join(text for text, _ in angles)})" if angles else ""
    return f"{prefix}{name}{given} {', '.join(wires[k] for k in on)};", evaluate


def definition(rng, name, gates, third):
    names = list(rng.permutation(NAMES)[: rng.integers(4)])
    wires = list(rng.permutation(["a", "b", "c"])[: rng.integers(1, 3)])
    body = [call(rng, gates, names, wires, third) for _ in range(rng.integers(2, 4))]

    def matrix(*angles):
        values = dict(zip(names, angles, strict=True))
        return np.linalg.multi_dot([evaluate(values) for _, evaluate in reversed(body)])

    gates[name] = len(names), len(wires), matrix
    head = f"({', '.join(names)})" if names else ""
    return f"gate {name}{head} {', '.join(wires)} {{ {' '.join(text for text, _ in body)} }}"


def program(seed, third):
    rng = np.random.default_rng([seed, third])
    gates = BASIC | ({"gphase": (1, 0, lambda a: np.exp([[1j * a]]))} if third else {})
    lines, delays = [], []
    for k in range(3):
        if not third and rng.random() < 0.6:
            delays.append(f"delay_{k}" if delays else "delay")
            lines.append(f"opaque {delays[-1]}(t) a;")
        lines.append(definition(rng, f"own{k}", gates, third))
    lines.append(f"qubit[{WIDTH}] q;" if third else f"qreg q[{WIDTH}];")
    wires = [f"q[{k}]" for k in range(WIDTH)]
    lines += [f"U({1 + k / 3}, 0.{k + 3}, 0) {wire};" for k, wire in enumerate(wires)]
    steps = [(u(1 + k / 3, (k + 3) / 10, 0), [k]) for k in range(WIDTH)]
    for _ in range(4):
        text, evaluate = call(rng, gates, [], wires, third)
        lines.append(text)
        steps.append((evaluate({}), range(WIDTH)))
        if rng.random() < 0.5 and (third or delays):
            wait = f"delay[16{pick(rng, ['dt', 'ns', 'us'])}]" if third else f"{pick(rng, delays)}(16.0)"
            lines.append(f"{wait} {pick(rng, wires)};")
    return (V3 if third else V2) + "\n".join(lines), density(WIDTH, *steps)


@pytest.mark.parametrize("third", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_random_programs(tmp_path, seed, third):
    check(tmp_path, *program(seed, third))


@pytest.mark.slow
@pytest.mark.parametrize("third", [False, True])
def test_many_random_programs(tmp_path, third):
    for seed in range(3, 150):
        check(tmp_path, *program(seed, third))
