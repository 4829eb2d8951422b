"""The shipped circuits under the shipped IBM profiles, as a new user would run them."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.quantum_info import Statevector, partial_trace

import qudit_learn as ql
from tests import reference
from tests.ibm_server import CRN, OPEN_CRN
from tests.light_cones import local_amplitudes

ROOT = Path(__file__).parents[3]
INSTANCES = {"ibm_open": OPEN_CRN, "ibm_paid": CRN}


def run_and_check(ibm, cli, monkeypatch, arguments, profile, exact, qudits=None):
    ibm.metered, path = True, ROOT / f"backends/{profile}.toml"
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", INSTANCES[profile])
    code, _, err = cli("learn", *arguments, "--backend", path, "--seed", 1, "--out", "run", "--yes")
    assert code == 0, err
    result = ql.analyze("run", qudits=qudits)
    assert result.signed
    assert (np.abs(result.values - exact) <= result.error_bound + 1e-12).all()
    # Wide bounds would hold whatever was measured. An open sign has a wide one, and a budget may leave a few.
    assert result.error_bound[~result.unresolved].max() < 0.5 and result.unresolved.mean() < 0.02
    assert sum(map(len, result.provenance.tiles)) > 30  # many tiles, or one wide one
    assert {job["state"]["status"] for job in ibm.jobs} == {"Completed"}
    assert {session["state"] for session in ibm.sessions} == {"closed"}
    assert result.provenance.qpu_seconds == pytest.approx(sum(ibm.charges.values()))
    assert result.provenance.qpu_seconds <= tomllib.loads(path.read_text())["max_qpu_seconds"]


@pytest.mark.slow
@pytest.mark.parametrize("profile", INSTANCES)
@pytest.mark.parametrize("file", sorted((ROOT / "circuits").glob("*.qasm")), ids=lambda file: file.stem)
def test_each_circuit_runs_under_each_profile(ibm, cli, monkeypatch, file, profile):
    text = file.read_text()
    d, n = (int(value) for value in re.match(r"// d = (\d+)(?:, n = (\d+))?", text).groups("1"))
    options = re.search(r"// qudit-learn learn \S+(.*)", text)[1].split()
    circuit = qasm3.loads(text) if "OPENQASM 3" in text else qasm2.loads(text)
    if "--local" in options:
        run_and_check(
            ibm, cli, monkeypatch, [file, *options], profile, local_amplitudes(circuit, [2, 3]), qudits=[2, 3]
        )
        return
    width = (d - 1).bit_length()
    kept = range(n * width)
    if "--qubits" in options:
        assert options[options.index("--qubits") + 1] == ",".join(map(str, kept))
    rho = partial_trace(Statevector(circuit), list(range(len(kept), circuit.num_qubits))).data
    levels = [k for k in range(len(rho)) if all((k >> j * width) % 2**width < d for j in range(n))]
    exact = reference.amplitudes(rho[np.ix_(levels, levels)], d, n)
    run_and_check(ibm, cli, monkeypatch, [file, *options], profile, exact)


@pytest.mark.slow
def test_the_readmes_state_runs_on_the_open_plan_at_d_8(ibm, cli, monkeypatch):
    circuit = QuantumCircuit(3)
    circuit.ry(1.0, 0)
    circuit.rx(0.8, 1)
    circuit.cp(0.9, 0, 1)
    Path("state.qasm").write_text(qasm3.dumps(circuit))
    vector = Statevector(circuit).data
    exact = reference.amplitudes(np.outer(vector, vector.conj()), 8)
    run_and_check(ibm, cli, monkeypatch, ["state.qasm"], "ibm_open", exact)
