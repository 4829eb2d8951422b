"""The commands `demo`, `learn` and `analyze`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import qudit_learn as ql

from . import options as opt
from .output import show_amplitudes


def demo(
    backend: opt.Backend = "aer",
    seed: opt.Seed = 1,
    plot: opt.Plot = Path("qudit-learn-demo.png"),
    out: opt.Out = None,
    as_json: opt.Json = False,
) -> None:
    """Learn a complex, asymmetric state with d = 8, and compare it with the exact values."""
    from qiskit import QuantumCircuit

    opt.check_outputs(plot=plot, out=out)
    circuit = QuantumCircuit(3)
    circuit.ry(1.1, 0)
    circuit.rx(0.7, 1)
    circuit.cx(0, 2)
    circuit.t(2)
    circuit.crx(1.3, 2, 1)
    circuit.p(0.4, 0)
    state = ql.State.from_circuit(circuit)
    result = ql.learn(state, epsilon=0.2, signs=False, backend=backend, seed=seed, out=out)
    show_amplitudes(result, as_json=as_json, plot=plot, exact=ql.exact_amplitudes(state))


def learn(
    file: opt.StateFile,
    d: opt.Dimension = None,
    n: opt.Qudits = 1,
    qubits: opt.Qubits = None,
    epsilon: opt.Epsilon = None,
    shots: opt.Shots = None,
    delta: opt.Delta = 0.05,
    signs: Annotated[bool, Option(help="Resolve each amplitude's sign.")] = True,
    points: opt.PointList = None,
    backend: opt.Backend = "aer",
    seed: opt.Seed = None,
    out: opt.Out = None,
    as_json: opt.Json = False,
    csv: opt.Csv = None,
    plot: opt.Plot = None,
    top: opt.Top = 12,
) -> None:
    """Learn the displacement amplitudes of the state in FILE."""
    opt.check_outputs(plot=plot, csv=csv, out=out)
    result = ql.learn(
        opt.load_state(file, d, n, qubits),
        epsilon=epsilon,
        shots=shots,
        delta=delta,
        signs=signs,
        points=opt.parse_points(points),
        backend=backend,
        seed=seed,
        out=out,
    )
    show_amplitudes(result, as_json=as_json, top=top, csv=csv, plot=plot)


def analyze(
    path: Annotated[Path, Argument(help="A run folder, or counts as JSON or CSV.")],
    d: Annotated[int | None, Option("-d", help="The dimension of a qudit. Counts files need it.")] = None,
    n: Annotated[int | None, Option("-n", help="The number of qudits in a counts file, if not 1.")] = None,
    delta: Annotated[float | None, Option(help="By default the run's own, or 0.05.")] = None,
    points: opt.PointList = None,
    as_json: opt.Json = False,
    csv: opt.Csv = None,
    plot: opt.Plot = None,
    top: opt.Top = 12,
) -> None:
    """Compute amplitudes from stored outcomes, with no backend."""
    opt.check_outputs(plot=plot, csv=csv)
    result = ql.analyze(path, d, n, points=opt.parse_points(points), delta=delta)
    show_amplitudes(result, as_json=as_json, top=top, csv=csv, plot=plot)
