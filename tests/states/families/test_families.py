import itertools
import math

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import qudit_learn as ql
from qudit_learn import states
from qudit_learn.phase_space import grid_displacement, grid_positions
from tests import reference as ref


def observable(d, q, p):
    half = (1 + 1j) / 2 * ref.displacement(d, q, p)
    return half + half.conj().T


def prepared(state):
    """What the state's own circuit makes."""
    return ql.State.from_circuit(
        state.to_circuit(), state.d, state.n, qubits=range(state.num_qubits)
    ).density_matrix()


def assert_state(state, rho):
    """Every view of a state and of its conjugate agrees with the matrix."""
    for each, matrix in ((state, rho), (state.conjugate(), rho.conj())):
        np.testing.assert_allclose(each.density_matrix(), matrix, atol=1e-9)
        np.testing.assert_allclose(prepared(each), matrix, atol=1e-8)
        np.testing.assert_allclose(
            ql.exact_amplitudes(each), ref.amplitudes(matrix, state.d, state.n), atol=1e-9
        )


SIGNALS = [
    (2, 1, 1),
    (3, 1, 2),
    (4, 2, 2),
    (4, 2, 1),
    (5, -2, 8),
    (6, 2, 3),
    (6, 3, 0),
    (8, 3, 5),
    (3, (1, 0), (2, 1)),
]


@pytest.mark.parametrize(("d", "q", "p"), SIGNALS)
def test_noisy_signal(d, q, p):
    size = d ** np.size(q)
    state, rho = states.noisy_signal(d, q, p, 0.6), (np.eye(size) + 0.6 * observable(d, q, p)) / size
    assert_state(state, rho)
    points = [
        (q, p),
        (np.negative(q), np.negative(p)),
        (np.add(q, d), p),
        (np.multiply(q, 0), np.multiply(p, d)),
    ]
    exact = [np.trace(ref.displacement(d, *point) @ rho) for point in points]
    np.testing.assert_allclose(ql.exact_amplitudes(state, points=points), exact, atol=1e-9)


@pytest.mark.parametrize(("d", "q", "p"), SIGNALS)
def test_epsilon_is_accepted_exactly_where_the_matrix_is_positive(d, q, p):
    spectrum = np.linalg.eigvalsh(observable(d, q, p))
    for edge in (-1 / spectrum[0], -1 / spectrum[-1]):
        states.noisy_signal(d, q, p, edge * (1 - 1e-9))
        with pytest.raises(ql.InputError, match=f"must lie between.*{str(abs(edge) + 1e-9)[:3]}"):
            states.noisy_signal(d, q, p, edge * 1.001)


@pytest.mark.parametrize("signals", [[(1, 2, 0.3), (2, 4, -0.3)], [(1, 2, 0.45), (3, 1, 0.3), (-1, -2, 0.1)]])
def test_signal_sum(signals):
    assert_state(
        states.signal_sum(5, signals), (np.eye(5) + sum(e * observable(5, q, p) for q, p, e in signals)) / 5
    )


@pytest.mark.parametrize("other", ["conjugate", "same", "dense"])
@pytest.mark.parametrize("d", [4, 5, 6])
def test_sampling_a_signal_with_no_matrix(d, other, rng):
    state, shots = states.signal_sum(d, [(1, 2, 0.4), (d - 1, 2, 0.3)]), 200_000
    dense = ql.State.from_density_matrix(ref.random_density(d, rng))
    partner = {"conjugate": state.conjugate(), "same": state, "dense": dense}[other]
    for first, second in ((state, partner), (partner, state)):
        record = ql.bell_sample(first, partner=second, shots=shots, backend="ideal", seed=1)
        exact = ref.amplitudes(first.density_matrix(), d) * ref.amplitudes(second.density_matrix().conj(), d)
        assert np.abs(ql.estimate_squares(record).values - exact).max() < ref.tolerance(shots, d * d)
    learned = ql.learn(state, protocol="single_copy", epsilon=0.05, backend="ideal", seed=2)
    assert np.abs(learned.values - ref.amplitudes(state.density_matrix(), d)).max() < 0.05


