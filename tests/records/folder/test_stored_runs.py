"""Folders written by each format version. They are never rewritten: every later release must open them.

`expected.json` holds what the release that wrote them reported. The fake device's noise is simulated, and the jobs
in `loopback_service` and `stuck_*` ran on the tests' own server, so their manifests were edited to say that they are
simulated. The compiled circuits in `stuck_on_qpy`, 3 MB that Qiskit cannot read, were cut short.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qudit_learn as ql
from tests import reference
from tests.ibm_server import decode_program

STORED = Path(__file__).parents[2] / "stored_runs"
FINISHED = sorted(path.parent for path in STORED.glob("v*/*/expected.json"))


def assert_contains(found, expected):
    """A later release may add keys, caveats, and sentences to a caveat. It may widen an error that was too tight."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            if key == "caveats":
                kept = (
                    caveat.split(" of 0.")[0] if "magic is corrected" in caveat else caveat
                    for caveat in value
                )
                assert all(caveat in " ".join(found[key]) for caveat in kept)
            elif (
                key in ("std_error", "error_bound") and "lower_bound" in expected
            ):  # one of characterize's values
                assert value * (1 - 1e-6) <= found[key] <= 1.5 * value
            elif key == "amplitudes" and not expected["signed"]:
                # Release 0.1.0 called no sign unresolved where none had been sought.
                assert_contains(
                    found[key], [{k: v for k, v in row.items() if k != "unresolved"} for row in value]
                )
            else:
                assert_contains(found[key], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_contains(*pair)
    else:
        assert found == (
            pytest.approx(expected, rel=1e-6, abs=1e-9) if isinstance(expected, float) else expected
        )


@pytest.mark.parametrize("folder", FINISHED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_finished_run_gives_its_result(folder):
    assert_contains(ql.analyze(folder).to_dict(), json.loads((folder / "expected.json").read_text()))


def test_every_task_is_stored():
    from qudit_learn.experiments.stored_runs import _protocols

    own = {task for task, kind in _protocols().items() if kind.__module__.startswith("qudit_learn")}
    assert {json.loads((folder / "run.json").read_text())["task"] for folder in FINISHED} == own


def test_an_unfinished_run_is_completed(tmp_path):
    result = ql.resume(shutil.copytree(STORED / "v1/unfinished", tmp_path / "run"))
    exact = ql.exact_amplitudes(ql.State.load(tmp_path / "run/state.qpy", 3))
    assert result.provenance.rounds == 2 and not result.unresolved.any()
    assert (np.abs(result.values - exact) <= result.error_bound).all()


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_fetched_jobs_are_decoded_with_no_new_submission(ibm, tmp_path, version):
    folder = shutil.copytree(
        STORED / version / "loopback_service", tmp_path / "run", ignore=shutil.ignore_patterns("rounds")
    )
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(manifest | {"complete": False, "rounds": 0}))
    assert_contains(ql.resume(folder).to_dict(), json.loads((folder / "expected.json").read_text()))
    assert ibm.paid == 0


def on_the_loopback_service(name, tmp_path):
    folder = shutil.copytree(STORED / "v1" / name, tmp_path / "run")
    manifest = json.loads((folder / "run.json").read_text())
    manifest["origin"]["simulated"] = False
    (folder / "run.json").write_text(json.dumps(manifest))
    return folder


def test_a_run_stuck_on_unreadable_circuits_goes_on_with_nothing_paid_twice(ibm, tmp_path):
    folder = on_the_loopback_service("stuck_on_qpy", tmp_path)
    paid = ql.analyze(folder)
    result = ql.resume(folder)
    exact = reference.amplitudes(ql.State.load(folder / "state.qpy").density_matrix(), 8)
    assert (np.abs(result.values - exact) <= result.error_bound).all()
    assert np.array_equal(result.squares, paid.squares)
    assert result.unresolved.sum() < paid.unresolved.sum()
    assert (len(ibm.jobs), result.provenance.rounds, result.provenance.qpu_seconds) == (1, 2, 6)
    assert json.loads((folder / "run.json").read_text())["format_version"] == 4


def test_a_run_stuck_on_a_delays_unit_sends_the_delay_that_was_meant(ibm, tmp_path):
    ql.resume(on_the_loopback_service("stuck_on_delay", tmp_path))
    (job,) = ibm.jobs
    steps = decode_program(job).items[0].circuit.data
    assert [step.params[0] for step in steps if step.name == "delay"] == [5000, 5000]  # 20 µs, at 4 ns
