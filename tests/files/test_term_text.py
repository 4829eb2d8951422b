import pytest

import qudit_learn as ql
from qudit_learn.files.term_text import parse_terms


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("0.5*XX - ZZ", [(0.5, "XX", ()), (-1, "ZZ", ())]),
        (" -1e-1IY+2 − .5 * ZI ", [(-0.1, "IY", ()), (2, "", ()), (-0.5, "ZI", ())]),
        ("Sz0 Sz11 + 0.5 Sx0^2", [(1, "", (("Sz", 0, 1), ("Sz", 11, 1))), (0.5, "", (("Sx", 0, 2),))]),
        (
            "2j*X0^-1*Z0**2-Sp1Sm0",
            [(2j, "", (("X", 0, -1), ("Z", 0, 2))), (-1, "", (("Sp", 1, 1), ("Sm", 0, 1)))],
        ),
    ],
)
def test_sums_are_read(text, terms):
    assert parse_terms(text) == terms


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (text, "Cannot read")
            for text in ("", "XX +", "X X", "XX0", "Sz", "Y0", "*XX", "2*", "xx", "(XX)")
        ),
        *(
            (text, "Cannot read")
            for text in ("Sz0^2.5", "Sz0 2", "1 2", "XX - -ZZ", "Sz0/2", "1,5 XX", "X0 Z")
        ),
        ("XX + Z0", "mixes"),
        ("XX + Z", "differ in length"),
        ("Sx0^-1", "power of Sx0"),
        ("1e999 X", "too large"),
    ],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(ql.InputError, match=message):
        parse_terms(text)