def test_a_huge_signal_is_sampled_and_stored(tmp_path):
    state, point = states.noisy_signal(2**29 + 1, 12345, 678, 0.7), (12345, 678)
    result = ql.learn(
        state, shots=20_000, signs=False, points=[point], backend="ideal", seed=1, out=tmp_path / "run"
    )
    assert abs(result.squares[0] + 0.245j) < ref.tolerance(20_000)
    assert ql.load(tmp_path / "run").squares == result.squares


def real_symmetric(size, rng):
    matrix = rng.normal(size=(size, size))
    return matrix + matrix.T


def test_equilibrium_states(rng):
    h = real_symmetric(6, rng)
    thermal = scipy.linalg.expm(-0.4 * h)
    assert_state(states.gibbs_state(h, 0.4), thermal / thermal.trace())
    vectors = np.linalg.eigh(h)[1]
    assert_state(
        states.eigenstate_mixture(h, [0.25, 0, 0.75]), (vectors[:, :3] * [0.25, 0, 0.75]) @ vectors[:, :3].T
    )
    for beta in (1e6, math.inf):
        np.testing.assert_allclose(
            states.gibbs_state(h, beta).density_matrix(), np.outer(*[vectors[:, 0]] * 2), atol=1e-9
        )
    assert states.gibbs_state(SparsePauliOp(["XZ", "YY"], [1, 0.5]), 1, d=2, n=2).n == 2


def test_a_particle_on_the_grid():
    h = states.grid_hamiltonian(64, lambda x: (x - 0.5) ** 2, mass=2)  # frequency 1
    np.testing.assert_allclose(np.linalg.eigvalsh(h)[:4], np.arange(4) + 0.5, atol=1e-8)
    flat = states.grid_hamiltonian(24, lambda x, y: x**2 / 2 + 2 * (y - 1) ** 2, n=2)
    np.testing.assert_allclose(np.linalg.eigvalsh(flat)[:2], [1.5, 2.5], atol=1e-4)
    populations = (
        states.eigenstate_mixture(flat, [1], d=24, n=2).density_matrix().diagonal().real.reshape(24, 24)
    )
    assert populations.sum(axis=1) @ grid_positions(24) == pytest.approx(
        1, abs=1e-4
    )  # qudit 1 is the high digit


@pytest.mark.parametrize("kind", ["pauli", "dense", "grid", "plane"])
def test_reversing_time_conjugates_and_the_trotter_error_falls(kind, rng):
    h, d, n = {
        "pauli": (SparsePauliOp(["XXI", "IYY", "ZIZ", "IXI", "III"], [0.7, 0.4, -0.9, 0.5, 0.3]), 8, 1),
        "dense": (real_symmetric(5, rng) / 3, 5, 1),
        "grid": (states.grid_hamiltonian(6, lambda x: np.sin(x) + x / 3), 6, 1),
        "plane": (states.grid_hamiltonian(3, lambda x, y: x * y + x, n=2), 3, 2),
    }[kind]
    start = ref.random_density(d**n, rng).real
    initial, unitary = ql.State.from_density_matrix(start, d, n), scipy.linalg.expm(-0.8j * np.asarray(h))
    for order in (1, 2):
        coarse, fine, backward = (
            states.time_evolved(h, time, initial=initial, steps=steps, order=order).density_matrix()
            for time, steps in ((0.8, 4), (0.8, 8), (-0.8, 8))
        )
        errors = [np.linalg.norm(rho - unitary @ start @ unitary.conj().T) for rho in (coarse, fine)]
        assert errors[0] / errors[1] == pytest.approx(2**order, rel=0.2)
        assert np.abs(fine.imag).max() > 0.02
        np.testing.assert_allclose(backward, fine.conj(), atol=1e-9)


