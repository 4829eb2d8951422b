"""The classical parts of OpenQASM 3, and what is refused."""

import numpy as np
import pytest

import qudit_learn as ql
from tests import reference
from tests.qasm.qasm_reference import V2, V3, X, check, control, density, load, turn, u

FIRST = (u(1.1, 0.4, 0), [0])


def turned(angle):
    return density(1, FIRST, (turn(X, angle), [0]))


@pytest.mark.parametrize(
    ("code", "angle"),
    [
        ("const float w = 3.0; rx(2 * arccos(1 / sqrt(w))) q;", 2 * np.arccos(3**-0.5)),
        ("rx(7 / 2 + 2 ** -1 + 7 % 4 / 10.0) q;", 3.8),
        ("gate g(b, a) r { rx(b / a) r; } g(1, 2) q;", 0.5),
        ("for int i in [1:2:5] for int j in [0:i] rx(0.01 * j) q;", 0.22),
        ("for float a in {0.1, 0.7} { rx(a) q; }", 0.8),
        ("int k = 0; while (true) { k += 1; if (k == 2) continue; if (k > 3) break; rx(0.1 * k) q; }", 0.4),
        ("def f(float a, qubit r) -> float { rx(a) r; return a / 2; } rx(f(0.6, q)) q;", 0.9),
        ("array[float, 2, 2] a = {{0.1, 0.2}, {0.3, 0.4}}; a[1, 0] = 0.5; rx(a[1][0] + a[0, -1]) q;", 0.7),
        ("uint[4] n = 21; for int i in [0:3] { if (bool(n[i])) rx(0.1 * (i + 1)) q; }", 0.4),
        ("int k = 2; switch (k) { case 1 { x q; } case 2, 3 { rx(0.3) q; } default { z q; } }", 0.3),
        ("duration w = 2 * 10ns + 1us; delay[w] q; rx(w / 1us) q; end; x q;", 1.02),
        ("angle[3] a = 0.8; rx(a) q;", np.pi / 4),
        ('bit[2] b = "10"; if (b[1] && !b[0]) rx(0.3) q;', 0.3),
        ("def m(qubit r) -> bit { bit b = measure r; return b; } bit c = m(q);", 0),
        ("gate g(a) r { for int i in [1:2] { rx(a * i) r; delay[4ns] r; } } inv @ g(pow(0.5, 2)) q;", -0.75),
        ("pow(1000000001) @ x q;", np.pi),
    ],
    ids=range(16),
)
def test_what_the_file_decides(tmp_path, code, angle):
    np.testing.assert_allclose(
        load(tmp_path, f"{V3}qubit q; U(1.1, 0.4, 0) q; {code}").density_matrix(), turned(angle), atol=1e-6
    )


def test_slices_and_aliases(tmp_path):
    text = (
        "const int n = 2; qubit[n + 1] q; let r = q[-1:-1:1] ++ q[{0}]; U(1.1, 0.4, 0) r[0]; rx(0.5) r[1:2];"
    )
    check(tmp_path, V3 + text, density(3, (FIRST[0], [2]), (turn(X, 0.5), [1]), (turn(X, 0.5), [0])))


MEASURED = (
    f"{V3}qubit q; qubit[2] r; bit[2] c; U(1.1, 0.4, 0) q; ry(1.0) r[0]; ry(2.0) r[1]; c = measure r;\n"
)
WEIGHTS = np.kron([np.cos(1) ** 2, np.sin(1) ** 2], [np.cos(0.5) ** 2, np.sin(0.5) ** 2])
BRANCHES = [
    ("if (c[0] == 1) rx(1) q;", [0, 1, 0, 1]),
    ("if (c != 0) rx(1) q; else rx(2) q;", [2, 1, 1, 1]),
    ("if (c >= 2 && !c[0] || c == 7) rx(1) q;", [0, 0, 1, 0]),
    ('if (c[0] ^ c[1]) rx(1) q; if (c[1:1] == "1") rx(2) q;', [0, 1, 3, 2]),
    ("int k; k = c; switch (k) { case 0, 3 { rx(1) q; } case 1 { } default { rx(2) q; } }", [1, 0, 2, 1]),
    ("c[1] = ~c[0]; if (uint[2](c) == 2) rx(1) q;", [1, 0, 1, 0]),
    (
        "if (c[0]) { c = measure r[{1, 0}]; rx(1) q; if (c[0]) rx(2) q; } else if (c == 2) rx(0.5) q;",
        [0, 1, 0.5, 3],
    ),
    ('bit[2] b = "10"; if (c[0]) b = ~b; uint[2] k = b ^ c; if (k[1]) rx(1) q;', [1, 0, 0, 1]),
    ("while (c[0]) { rx(1) q; reset r[0]; c[0] = measure r[0]; }", [0, 1, 0, 1]),
]
JUMPS = [
    ("for int i in [1:2] { rx(0.5 * i) q; if (c[1]) break; }", [1.5, 1.5, 0.5, 0.5]),
    ("while (true) { rx(1) q; if (!c[0]) break; reset r[0]; c[0] = measure r[0]; }", [1, 2, 1, 2]),
]


