"""Reflected partners, the control, and a second round of state ⊗ state on the first one's qubits."""

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.backends.local import LocalBackend
from qudit_learn.backends.profile import Profile
from qudit_learn.compiler.lattice import part_routing as routing
from qudit_learn.records.folder import RunFolder
from qudit_learn.requests.preparations import CALIBRATION, Pair, Twin, data
from qudit_learn.requests.request import Bell, Request
from qudit_learn.states.state import regrouped
from tests.bell_rounds import SHOTS, assert_follows, bell_probabilities, measure, quiet_line


def random_vector(size, seed=0):
    vector = np.random.default_rng(seed).normal(size=(size, 2)) @ [1, 1j]
    return vector / np.linalg.norm(vector)


@pytest.mark.parametrize("d", [2, 3, 4, 5, 6, 8])
def test_the_partner_is_reflected_and_the_reference_is_not(d):
    vector = random_vector(d)
    state, reflected = ql.State.from_vector(vector, d), vector[-np.arange(d) % d]
    found = measure(
        LocalBackend(Profile(backend="aer")),
        data(Pair(state, Twin.CONJUGATE), Pair(state, Twin.SAME)) + CALIBRATION,
        reflected=True,
    ).records
    assert_follows(found["data"], bell_probabilities(vector, reflected.conj(), d, 1))
    assert_follows(found["data1"], bell_probabilities(vector, reflected, d, 1))
    for role in ("reference", "folded"):
        assert not found[role].a.any() and not found[role].b.any()


@pytest.mark.parametrize("seats", ["side by side", "interleaved", "one list", "two lists"])
@pytest.mark.parametrize("d", [3, 4])
def test_the_second_round_has_the_state_twice_on_the_same_qubits(d, seats, monkeypatch, tmp_path):
    if seats == "interleaved":
        monkeypatch.setattr(routing.Router, "side_by_side", lambda self: [])
    layout = {"one list": [1, 2], "two lists": [[0, 1], [2, 4]]}.get(seats)
    vector = random_vector(d)
    state, reflected = ql.State.from_vector(vector, d), vector[-np.arange(d) % d]
    pair, plain = Pair(state, Twin.CONJUGATE), data(Pair(regrouped(state, 2), Twin.SAME))
    backend = quiet_line(6, layout=layout)
    folder = RunFolder(tmp_path)
    first = measure(backend, data(pair), folder, reflected=True, beside=Request(Bell(), plain, SHOTS))
    assert_follows(first.data, bell_probabilities(vector, reflected.conj(), d, 1))

    resumed, padded = quiet_line(6, layout=layout), np.append(vector, [0] * (4 - d))
    resumed.reopen(folder)
    second = measure(resumed, plain, folder, follow_up=True)
    assert_follows(second.data, bell_probabilities(padded, padded, 2, 2))
    assert second.info["qubits"] == first.info["qubits"] and "moved" not in second.info

    again = measure(resumed, data(pair, Pair(state, Twin.SAME)), reflected=True, follow_up=True).records
    assert_follows(again["data"], bell_probabilities(vector, reflected.conj(), d, 1))
    assert_follows(again["data1"], bell_probabilities(vector, reflected, d, 1))


def test_a_refusal_counts_the_users_own_qudits():
    qubits = regrouped(ql.states.ghz_state(3, n=5), 2)
    with pytest.raises(ql.InputError, match=r"d = 3, n = 5 .* largest n that fits is 3\."):
        measure(quiet_line(13), data(Pair(qubits, Twin.SAME)))
