from pathlib import Path

import pytest

import qudit_learn as ql
from qudit_learn.backends.profile import read_profile
from qudit_learn.backends.resolve import resolve_backend


def test_profiles(tmp_path):
    profiles = sorted((Path(__file__).parents[2] / "backends").glob("*.toml"))
    assert [read_profile(path).backend for path in profiles] == ["aer", "fake_fez", "ibm", "ibm_fez"]
    assert resolve_backend(profiles[1], {"pairs_per_shot": 2}).options.pairs_per_shot == 2
    for text, message in [
        ('backend = "aer"\ntoken = "hunter2"', "Keep the token out"),
        ('backend = "aer"\ntwirl = true', "'twirl' is not an option"),
        ('backend = "aer"\nmax_qpu_seconds = "hunter2"', "max_qpu_seconds"),
        ("backend = aer", "line 1"),
    ]:
        (tmp_path / "bad.toml").write_text(text)
        with pytest.raises(ql.InputError, match=message) as failure:
            resolve_backend(tmp_path / "bad.toml")
        assert "hunter2" not in str(failure.value)
