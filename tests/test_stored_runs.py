"""Folders written by each format version. They are never rewritten: every later release must open them.

`expected.json` holds what the release that wrote them reported. The fake device's noise is simulated, and the jobs
in `loopback_service` ran on the tests' own server, so its manifest was edited to say that it is simulated.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qudit_learn as ql

STORED = Path(__file__).parent / "stored_runs"
FINISHED = sorted(path.parent for path in STORED.glob("v*/*/expected.json"))


def assert_contains(found, expected):
    """A later release may add keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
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
    from qudit_learn.experiments.stored import _PROTOCOLS

    assert {json.loads((folder / "run.json").read_text())["task"] for folder in FINISHED} == set(_PROTOCOLS)


def test_an_unfinished_run_is_completed(tmp_path):
    result = ql.resume(shutil.copytree(STORED / "v1/unfinished", tmp_path / "run"))
    exact = ql.exact_amplitudes(ql.State.load(tmp_path / "run/state.qpy", 3))
    assert result.provenance.rounds == 2 and not result.unresolved.any()
    assert (np.abs(result.values - exact) <= result.error_bound).all()


def test_fetched_jobs_are_decoded_with_no_new_submission(ibm, tmp_path):
    folder = shutil.copytree(
        STORED / "v1/loopback_service", tmp_path / "run", ignore=shutil.ignore_patterns("rounds")
    )
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(manifest | {"complete": False, "rounds": 0}))
    assert_contains(ql.resume(folder).to_dict(), json.loads((folder / "expected.json").read_text()))
    assert ibm.paid == 0
