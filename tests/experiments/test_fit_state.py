import itertools
import json
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

import qudit_learn as ql
from tests import reference

KETS = {"H": [1, 0], "V": [0, 1], "D": np.array([1, 1]) / 2**0.5, "R": np.array([1, 1j]) / 2**0.5}
EIGENVECTORS = {
    "Z": np.eye(2),
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, 1], [1j, -1j]]) / 2**0.5,
}
PAIRS = ["".join(pair) for pair in itertools.product(KETS, repeat=2)]
PROJECTED = np.array([np.kron(KETS[a], KETS[b]) for a, b in PAIRS])


def rates(kets, rho):
    return ((kets.conj() @ rho) * kets).sum(axis=1).real


def pauli_data(rho, rng, shots=4000, readout=None):
    n = len(rho).bit_length() - 1
    labels = ["".join(each) for each in itertools.product("XYZ", repeat=n)]
    chances = [
        np.maximum(rates(reduce(np.kron, [EIGENVECTORS[k] for k in each]).T, rho), 0) for each in labels
    ]
    counts = [rng.multinomial(shots, each if readout is None else readout @ each) for each in chances]
    return labels, [{format(k, f"0{n}b"): int(v) for k, v in enumerate(row) if v} for row in counts]


def assert_close(fit, rho, copies):
    """A few times the error of linear inversion."""
    assert np.linalg.norm(fit.density_matrix() - rho) < 3 * len(rho) / copies**0.5 and fit.consistent


def test_one_detector_reaches_the_poisson_maximum(rng):
    rho, times = reference.random_density(4, rng, rank=4), rng.uniform(0.3, 2, 16)
    counts = rng.poisson(3000 * times * rates(PROJECTED, rho))

    def unnormalised(x):
        return (factor := x.view(complex).reshape(4, 4)) @ factor.conj().T

    def loss(x):
        means = times * rates(PROJECTED, unnormalised(x))
        return (means - counts * np.log(means)).sum()

    best = unnormalised(
        scipy.optimize.minimize(loss, (30 * np.eye(4) + 0j).ravel().view(float) + rng.normal(size=32)).x
    )
    for effects in (PAIRS, PROJECTED, PROJECTED[:, :, None] * PROJECTED[:, None].conj()):
        fit = ql.fit_state(effects=effects, counts=counts, exposure=times, rank=4, d=2)
        assert np.abs(fit.density_matrix() - best / best.trace()).max() < 2e-3 and fit.n == 2
    mirrored = ql.fit_state(effects=PAIRS, counts=counts, exposure=times, rank=4, right_circular="-i")
    assert np.abs(mirrored.density_matrix() - best.conj() / best.trace()).max() < 2e-3
    assert abs(fit.purity().value - np.vdot(rho, rho)) < fit.purity().error_bound < 0.1


def test_mixed_effects_and_fractional_counts(rng):
    rho, effects = reference.random_density(3, rng), [reference.random_density(3, rng) for _ in range(14)]
    counts = rng.poisson([10**5 * np.vdot(each, rho).real for each in effects]) - 0.25
    fit = ql.fit_state(effects=effects, counts=counts)
    assert_close(fit, rho, 10**5)
    assert any("not whole" in each for each in fit.caveats) and "second copy" not in " ".join(fit.caveats)


def test_too_few_settings_leave_only_what_they_measure_known(rng):
    vector = np.array([1, 0, 0, 1j]) / 2**0.5
    real = [k for k, label in enumerate(PAIRS) if "R" not in label]
    counts = rng.poisson(10**4 * rates(PROJECTED, np.outer(vector, vector.conj())))
    fit = ql.fit_state(counts={PAIRS[k]: counts[k] for k in real})
    assert any("do not determine" in each for each in fit.caveats)
    for label, exact, widest in (("ZZ", 1, 0.05), ("XY", 1, 2), ("YX", -1, 2)):
        found = fit.expectation(label)
        assert abs(found.value - exact) - 1e-12 <= found.error_bound <= widest


