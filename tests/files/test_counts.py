import json
from collections import Counter

import pytest
from qiskit.primitives import BitArray

import qudit_learn as ql
from qudit_learn.records import read_counts

COUNTS = {"0001": 3, "0110": 1200, "1000": 2, "0011": 4}
OUTCOMES = {(1, 0): 3, (2, 1): 1200, (0, 2): 2}  # and 4 shots with a = 3, outside d = 3
CLEAN = "bitstring,count\n0001,3\n0110,1200\n1000,2\n0011,4\n"


def assert_expected(record):
    assert Counter(zip(record.a.flat, record.b.flat, strict=True)) == OUTCOMES
    assert record.discarded == 4


def read(tmp_path, text, encoding="utf-8", d=3, n=1):
    (tmp_path / "counts.txt").write_bytes(text.encode(encoding))
    return read_counts(tmp_path / "counts.txt", d, n)


def test_mappings_and_bit_arrays():
    assert_expected(ql.BellRecord.from_counts(COUNTS, 3))
    assert_expected(ql.BellRecord.from_counts(BitArray.from_counts(COUNTS, 4), 3))


def test_two_qudits(tmp_path):
    for record in (
        ql.BellRecord.from_counts({"11 10 01 00": 1}, 4, 2),
        read(tmp_path, "b1,a0,a_1,b0\n3,0,2,1", d=4, n=2),
    ):
        assert (record.a.tolist(), record.b.tolist()) == ([[0, 2]], [[1, 3]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(COUNTS),
        json.dumps({f"{key[:2]} {key[2:]}": count for key, count in COUNTS.items()}),
        json.dumps({"counts": {hex(int(key, 2)): count for key, count in COUNTS.items()}}),
        CLEAN,
        CLEAN.replace("\n", "\r\n").replace(",", ";").upper(),
        "Run 7, Tuesday\n\n" + CLEAN.replace("\n", "\n,\n"),
        'Count\tBitstring\n3.0\t1\n"1 200"\t110\n2\t1000\n4\t11\n',
        "a,b,count\n1,0,3\n2,1,1000\n0,2,2\n3,0,4\n2,1,200\n",
        "A;B\n" + "1;0\n" * 3 + "2;1\n" * 1200 + "0;2\n" * 2 + "3;0\n" * 4,
    ],
    ids=range(9),
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    assert_expected(read(tmp_path, text, encoding))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"0001": -1}', "at least 0"),
        ('{"0001": NaN}', "whole number"),
        ('{"0001": 0.5}', "whole number"),
        ('{"0001": 1, "0001": 2}', "twice"),
        ('{"001": 1}', "has 3 bits"),
        ('{"0x1f": 1}', "needs 5 bits"),
        ('{"0001": 1e15}', "past the limit"),
        ('{\n"0001": 1,,}', "line 2"),
        ("{}", "no shots"),
        ("bitstring,count\n0001,3\n0001,-3", "line 3"),
        ("bitstring,count\n001,3", "line 2.*has 3 bits"),
        ("bitstring,count\n1.01E+11,3", "spreadsheet"),
        ("bitstring;count\n0001;1.200", "thousands or for decimals"),
        ("bitstring,count\n0001,1,200", "more cells"),
        ("a,b,times\n1,1,50", "'times' is unknown"),
        ("a,b\n1,4", "line 2"),
        ("a,b\n1,1\n#N/A,1", "line 3"),
        ("0001,3", "no header"),
    ],
)
def test_bad_counts(tmp_path, text, message):
    with pytest.raises(ql.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(("a", "b"), [([0, 1], [0]), ([3], [0]), ([-1], [0]), ([0.5], [0])])
def test_bad_records(a, b):
    with pytest.raises(ql.InputError):
        ql.BellRecord(3, a, b)
