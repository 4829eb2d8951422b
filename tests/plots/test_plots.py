import matplotlib.pyplot as plt
import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn import plots
from tests import reference as ref


def drawn(axes, x, y):
    """The value that the picture shows at these coordinates."""
    image = axes.images[0]
    (left, right, bottom, top), array = (
        image.get_extent(),
        np.ma.filled(image.get_array().astype(float), np.nan),
    )
    return array[
        int((y - bottom) / (top - bottom) * len(array)), int((x - left) / (right - left) * len(array))
    ]


@pytest.mark.parametrize(
    ("d", "centred", "point"), [(3, True, (-1, 1)), (6, True, (3, -1)), (6, False, (4, 1))]
)
def test_the_map_shows_each_amplitude_at_its_own_coordinates(d, centred, point, rng):
    rho = ref.random_density(d, rng)
    exact = np.trace(ref.displacement(d, *point) @ rho)
    size, phase, _, legend = plots.plot_amplitudes(ref.amplitudes(rho, d), centred=centred).axes
    assert drawn(size, *point) * np.exp(1j * drawn(phase, *point)) == pytest.approx(exact)
    assert (size.get_xlabel(), size.get_ylabel(), legend.get_ylabel()) == ("$q$", "$p$", "arg $y(q,p)$")


def test_the_other_maps_are_not_transposed():
    record = ql.BellRecord(5, [1, 1, 4], [3, 3, 0])
    assert drawn(plots.plot_bell_outcomes(record).axes[0], 1, 3) == 2
    assert drawn(plots.plot_bell_outcomes(record, centred=True).axes[0], -1, 0) == 1
    values = np.arange(25).reshape(5, 5) / 25
    for plot in (plots.plot_wigner, plots.plot_damping, plots.plot_squares):
        assert drawn(plot(values).axes[0], 1, -2) == values[1, 3]
    assert np.isnan(drawn(plots.plot_damping(values, values == values[1, 3]).axes[0], 1, -2))


def test_a_lone_peak_survives_on_a_large_map():
    y = ql.exact_amplitudes(ql.states.noisy_signal(1001, 101, 302, 0.7))
    size, phase = plots.plot_amplitudes(y).axes[:2]
    assert len(size.images[0].get_array()) <= 300
    assert drawn(size, 101, 302) * np.exp(1j * drawn(phase, 101, 302)) == pytest.approx(0.35 - 0.35j)


def test_a_missed_bound_is_counted_and_drawn(rng):
    exact = rng.normal(size=(64, 64)) / 5 + 0j
    values = -exact
    values[7, 9] = 0.987
    axes = plots.plot_against_exact(values, 0.01, exact, signed=False).axes[0]
    assert axes.get_legend().get_title().get_text().startswith("4,095 of 4,096")
    assert 0.987 in np.abs(axes.lines[1].get_ydata())


def test_a_result_draws_on_the_callers_axes():
    state = ql.states.random_state(2, seed=1)
    result = ql.learn(state, shots=4000, backend="fake_manila", pairs_per_shot=2, seed=1)
    figure, axes = plt.subplots(1, 5)
    methods = (result.plot, result.plot_wigner, result.plot_damping, result.plot_tiles)
    assert all(method(ax=ax) is figure for method, ax in zip(methods, axes, strict=False))
    assert result.plot_against(state, ax=axes[4]) is figure and plt.get_fignums() == [figure.number]
    assert all(ax.get_xlabel() and "simulated" in ax.get_title() for ax in axes)
    assert sorted(int(text.get_text()) for text in axes[3].texts) == sorted(sum(result.provenance.tiles, ()))
    figure.canvas.draw()
    plain = ql.learn(state, backend="ideal")
    for method in (plain.plot_damping, plain.plot_tiles, lambda: plain.plot(ax=figure)):
        with pytest.raises(ql.InputError):
            method()