def averaged(angles):
    return sum(weight * turned(angle) for weight, angle in zip(WEIGHTS, angles, strict=True))


@pytest.mark.parametrize(("code", "angles"), BRANCHES + JUMPS, ids=range(len(BRANCHES + JUMPS)))
def test_what_a_measurement_decides(tmp_path, code, angles):
    check(tmp_path, MEASURED + code, averaged(angles), qubits=[0])


@pytest.mark.slow
@pytest.mark.parametrize(("code", "angles"), BRANCHES, ids=range(len(BRANCHES)))
def test_conditions_run_on_aer(tmp_path, code, angles):
    samples = ql.bell_sample(load(tmp_path, MEASURED + code, qubits=[0]), shots=4000, seed=1, backend="aer")
    error = ql.estimate_squares(samples).values - reference.amplitudes(averaged(angles), 2) ** 2
    assert np.abs(error).max() < reference.tolerance(4000, 4)


@pytest.mark.parametrize(
    "code",
    [
        "input float theta;",
        "extern f(int) -> int; rx(f(1)) q;",
        "defcal x $0 { }",
        "stretch s; delay[s] q;",
        "delay[durationof({x q;})] q;",
        "#pragma braket noise bit_flip(0.1) q",
        "h $0;",
        "rx(float(c)) q;",
        "int k = 0; if (c) k = 1;",
        "bool v = c; c = measure q; if (v) x q;",
        "if (c) end;",
    ],
)
def test_valid_code_that_cannot_run_is_unsupported(tmp_path, code):
    with pytest.raises(ql.InputError, match=r"line 4: .* is unsupported\. "):
        load(tmp_path, f"{V3}qubit q; bit c = measure q;\n{code}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (V3 + "const int n = 10000;\nqubit[n * n] q;", "line 4: the registers are past the limit"),
        (V2 + "qreg q[50000];" + "h q;" * 100, "expands"),
        (V2 + "qreg q[50000]; gate g a {" + "h a;" * 50 + "} g q;", "expands"),
        (V2 + "qreg q[50000];" + "barrier q;" * 1000, "expands"),
        (V3 + "qubit[5000] q; for int i in [1:1000] h q;", "expands"),
        (V3 + "qubit q; for int i in [0:2000] for int j in [0:2000] rx(i + j) q;", "expands"),
        (V3 + "qubit q; for int i in [0:99999] for int j in [0:100 * i] h q;", "expands"),
        (V3 + "qubit q; def f() { f(); } f();", "nest"),
        (V3 + "qubit[9 ** 9 ** 9] q;", "integer is past the limit"),
        (V3 + "qubit q;\nrx(1 / 0) q;", "line 4: "),
        (V3 + "qubit[2] q;\ncx q[0], q[2];", "line 4: the index 2"),
        (V3 + "qubit q;\n" + "h" * 5000 + " q;", "line 4: the gate"),
        (V2 + "gate g(a) b { rx(1 / a) b; }\nqreg q[1]; g(0) q[0];", "line 3: the gate 'g'"),
        (V2 + "opaque magic a;\nqreg q[1]; magic q[0];", "line 3: .*unsupported"),
        (V2 + "opaque delay(t) a; qreg q[1];\ndelay(2.5) q[0];", "line 4: .*unsupported"),
    ],
    ids=range(15),
)
def test_refusals_are_short(tmp_path, text, message):
    with pytest.raises(ql.InputError, match=message) as refusal:
        load(tmp_path, text)
    assert len(str(refusal.value)) < 600


@pytest.mark.slow
def test_a_loop_that_never_ends_is_refused(tmp_path):
    with pytest.raises(ql.InputError, match="check that each loop ends"):
        load(tmp_path, V3 + "qubit q; while (true) { h q; }")


def test_the_inverse_of_a_controlled_cu_keeps_its_phase(tmp_path):
    text = V3 + "qubit[3] q; U(1.1, 0.4, 0) q; inv @ ctrl @ cu(1, 2, 3, 0.4) q[0], q[1], q[2];"
    gate = control(control(np.exp(0.4j) * u(1, 2, 3))).conj().T
    check(tmp_path, text, density(3, *((FIRST[0], [k]) for k in range(3)), (gate, [0, 1, 2])))
