"""Whatever a lab's file says beside its counts is used, refused, or cannot change the result."""

import json
from pathlib import Path

import numpy as np
import pytest

import qudit_learn as ql

BLOCH = np.array([0.3, -0.5, 0.6])  # x, y, z
RATES = {"H": 800, "V": 200, "D": 650, "R": 250}  # 1000·(1 ± z)/2, and so on, with R = (H + iV)/√2
LISTS = {"settings": list(RATES), "counts": list(RATES.values())}
BELL = {"0001": 70, "0110": 20, "1011": 10}


def table(name, cells, factors=(1, 1, 1, 1), title=""):
    rows = zip(RATES.items(), cells, factors, strict=True)
    return f"{title}setting,counts,{name}\n" + "".join(f"{k},{n * f},{cell}\n" for (k, n), cell, f in rows)


def fitted(cli, content, *flags):
    Path("data.txt").write_text(content if isinstance(content, str) else json.dumps(content))
    return cli("fit", "data.txt", "--json", *flags)


def density(cli, content, *flags):
    code, out, errors = fitted(cli, content, *flags)
    assert code == 0, errors
    matrix = json.loads(out)["density_matrix"]
    return np.array(matrix["re"]) + 1j * np.array(matrix["im"])


def bloch(cli, content, *flags):
    rho = density(cli, content, *flags)
    return np.array([2 * rho[1, 0].real, 2 * rho[1, 0].imag, (rho[0, 0] - rho[1, 1]).real])


@pytest.mark.parametrize(
    "content",
    [
        table("exposure", ["0:30", "1:00", "1:30", "0:30"], (1, 2, 3, 1)),
        table("Duration", ["0:59:30", "1:59:00", "0:59:30", "0:59:30"], (1, 2, 1, 1)),
        table("exposure", ["1e-3", "2e-3", "1E-3", "4e-3"], (1, 2, 1, 4)),
        table("time", ["0:10"] * 4),
        table("time", ["14:05:10", "14:02:00", "14:09:31", "14:07:00"]),
        table("time", ["2024-03-01 9:00", "2024-03-01 9:05", "2024-03-01 9:07", "2024-03-02 9:00"]),
        table("timestamp", [1405, 1402, 1409, 1407]),
        table("lab", ["basement"] * 4, title="Background subtracted, circular basis last\n"),
        LISTS | {"accidentals": 0, "exposure": 10, "device": "rig", "metadata": {"order": 2}, "seed": 1},
        LISTS | {"counts": ["800", "200", "650.0", "2.5e2"], "d": 2, "bit_order": "qiskit"},
    ],
)
def test_what_is_used_or_changes_nothing(cli, content):
    assert bloch(cli, content) == pytest.approx(BLOCH, abs=2e-3)


@pytest.mark.parametrize(
    "content",
    [
        LISTS | {"right_circular": "-i"},
        RATES | {"Right Circular": "-i"},
        LISTS | {"metadata": {"rightCircular": "-i"}},
        table("right_circular", ["-i"] * 4),
        table("id", range(4), title="# right_circular: -i\n"),
    ],
)
def test_the_files_sign_of_r_is_used_and_a_flag_must_agree(cli, content):
    agreeing = ["--right-circular=-i"] * ("metadata" in content)
    assert bloch(cli, content, *agreeing) == pytest.approx(BLOCH * [1, -1, 1], abs=2e-3)
    code, _, errors = fitted(cli, content, "--right-circular=+i")
    assert code == 2 and "says that right_circular is '-i'" in errors


