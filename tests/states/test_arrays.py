import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qudit_learn as ql
from tests import reference

VECTOR = np.array([0.6, 0.48j, -0.384 + 0.512j])
RHO = np.outer(VECTOR, VECTOR.conj())


class Qobj:
    """The part of QuTiP's class that is read."""

    def __init__(self, array, kind, dims):
        self._array, self.type, self.dims, self.shape = array, kind, dims, array.shape

    def full(self):
        return self._array


def test_rounded_states_are_corrected_with_a_notice(rng, caplog):
    assert ql.State.from_vector([0.7071, 0.7071j]).density_matrix()[1, 0] == pytest.approx(0.5j)
    assert "rounding" in caplog.text
    for size in (2, 3, 6, 16):
        vector = reference.random_vector(size, rng)
        rho = np.outer(vector, vector.conj())
        for state in (ql.State.from_vector(vector.round(3)), ql.State.from_density_matrix(rho.round(3))):
            found = state.density_matrix()
            assert np.abs(found - rho).max() < 3e-3 and np.linalg.eigvalsh(found).min() > -1e-6
            assert found.trace() == pytest.approx(1)
    with pytest.raises(ql.InputError, match="not normalised"):
        ql.State.from_vector([0.7, 0.7])


def test_dims_that_say_otherwise_get_a_notice(caplog):
    assert ql.State.from_vector(Statevector.from_int(3, (3, 3)), 3, 2).n == 2
    assert ql.State.from_vector(Statevector.from_label("010")).d == 8
    assert not caplog.text
    assert ql.State.from_vector(Statevector.from_int(3, (3, 3))).d == 9
    assert ql.State.from_vector(Statevector.from_int(3, (2, 8)), n=2).d == 4
    assert "(3, 3)" in caplog.text and "(2, 8)" in caplog.text


def test_fidelity_takes_whatever_makes_a_state(tmp_path):
    np.save(tmp_path / "target.npy", VECTOR)
    result = ql.learn(ql.State.from_vector(VECTOR), protocol="single_copy", backend="ideal", seed=1)
    for target in (
        VECTOR[:, None],
        scipy.sparse.csr_array(VECTOR[:, None]),
        scipy.sparse.csc_matrix(RHO),
        Qobj(VECTOR[:, None], "ket", [[3], [1]]),
        Qobj(VECTOR[None].conj(), "bra", [[1], [3]]),
        Qobj(RHO, "oper", [[3], [3]]),
        tmp_path / "target.npy",
    ):
        assert result.fidelity(target).value == pytest.approx(result.fidelity(VECTOR).value)
    assert result.fidelity(QuantumCircuit(2)).value == pytest.approx(result.fidelity([1, 0, 0]).value)
    with pytest.raises(ql.InputError, match="limit"):
        ql.State.from_density_matrix(scipy.sparse.coo_array((2**20, 2**20)))


@pytest.mark.parametrize("array", [VECTOR, RHO], ids=["vector", "matrix"])
@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npz", lambda path, array: np.savez_compressed(path, psi=array)),
        (
            "a.npz",
            lambda path, array: scipy.sparse.save_npz(path, scipy.sparse.csr_array(np.atleast_2d(array))),
        ),
        ("a.mat", lambda path, array: scipy.io.savemat(path, {"psi": array})),
        ("a.txt", lambda path, array: np.savetxt(path, array, header="my state")),
        ("a.csv", lambda path, array: np.savetxt(path, array, delimiter=",")),
        ("a.txt", lambda path, array: path.write_text(str(array.tolist()))),
    ],
)
def test_files_written_by_other_tools(name, write, array, tmp_path):
    write(tmp_path / name, array)
    np.testing.assert_allclose(ql.State.load(tmp_path / name).density_matrix(), RHO, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "0.6,0+0.48i,-0.384+0.512i",
        "   0.6000 + 0.0000i\r\n   0.0000 + 0.4800i\r\n  -0.3840 + 0.5120i\r\n",
        "[0.6; 0.48i; -3.84e-1+5.12e-1i]",
        "0,6;0,48i;-0,384+0,512i",
    ],
)
def test_text_as_matlab_and_spreadsheets_write_it(text, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    np.testing.assert_allclose(ql.State.load(tmp_path / "a.txt").density_matrix(), RHO, atol=1e-12)


def test_ambiguous_unsafe_and_oversized_files_are_refused(tmp_path):
    np.savez(tmp_path / "two.npz", re=VECTOR.real, im=VECTOR.imag)
    np.savez(tmp_path / "objects.npz", np.array([{}, 1], dtype=object))
    scipy.io.savemat(tmp_path / "struct.mat", {"s": {"psi": VECTOR}})
    np.savetxt(tmp_path / "columns.txt", np.column_stack([VECTOR.real, VECTOR.imag]))
    (tmp_path / "words.txt").write_text("0.6\n" + "nonsense " * 10**5)
    np.savez(tmp_path / "plain.npz", VECTOR)
    for name, field, value in (("password.npz", 8, 1), ("compression.npz", 10, 99)):
        archive = bytearray((tmp_path / "plain.npz").read_bytes())
        archive[archive.index(b"PK\x01\x02") + field] = value  # in the zip's directory entry
        (tmp_path / name).write_bytes(archive)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive, archive.open("a.npy", "w") as stream:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<c16", "fortran_order": False, "shape": (2**40,)}
        )
    for name, message in {
        "two.npz": "2 arrays",
        "objects.npz": "not a .npz archive of numbers",
        "struct.mat": "is a struct",
        "columns.txt": "two columns",
        "words.txt": "line 2",
        "password.npz": "encrypted",
        "compression.npz": "compression method",
        "huge.npz": "limit",
    }.items():
        with pytest.raises(ql.InputError, match=message) as refusal:
            ql.State.load(tmp_path / name)
        assert len(str(refusal.value)) < 500


@pytest.mark.parametrize("name", [os.fsdecode(b"\xe9tat $x_$"), "n" * 248])
def test_any_file_name_works(name, cli):
    np.save(f"{name}.npy", VECTOR)
    options = ("--backend", "ideal", "--out", name, "--csv", f"{name}.csv")
    assert cli("learn", f"{name}.npy", *options)[0] == cli("report", name)[0] == 0
    Path(f"{name}.json").write_text('{"00": 50, "11": 30}')
    assert cli("analyze", f"{name}.json", "-d", 2, "--csv", f"{name}.csv", "--plot", f"{name}.png")[0] == 0


def test_files_are_written_though_nobody_reads_the_output(tmp_path):
    np.save(tmp_path / "a.npy", VECTOR)
    reading, writing = os.pipe()
    os.close(reading)
    command = [
        sys.executable,
        "-m",
        "qudit_learn",
        "learn",
        "a.npy",
        "--backend",
        "ideal",
        "--no-signs",
        "--csv",
        "z.csv",
        "--plot",
        "z.png",
    ]
    code = subprocess.run(command, cwd=tmp_path, stdout=writing, stderr=writing).returncode
    os.close(writing)
    assert code == 0 and (tmp_path / "z.csv").exists() and (tmp_path / "z.png").exists()
