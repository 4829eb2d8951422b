import pytest

import qudit_learn as ql
from qudit_learn.files import quadratures
from qudit_learn.records import read_counts


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "x.csv").write_bytes(text.encode(encoding))
        return tmp_path / "x.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "bitstring,shots\n00,30\n01,10",
        "bitstring,shots,frequency\n00,40,30\n01,40,10",
        "bitstring,shots,frequency\n00,30,0.75\n01,10,0.25",
        "bitstring,count,percent,total\n00,30,75%,40\n01,10,25%,40",
        ",a,b,count,backend,note,\n7,0,0,30,aer,,\n2,1,0,10,aer,odd,",
        "bitstring,a,b,count\n00,0,0,30\n01,1,0,10",
    ],
)
def test_columns_that_agree_with_the_counts(file, text):
    assert read_counts(file(text), 2).a.ravel().tolist() == [0] * 30 + [1] * 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,shots\n0,0,40\n1,0,40", "total"),
        ("a,b,shots\n0,0,1\n1,0,2\n1,1,3", "total"),
        ("bitstring,probability,shots\n00,0.75,40\n01,0.25,40", "probability"),
        ("bitstring,frequency,shots\n00,0.5,40\n01,0.5,40", "whole number"),
        ("bitstring,count,shots\n00,30,50\n01,10,50", "disagree"),
        ("bitstring,a,b,count\n10,1,0,3", "disagree"),
        ("a,b,\n0,0,30\n1,0,10", "no name"),
        (",bitstring\n30,00\n10,01", "no name"),
        ("a0,a1,b0,b1,count\n0,0,0,0,5", "'a1'"),
        ("a,b,count,weight\n0,0,3,2\n1,0,1,1", "'weight'"),
        ("bitstring,count,basis\n00,3,X\n01,1,Z", "'basis'"),
    ],
)
def test_columns_that_could_change_the_answer(file, text, message):
    with pytest.raises(ql.InputError, match=message):
        read_counts(file(text), 2)


@pytest.mark.parametrize("name", ["shots", "Weights", "n", "w", "hbar", ""])
def test_homodyne_weights(file, name):
    with pytest.raises(ql.InputError, match=r"binned|weights|no name"):
        ql.HomodyneRecord.from_csv(file(f"a,b,{name}\n0.5,1,7\n2,1,3"))


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_homodyne_size_is_checked_before_reading(file, monkeypatch, encoding, end):
    monkeypatch.setattr(quadratures, "MAX_EXACT_AMPLITUDES", 10)
    text = end.join(["Run 7", "a0,a1,b0,b1", *["1.5,2,3,4", ""] * 5])
    assert ql.HomodyneRecord.from_csv(file(text, encoding)).shots == 5
    with pytest.raises(ql.InputError, match="is 12, past the limit"):
        ql.HomodyneRecord.from_csv(file(text + "1,2,3,4", encoding))
