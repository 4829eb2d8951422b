"""Values that a dropped term, a rare outcome or an odd noise could put far outside their standard errors."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import pauli_error

import qudit_learn as ql
from qudit_learn.estimators.estimate import Estimate
from qudit_learn.estimators.observables.term_table import TermTable
from qudit_learn.estimators.observables.value_range import value_ranges
from qudit_learn.experiments.estimate.protocol import Estimating
from qudit_learn.phase_space.local_bases import OWN_BASIS
from qudit_learn.phase_space.operator_forms import as_operator, with_eigenbases
from qudit_learn.records.basis_record import BasisRecord
from qudit_learn.records.conditions import Origin
from qudit_learn.records.rounds import Round
from qudit_learn.results.provenance import Provenance
from tests import reference
from tests.experiments.estimate.expectation_checks import assert_right, bonds
from tests.misbehaving_samplers import Drifting, FlippingTogether
from tests.noisy_aer import aer

slow = pytest.mark.slow
BELL, BATCHES = ql.states.ghz_state(2, 2), 32


@pytest.mark.parametrize(
    ("d", "n", "error"),
    [(2, 5, 0.03), (3, 3, 0.03)]
    + [pytest.param(*each, marks=slow) for each in [(2, 6, 0.04), (2, 7, 0.04), (2, 8, 0.15), (3, 4, 0.03)]],
)
def test_the_fidelity_to_a_dense_state(d, n, error):
    state = ql.states.random_state(d, n=n, seed=1)
    found = ql.estimate(state, state.density_matrix(), backend="ideal", seed=1)
    assert_right(found, 1)
    assert found.protocol == "single_copy" and found.std_errors < error and found.consistent


@slow
def test_an_syk_ground_energy(rng):
    majoranas = [SparsePauliOp("I" * (7 - k) + letter + "Z" * k) for k in range(8) for letter in "XY"]
    terms = [a @ b @ c @ e * rng.normal(0, 0.01) for a, b, c, e in itertools.combinations(majoranas, 4)]
    energies, vectors = np.linalg.eigh((model := SparsePauliOp.sum(terms)).to_matrix())
    found = ql.estimate(ql.State.from_vector(vectors[:, 0], 2, 8), model, seed=1)
    assert_right(found, energies[0])
    assert found.std_errors < 0.15 * abs(energies[0])


@pytest.mark.parametrize(
    ("options", "words"),
    [({"protocol": "conjugate", "shots": 2000}, "in pairs alone"), ({"shots": 140}, "The lightest")],
)
def test_dropped_terms_stay_in_the_errors_of_stored_and_pooled_runs(options, words, tmp_path):
    state, names = ql.states.random_state(2, n=4, seed=1), [tmp_path / "a", tmp_path / "b"]
    for seed, name in enumerate(names):
        found = ql.estimate(state, state.density_matrix(), backend="ideal", seed=seed, out=name, **options)
    pooled = ql.analyze(names)
    for each in (found, ql.load(names[1]), pooled):
        assert_right(each, 1)
        assert words in " ".join(each.caveats)
    if "protocol" in options:  # the same terms are missing from both runs
        assert 1 - pooled.values > 0.2 and pooled.std_errors > 0.9 * min(found.std_errors, 1 - pooled.values)


def test_a_level_that_was_not_seen_has_an_error():
    state, level = ql.State.from_vector([0.9999**0.5, 0, 0.01]), np.diag([0, 0, 1])
    found = ql.estimate([state] * 40, [level, 2 * np.eye(3)], backend="ideal", seed=1)
    unseen = found.values[:, 0] == 0
    assert unseen.sum() > 5 and found.std_errors[unseen, 0] == pytest.approx(1e-4, rel=0.3)
    assert_right(found, [1e-4, 2])
    assert (found.values[:, 1] == 2).all() and not found.std_errors[:, 1].any()


def test_a_fidelity_near_one_has_an_error():
    vector = np.sqrt([0.4995, 0.001, 0, 0, 0, 0, 0, 0.4995])
    states = [ql.State.from_vector(vector, 2, 3)] * 30
    found = ql.estimate(states, ql.states.ghz_state(2, 3), shots=1000, backend="ideal", seed=1)
    assert np.isclose(found.values, 1).any() and found.std_errors.max() < 0.005
    assert_right(found, 0.999)


def test_an_ordinary_error_is_the_scatter_of_the_shots():
    found = ql.estimate(ql.State.from_vector([0.99**0.5, 0.1]), "Z", shots=1000, backend="ideal", seed=1)
    assert found.std_errors == pytest.approx(np.sqrt((1 - found.values**2) / 999))


@pytest.mark.parametrize(("d", "n"), [(2, 4), (3, 2), (4, 2), (5, 1)])
def test_the_range_of_a_small_observable_is_its_spectrum(d, n, rng):
    matrix = reference.random_density(d**n, rng) - 0.3 * reference.random_density(d**n, rng)
    table = TermTable.of_operators([with_eigenbases(as_operator(matrix, d, n))])
    assert value_ranges(table)[:, 0] == pytest.approx(np.linalg.eigvalsh(matrix)[[0, -1]])


def test_the_range_of_a_chain_is_that_of_its_bonds():
    assert value_ranges(TermTable.of_operators([bonds(30) + 5]))[:, 0] == pytest.approx([3, 6])


def by_hand(rng, *, zero=0.8, flips=(0, 0, 0), together=0.0, batches=True, calibrated=True):
    """⟨ZZ⟩ and ⟨IZ⟩ of two independent bits. `zero`, and the `flips` of each role, may be given batch by batch."""
    labels, each = ["ZZ", "IZ"], 300
    table = TermTable.of_operators([as_operator(label, 2, 2) for label in labels])
    levels, batch = np.array([[0, 1], [1, 0]]), np.tile(np.repeat(np.arange(BATCHES), each), 2)
    bases = np.stack([np.full((2, 2), OWN_BASIS), np.zeros((2, 2), dtype=int), levels], axis=-1)

    def per_shot(chances):
        return rng.random((len(batch), 2)) < np.broadcast_to(chances, BATCHES)[batch, None]

    def record(bits, rates):
        read = bits ^ per_shot(rates) ^ (rng.random((len(batch), 1)) < together)
        return BasisRecord(
            2, bases, [len(batch) // 2] * 2, read.astype(int), batches=batch if batches else None
        )

    known = np.repeat(levels, len(batch) // 2, axis=0)
    roles = {"data": ~per_shot(zero)} | ({"reference": known, "folded": known} if calibrated else {})
    records = {role: record(bits, rates) for (role, bits), rates in zip(roles.items(), flips, strict=False)}
    rounds = [Round(records, {"twirl": "measurement"})]
    protocol = Estimating(
        d=2,
        n=2,
        shots=len(batch),
        delta=0.05,
        mitigate=calibrated,
        equal_shots=True,
        order=[0],
        axes=(False, True),
        observables={"terms": table.to_json(), "names": labels, "unsampled": [0, 0]},
        plan={"unitaries": [[[[1, 0], [0, 0]], [[0, 0], [1, 0]]]], "settings": [[0, 0]], "home": [0, 0]},
    )
    return protocol.result(rounds, Provenance.of(rounds, Origin(name="by hand"), None, None))


@pytest.mark.parametrize("where", ["data", "references"])
def test_the_scatter_between_frames_is_in_the_errors(where, rng):
    def run(batches):
        noise = rng.uniform(-1, 1, (3, BATCHES))
        if where == "data":
            return by_hand(rng, zero=0.8 + 0.15 * noise[0], batches=batches, calibrated=False)
        return by_hand(rng, zero=0.95, flips=[0.06, *(0.06 + 0.06 * noise[1:])], batches=batches)

    runs = [run(True) for _ in range(8)]
    stated = np.mean([each.std_errors[1] for each in runs])
    # A uniform variable on ±w has the variance w²/3. The references enter as f₁^1.5/f₃^0.5, with f = 0.88.
    frames = 0.3 if where == "data" else 0.9 * 0.12 / 0.88 * np.hypot(1.5, 0.5)
    shots = run(False).std_errors[1]
    assert stated == pytest.approx(np.hypot(frames / np.sqrt(3 * BATCHES), shots), rel=0.12)
    assert stated > 2 * shots and all(each.consistent for each in runs)


def test_steady_batches_add_little_to_an_error(rng):
    ratios = [
        by_hand(rng, flips=[0.02] * 3).std_errors / by_hand(rng, flips=[0.02] * 3, batches=False).std_errors
        for _ in range(6)
    ]
    assert 0.99 < np.mean(ratios) < 1.1


def test_a_drift_is_found_unless_calibration_follows_it(rng):
    step = np.repeat([0.01, 0.05], BATCHES // 2)
    followed = by_hand(rng, zero=0.95, flips=[step] * 3)
    assert_right(followed, [0.81, 0.9])
    missed = by_hand(rng, zero=0.95, flips=[step, 0.01, 0.01])
    assert followed.consistent and not missed.consistent and "early shots" in missed.caveats[0]


@pytest.mark.parametrize("together", [0.003, 0.02])
def test_correlated_readout_is_covered_inside_the_range(together, rng):
    found = by_hand(rng, zero=0.95, flips=[0.01] * 3, together=together)
    bias = 0.81 / (1 - 2 * together) ** 2 - 0.81
    assert_right(found, [0.81, 0.9])
    assert 0.8 * bias < found.std_errors[0] < 2 * bias and found.std_errors[1] < 0.008
    assert "several qudits together" in found.caveats[0]


def test_independent_readout_raises_no_alarm(rng):
    assert not any("together" in by_hand(rng, flips=[0.05] * 3, batches=False).caveats[0] for _ in range(10))


def test_a_value_outside_its_range_says_so_wherever_it_is_shown(rng):
    found = by_hand(rng, zero=1, flips=[0.01, 0.03, 0.03], batches=False)
    assert found.values[0] > 1.05 and not found.consistent and "outside the range" in found.caveats[0]
    alone, floor = replace(found, _axes=(False, False)), Estimate(np.nan, 1, consistent=False, lower_bound=2)
    texts = [found._repr_html_(), found.plot().axes[0].get_title(), repr(found), str(found)]
    texts += [text for x in (found[0], alone, floor) for text in (f"{x:.3f}", f"{x}", str(x), repr(x))]
    assert all("not to be trusted" in text for text in texts)
    assert json.loads(found.to_json())["consistent"] is False and found.to_csv().count("inconsistent") == 2
    good = by_hand(rng, zero=1, flips=[0.03] * 3, batches=False)
    assert good.to_dict()["consistent"] and "trusted" not in f"{good} {good!r} {good[0]:.3f} {good[0]!r}"


@slow
def test_a_sampler_whose_readout_steps():
    found = ql.estimate(BELL, "ZZ", backend=Drifting(15_000), mitigate=True, seed=1)
    assert_right(found, 1)
    assert not ql.estimate(BELL, "ZZ", backend=Drifting(5000), mitigate=False, seed=1).consistent


@slow
def test_a_sampler_that_flips_all_bits_together_alone_and_pooled(tmp_path):
    names = [tmp_path / "a", tmp_path / "b"]
    for seed, name in enumerate(names):
        found = ql.estimate(
            BELL, "ZZ", backend=FlippingTogether(seed=seed), mitigate=True, seed=seed, out=name
        )
    for each in (found, ql.analyze(names)):
        assert not each.consistent and 0.06 < each.values - 1 < min(each.error_bound, 1.5 * each.std_errors)


@slow
def test_errors_that_come_with_a_leak_on_another_qutrit():
    circuit = ql.QuditCircuit(3, 2)
    circuit.x(1)
    sz = ql.QuditOperator(3, 2, [(1, {1: ql.spin_matrices(3)[2]})])
    found = ql.estimate(ql.State.from_circuit(circuit), sz, backend=FlippingTogether(), mitigate=True, seed=1)
    assert_right(found, 0)


@pytest.mark.parametrize(("d", "level"), [(3, 2), pytest.param(5, 4, marks=slow)])
def test_leaked_shots_that_are_misread_as_valid(d, level):
    circuit = QuantumCircuit((d - 1).bit_length())
    circuit.x(0)
    circuit.id(circuit.num_qubits - 1)
    backend = aer(readout=(0.02, 0.04), id=pauli_error([("X", 0.3), ("I", 0.7)]))
    state, empty = ql.State.from_circuit(circuit, d), np.diag(np.eye(d)[level])
    found = ql.estimate(state, empty, shots=20_000, backend=backend, seed=1)
    assert_right(found, 0)
    assert found.leaked > 5000 and found.std_errors < 0.0028  # the misread shots would add 0.013
