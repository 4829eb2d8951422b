"""The options that commands share, each declared once. A command names a group, and gets all of its options."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .consent import consent
from .parsing import parse_integers, parse_layout, parse_reals

Dimension = Annotated[
    int | None, Option("-d", help="The dimension of a qudit. By default, from the state's size.")
]
Qudits = Annotated[int, Option("-n", help="The number of qudits.")]
Qubits = Annotated[str | None, Option(help="The system's qubits, as 0,1,4 or 0-3. The rest are traced out.")]
RunFolder = Annotated[Path, Argument(help="A run folder.")]
Delta = Annotated[float, Option(help="The probability that an error bound fails.")]
PointList = Annotated[
    list[str] | None,
    Option("--point", help="Only this point: q,p or, for n qudits, q0,q1:p0,p1. Repeatable."),
]
Partner = Annotated[Path | None, Option(help="A state file that stands in for the conjugate.")]
Signs = Annotated[bool, Option(help="Resolve each amplitude's sign.")]
Mitigate = Annotated[
    bool | None, Option(help="Calibrate the measurement's noise. On by default for devices.")
]
Rank = Annotated[int | None, Option(help="The rank to fit. By default, it is chosen from the data.")]
BitOrder = Annotated[
    str,
    Option(
        help="The order of the bitstrings: qiskit has bit 0 on the right, and reversed has it on the left."
    ),
]
Seed = Annotated[int | None, Option(help="Fixes everything that runs locally.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the table.")]
Plot = Annotated[Path | None, Option(help="Save a plot to this .png, .pdf or .svg file.")]
Csv = Annotated[Path | None, Option(help="Write every row to this CSV file.")]
Workers = Annotated[int | None, Option(help="Local processes. By default, one for each core.")]


@dataclass(kw_only=True)
class StateFile:
    file: Annotated[
        Path, Argument(metavar="FILE", help="The state: .qasm (2 or 3), .qpy, .npy, .npz, .mat or text.")
    ]
    d: Dimension = None
    n: Qudits = 1
    qubits: Qubits = None

    def load(self) -> Any:
        from ..states import State

        qubits = None if self.qubits is None else parse_integers("--qubits", self.qubits)
        return State.load(self.file, self.d, self.n, qubits=qubits)

    def load_like(self, file: Path | None) -> Any:
        """A second state, read with the same options. An array has no qubits to choose among."""
        from ..files.array_formats import READERS

        qubits = None if file and file.suffix.lower() in READERS else self.qubits
        return file and StateFile(file=file, d=self.d, n=self.n, qubits=qubits).load()


@dataclass(kw_only=True)
class Spending:
    """The backend options that may change in the middle of a run."""

    max_qpu_seconds: Annotated[
        float | None, Option(help="The most QPU time that the whole run may use. 60 by default.")
    ] = None
    session: Annotated[bool | None, Option(help="Hold a real device between rounds. Paid plans only.")] = None
    max_executions_per_job: Annotated[int | None, Option(help="The most circuits × shots in one job.")] = None


@dataclass(kw_only=True)
class BackendFlags(Spending):
    pairs_per_shot: Annotated[
        str | None, Option(help="Copies of the circuit on a device: a number, or auto.")
    ] = None
    dynamical_decoupling: Annotated[
        bool | None,
        Option(
            help=(
                "Protect waiting qubits with echo pulses, on a real device. On by default where the "
                "circuit allows."
            )
        ),
    ] = None
    twirling: Annotated[
        bool | None,
        Option(
            help="Wrap gates and readout in random Pauli gates. On by default wherever there may be noise."
        ),
    ] = None
    optimize: Annotated[
        bool | None,
        Option(help="Simplify your circuit, as is the default. With --no-optimize every gate is kept."),
    ] = None
    layout: Annotated[
        str | None,
        Option(
            help=(
                "The physical qubit for each qubit of the circuit, as 3,4. With 3,4:5,6 the second copy "
                "is placed too."
            )
        ),
    ] = None
    dynamic: Annotated[
        bool | None,
        Option(help="Measure with mid-circuit measurements and feed-forward, if d is a power of two."),
    ] = None
    failure_probability: Annotated[
        float | None, Option(help="Measure by phase estimation, which may fail this often.")
    ] = None
    account: Annotated[str | None, Option(help="The name of a saved IBM account.")] = None
    instance: Annotated[str | None, Option(help="The name or CRN of an IBM instance.")] = None
    plan: Annotated[str | None, Option(help="Use only an instance on this IBM plan, such as open.")] = None
    noise_scale: Annotated[float | None, Option(help="Multiply a fake device's error rates by this.")] = None

    def keywords(self) -> dict[str, Any]:
        """The backend's profile checks the values."""
        pairs, layout = self.pairs_per_shot, None if self.layout is None else parse_layout(self.layout)
        return vars(self) | {
            "pairs_per_shot": int(pairs) if pairs and pairs.isdecimal() else pairs,
            "layout": layout,
        }


@dataclass(kw_only=True)
class Sending:
    wait: Annotated[bool, Option(help="Wait for a real device's jobs, or leave them for resume.")] = True
    yes: Annotated[bool, Option("--yes", "-y", help="Submit to a real device without asking.")] = False

    def keywords(self) -> dict[str, Any]:
        return {"wait": self.wait, "confirm": consent(self.yes)}


@dataclass(kw_only=True)
class RunFlags:
    """What every task takes."""

    backend: Annotated[
        str, Option(help="aer, ideal, fake_fez or the like, ibm_fez or the like, ibm, or a .toml profile.")
    ] = "aer"
    options: BackendFlags
    dry_run: Annotated[bool, Option("--dry-run", help="Show the cost, and run nothing.")] = False
    sending: Sending
    seed: Seed = None
    out: Annotated[Path | None, Option(help="A new folder to store the run in.")] = None

    def keywords(self) -> dict[str, Any]:
        own = {"backend": self.backend, "dry_run": self.dry_run, "seed": self.seed, "out": self.out}
        return own | self.options.keywords() | self.sending.keywords()


@dataclass(kw_only=True)
class Extrapolating:
    noiseless: Annotated[
        bool,
        Option("--extrapolate", help="Give the values with no noise, from the noise factors 1, 2 and 3."),
    ] = False
    noise_factors: Annotated[str | None, Option(help="Extrapolate from these noise factors, as 1,3.")] = None

    @property
    def extrapolate(self) -> bool | list[float]:
        factors = self.noise_factors
        return self.noiseless if factors is None else parse_reals("--noise-factors", factors)


@dataclass(kw_only=True)
class Output:
    as_json: Json = False
    plot: Plot = None


@dataclass(kw_only=True)
class TableOutput(Output):
    csv: Csv = None
    top: Annotated[int, Option(min=1, help="How many rows the table shows.")] = 12
