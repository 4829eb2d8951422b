"""One cell of a sweep: a run, and its errors against the exact state."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..backends.profile import make_profile
from ..experiments.learn.task import learn
from ..experiments.reconstruct import reconstruct
from ..results.amplitudes import Amplitudes
from ..results.state_fit import StateFit
from ..states import State, exact_amplitudes
from ..states.from_folder import stored_state


def _amplitude_errors(result: Amplitudes, state: State) -> dict[str, Any]:
    exact = exact_amplitudes(state, points=result.points)
    errors = np.abs(result.values - exact)
    errors = errors if result.signed else np.minimum(errors, np.abs(result.values + exact))
    return {
        "epsilon": result.epsilon,
        "copies": result.copies,
        "worst_error": float(errors.max()),
        "worst_bound": float(result.error_bound.max()),
        "within_bounds": bool((errors <= result.error_bound).all()),
        "worst_square_error": float(np.abs(result.squares - exact**2).max()),
        "worst_raw_square_error": float(np.abs(result.raw_squares - exact**2).max()),
    }


def _fit_errors(fit: StateFit, state: State) -> dict[str, Any]:
    fidelity = fit.fidelity(state)
    return {
        "copies": fit.copies,
        "rank": fit.rank,
        "infidelity": 1 - fidelity.value.real,
        "trace_distance": float(
            np.abs(np.linalg.eigvalsh(fit.density_matrix() - state.density_matrix())).sum() / 2
        ),
        "within_interval": bool(1 - fidelity.value.real <= fidelity.error_bound),
        "p_value": fit.p_value,
    }


def run_cell(cell: dict[str, Any], file_name: str, contents: bytes) -> dict[str, bytes]:
    """Runs on a worker, which may share no disk with the caller: files go out and come back as bytes."""
    with tempfile.TemporaryDirectory() as scratch:
        source, out = Path(scratch, file_name), Path(scratch, "run")
        source.write_bytes(contents)
        state = stored_state(source, cell["d"], cell["n"], cell["state"])
        profile = make_profile(cell["profile"])
        common = {"backend": profile, "seed": cell["seed"], "out": out, **cell["options"]}
        if cell.get("task") == "reconstruct":
            summary = _fit_errors(reconstruct(state, copies=cell["shots"], **common), state)
        else:
            summary = _amplitude_errors(learn(state, shots=cell["shots"], **common), state)
        files = {
            path.relative_to(out).as_posix(): path.read_bytes()
            for path in out.rglob("[!.]*")
            if path.is_file()
        }
    return files | {"summary.json": json.dumps(summary).encode()}
