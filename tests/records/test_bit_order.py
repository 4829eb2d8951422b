import json
from collections import Counter

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.records import BellRecord, read_counts


def sampled(d, n, seed=3):
    """A record, and its bitstrings with bit 0 first."""
    rng, m = np.random.default_rng(seed), (d - 1).bit_length()
    vector = rng.normal(size=(d**n, 2)) @ [1, 1j]
    state = ql.State.from_vector(vector / np.linalg.norm(vector), d, n)
    record = ql.bell_sample(state, shots=20_000, backend="ideal", seed=seed)
    rows = Counter(map(tuple, np.stack([record.a, record.b], axis=2).reshape(record.shots, -1).tolist()))
    return record, {"".join(f"{x:0{m}b}"[::-1] for x in row): count for row, count in rows.items()}


def outcomes(record):
    return sorted(np.hstack([record.a, record.b]).tolist())


@pytest.mark.parametrize(
    ("d", "n", "shows"), [(2, 2, False), (3, 2, False), (5, 1, True), (6, 1, True), (8, 1, True)]
)
def test_both_orders_and_the_hint(d, n, shows, tmp_path, caplog):
    record, counts = sampled(d, n)
    (tmp_path / "a.json").write_text(json.dumps(counts))
    (tmp_path / "a.csv").write_text("bitstring,count\n" + "".join(f"{k},{v}\n" for k, v in counts.items()))
    readers = [
        lambda **options: BellRecord.from_counts(counts, d, n, **options),
        lambda **options: read_counts(tmp_path / "a.json", d, n, **options),
        lambda **options: read_counts(tmp_path / "a.csv", d, n, **options),
    ]
    for read in readers:
        caplog.clear()
        assert outcomes(read(bit_order="reversed")) == outcomes(record)
        assert "bit order" not in caplog.text
        assert ("bit_order='reversed'" in " ".join(read().caveats)) == shows
        assert ("bit order" in caplog.text) == shows
    usual = {key[::-1]: count for key, count in counts.items()}
    wrong = BellRecord.from_counts(usual, d, n, bit_order="reversed")
    assert ("bit_order='qiskit'" in " ".join(wrong.caveats)) == shows


def test_a_measurement_decodes_either_order():
    measurement = ql.circuits.bell_measurement(4)
    width = measurement.decoder.width
    key = "1".zfill(width)
    assert outcomes(measurement.decode({key[::-1]: 2}, bit_order="reversed")) == outcomes(
        measurement.decode({key: 2})
    )


def test_refusals(tmp_path):
    with pytest.raises(ql.InputError, match=r"'qiskit'.*'reversed'"):
        BellRecord.from_counts({"01": 1}, 2, bit_order="big")
    (tmp_path / "a.csv").write_text("a,b\n0,1\n")
    with pytest.raises(ql.InputError, match="no bitstrings"):
        read_counts(tmp_path / "a.csv", 2, bit_order="reversed")
