"""Short runs on the loopback service, and the check of their results."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests import reference

ROOT = Path(__file__).parents[3]
QUTRIT = ROOT / "circuits/qutrit.qasm"
QUICK = {"shots": 2000, "signs": False, "backend": "ibm_fez", "twirling": False, "seed": 1}
TWO_JOBS = QUICK | {"max_executions_per_job": 5000}


def assert_right(result, state, shots=2000):
    assert result.shots >= shots
    exact = reference.amplitudes(state.density_matrix(), state.d)
    assert np.abs(result.raw_squares - exact**2).max() < reference.tolerance(shots, exact.size)
    assert (reference.unsigned_error(result.values, exact) <= result.error_bound).all()


def start(*arguments):
    # A test run in the background would hand on a Ctrl-C that is ignored.
    program = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    program += "import tests.loopback; from qudit_learn.cli import main; main()"
    command = [sys.executable, "-c", program, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
