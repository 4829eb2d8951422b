"""The commands `demo`, `learn`, `reconstruct`, `analyze`, `resume` and `report`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import qudit_learn as ql

from . import options as opt
from .console import say
from .output import show


def demo(
    backend: opt.Backend = "aer",
    seed: opt.Seed = 1,
    plot: opt.Plot = Path("qudit-learn-demo.png"),
    out: opt.Out = None,
    as_json: opt.Json = False,
    max_qpu_seconds: opt.Budget = None,
    yes: opt.Yes = False,
    wait: opt.Wait = True,
    pairs_per_shot: opt.Pairs = None,
) -> None:
    """Learn a complex, asymmetric state with d = 8, and compare it with the exact values."""
    from qiskit import QuantumCircuit

    from ..experiments.arguments import default

    opt.check_outputs(plot=plot, out=out)
    circuit = QuantumCircuit(3)
    circuit.ry(1.1, 0)
    circuit.rx(0.7, 1)
    circuit.cx(0, 2)
    circuit.t(2)
    circuit.crx(1.3, 2, 1)
    circuit.p(0.4, 0)
    state = ql.State.from_circuit(circuit)
    result = ql.learn(
        state,
        epsilon=default(0.2),
        backend=backend,
        seed=seed,
        out=out,
        confirm=opt.consent(yes),
        max_qpu_seconds=max_qpu_seconds,
        wait=wait,
        pairs_per_shot=opt.parse_pairs(pairs_per_shot),
    )
    show(result, as_json=as_json, top=6, plot=plot, exact=ql.exact_amplitudes(state))


def learn(
    file: opt.StateFile,
    d: opt.Dimension = None,
    n: opt.Qudits = 1,
    qubits: opt.Qubits = None,
    epsilon: opt.Epsilon = None,
    shots: opt.Shots = None,
    delta: opt.Delta = 0.05,
    signs: Annotated[bool, Option(help="Resolve each amplitude's sign.")] = True,
    protocol: Annotated[str, Option(help="conjugate or single_copy.")] = "conjugate",
    sign_method: Annotated[str, Option(help="auto, single_copy or hypothesis.")] = "auto",
    hypothesis: Annotated[Path | None, Option(help="A state file believed to be close to the state.")] = None,
    partner: opt.Partner = None,
    points: opt.PointList = None,
    local: Annotated[int | None, Option(help="Only the points within this many neighbouring qudits.")] = None,
    backend: opt.Backend = "aer",
    mitigate: opt.Mitigate = None,
    pairs_per_shot: opt.Pairs = None,
    max_qpu_seconds: opt.Budget = None,
    dynamical_decoupling: opt.Decoupling = None,
    twirling: opt.Twirling = None,
    dynamic: opt.Dynamic = None,
    session: opt.Session = None,
    noise_scale: opt.NoiseScale = None,
    dry_run: opt.DryRun = False,
    wait: opt.Wait = True,
    yes: opt.Yes = False,
    seed: opt.Seed = None,
    out: opt.Out = None,
    as_json: opt.Json = False,
    csv: opt.Csv = None,
    plot: opt.Plot = None,
    top: opt.Top = 12,
) -> None:
    """Learn the displacement amplitudes of the state in FILE."""
    opt.check_outputs(plot=plot, csv=csv, out=out)
    state, chosen = opt.load_state(file, d, n, qubits), opt.parse_points(points)
    if local is not None and chosen:
        raise ql.InputError("Give --point or --local, not both.")
    result = ql.learn(
        state,
        epsilon=epsilon,
        shots=shots,
        delta=delta,
        signs=signs,
        protocol=protocol,
        sign_method=sign_method,
        hypothesis=opt.load_like(hypothesis, d, n, qubits),
        partner=opt.load_like(partner, d, n, qubits),
        points=chosen if local is None else ql.local_points(state.d, n, weight=local, neighbours=True),
        backend=backend,
        mitigate=mitigate,
        seed=seed,
        out=out,
        **opt.device_options(
            pairs=pairs_per_shot,
            budget=max_qpu_seconds,
            noise_scale=noise_scale,
            dry_run=dry_run,
            wait=wait,
            yes=yes,
        ),
        dynamical_decoupling=dynamical_decoupling,
        twirling=twirling,
        dynamic=dynamic,
        session=session,
    )
    show(result, as_json=as_json, top=top, csv=csv, plot=plot)


def reconstruct(
    file: opt.StateFile,
    d: opt.Dimension = None,
    n: opt.Qudits = 1,
    qubits: opt.Qubits = None,
    copies: Annotated[
        int | None,
        Option(help="Copies to spend, where a pair is two. By default 100,000, or what fits the budget."),
    ] = None,
    protocol: Annotated[str, Option(help="auto, conjugate or single_copy.")] = "auto",
    rank: opt.Rank = None,
    delta: Annotated[float, Option(help="The probability that an interval misses.")] = 0.05,
    backend: opt.Backend = "aer",
    mitigate: opt.Mitigate = None,
    pairs_per_shot: opt.Pairs = None,
    max_qpu_seconds: opt.Budget = None,
    noise_scale: opt.NoiseScale = None,
    dry_run: opt.DryRun = False,
    wait: opt.Wait = True,
    yes: opt.Yes = False,
    seed: opt.Seed = None,
    out: opt.Out = None,
    as_json: opt.Json = False,
    plot: opt.Plot = None,
) -> None:
    """Fit the whole state in FILE by maximum likelihood, and compare it with the state that was meant."""
    opt.check_outputs(plot=plot, out=out)
    state = opt.load_state(file, d, n, qubits)
    result = ql.reconstruct(
        state,
        copies=copies,
        protocol=protocol,
        rank=rank,
        delta=delta,
        backend=backend,
        mitigate=mitigate,
        seed=seed,
        out=out,
        **opt.device_options(
            pairs=pairs_per_shot,
            budget=max_qpu_seconds,
            noise_scale=noise_scale,
            dry_run=dry_run,
            wait=wait,
            yes=yes,
        ),
    )
    show(result, as_json=as_json, plot=plot, target=state)


def analyze(
    path: Annotated[Path, Argument(help="A run folder, or counts as JSON or CSV.")],
    d: Annotated[int | None, Option("-d", help="The dimension of a qudit. Counts files need it.")] = None,
    n: Annotated[int | None, Option("-n", help="The number of qudits in a counts file, if not 1.")] = None,
    delta: Annotated[float | None, Option(help="By default the run's own, or 0.05.")] = None,
    qudits: Annotated[str | None, Option(help="Only this subsystem, as 0,1,4 or 0-3.")] = None,
    fit: Annotated[bool, Option("--fit", help="Fit the whole state by maximum likelihood.")] = False,
    rank: opt.Rank = None,
    points: opt.PointList = None,
    as_json: opt.Json = False,
    csv: opt.Csv = None,
    plot: opt.Plot = None,
    top: opt.Top = 12,
) -> None:
    """Compute amplitudes from stored outcomes, with no backend."""
    opt.check_outputs(plot=plot, csv=csv)
    subsystem = None if qudits is None else opt.parse_integers("--qudits", qudits)
    result = ql.analyze(path, d, n, points=opt.parse_points(points), delta=delta, qudits=subsystem)
    if fit or rank is not None:
        if isinstance(result, ql.Challenge | ql.Detection):
            raise ql.InputError(
                "Only runs of learn, shadow and reconstruct, and counts, can be fitted. Leave out --fit."
            )
        result = result.fit(rank=rank)
    show(result, as_json=as_json, top=top, csv=csv, plot=plot)


def resume(
    folder: Annotated[Path, Argument(help="A run folder.")],
    max_qpu_seconds: Annotated[float | None, Option(help="A new budget for the whole run.")] = None,
    session: opt.Session = None,
    max_executions_per_job: Annotated[
        int | None, Option(help="Split the jobs that are still to be sent.")
    ] = None,
    wait: opt.Wait = True,
    yes: opt.Yes = False,
    as_json: opt.Json = False,
    csv: opt.Csv = None,
    plot: opt.Plot = None,
    top: opt.Top = 12,
) -> None:
    """Finish a run: fetch the jobs that it sent, and send only what is missing."""
    opt.check_outputs(plot=plot, csv=csv)
    result = ql.resume(
        folder,
        max_qpu_seconds=max_qpu_seconds,
        session=session,
        max_executions_per_job=max_executions_per_job,
        wait=wait,
        confirm=opt.consent(yes),
    )
    show(result, as_json=as_json, top=top, csv=csv, plot=plot)


def report(
    folder: Annotated[Path, Argument(help="A run folder.")],
    out: Annotated[
        Path | None, Option(help="The page to write. By default, report.html in the folder.")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Write one self-contained HTML page about a run, and print its path."""
    path = str(ql.write_report(folder, out))
    say(json.dumps({"report": path}) if as_json else path)
