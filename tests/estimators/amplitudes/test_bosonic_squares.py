import numpy as np
import pytest
import scipy.linalg

import qudit_learn as ql
from qudit_learn.phase_space import grid_displacement
from tests import reference as ref

SHOTS = 100_000
BETAS = np.array([[0.3 + 0.1j, -0.5j], [0.2 - 0.6j, 0]])


@pytest.mark.parametrize("hbar", [0.5, 1, 2])
def test_a_displaced_thermal_state(hbar):
    alpha, photons = 0.8 - 1.1j, 0.3
    mean = np.sqrt(2 * hbar) * np.array([alpha.real, alpha.imag])
    record = ql.sample_gaussian(mean, hbar * (photons + 0.5) * np.eye(2), shots=SHOTS, hbar=hbar, seed=1)
    found = ql.estimate_bosonic_squares(record, BETAS)
    exact = np.exp(-(photons + 0.5) * abs(BETAS) ** 2 + BETAS * np.conj(alpha) - BETAS.conj() * alpha)
    assert (np.abs(found.values - exact**2) <= found.error_bound).all()
    assert found.error_bound.max() < ref.tolerance(SHOTS, 4)


def test_two_entangled_modes_against_ladder_operators():
    lower, one = np.diag(np.sqrt(np.arange(1, 14)), 1), np.eye(14)
    a, b = np.kron(lower, one), np.kron(one, lower)

    def generated(operator):
        return scipy.linalg.expm(operator - operator.conj().T)

    vector = (generated((0.4 + 0.2j) * a.T - 0.3j * b.T) @ generated((0.2 + 0.25j) * a @ b + 0.1j * a @ a))[
        :, 0
    ]
    quadratures = [
        (phase * mode + np.conj(phase) * mode.T) / np.sqrt(2) for mode in (a, b) for phase in (1, -1j)
    ]
    images = np.array([operator @ vector for operator in quadratures])
    mean = (images @ vector.conj()).real
    covariance = (images.conj() @ images.T).real - np.outer(mean, mean) + 1e-6 * np.eye(4)
    record = ql.sample_gaussian(mean, covariance, shots=SHOTS, order="xpxp", seed=2)
    exact = np.array(
        [vector.conj() @ generated(first * a.T + second * b.T) @ vector for first, second in BETAS]
    )
    assert np.abs(ql.estimate_bosonic_squares(record, BETAS).values - exact**2).max() < ref.tolerance(
        SHOTS, 2
    )


def test_a_qudit_gives_the_same_squares_as_its_mode():
    points = np.array([(1, 0), (2, -3), (-1, 4)])
    state = ql.states.squeezed_state(64, 0.4, alpha=0.7 + 0.3j)
    qudit = ql.learn(state, shots=SHOTS, signs=False, points=points, backend="ideal", seed=1)
    record = ql.sample_gaussian(
        np.sqrt(2) * np.array([0.7, 0.3]), np.diag(np.exp([-0.8, 0.8])) / 2, shots=SHOTS, seed=1
    )
    mode = ql.estimate_bosonic_squares(record, grid_displacement(64, *points.T))
    assert np.abs(qudit.squares - mode.values).max() < 2 * ref.tolerance(SHOTS, 3)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("a,b\n0.5,-1.25\n2e-1,3\n", "utf-8"),
        ("Run 7\r\n\r\nB;A;time\r\n−1,25;0,5;1\r\n3;0,2;2\r\n", "utf-16"),
        ('shot,a_0,b_0\n1,"0,5","-1,25"\n\n2,"0,2",3\n', "utf-8-sig"),
    ],
)
def test_files_as_people_save_them(text, encoding, tmp_path):
    (tmp_path / "x.csv").write_bytes(text.encode(encoding))
    record = ql.HomodyneRecord.from_csv(tmp_path / "x.csv", hbar=2)
    assert (record.a.tolist(), record.b.tolist(), record.hbar) == ([[0.5], [0.2]], [[-1.25], [3]], 2)


def test_eleven_modes_round_trip(rng, tmp_path):
    record = ql.HomodyneRecord(*rng.normal(size=(2, 5, 11)))
    record.to_csv(tmp_path / "x.csv")
    again = ql.HomodyneRecord.from_csv(tmp_path / "x.csv")
    assert np.array_equal(again.a, record.a) and np.array_equal(again.b, record.b)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,nan\n", "line 2"),
        ("a,b\n1,2\n3,\n", "line 3"),
        ("a;b\n1.200;0,5\n", "one decimal mark"),
        ("a,b\n0,5,1,5\n", "more cells"),
        ("a,b,count\n1,2,3\n", "binned"),
        ("a0,a1,b0\n1,2,3\n", "both"),
        ("0.1,0.2\n", "header"),
    ],
)
def test_bad_files(text, message, tmp_path):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(ql.InputError, match=message):
        ql.HomodyneRecord.from_csv(tmp_path / "x.csv")


def test_bad_input():
    with pytest.raises(ql.InputError, match="uncertainty"):
        ql.sample_gaussian([0, 0], np.eye(2) / 2, shots=10, hbar=2)
    with pytest.raises(ql.InputError, match="2 complex"):
        ql.estimate_bosonic_squares(ql.HomodyneRecord(np.ones((3, 2)), np.ones((3, 2))), [1, 2, 3])
    with pytest.raises(ql.InputError, match="NaN"):
        ql.HomodyneRecord([np.nan], [0])
