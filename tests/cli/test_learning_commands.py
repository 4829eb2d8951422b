import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import qudit_learn as ql
from tests import reference

ROOT = Path(__file__).parents[2]
QUTRIT = ROOT / "circuits/qutrit.qasm"


# The wide example has its own test, since it has no density matrix.
NARROW_EXAMPLES = [file for file in sorted(ROOT.glob("circuits/*.qasm")) if "--local" not in file.read_text()]


def test_demo(cli):
    code, out, _ = cli("demo")
    assert code == 0
    assert "exact" in out
    assert Path("qudit-learn-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("file", NARROW_EXAMPLES, ids=lambda file: file.name)
def test_each_example_runs_as_its_header_says(cli, file):
    words = next(
        shlex.split(line[2:]) for line in file.read_text().splitlines() if line.startswith("// qudit-learn")
    )
    code, out, _ = cli(words[1], ROOT / words[2], *words[3:], "--json", "--seed", 1)
    assert code == 0
    result = json.loads(out)
    qubits = range(result["n"] * (result["d"] - 1).bit_length())
    rho = ql.State.load(file, result["d"], result["n"], qubits=qubits).density_matrix()
    for row in result["amplitudes"]:
        exact = (reference.displacement(result["d"], row["q"], row["p"]) @ rho).trace()
        value = complex(row["re"], row["im"])
        error = abs(value - exact) if result["signed"] else reference.unsigned_error(value, exact)
        assert error <= row["error_bound"]


def test_analyze_repeats_learn_without_qiskit(cli):
    _, learned, _ = cli("learn", QUTRIT, "-d", 3, "--no-signs", "--out", "run", "--json", "--point", "1,2")
    program = "import sys; sys.modules['qiskit'] = None; from qudit_learn.cli import main; main()"
    for arguments in (["--help"], ["analyze", "run", "--json"]):
        done = subprocess.run(
            [sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True
        )
    assert json.loads(done.stdout) == json.loads(learned)


def test_analyze_counts_reports_discarded_shots(cli):
    Path("counts.json").write_text('{"0001": 900, "0011": 100}')
    code, out, err = cli("analyze", "counts.json", "-d", 3, "--csv", "y.csv", "--plot", "y.svg")
    assert code == 0
    assert "100 shots discarded" in out
    assert "10.0%" in err
    assert cli("analyze", "counts.json")[0] == 2


@pytest.mark.parametrize(
    "arguments",
    [
        ["missing.qasm"],
        [QUTRIT, "-d", 9],
        [QUTRIT, "--epsilon", 2],
        [QUTRIT, "--qubits", "a"],
        [QUTRIT, "--point", "1"],
        [QUTRIT, "--plot", "nowhere/y.png"],
    ],
    ids=range(6),
)
def test_bad_input_exits_with_two(cli, arguments):
    code, out, err = cli("learn", *arguments, "--no-signs")
    assert (code, out) == (2, "")
    assert err.startswith("Error: ")
    assert "Traceback" in cli("learn", *arguments, "--no-signs", "--debug")[2]
