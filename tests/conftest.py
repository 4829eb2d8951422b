import gc

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import tests.loopback  # noqa: F401

gc.set_threshold(50_000)  # with Qiskit loaded, frequent collections take a large share of the time
matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def scratch_gate_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QUDIT_LEARN_CACHE", str(tmp_path_factory.mktemp("gate_cache")))
        yield


@pytest.fixture
def ibm(tmp_path, monkeypatch):
    """The loopback service, with the client pointed at it and a scratch folder to work in."""
    from qiskit_ibm_runtime.accounts import management

    from qudit_learn.backends.ibm import retries
    from tests.ibm_server import Service

    service = Service()
    for name, value in service.environment(tmp_path).items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)
    # The client fixed this path at import, and a developer's own account must never be found.
    monkeypatch.setattr(management, "_DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(tmp_path / "accounts.json"))
    monkeypatch.setattr(retries, "RETRY_DELAYS", (0.01, 0.01))
    yield service
    service.stop()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(20240306)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in a scratch folder, and give (exit code, stdout, stderr)."""
    from qudit_learn.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def without_noise(monkeypatch):
    """Run what was compiled for a device with no noise, so that any error is the compiler's."""
    from qudit_learn.simulation import running
    from qudit_learn.simulation.methods.method_choice import noiseless_method

    monkeypatch.setattr(running, "noisy_method", lambda chip, qubits, *rest: noiseless_method(*rest[:-1]))
