"""A round, a ledger or a job's bits from elsewhere are refused, and never read as the run's own."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qudit_learn as ql

STORED = Path(__file__).parents[2] / "stored_runs"
# The runs left out repeat another one's task, size and job ids, so their data cannot tell them apart.
ROUNDS = [path for path in sorted(STORED.glob("v*/*/rounds/*.npz")) if "unfinished_on" not in path.parts[-3]]
FIRST = "rounds/000.npz"


def swap(first, second):
    contents = first.read_bytes()
    first.write_bytes(second.read_bytes())
    second.write_bytes(contents)


def unfinished(folder):
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(manifest | {"complete": False, "rounds": 0}))
    return folder


def test_a_round_of_a_run_that_differs_only_in_its_state(tmp_path):
    for name, vector in (("even", [1, 0, 0, 0]), ("odd", [0, 1, 0, 0])):
        state = ql.State.from_vector(vector, 2, 2)
        ql.estimate(state, "ZZ", shots=100, backend="ideal", seed=1, out=tmp_path / name)
    even, odd = tmp_path / "even", tmp_path / "odd"
    assert ql.load(shutil.copytree(even, tmp_path / "copy")).values == pytest.approx(1)
    shutil.copy(odd / FIRST, even / FIRST)
    for read in (ql.load, ql.analyze, ql.resume, ql.write_report, lambda path: ql.analyze([odd, path])):
        with pytest.raises(ql.InputError, match=r"even.rounds.000.npz does not belong there: another run"):
            read(even)


def test_rounds_that_changed_places(tmp_path):
    ql.challenge(2, n=[1, 2], shots=50, signals=1, backend="ideal", seed=1, out=tmp_path)
    swap(tmp_path / FIRST, tmp_path / "rounds/001.npz")
    with pytest.raises(ql.InputError, match="written as rounds/001"):
        ql.load(tmp_path)


def test_stamped_and_unstamped_rounds_do_not_mix(tmp_path):
    old, new = shutil.copytree(STORED / "v1/bell_sample", tmp_path / "old"), tmp_path / "new"
    ql.bell_sample(ql.states.random_state(3, seed=1), shots=500, backend="ideal", out=new)
    swap(old / FIRST, new / FIRST)
    for folder in (old, new):
        with pytest.raises(ql.InputError, match="another run wrote it"):
            ql.load(folder)


@pytest.mark.parametrize("place", ROUNDS, ids=lambda path: "-".join(path.parts[-4:]))
def test_an_older_folder_refuses_other_stored_rounds(place, tmp_path):
    """But for the runs named `loopback_service`, which have the same settings, and got the same job ids there."""
    folder = shutil.copytree(place.parents[1], tmp_path / "run", ignore=shutil.ignore_patterns("*.qpy"))
    for other in ROUNDS[ROUNDS.index(place) % 3 + 1 :: 3]:
        if other.parts[-3] != place.parts[-3]:
            shutil.copy(other, folder / "rounds" / place.name)
            with pytest.raises(ql.InputError, match="does not belong there"):
                ql.analyze(folder)


@pytest.mark.parametrize(
    "name", ["v1/hypothesis", "v1/detect_single_copy", "v2/challenge", "v3/characterize", "v3/reconstruct"]
)
def test_an_older_folder_refuses_rounds_that_changed_places(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "run")
    swap(folder / FIRST, folder / "rounds/001.npz")
    with pytest.raises(ql.InputError, match="does not belong there"):
        ql.load(folder)


def test_migration_keeps_the_rounds_as_they_are_and_vouches_for_them(tmp_path):
    folder = shutil.copytree(STORED / "v1/unfinished", tmp_path / "run")
    result = ql.resume(folder)
    assert (folder / FIRST).read_bytes() == (STORED / "v1/unfinished" / FIRST).read_bytes()
    assert ql.load(folder).to_dict() == result.to_dict()
    with np.load(folder / FIRST) as archive:  # the same in all but its outcomes
        np.savez(buffer := io.BytesIO(), **dict(archive) | {"data.a": archive["data.b"]})
    (folder / FIRST).write_bytes(buffer.getvalue())
    with pytest.raises(ql.InputError, match="another run wrote it"):
        ql.load(folder)


def test_migration_adopts_no_round_that_does_not_fit(tmp_path):
    folder = shutil.copytree(STORED / "v1/unfinished", tmp_path / "run")
    shutil.copy(STORED / "v1/shadow" / FIRST, folder / FIRST)
    with pytest.raises(ql.InputError, match="it measured single copies"):
        ql.resume(folder)
    assert json.loads((folder / "run.json").read_text())["format_version"] == 1


@pytest.mark.slow
def test_another_runs_ledger_and_bits(ibm):
    own, other = Path("own"), Path("other")
    for folder, vector in ((own, [1, 0]), (other, [0.6, 0.8j])):
        found = ql.bell_sample(ql.State.from_vector(vector), shots=100, backend="ibm_fez", out=folder)
        shutil.rmtree(unfinished(folder) / "rounds")
    paid, (own_bits,), (other_bits,) = ibm.paid, own.glob("jobs/*.npz"), other.glob("jobs/*.npz")
    shutil.copy(other_bits, own_bits)
    with pytest.raises(ql.InputError, match=f"{own_bits.name} does not belong there"):
        ql.resume(own)
    shutil.copytree(other / "jobs", own / "jobs", dirs_exist_ok=True)
    with pytest.raises(ql.InputError, match=r"000.json does not belong there"):
        ql.resume(own)
    assert np.array_equal(ql.resume(other).a, found.a) and ibm.paid == paid
