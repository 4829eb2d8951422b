"""What other tools' exporters add to OpenQASM, or get wrong."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import qudit_learn as ql
from tests.qasm.qasm_reference import V2, H, X, check, control, density, load, phase


@pytest.mark.parametrize("name", ["s", "x", "t", "cx", "mine"])
def test_registers_named_like_gates(tmp_path, name):
    text = f"""{V2}gate mine s {{ h s; s s; }}
        qreg {name}[1]; qreg h[1]; creg z[1];
        mine {name}; t {name}[0]; cx {name},h; if (z==0) x h[0]; measure h -> z;"""
    steps = (H, [0]), (phase(3 * np.pi / 4), [0]), (control(X), [0, 1]), (X, [1])
    check(tmp_path, text, density(2, *steps))


def test_tkets_exclusive_or(tmp_path):
    text = f"""{V2}qreg q[3]; creg a[2]; creg c[1]; ry(2^0) q[0]; x q[1];
        measure q[0] -> a[0]; measure q[1] -> a[1]; c[0] = a[0] ^ a[1]; if(c==1) x q[2];"""
    check(tmp_path, text, np.diag([np.sin(0.5) ** 2, np.cos(0.5) ** 2]), qubits=[2])


def test_brakets_unitary_has_its_first_target_highest(tmp_path):
    matrix = unitary_group.rvs(4, random_state=1)
    rows = ", ".join(
        "[" + ", ".join(f"{z.real} {'-+'[int(z.imag > 0)]} {abs(z.imag)}im" for z in row) + "]"
        for row in matrix
    )
    text = f"OPENQASM 3.0;\nqubit[3] q;\nh q[0];\n#pragma braket unitary([{rows}]) q[2], q[0]\nx q[1];"
    state = check(tmp_path, text, rho := density(3, (H, [0]), (matrix, [2, 0]), (X, [1])))
    np.testing.assert_allclose(state.conjugate().density_matrix(), rho.conj(), atol=1e-7)


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("[[1, 1], [0, 1]]) q[0]", "not unitary"),
        ("[[0, 1], [1, 0]]) q", "1 qubit"),
        ("[[a]]) q[0]", "cannot be read"),
    ],
)
def test_bad_unitaries(tmp_path, rest, message):
    with pytest.raises(ql.InputError, match=f"line 3: .*{message}"):
        load(tmp_path, f"OPENQASM 3.0;\nqubit[2] q;\n#pragma braket unitary({rest}\n")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (
            "// Operation: G\nif (m_a==1) h q[1];\ns q[1];\n",
            "line 6: Cirq's exporter puts the condition only",
        ),
        ("// Operation: G\nif (m_a==1) h q[1];\nif (m_a==1) s q[1];\n\nx q[1];", None),
        ("if (m_b==1) x q[1];", "line 5: Cirq's exporter tests the wrong value"),
        ("if (m_b==3) x q[1];\nif (m_b!=0) x q[1];", None),
    ],
)
def test_cirqs_faults(tmp_path, caplog, code, message):
    load(tmp_path, f"{V2}qreg q[2]; creg m_a[1]; creg m_b[2];\nh q[0]; measure q[0] -> m_a[0];\n{code}")
    assert message in caplog.text if message else "Cirq" not in caplog.text