def test_pauli_labels_with_readout_errors(rng):
    rho = reference.random_density(8, rng)
    matrices = [
        np.array([[1 - up, down], [up, 1 - down]]) for up, down in ((0.02, 0.15), (0.1, 0.03), (0, 0.05))
    ]
    whole = reduce(np.kron, matrices[::-1])
    labels, counts = pauli_data(rho, rng, readout=whole)
    bases = [reduce(np.kron, [EIGENVECTORS[k] for k in each]) for each in labels]
    for options in ({"readout": matrices}, {"readout": whole}, {"readout": matrices, "bases": bases, "d": 2}):
        fit = ql.fit_state(**{"bases": labels, "counts": counts} | options)
        assert np.linalg.norm(fit.density_matrix() - rho) < 0.04 and (fit.d, fit.n) == (2, 3)
    raw = ql.fit_state(bases=labels, counts=counts, rank=1)
    assert np.linalg.norm(raw.density_matrix() - rho) > 0.1 and "second copy" not in " ".join(raw.caveats)


def test_the_other_bit_order_is_hinted_at_and_offered(rng):
    rho = reference.random_density(8, rng)
    labels, counts = pauli_data(rho, rng, shots=300)
    backwards = [{key[::-1]: value for key, value in each.items()} for each in counts]
    wrong = ql.fit_state(bases=labels, counts=backwards)
    assert not wrong.consistent and "bit_order='reversed'" in wrong.caveats[0]
    assert_close(ql.fit_state(bases=labels, counts=backwards, bit_order="reversed"), rho, 8100)


def test_the_fidelity_between_two_fits_carries_both_errors(rng):
    vectors = [reference.random_vector(4, rng) for _ in range(2)]
    sharp, rough = (
        ql.fit_state(counts=dict(zip(*pauli_data(np.outer(v, v.conj()), rng, shots), strict=True)))
        for v, shots in zip(vectors, (20_000, 100), strict=True)
    )
    found, alone = sharp.fidelity(rough), sharp.fidelity(rough.density_matrix())
    assert abs(found.value - abs(np.vdot(*vectors)) ** 2) < min(found.error_bound, 4 * found.std_error)
    assert found.std_error > 3 * alone.std_error and found.error_bound == pytest.approx(
        rough.fidelity(sharp).error_bound, rel=1e-3
    )


@pytest.mark.parametrize(
    "text",
    [
        "setting,outcome,count\nZ,0,900\nZ,1,100\nX,0,500\nX,1,500\nY,0,200\nY,1,800\n",
        "My data\n\nBasis;0;1\r\nz;900;100\r\nx;500,0;500\r\ny;200;800\r\n",
        '{"Z": {"0": 900, "1": 100}, "X": {"0x0": 500, "0x1": 500}, "Y": {"0": 200, "1": 800}}',
        '{"settings": ["Z", "X", "Y"], "counts": [[900, 100], [500, 500], [200, 800]], "shots": 1000}',
        "setting,counts,time (s)\nH,900,1\nV,200,2\nD,250.0,0.5\nL,800,1\n",
        '[{"setting": "H", "counts": 900}, {"setting": "V", "counts": 100}, {"setting": "A", "counts": 500}, '
        '{"setting": "R", "counts": 200}]',
    ],
)
def test_the_command_reads_tables_and_json(cli, text):
    Path("data.txt").write_text(text)
    np.save("meant.npy", np.array([3, -1j]) / 10**0.5)
    code, out, _ = cli("fit", "data.txt", "--json", "--target", "meant.npy")
    assert code == 0 and json.loads(out)["fidelity"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("setting,counts\nH,1.234\nV,77\n", "thousands or for decimals"),
        ("setting,counts,accidentals\nH,12,1\nV,77,2\n", "'accidentals' is unknown"),
        ("setting,counts,time\nH,12,10\nV,77,20\nD,40,30\n", "rises from row to row"),
        ("setting,counts\nXX,12\n", "outcome"),
        ('{"H": 1, "H": 2}', "twice"),
        ('{"XI": {"00": 5}}', "usually Z"),
        ('{"XZ": {"0": 5}}', "2 bits"),
    ],
)
def test_what_could_be_misread_is_refused(cli, text, message):
    Path("data.csv").write_text(text)
    code, _, errors = cli("fit", "data.csv")
    assert code == 2 and message in errors


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bases": ["Z"], "counts": [[3, 4]], "readout": [[0.9, 0.1], [0.3, 0.7]]}, "transpose"),
        ({"bases": ["Z"], "counts": [[3, 4]], "exposure": [1]}, "belongs with effects"),
        ({"effects": [np.diag([1, -1])], "counts": [3]}, "not a positive"),
        ({"effects": ["H", "V"], "counts": [3, 4], "exposure": [1, 0]}, "positive numbers"),
        ({"bases": ["Z" * 40], "counts": [{"0" * 40: 1}]}, "up to 10 letters"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ql.InputError, match=message):
        ql.fit_state(**options)
