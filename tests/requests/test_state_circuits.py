"""Which backends run a state's short form, and that a stored run keeps its own."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer.noise import depolarizing_error

import qudit_learn as ql
from qudit_learn.circuits.synthesis.short_circuit import ShortCircuit
from qudit_learn.records.folder import RunFolder
from qudit_learn.states.state import with_short_form
from tests import reference
from tests.noisy_aer import aer


def turned(theta, phi):
    circuit = QuantumCircuit(1)
    circuit.u(theta, phi, 0, 0)
    return circuit


EXACT, SHORT = ql.State.from_circuit(turned(0.6, 0.3)), turned(1.2, 0.9)


def two_faced(short=lambda: ShortCircuit(SHORT, 0.01)):
    """Its short form makes another state, so that the outcomes tell which one ran."""
    return with_short_form(EXACT, short)


@pytest.mark.parametrize("backend", ["aer", "ideal"])
def test_a_noiseless_backend_never_asks_for_it(backend, tmp_path):
    state = two_faced(lambda: pytest.fail("it searched"))
    ql.characterize(state, shots=100, backend=backend, out=tmp_path / "run")
    assert ql.bell_sample(state, backend=backend, dry_run=True).rounds[0].synthesis_error is None


@pytest.mark.parametrize("backend", ["fake_boston", aer(cx=depolarizing_error(0.001, 2))])
def test_a_noisy_one_runs_it_beside_its_conjugate(backend):
    found = ql.learn(two_faced(), shots=20_000, signs=False, backend=backend, seed=1)
    squares = reference.amplitudes(ql.State.from_circuit(SHORT).density_matrix(), 2) ** 2
    assert np.abs(found.squares - squares).max() < reference.tolerance(20_000, 4)
    assert any("at most 0.0001, which no error bar includes" in caveat for caveat in found.caveats)
    forecast = ql.bell_sample(two_faced(), backend=backend, dry_run=True)
    assert forecast.rounds[0].synthesis_error == pytest.approx(1e-4) and "synthesis error" in str(forecast)


def test_a_gate_with_an_error_of_its_own_stays():
    forecast = ql.bell_sample(two_faced(), backend=aer(u=depolarizing_error(0.01, 1)), dry_run=True)
    assert forecast.rounds[0].synthesis_error is None


@pytest.mark.parametrize("stored", [True, False])
def test_a_resumed_run_has_the_circuit_that_it_began_with(stored, tmp_path):
    """A folder with no short form began with the exact circuit."""
    folder = RunFolder(tmp_path / "run")
    ql.estimate(two_faced(), "Y", shots=4000, backend="fake_boston", seed=1, out=folder.path)
    manifest = json.loads((folder.path / "run.json").read_text())
    if not stored:
        del manifest["states"]["state"]["short"]
    (folder.path / "run.json").write_text(json.dumps(manifest | {"complete": False, "rounds": 0}))
    (folder.path / "rounds/000.npz").unlink()
    found = ql.resume(folder.path)
    theta, phi = (1.2, 0.9) if stored else (0.6, 0.3)
    assert abs(found.values - np.sin(theta) * np.sin(phi)) < 4 * found.std_errors
