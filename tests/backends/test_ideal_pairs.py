"""The reflection and the control of a round of pairs, against the Bell basis written out."""

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.backends import ideal
from qudit_learn.backends.base import Turn
from qudit_learn.backends.profile import Profile
from qudit_learn.records.rounds import data_role
from qudit_learn.requests.preparations import Pair, Twin, data
from qudit_learn.requests.request import Bell, Request

SHOTS = 40_000


def bell_distribution(first, second, d, n):
    """By (a, b): the overlap with Σ_l ω^{−bl} |a − l⟩|l⟩, for a reflected second copy."""
    size = d**n
    levels = np.arange(size)[:, None] // d ** np.arange(n) % d
    minus = (levels[:, None] - levels) % d @ d ** np.arange(n)
    second = second[np.ix_(minus[0], minus[0])]
    waves = np.exp(2j * np.pi * (levels @ levels.T) / d)
    blocks = first[minus[:, :, None], minus[:, None, :]] * second
    return np.einsum("bl,alk,bk->ab", waves, blocks, waves.conj()).real / size


@pytest.mark.parametrize("small_map", [1, 2**20])
@pytest.mark.parametrize(
    ("d", "n", "signal"), [(2, 2, 0), (3, 2, 0), (4, 1, 0), (6, 1, 0), (4, 1, 1), (3, 1, 1)]
)
def test_reflected_pairs_and_their_control(d, n, signal, small_map, monkeypatch):
    monkeypatch.setattr(ideal, "_SMALL_MAP", small_map)
    vector = np.random.default_rng(d).normal(size=(d**n, 2)) @ [1, 1j]
    state = ql.State.from_vector(vector / np.linalg.norm(vector), d, n)
    if signal:
        state = ql.states.noisy_signal(d, 1, 1, 0.6)
    request = Request(Bell(reflected=True), data(Pair(state, Twin.CONJUGATE), Pair(state, Twin.SAME)), SHOTS)
    done = (
        ideal.IdealBackend(Profile(backend="ideal"))
        .prepare(request)
        .run(Turn(np.random.default_rng(1), 0, None, True))
    )
    rho = state.density_matrix()
    for role, partner in enumerate((rho.conj(), rho)):
        record, seen = done.records[data_role(role)], np.zeros((d**n, d**n))
        np.add.at(seen, (record.a @ d ** np.arange(n), record.b @ d ** np.arange(n)), 1)
        expected = SHOTS * bell_distribution(rho, partner, d, n)
        assert (np.abs(seen - expected) <= 5 * np.sqrt(np.abs(expected)) + 2).all()
