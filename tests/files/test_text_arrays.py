"""States as programs print them."""

import numpy as np
import pandas as pd
import pytest

import qudit_learn as ql
from qudit_learn.files.array_formats import READERS

PSI = np.array([0.6, -0.48j, -0.384 + 0.512j])


@pytest.fixture
def load(tmp_path):
    def read(text, *args):
        (tmp_path / "a.txt").write_text(text, encoding="utf-8")
        return ql.State.load(tmp_path / "a.txt", *args).density_matrix()

    return read


def projector(vector):
    return np.outer(vector, np.conj(vector))


@pytest.mark.parametrize("size", [2, 3, 4, 9, 16, 25])
@pytest.mark.parametrize("kind", ["complex", "real", "sparse"])
def test_whatever_numpy_and_pandas_print(load, size, kind):
    rng = np.random.default_rng(size)
    vector = rng.normal(size=size) + (0 if kind == "real" else 1j * rng.normal(size=size))
    if kind == "sparse":
        vector = np.zeros(size, dtype=complex)
        vector[[0, -1]] = -0.28j, 0.96
    vector /= np.linalg.norm(vector)
    rho = projector(vector)
    for array in (vector, vector[:, None], rho):
        for text in (str(array), repr(array), str(array.tolist()), pd.DataFrame(array).to_csv()):
            np.testing.assert_allclose(load(text), rho, atol=1e-6, err_msg=text)
        for options in ({"index": False}, {"header": False}, {"sep": "\t"}):
            np.testing.assert_allclose(load(pd.DataFrame(array).to_csv(**options), size), rho, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "re,im\n0.6,0\n0,-0.48\n-0.384,0.512",
        ",Imag,Real\n0,0,0.6\n1,-0.48,0\n2,0.512,-0.384",
        "Im;Re\n0;0,6\n(0,48);0\n0,512;(0,384)",
        "# re im\n0.6 0\n0 -0.48\n-0.384 0.512",
        "3-element Vector{ComplexF64}:\n 0.6 + 0.0im\n 0.0 - 0.48im\n -0.384 + 0.512im",
        "ComplexF64[0.6 + 0.0im, 0.0 - 0.48im, -0.384 + 0.512im]",
        "{0.6, 0. - 0.48*I, -3.84*^-1 + 0.512 I}",
        "# name: v\n# type: complex matrix\n# rows: 3\n# columns: 1\n (0.6,0)\n (0,-0.48)\n (-0.384,0.512)\n",
        "sep=;\nRun 7 [a.u.];;\n0,6;-0,48i;-0,384+0,512i",
        "t = 0\n0.6\n-0.48i\n-0.384+0.512i",
        "psi = [0.6; -0.48i; -0.384+0.512i];",
        "Statevector([0.6+0.j, 0.-0.48j,\n -0.384+0.512j],\n dims=(3,))",
        '"","x"\n"1",0.6+0i\n"2",0-0.48i\n"3",-0.384+0.512i',
    ],
)
def test_other_programs(load, text):
    np.testing.assert_allclose(load(text), projector(PSI), atol=1e-12)


def test_a_wrapped_vector_with_padding(load):
    vector = np.array([1 + 1j, 0, 0, 0, 1 + 1j, 0, 0, 1]) / np.sqrt(5)
    for text in (str(vector), str(vector.round(4))):
        np.testing.assert_allclose(load(text), projector(vector), atol=1e-3)


def test_accountants_parentheses_and_decimal_commas(load, caplog):
    for text in ("0.28\n(0.96)", "0,28\n(0,96)", "0,28\n-0,96"):
        np.testing.assert_allclose(load(text), projector([0.28, -0.96]), atol=1e-12)
    assert "parentheses as minus signs" in caplog.text


@pytest.mark.parametrize(
    ("text", "short", "long"),
    [
        ("0\n0.28\n0.96", [0.28, 0.96], [0, 0.28, 0.96]),
        ("0.5+0.5j 0.5 -0.5j", [0.5 + 0.5j, 0.5 - 0.5j], [0.5 + 0.5j, 0.5, -0.5j]),
    ],
)
def test_d_settles_two_readings(load, text, short, long):
    with pytest.raises(ql.InputError, match=r"could be a vector of . entries.* or a vector of . .*Give d"):
        load(text)
    for vector in (short, long):
        np.testing.assert_allclose(load(text, len(vector)), projector(vector), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(np.eye(2000)[0]), "left out"),
        ("0.6\n(0.48)\n-0.64", "could be"),
        ("[0.6 0.8i]'", "nothing after"),
        ("{1/Sqrt[2], 1/Sqrt[2]}", "decimals"),
        ("0.6,,0.8", "empty cell"),
        ("0.6\n#N/A\n0.8", "#N/A"),
        ("N/A\n0.6\n0.8", "line 1"),
        ("[0.6 0\n0 0.48\n0.64 0]", "two columns"),
        ("k,re,im\n1,0.6,0\n0,0,0.8", "row numbers"),
        ("# type: diagonal matrix\n1\n0", "Octave"),
        ("0.6\n0.6", "not normalised"),
        ("only words", "no row of numbers"),
        ("0.6 0\n0.8", "equally long"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(ql.InputError, match=message):
        load(text)


@pytest.mark.parametrize("matrix", [[[0, 1], [1, 0]], [[0, 0], [0, 1]], [[2, -3j], [3j, 0.5]]])
def test_operators_need_no_normalisation(tmp_path, matrix):
    frame = pd.DataFrame(matrix)
    for text in (frame.to_csv(), frame.to_csv(index=False, header=False), str(np.array(matrix))):
        (tmp_path / "a.csv").write_text(text)
        np.testing.assert_array_equal(READERS[".csv"](tmp_path / "a.csv"), matrix)
