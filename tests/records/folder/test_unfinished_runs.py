"""Runs of format 3 that were stopped after their first round. All device noise here is simulated."""

import json
import shutil
from pathlib import Path

import numpy as np
from qiskit import qpy
from qiskit.quantum_info import Statevector

import qudit_learn as ql
from qudit_learn.records.folder import RunFolder
from tests import reference
from tests.ibm_server import decode_program

STORED = Path(__file__).parents[2] / "stored_runs/v3"


def copy_of(name, tmp_path):
    """A copy of the run, and the qubits that its placement names for each copy."""
    with (STORED / name / "placement.qpy").open("rb") as stream:
        (seat,) = qpy.load(stream)[0].metadata["seats"]
    return shutil.copytree(STORED / name, tmp_path / "run"), seat["copies"]


def vector_of(folder):
    with (folder / "state.qpy").open("rb") as stream:
        return Statevector(qpy.load(stream)[0]).data


def later_rounds(name, folder):
    assert (folder / "rounds/000.npz").read_bytes() == (STORED / name / "rounds/000.npz").read_bytes()
    assert json.loads((folder / "run.json").read_text())["complete"]
    run = RunFolder(folder)
    first, *later = run.read_rounds(run.read_manifest())
    assert later and not any("moved" in each.info for each in later)
    return first, later


def test_characterize_goes_on_on_a_fake_device(tmp_path):
    folder, seats = copy_of(name := "unfinished_on_fake_device", tmp_path)
    result = ql.resume(folder)
    first, (second,) = later_rounds(name, folder)
    assert first.info["qubits"] == second.info["qubits"]
    assert sorted(np.ravel(second.info["qubits"])) == sorted(qubit for each in seats for qubit in each)
    assert second.shots >= 1200 and result.shots == first.shots + second.shots

    singular = np.linalg.svd(vector_of(folder).reshape(4, 4), compute_uv=False)
    exact, survival = np.sum(singular**4), second.info["survival"]
    # The result describes the noisy preparation. Each of two copies may have had an error.
    for found, noiseless in ((result.purity([0]), exact), (result.purity([1]), exact), (result.purity(), 1)):
        assert abs(found.value - noiseless) < 4 * found.std_error + noiseless * (1 - survival**2)
    assert result.purity().value - result.purity([0]).value > (1 - exact) / 3


def test_learn_goes_on_on_the_loopback_service_with_nothing_paid_twice(ibm, tmp_path):
    folder, seats = copy_of(name := "unfinished_on_loopback", tmp_path)
    paid = ql.analyze(folder)
    result = ql.resume(folder)
    first, later = later_rounds(name, folder)
    assert ibm.paid == len(ibm.jobs) == len(later) == 1
    assert np.array_equal(result.squares, paid.squares)
    assert result.provenance.qpu_seconds == paid.provenance.qpu_seconds + ibm.charge

    own = first.info["qubits"][0]
    assert later[0].info["qubits"][0] == own == seats[0]
    for item in decode_program(ibm.jobs[0]).items:
        measured = {
            item.circuit.find_bit(step.qubits[0]).index
            for step in item.circuit.data
            if step.name == "measure"
        }
        assert measured == set(own)  # single copies, and no second round of pairs

    vector = vector_of(folder)[:3]
    exact = reference.amplitudes(np.outer(vector, vector.conj()), 3)
    assert (np.abs(result.values - exact) <= result.error_bound).all()
    assert result.unresolved.sum() < paid.unresolved.sum()
