import json

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

from qudit_learn.circuits.synthesis import search, search_cache, warm_starts
from qudit_learn.circuits.synthesis.search import on_a_line

Z, UP = np.diag([1, 0, -1]), np.eye(3, k=1)
XY = np.kron(UP, UP.T) + np.kron(UP.T, UP)
HEISENBERG = XY + np.kron(Z, Z)
XXZ = XY + 0.6 * np.kron(Z, Z) + 0.35 * (np.kron(Z @ Z, np.eye(3)) + np.kron(np.eye(3), Z @ Z))
SMALL = unitary_group.rvs(4, random_state=3)[:, :3], [0, 1, 2]


def hopping(d):
    a = np.diag(np.sqrt(np.arange(1, d)), 1)
    return np.kron(a, a.T) + np.kron(a.T, a)


def forget():
    search_cache.forget()
    warm_starts.forget()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("QUDIT_LEARN_CACHE", str(tmp_path / "cache"))
    forget()
    yield tmp_path / "cache"
    forget()


def checked_count(columns, inputs):
    """The CZ gates of the result, which is multiplied out here from the definitions."""
    short, size = on_a_line(columns, inputs, fewer_than=200), len(columns)
    made, index = np.eye(size)[:, inputs], np.arange(size)
    for step in short.circuit.data:
        k, *other = (short.circuit.find_bit(qubit).index for qubit in step.qubits)
        if other:
            assert (step.name, other) == ("cz", [k + 1])
            made = np.where(index >> k & 3 == 3, -1, 1)[:, None] * made
            continue
        theta, phi, lam = step.params
        cos, sin = np.cos(theta / 2), np.sin(theta / 2)
        gate = np.outer([1, np.exp(1j * phi)], [1, np.exp(1j * lam)]) * [[cos, -sin], [sin, cos]]
        made = np.kron(np.kron(np.eye(size >> k + 1), gate), np.eye(1 << k)) @ made
    distance = np.linalg.norm(made * np.exp(1j * np.angle(np.vdot(made, columns))) - columns, 2)
    assert distance <= short.error + 1e-12
    assert short.infidelity <= 1e-5
    return short.circuit.count_ops().get("cz", 0)


def on_two_qudits(gate):
    d = round(len(gate) ** 0.5)
    inputs = [low + 4 * high for high in range(d) for low in range(d)]
    columns = np.zeros((16, d * d), dtype=complex)
    columns[inputs] = gate
    return columns, inputs


@pytest.mark.parametrize("time", [0.3, -7.7])
@pytest.mark.parametrize(
    ("bond", "most"),
    [
        (HEISENBERG, 22),
        (XY, 22),
        (HEISENBERG + HEISENBERG @ HEISENBERG / 3, 22),
        (hopping(3), 22),
        (hopping(4), 27),
        (np.diag(3.0 * np.eye(3).ravel()), 8),
    ],
)
def test_known_bonds_are_short_at_any_time(bond, most, time):
    assert checked_count(*on_two_qudits(expm(-1j * time * bond))) <= most


@pytest.mark.parametrize("power", [1, 2])
def test_a_controlled_shift_is_short_in_both_orders(power):
    high, low = np.divmod(np.arange(9), 3)
    for images in (low + 3 * ((high + power * low) % 3), (low + power * high) % 3 + 3 * high):
        assert checked_count(*on_two_qudits(np.eye(9)[:, images])) <= 10


@pytest.mark.parametrize(("size", "most"), [(9, 55), (16, 67)])
def test_any_gate_on_two_qudits_is_found(size, most):
    assert checked_count(*on_two_qudits(unitary_group.rvs(size, random_state=11))) <= most


def test_an_isometry_is_found_from_any_inputs():
    assert checked_count(unitary_group.rvs(8, random_state=7)[:, :2], [4, 0]) <= 5


@pytest.mark.slow
def test_a_new_bond_is_short_along_a_scan():
    for time in np.linspace(0.1, 1, 10):
        assert checked_count(*on_two_qudits(expm(-1j * time * XXZ))) <= 32


@pytest.mark.slow
def test_a_complex_asymmetric_bond_is_short_in_both_orders():
    twist = 0.4j * (np.kron(UP, UP.T) - np.kron(UP.T, UP))
    gate = expm(-0.5j * (XXZ + twist + 0.3 * np.kron(Z, np.eye(3))))
    exchange = np.arange(9).reshape(3, 3).T.ravel()
    for each in (gate, gate[exchange][:, exchange]):
        assert checked_count(*on_two_qudits(each)) <= 32


def test_results_and_failures_come_back_from_disk(monkeypatch):
    assert on_a_line(*SMALL, fewer_than=1) is None
    forget()
    with monkeypatch.context() as patch:
        patch.delattr(search, "_search")
        assert on_a_line(*SMALL, fewer_than=1) is None
    assert checked_count(*SMALL) == 2
    forget()
    monkeypatch.delattr(search, "_search")
    assert checked_count(1j * SMALL[0], SMALL[1]) == 2
    assert on_a_line(*SMALL, fewer_than=2) is None


@pytest.mark.parametrize(
    "text", ["{", "[]", '{"none_below": 999, "check": ""}', json.dumps({"cz": [], "u": [0] * 6})]
)
def test_a_damaged_entry_is_searched_again_with_the_same_result(cache, text):
    first = on_a_line(*SMALL, fewer_than=9)
    (entry,) = cache.iterdir()
    entry.write_text(text)
    forget()
    assert on_a_line(*SMALL, fewer_than=9).circuit == first.circuit


def test_a_cache_that_cannot_be_written_costs_nothing(cache):
    cache.write_text("a file, where the folder should be")
    assert checked_count(*SMALL) == 2


def test_the_cache_is_bounded_and_spares_other_files(cache, monkeypatch):
    monkeypatch.setattr(search_cache, "MOST_ENTRIES", 10)
    cache.mkdir()
    (cache / "gate-notes.json").write_text("mine")
    for k in range(30):
        search_cache.save(f"{k:032x}", 1)
    assert len(list(cache.iterdir())) <= 11
    assert (cache / "gate-notes.json").exists()
