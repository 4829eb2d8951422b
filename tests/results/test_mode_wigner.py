"""The Wigner function over x and p, against the textbook formulas."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import eval_laguerre

import qudit_learn as ql
from qudit_learn.phase_space.wigner import mode_wigner, wigner_function

ALPHA = 1.1 - 0.7j


def coherent(beta, alpha=ALPHA):
    return np.exp(-2 * np.abs(beta - alpha) ** 2) / np.pi


def cat(beta):
    fringes = 2 * coherent(beta, 0) * np.cos(4 * (beta * np.conj(ALPHA)).imag)
    return (coherent(beta) + coherent(-beta) + fringes) / (2 + 2 * np.exp(-2 * abs(ALPHA) ** 2))


def fock(beta):
    return -coherent(beta, 0) * eval_laguerre(3, 4 * np.abs(beta) ** 2)


@pytest.mark.parametrize("d", [31, 32, 101, 128])
@pytest.mark.parametrize(
    ("family", "argument", "formula"),
    [("coherent_state", ALPHA, coherent), ("cat_state", ALPHA, cat), ("fock_state", 3, fock)],
)
def test_it_matches_the_formula_everywhere(d, family, argument, formula):
    axis, values = mode_wigner(getattr(ql.states, family)(d, argument).density_matrix())
    assert np.abs(values - formula((axis[:, None] + 1j * axis) / 2**0.5)).max() < 1e-5


@pytest.mark.parametrize("d", [2, 5, 6])
def test_it_integrates_to_one_for_any_state(d):
    axis, values = mode_wigner(ql.states.random_state(d, rank=2, seed=d).density_matrix())
    assert values.sum() * (axis[1] - axis[0]) ** 2 == pytest.approx(1)


def test_both_results_draw_the_peak_where_it_is():
    state = ql.states.coherent_state(11, 0.6 - 0.4j)
    result = ql.learn(state, shots=100_000, protocol="single_copy", backend="ideal", seed=1)
    for figure in (result.plot_wigner(quadratures=True), result.fit().plot_wigner()):
        image = figure.axes[0].images[0]
        picture = image.get_array()
        row, column = np.unravel_index(picture.argmax(), picture.shape)
        axis = np.linspace(*image.get_extent()[:2], len(picture))
        assert abs(axis[column] + 1j * axis[row] - 2**0.5 * (0.6 - 0.4j)) < 0.15
    assert result.plot_wigner().axes[0].get_ylabel() == "$k$"
    plt.close("all")


@pytest.mark.parametrize(("d", "n"), [(3, 1), (2, 2)])
def test_a_fits_wigner_function_is_within_its_interval(d, n):
    state = ql.states.random_state(d, n=n, seed=2)
    fit = ql.reconstruct(state, copies=20_000, backend="ideal", seed=1)
    found, exact = fit.wigner(), wigner_function(state.density_matrix(), d, n)
    assert np.abs(found.values - exact).max() < found.error_bound.min() < np.abs(exact).max()
    if n > 1:
        with pytest.raises(ql.InputError, match="one qudit"):
            fit.plot_wigner(quadratures=True)
