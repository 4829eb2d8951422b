import json
import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector, random_clifford
from qiskit_aer.noise import depolarizing_error

import qudit_learn as ql
from qudit_learn.estimators.two_copy.modular_span import kernel
from qudit_learn.estimators.two_copy.swap_purity import SwapPurity
from tests import reference
from tests.experiments.property_checks import assert_near, purity
from tests.noisy_aer import aer

slow = pytest.mark.slow


def with_t_gates(n, count):
    circuit = QuantumCircuit(n)
    circuit.h(range(n))
    for k in range(count):
        circuit.t(k)
    circuit.cz(range(n - 1), range(1, n))
    return ql.State.from_circuit(circuit, 2, n)


def squares(state, found):
    rho = state.density_matrix()
    return [abs(np.trace(reference.displacement(state.d, each.q, each.p) @ rho)) ** 2 for each in found]


@pytest.mark.parametrize("backend", ["ideal", "aer"])
@pytest.mark.parametrize(("d", "n"), [(2, 3), (3, 2), (4, 2), (5, 2), (6, 2)])
def test_against_dense_calculations(d, n, backend, rng):
    vector = reference.random_vector(d**n, rng) * 0.6 ** np.arange(d**n)
    rho = np.outer(vector, vector.conj()) / np.vdot(vector, vector)
    found = ql.characterize(ql.State.from_density_matrix(rho, d, n), shots=20_000, backend=backend, seed=1)
    entropies = [-np.log2(purity(rho, d, n, each)) for each in ([0], [n - 1], [0, n - 1])]
    assert found.purity().value == 1 and found.copies == 40_000
    assert_near(found.purity([0]), purity(rho, d, n, [0]))
    assert_near(found.entropy(n - 1), entropies[1])
    assert_near(found.mutual_information([0], [n - 1]), entropies[0] + entropies[1] - entropies[2])
    assert_near(found.magic(), -np.log2((np.abs(reference.amplitudes(rho, d, n)) ** 4).sum() / d**n))
    assert (
        len(found.stabilizers()) == 0
        or min(squares(ql.State.from_density_matrix(rho, d, n), found.stabilizers())) > 0.98
    )


def test_a_mixed_state_needs_no_conjugate(rng):
    rho = reference.random_density(27, rng, rank=3)
    found = ql.characterize(ql.State.from_density_matrix(rho, 3, 3), magic=False, backend="ideal", seed=1)
    for qudits in ([1], [2, 0], [0, 1, 2]):
        assert_near(found.purity(qudits), purity(rho, 3, 3, qudits))
    for method in (found.magic, found.stabilizers):
        with pytest.raises(ql.InputError, match="magic=True"):
            method()


def test_past_what_the_shots_resolve_there_is_only_a_lower_bound():
    found = ql.characterize(ql.states.cluster_state(2, 24), shots=1000, seed=1)
    entropy = found.entropy(range(0, 24, 2))
    assert (
        math.isnan(entropy.value)
        and 2 < entropy.lower_bound <= 12
        and "at least" in f"{entropy:.1f}" + str(entropy)
    )
    magic = ql.characterize(with_t_gates(30, 30), shots=1000, seed=1).magic()
    assert math.isnan(magic.value) and 5 < magic.lower_bound <= 30 * np.log2(4 / 3)


def test_noise_is_not_taken_for_magic_or_for_entropy():
    backend = aer(("u", "cx", "cz"), readout=(0.01, 0.04), cz=depolarizing_error(0.03, 2))
    found = ql.characterize(with_t_gates(4, 0), shots=20_000, backend=backend, seed=1)
    assert_near(found.magic(), 0)
    assert found.magic(raw=True).value > 0.5 and "bias" in found.magic().caveats[0]
    clean = ql.characterize(with_t_gates(4, 2), shots=20_000, backend=aer(readout=(0.01, 0.06)), seed=1)
    assert_near(clean.purity(), 1)
    assert abs(clean.magic().value - 2 * np.log2(4 / 3)) < clean.magic().error_bound


def test_errors_that_strike_two_pairs_at_once_are_calibrated(rng):
    shots, n = 40_000, 6

    def noisy(codes, rate):
        for k in range(n - 1):
            codes[:, k : k + 2] ^= rng.integers(4, size=(shots, 2)) * (
                rng.random((shots, 1)) < -np.expm1(-rate)
            )
        return ql.BellRecord(2, codes & 1, codes >> 1)

    product = 2 * rng.integers(2, size=(shots, n))  # two copies of |0…0⟩
    references = [noisy(np.zeros((shots, n), dtype=int), rate) for rate in (0.06, 0.1)]
    found, _ = SwapPurity(noisy(product, 0.04), references).of(range(n))
    assert abs(found.value - 1) < 4 * found.error < 0.03