def test_the_files_bit_order_is_used(cli):
    content = {"settings": ["ZZ"], "counts": [{"01": 1000}]}
    assert density(cli, content)[1, 1] == pytest.approx(1, abs=0.01)
    assert density(cli, content | {"bit_order": "reversed"})[2, 2] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("time", ["0:10", "0:10", "0:15", "0:10"]), "on line 2, so it may say when"),
        (table("time", [1700000090, 1700000010, 1700000050, 1700000070]), "computer's clock"),
        (table("time", ["1/2", "1/4", "1/2", "1/2"]), "line 2: the exposure"),
        (table("exposure", ["1:00", "45", "1:00", "1:00"]), "line 3: the exposure '45'"),
        (table("exposure", [1, 1, 0, 1]), "line 4: the exposure is 0"),
        (table("handedness", ["left"] * 4), "'handedness' is unknown"),
        (table("right_circular", ["-i", "-i", "+i", "-i"]), "different value"),
        (table("id", range(4), title="Accidentals,40\n"), "line 1: 'Accidentals' is not used"),
        (table("id", range(4)) + "Total,1900\n", "line 6: the setting 'Total'"),
        ("setting,counts\nJ,8\nV,2\nD,5\n", "line 2: the setting 'J'"),
        (
            "setting,outcome,counts,time\nZ,0,9,1\nZ,1,2,2\nX,0,5,1\nX,1,5,1\n",
            "line 3: the column 'time' differs",
        ),
        (
            LISTS | {"accidentals": 40},
            "'accidentals' is not used here, and could change the result. Subtract",
        ),
        (RATES | {"accidentals": 40}, "Subtract"),
        (LISTS | {"bg": "40"}, "the key 'bg'"),
        (LISTS | {"dead_time": 5e-8}, "the key 'dead_time'"),
        (LISTS | {"time": [1, 2, 1, 1]}, "the key 'time'"),
        (LISTS | {"endianness": "big"}, "--bit-order"),
        (LISTS | {"Counts": [1, 2, 3, 4]}, "twice"),
        (LISTS | {"n": 2}, "for 1 qubit(s)"),
        ({"Z": {"0": 5}, "right_circular": "-i"}, "would change nothing"),
    ],
)
def test_what_could_change_a_fit_is_refused(cli, content, message):
    code, _, errors = fitted(cli, content)
    assert code == 2 and message in " ".join(errors.split())


def test_a_time_that_is_taken_for_an_exposure_is_announced(cli):
    assert "read as how long" in fitted(cli, table("time", [1405, 1402, 1409, 1407]))[2]


def test_two_readouts_are_refused(cli):
    np.save("readout.npy", np.eye(2))
    code, _, errors = fitted(
        cli, {"Z": {"0": 5}, "readout": [[0.9, 0], [0.1, 1]]}, "--readout", "readout.npy"
    )
    assert code == 2 and 'its own "readout"' in errors


def test_the_order_of_a_readout_beside_reversed_bits_is_stated():
    readout = np.kron(np.eye(2), [[0.9, 0], [0.1, 1]])
    fit = ql.fit_state(bases=["ZZ"], counts=[{"00": 900, "10": 100}], readout=readout, bit_order="reversed")
    assert fit.density_matrix()[0, 0] == pytest.approx(1, abs=0.01)
    assert "turned the counts alone" in " ".join(fit.caveats)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"counts": BELL, "bit_order": "reversed", "shots": 100, "backend": "own", "d": 4}),
        json.dumps({"results": [{"data": {"counts": BELL}}], "metadata": {"bit_order": "reversed"}}),
        "bitstring,count,bit_order\n" + "".join(f"{k},{n},reversed\n" for k, n in BELL.items()),
        "# Bit order = reversed\nbitstring,count\n" + "".join(f"{k},{n}\n" for k, n in BELL.items()),
    ],
)
def test_bell_counts_are_read_only_in_the_order_that_they_state(text, tmp_path):
    (path := tmp_path / "counts.txt").write_text(text)
    with pytest.raises(ql.InputError, match="says that bit_order is 'reversed'"):
        ql.analyze(path, 4)
    turned = ql.analyze({key[::-1]: count for key, count in BELL.items()}, 4)
    assert np.array_equal(ql.analyze(path, 4, bit_order="reversed").raw_squares, turned.raw_squares)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"d": 3}, "says that d is 3"),
        ({"readout": [[1, 0], [0, 1]]}, "'readout'"),
        ({"partner": "same"}, "'partner'"),
    ],
)
def test_other_keys_beside_bell_counts(more, message, tmp_path):
    (path := tmp_path / "counts.json").write_text(json.dumps({"counts": BELL} | more))
    with pytest.raises(ql.InputError, match=message):
        ql.analyze(path, 4)
