"""One round of pairs on a backend, and the distribution that it should follow."""

import numpy as np
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

from qudit_learn.backends.base import Turn
from qudit_learn.backends.local import LocalBackend
from qudit_learn.backends.profile import Profile
from qudit_learn.requests.request import Bell, Request

SHOTS = 6000


def quiet_line(size, **options):
    device = GenericBackendV2(
        size, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(size), noise_info=False
    )
    return LocalBackend(Profile(backend="", **options), device)


def bell_probabilities(first, second, d, n):
    """By [a…, b…], from |Φ(a, b)⟩ ∝ Σ_j ω^{bj}|j+a⟩|−j⟩."""
    first, second = (each.reshape((d,) * n).T for each in (first, second))
    second = second[np.ix_(*[-np.arange(d) % d] * n)]
    rows = [np.fft.fftn(np.roll(first, np.negative(a), range(n)) * second) for a in np.ndindex(first.shape)]
    return abs(np.ravel(rows)) ** 2 / d**n


def assert_follows(record, probabilities):
    assert record.discarded == 0
    outcomes = np.hstack([record.a, record.b]).T
    index = np.ravel_multi_index(tuple(outcomes), (record.d,) * len(outcomes))
    counts, mean = np.bincount(index, minlength=len(probabilities)), record.shots * probabilities
    assert (abs(counts - mean) <= 5 * np.sqrt(mean) + 3 * (mean > 1e-9)).all()


def measure(backend, preparations, folder=None, reflected=False, **fields):
    prepared = backend.prepare(Request(Bell(reflected), preparations, SHOTS, **fields))
    return prepared.run(Turn(np.random.default_rng(1), 0, folder, True))