def test_a_wide_evolution_needs_no_matrix():
    start = QuantumCircuit(60)
    start.h(range(60))
    h = SparsePauliOp.from_sparse_list([("ZZ", [k, k + 1], 1.0) for k in range(59)], 60)
    assert states.time_evolved(h, 0.3, initial=ql.State.from_circuit(start, 2, 60), steps=1).n == 60


@pytest.mark.parametrize(("d", "background"), [(5, 0), (6, 0.3), (8, 0.7)])
def test_sensor_photon(d, background):
    wave = np.exp(-2j * np.pi * 0.9 * np.arange(d) * 2 / d) / np.sqrt(d)
    rho = (1 - background) * np.outer(wave, wave.conj()) + background * np.eye(d) / d
    assert_state(states.sensor_photon(d, 0.9, length=2, background=background), rho)
    assert_state(states.mirrored_photon(d, 0.9, length=2, background=background), rho.conj())


def test_a_rough_mirror_is_an_average_over_random_phases(rng):
    draws = 100_000
    waves = np.exp(2j * np.pi * 1.2 * np.arange(5) / 5 + 0.6j * rng.normal(size=(draws, 5)))
    rho = 5 * states.mirrored_photon(5, 1, tilt=0.2, roughness=0.6).density_matrix()
    assert np.abs(rho - waves.T @ waves.conj() / draws).max() < ref.tolerance(draws, 25)


@pytest.mark.parametrize(("d", "k"), [(7, -1.3), (16, 3.0), (16, -3.71), (200, 31.26)])
def test_the_wavevector_is_recovered(d, k):
    state = states.sensor_photon(d, k, length=2, background=0.4)
    points = None if d < 100 else [(2**j, 0) for j in range(8)]
    partner = states.mirrored_photon(d, k, length=2, background=0.4, roughness=0.3)
    result = ql.learn(state, partner=partner, epsilon=0.2, points=points, backend="ideal", seed=3)
    found = ql.estimate_wavevector(result, length=2)
    assert abs(found.value - k) <= found.error_bound < 0.1  # a fifth of the resolution, 1/length
    with pytest.raises(ql.InputError, match="signs=True"):
        ql.estimate_wavevector(ql.learn(state, shots=100, signs=False, backend="ideal"))


def test_the_signal_falls_with_the_mirror():
    state, shots = states.sensor_photon(8, 3, background=0.2), 40_000
    for roughness, backend in itertools.product((0, 0.7, 1.5), ("ideal", "aer")):
        partner = states.mirrored_photon(8, 3, roughness=roughness)
        found = ql.detect(state, partner=partner, shots=shots, backend=backend, seed=1)
        assert found.point[1] == 0
        assert abs(found.strength - 0.8 * math.exp(-(roughness**2))) < ref.tolerance(shots, 64)


def in_fock_basis(vector, beta):
    """y(β) with ladder operators, which owes nothing to the grid."""
    lower = np.diag(np.sqrt(np.arange(1, len(vector))), 1)
    return vector.conj() @ scipy.linalg.expm(beta * lower.T - np.conj(beta) * lower) @ vector


def oscillator_cases():
    lower, levels = np.diag(np.sqrt(np.arange(1, 70)), 1), np.eye(70)
    alpha, xi = 0.9 - 0.6j, 0.4 * np.exp(0.8j)
    shift = scipy.linalg.expm(alpha * lower.T - np.conj(alpha) * lower)
    squeeze = scipy.linalg.expm((np.conj(xi) * lower @ lower - xi * lower.T @ lower.T) / 2)
    cat = (shift + np.exp(0.7j) * shift.conj().T)[:, 0]
    return [
        (lambda d: states.coherent_state(d, alpha), shift[:, 0]),
        (lambda d: states.squeezed_state(d, 0.4, angle=0.8, alpha=alpha), (shift @ squeeze)[:, 0]),
        (lambda d: states.fock_state(d, 3), levels[3]),
        (lambda d: states.cat_state(d, alpha, phase=0.7), cat / np.linalg.norm(cat)),
    ]


