"""Options that several commands share, and their parsing."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .._feedback import notice
from ..errors import InputError
from .console import printable

StateFile = Annotated[
    Path, Argument(metavar="FILE", help="The state: .qasm (2 or 3), .qpy, .npy, .npz, .mat or text.")
]
Dimension = Annotated[
    int | None, Option("-d", help="The dimension of a qudit. By default, from the state's size.")
]
Qudits = Annotated[int, Option("-n", help="The number of qudits.")]
Qubits = Annotated[str | None, Option(help="The system's qubits, as 0,1,4 or 0-3. The rest are traced out.")]
Epsilon = Annotated[
    float | None, Option(help="The precision to reach. Without it or --shots, 0.25 or what fits the budget.")
]
Shots = Annotated[int | None, Option(help="The shots to spend. The result states the precision reached.")]
Delta = Annotated[float, Option(help="The probability that any error bound fails.")]
PointList = Annotated[
    list[str] | None,
    Option("--point", help="Only this point: q,p or, for n qudits, q0,q1:p0,p1. Repeatable."),
]
Backend = Annotated[
    str, Option(help="aer, ideal, fake_fez or the like, ibm_fez or the like, ibm, or a .toml profile.")
]
Partner = Annotated[Path | None, Option(help="A state file that stands in for the conjugate.")]
Mitigate = Annotated[
    bool | None, Option(help="Calibrate the measurement's noise. On by default for devices.")
]
Pairs = Annotated[str | None, Option(help="Copies of the circuit on a device: a number, or auto.")]
Budget = Annotated[float | None, Option(help="The most QPU time that the whole run may use. 60 by default.")]
Decoupling = Annotated[bool | None, Option(help="On a real device. On by default where the circuit allows.")]
Twirling = Annotated[bool | None, Option(help="On a real device. On by default where the circuit allows.")]
Dynamic = Annotated[bool | None, Option(help="Measure with feed-forward. For powers of two.")]
Session = Annotated[bool | None, Option(help="Hold a real device between rounds. Paid plans only.")]
NoiseScale = Annotated[float | None, Option(help="Multiply a fake device's error rates by this.")]
Rank = Annotated[int | None, Option(help="The rank to fit. By default, it is chosen from the data.")]
DryRun = Annotated[bool, Option("--dry-run", help="Show the cost, and run nothing.")]
Wait = Annotated[bool, Option(help="Wait for a real device's jobs, or leave them for resume.")]
Yes = Annotated[bool, Option("--yes", "-y", help="Submit to a real device without asking.")]
Seed = Annotated[int | None, Option(help="Fixes everything that runs locally.")]
Out = Annotated[Path | None, Option(help="A new folder to store the run in.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the table.")]
Csv = Annotated[Path | None, Option(help="Write every amplitude to this CSV file.")]
Plot = Annotated[Path | None, Option(help="Save a plot to this .png, .pdf or .svg file.")]
Workers = Annotated[int | None, Option(help="Local processes. By default, one for each core.")]
Top = Annotated[int, Option(min=1, help="How many rows the table shows.")]


def parse_integers(option: str, text: str) -> list[int]:
    """Read 0,1,4 or 0-3, or a mixture of the two."""
    numbers: list[int] = []
    try:
        for part in text.replace(",", " ").split():
            first, dash, last = part.partition("-")
            span = range(int(first), int(last if dash else first) + 1)
            if not 0 < len(span) <= 100_000:
                raise ValueError(part)
            numbers += span
    except (ValueError, OverflowError):
        raise InputError(f"{option} takes whole numbers such as 0,1,4 or 0-3, not {text!r}.") from None
    return numbers


def parse_reals(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers such as 0.7,0.6, not {text!r}.") from None


def parse_points(texts: list[str] | None) -> list[Any] | None:
    if not texts:
        return None
    try:
        return [
            [[int(number) for number in half.split(",")] for half in text.split(":" if ":" in text else ",")]
            for text in texts
        ]
    except ValueError:
        raise InputError("--point takes q,p such as 1,2 or, for n qudits, q0,q1:p0,p1.") from None


def parse_pairs(text: str | None) -> Any:
    """The backend's profile checks the value."""
    return int(text) if text and text.isdecimal() else text


def ask_before_submitting(forecast: Any) -> bool:
    question = f"Submit to {forecast.origin.name}, on {forecast.payer}? [y/N] "
    print(printable(f"{forecast}\n\n{question}"), end="", file=sys.stderr, flush=True)
    try:
        return input().strip().lower() in ("y", "yes")
    except (EOFError, OSError):
        raise InputError("There is nobody to ask, so nothing was sent. Add --yes to submit.") from None


def _agree(forecast: Any) -> bool:
    for caveat in forecast.caveats:
        notice(caveat)
    return True


def consent(yes: bool) -> Callable[[Any], bool]:
    return _agree if yes else ask_before_submitting


def device_options(
    *,
    pairs: str | None,
    budget: float | None,
    noise_scale: float | None,
    dry_run: bool,
    wait: bool,
    yes: bool,
) -> dict[str, Any]:
    return {
        "pairs_per_shot": parse_pairs(pairs),
        "max_qpu_seconds": budget,
        "noise_scale": noise_scale,
        "dry_run": dry_run,
        "wait": wait,
        "confirm": consent(yes),
    }


def load_state(file: Path, d: int | None, n: int, qubits: str | None) -> Any:
    from ..states import State

    return State.load(file, d, n, qubits=None if qubits is None else parse_integers("--qubits", qubits))


def load_like(file: Path | None, d: int | None, n: int, qubits: str | None) -> Any:
    """A second state, read with the first one's options. An array has no qubits to choose among."""
    from ..states.array_files import READERS

    return file and load_state(file, d, n, None if file.suffix.lower() in READERS else qubits)


def check_outputs(*, plot: Path | None = None, csv: Path | None = None, out: Path | None = None) -> None:
    """Find a mistyped output path before the shots are spent, not after."""
    for path in filter(None, (plot, csv)):
        if path.is_dir() or not (path.parent.is_dir() or path.parent == out):
            raise InputError(f"Cannot write {path}: give a file name in a folder that exists.")
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot takes a file that ends in .png, .pdf or .svg, not {plot}.")