@pytest.mark.parametrize("d", [2, 3, 4, 6, 12])
def test_kernels_modulo_any_d(d, rng):
    rows = rng.integers(d, size=(2, 3)) * [[1], [2]] % d
    every = np.indices((d,) * 3).reshape(3, -1).T
    basis = kernel(rows, d)
    spanned = {tuple(each) for each in every[:, : len(basis)] @ basis % d}
    assert spanned == {tuple(each) for each in every[~(every @ rows.T % d).any(axis=1)]}


@pytest.mark.parametrize(("d", "n"), [(2, 5), (3, 3), (4, 3), (6, 2)])
def test_the_generators_of_a_qudit_state(d, n):
    circuit = ql.QuditCircuit(d, n)
    circuit.fourier(0)
    circuit.z(0)
    for k in range(n - 1):
        circuit.controlled_shift(k, k + 1)
        circuit.fourier(k)
        circuit.x(k)
    circuit.controlled_phase(0, n - 1)
    state = ql.State.from_circuit(circuit)
    found = ql.characterize(state, shots=1000, backend="ideal", seed=1).stabilizers()
    assert found.complete and len(found) == n and squares(state, found) == pytest.approx([1] * n)
    rows = np.array([each.q + each.p for each in found])
    assert len(np.unique(np.indices((d,) * n).reshape(n, -1).T @ rows % d, axis=0)) == d**n


@pytest.mark.parametrize("magic", [True, False])
def test_a_scrambled_state_has_one_generator_fewer_for_each_t_gate(magic):
    circuit = QuantumCircuit(11)
    circuit.h([0, 1])
    circuit.t([0, 1])
    circuit.compose(random_clifford(11, seed=3).to_circuit(), inplace=True)
    found = ql.characterize(
        ql.State.from_circuit(circuit, 2, 11), shots=800, magic=magic, backend="ideal", seed=1
    ).stabilizers()
    assert (len(found), found.complete) == (9, False) and "9 of the 11" in str(found)
    assert [
        abs(Statevector(circuit).expectation_value(Pauli(each.label))) for each in found
    ] == pytest.approx([1] * 9)
    assert all(each.square.value == pytest.approx(1) for each in found)


def test_a_state_with_none_has_none():
    assert not ql.characterize(with_t_gates(4, 4), backend="fake_boston", seed=1).stabilizers()
    assert not ql.characterize(ql.states.maximally_mixed(3, n=2), shots=2000, seed=1).stabilizers()


@slow
@pytest.mark.parametrize("family", [ql.states.ghz_state, ql.states.cluster_state])
def test_twenty_noisy_qubits(family):
    found = ql.characterize(family(2, 20), shots=8000, backend="fake_boston", seed=1).stabilizers()
    exact = ql.estimate(family(2, 20), [each.label for each in found], shots=1000, seed=1)
    assert found.complete and abs(exact.values) == pytest.approx([1] * 20)


@pytest.mark.parametrize("d", [2, 3])
def test_a_run_on_the_service_is_resumed_and_reported(ibm, d):
    circuit = ql.QuditCircuit(d, 2)
    circuit.rotation(0, (0, 1), 1.1, 0.7)
    circuit.controlled_shift(0, 1)
    state, ibm.hold = ql.State.from_circuit(circuit), True
    pending = ql.characterize(
        state, shots=3000, backend="ibm_fez", wait=False, seed=1, dynamical_decoupling=False, twirling=d == 2
    )
    ibm.hold = False
    found, rho = ql.resume(pending.folder), state.density_matrix()
    assert ibm.paid == d - 1 and found.purity().value == pytest.approx(1)
    assert_near(found.purity([1]), purity(rho, d, 2, [1]))
    assert_near(found.magic(), -np.log2((np.abs(reference.amplitudes(rho, d, 2)) ** 4).sum() / d**2))
    assert ql.load(pending.folder).to_dict() == found.to_dict()
    assert "mutual information" in ql.write_report(pending.folder).read_text(encoding="utf-8")


def test_the_command(cli):
    np.save("bell.npy", np.array([1, 0, 0, 1j]) / np.sqrt(2))
    code, out, _ = cli(
        "characterize",
        "bell.npy",
        "-d",
        2,
        "-n",
        2,
        "--shots",
        2000,
        "--seed",
        1,
        "--json",
        "--plot",
        "a.png",
    )
    found = json.loads(out)
    assert code == 0 and found["mutual_information"][0][1] == pytest.approx(2, abs=0.4)
    assert {each["label"] for each in found["stabilizers"]} < {"ZZ", "XY", "YX"}


def test_bad_input():
    found = ql.characterize(ql.states.ghz_state(2, 3), shots=100, seed=1)
    for call, message in (
        (lambda: found.purity([0, 0]), "qudit 0 twice"),
        (lambda: found.entropy([3]), "no qudit 3"),
        (lambda: found.mutual_information([0, 1], [1]), "Qudit 1 is in both"),
        (
            lambda: ql.characterize(ql.states.ghz_state(3, 60), magic=False, backend="fake_fez"),
            r"n = 60 .* fits is 3\d",
        ),
    ):
        with pytest.raises(ql.InputError, match=message):
            call()