@pytest.mark.parametrize(("make", "vector"), oscillator_cases())
def test_grid_amplitudes_converge_to_the_mode(make, vector):
    points, errors = [(1, 0), (1, -2), (-2, 1), (0, 3), (3, 2)], []
    for d in (8, 15, 32, 63):
        exact = [in_fock_basis(vector, grid_displacement(d, *point)) for point in points]
        errors.append(np.abs(ql.exact_amplitudes(make(d), points=points) - exact).max())
    assert errors[0] > errors[1] > errors[2] and errors[3] < 1e-8


@pytest.mark.parametrize("logical", [0, 1])
def test_gkp_stabilisers(logical):
    """At d = 288, twelve sites make √π."""
    y = ql.exact_amplitudes(
        states.gkp_state(288, logical, width=0.25), points=[(24, 0), (0, 24), (0, 12), (12, 0)]
    )
    squeezed = math.exp(-math.pi * 0.25**2)
    np.testing.assert_allclose(y, [squeezed, squeezed, (-1) ** logical * squeezed**0.25, 0], atol=1e-3)


@pytest.mark.parametrize(("d", "n"), [(2, 3), (3, 2), (4, 2), (5, 1), (6, 1)])
def test_stabilizer_states(d, n):
    state = states.stabilizer_state(d, n=n, seed=4)
    assert_state(state, state.density_matrix())
    sizes = np.abs(ref.amplitudes(state.density_matrix(), d, n))
    assert np.isclose(sizes, 1).sum() == d**n == (sizes > 1e-9).sum()
    clifford = ql.Clifford.random(d, seed=2)
    column = clifford.matrix()[:, 0]
    assert_state(states.stabilizer_state(d, clifford=clifford), np.outer(column, column.conj()))


Y = np.array([[0, -1j], [1j, 0]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: states.noisy_signal(5, 5, 0, 0.1), "origin"),
        (lambda: states.noisy_signal(5, 1, 0, math.nan), "finite"),
        (lambda: states.signal_sum(5, [(1, 0, 0.7), (2, 0, 0.7), (1, 1, 0.7)]), "factor between 0 and 0.59"),
        (lambda: states.signal_sum(5, []), "non-empty"),
        (lambda: states.gibbs_state(Y, 1), "not real"),
        (lambda: states.gibbs_state(np.eye(2), -1), "between 0 and"),
        (lambda: states.gibbs_state([[0, 1], [0, 0]], 1), "Hermitian"),
        (lambda: states.gibbs_state(SparsePauliOp("Z" * 40), 1), "limit"),
        (lambda: states.eigenstate_mixture(np.eye(3), [0.5, 0.6]), "sum to 1"),
        (lambda: states.grid_hamiltonian(4, lambda x: 1j * x), "real"),
        (lambda: states.time_evolved(SparsePauliOp("iXY"), 1), "not Hermitian"),
        (lambda: states.time_evolved(SparsePauliOp("XX"), 1, d=3), "as a matrix"),
        (lambda: states.sensor_photon(8, 2, length=2), "from -2 up to"),
        (lambda: states.sensor_photon(8, 1, background=1.1), "between 0 and 1"),
        (lambda: states.coherent_state(8, 3j), "between -2.507 and 2.507"),
        (lambda: states.squeezed_state(8, 2), "between -1.26"),
        (lambda: states.fock_state(8, 6), "at most 5"),
        (lambda: states.cat_state(8, 0, phase=math.pi), "cancel"),
        (lambda: states.gkp_state(8, width=0.1), "between 0.28"),
        (lambda: states.random_state(2, n=40), "limit"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ql.InputError, match=message):
        make()
