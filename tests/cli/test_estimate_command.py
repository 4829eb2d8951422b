import csv
import json
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile

from tests import reference as ref

HEAD = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2];'
QUICK = ("--backend", "ideal", "--seed", 1, "--shots", 20_000)


def assert_values(printed, exact):
    found = json.loads(printed)
    assert np.shape(found["values"]) == np.shape(exact)
    assert (np.abs(np.subtract(found["values"], exact)) <= 5 * np.array(found["std_errors"]) + 1e-9).all()
    assert np.max(found["std_errors"]) < 0.06


def test_qudit_terms_and_a_matrix_along_a_scan(cli, rng, monkeypatch):
    up, sz, one = np.diag([2**0.5] * 2, 1), np.diag([1, 0, -1]), np.eye(3)
    sx, sy, x, z = (up + up.T) / 2, (up - up.T) / 2j, ref.displacement(3, 1, 0), ref.displacement(3, 0, 1)
    clock, hop, matrix = np.kron(z @ z, x @ z), 1j * np.kron(up.T, up), 3 * ref.random_density(9, rng)
    observables = {
        "Sz0 Sy1 + 0.5 Sx0^2 - 2": np.kron(sy, sz) + np.kron(one, sx @ sx) / 2 - 2 * np.eye(9),
        "X0 Z0 Z1^2 + Z0^-1 X0^-1 Z1": clock + clock.conj().T,
        "1j Sp0 Sm1 - 1j Sm0 Sp1": hop + hop.conj().T,
        "matrix.npy": matrix,
    }
    vectors = [ref.random_vector(9, rng) for _ in range(2)]
    for name, array in zip(("a", "b", "matrix"), (*vectors, matrix), strict=True):
        np.save(name, array)
    drawn = []
    monkeypatch.setattr("qudit_learn.cli.estimate.save_plot", lambda draw, path: drawn.append(draw()))
    words = [word for text in observables for word in ("-o", text)]
    outputs = ("--json", "--csv", "rows.csv", "--plot", "scan.png", "--x", "-0.5,2")
    code, printed, errors = cli("estimate", "a.npy", "b.npy", "-n", 2, *words, *QUICK, *outputs)
    assert code == 0, errors
    assert_values(printed, [[np.vdot(v, each @ v).real for each in observables.values()] for v in vectors])
    rows = csv.DictReader(Path("rows.csv").read_text(encoding="utf-8").splitlines())
    assert [row["observable"] for row in rows] == list(observables) * 2
    assert list(drawn[0].axes[0].containers[0].lines[0].get_xdata()) == [-0.5, 2]


def test_a_pauli_sum_and_a_fidelity(cli):
    Path("state.qasm").write_text(HEAD + "ry(0.8) q[0]; cx q[0],q[1]; s q[1]; x q[1];")
    Path("bell.qasm").write_text(HEAD + "h q[0]; cx q[0],q[1]; s q[1]; x q[1];")
    words = ("estimate", "state.qasm", "-o", "-ZZ + 0.5*IZ + 2", "-o", "bell.qasm", *QUICK)
    assert_values(cli(*words, "--json")[1], [3 + np.cos(0.8) / 2, (1 + np.sin(0.8)) / 2])
    printed = cli(*words, "--plot", "values.png")[1]
    assert "-ZZ + 0.5*IZ + 2" in printed and "bell.qasm" in printed and Path("values.png").exists()
    assert cli(*words, "--dry-run", "--plot", "none.png", "--x", "1,2")[0] == 0


def test_observables_of_a_transpiled_circuit(cli):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    with Path("placed.qpy").open("wb") as file:
        qpy.dump(transpile(circuit, coupling_map=[[0, 1], [1, 0]], initial_layout=[1, 0]), file)
    for flag, exact in (("--laid-out", 1), ("--no-laid-out", -1)):
        assert_values(cli("estimate", "placed.qpy", "-o", "IZ", flag, *QUICK, "--json")[1], [exact])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("-o", "Sz0 Sz1"), "-n says how many"),
        (("-o", "Sp0"), "not Hermitian"),
        (("-o", "XXX"), "3 qubit"),
        (("-o", "missing.npy"), "does not exist"),
        (("-o", "Sq0"), "Cannot read"),
        (("state.npy", "-o", "XX", "--x", "1,2,3"), "each FILE, 2 in all"),
    ],
)
def test_mistakes_are_named(cli, words, message):
    np.save("state", np.full(4, 0.5))
    code, _, errors = cli("estimate", "state.npy", *words, *QUICK)
    assert code == 2 and message in errors
