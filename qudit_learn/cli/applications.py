"""The commands `plan`, `shadow`, `detect`, `challenge` and `advantage`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import qudit_learn as ql

from . import options as opt
from .output import show


def plan(
    d: Annotated[int, Option("-d", help="The dimension of a qudit.")],
    n: opt.Qudits = 1,
    epsilon: Annotated[float, Option(help="The precision to reach.")] = 0.25,
    delta: opt.Delta = 0.05,
    points: opt.PointList = None,
    copies: Annotated[int | None, Option(help="A budget for reconstruct, to see what it buys.")] = None,
    backend: Annotated[str | None, Option(help="A device or a profile, to compare by QPU time.")] = None,
    pairs_per_shot: opt.Pairs = None,
    as_json: opt.Json = False,
) -> None:
    """Compare what each protocol would cost, and recommend one."""
    chosen, pairs = opt.parse_points(points), opt.parse_pairs(pairs_per_shot)
    show(
        ql.plan(
            d,
            n=n,
            epsilon=epsilon,
            delta=delta,
            points=chosen,
            copies=copies,
            backend=backend,
            pairs_per_shot=pairs,
        ),
        as_json=as_json,
    )


def shadow(
    file: opt.StateFile,
    d: opt.Dimension = None,
    qubits: opt.Qubits = None,
    shots: Annotated[
        int | None, Option(help="Copies to measure. By default 10,000, or what fits the budget.")
    ] = None,
    backend: opt.Backend = "aer",
    pairs_per_shot: opt.Pairs = None,
    max_qpu_seconds: opt.Budget = None,
    noise_scale: opt.NoiseScale = None,
    dry_run: opt.DryRun = False,
    wait: opt.Wait = True,
    yes: opt.Yes = False,
    seed: opt.Seed = None,
    out: opt.Out = None,
    as_json: opt.Json = False,
) -> None:
    """Take a Clifford shadow of the state in FILE, for prime d, and print its first matrix elements."""
    options = opt.device_options(
        pairs=pairs_per_shot,
        budget=max_qpu_seconds,
        noise_scale=noise_scale,
        dry_run=dry_run,
        wait=wait,
        yes=yes,
    )
    result = ql.shadow(
        opt.load_state(file, d, 1, qubits), shots=shots, backend=backend, seed=seed, out=out, **options
    )
    show(result, as_json=as_json)


def detect(
    file: opt.StateFile,
    d: opt.Dimension = None,
    n: opt.Qudits = 1,
    qubits: opt.Qubits = None,
    shots: Annotated[
        int | None,
        Option(help="Pairs or, for single_copy, copies. By default 10,000, or what fits the budget."),
    ] = None,
    alpha: Annotated[float, Option(help="The chance of a false alarm, over the whole search.")] = 0.01,
    protocol: Annotated[str, Option(help="conjugate, single_copy or two_copies.")] = "conjugate",
    adaptive: Annotated[
        bool | None, Option(help="For single_copy. On by default, except on devices.")
    ] = None,
    partner: opt.Partner = None,
    points: opt.PointList = None,
    backend: opt.Backend = "aer",
    pairs_per_shot: opt.Pairs = None,
    max_qpu_seconds: opt.Budget = None,
    noise_scale: opt.NoiseScale = None,
    dry_run: opt.DryRun = False,
    wait: opt.Wait = True,
    yes: opt.Yes = False,
    seed: opt.Seed = None,
    out: opt.Out = None,
    as_json: opt.Json = False,
) -> None:
    """Test whether the state in FILE holds a signal, or is maximally mixed."""
    result = ql.detect(
        opt.load_state(file, d, n, qubits),
        shots=shots,
        alpha=alpha,
        protocol=protocol,
        adaptive=adaptive,
        partner=opt.load_like(partner, d, n, qubits),
        points=opt.parse_points(points),
        backend=backend,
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
    show(result, as_json=as_json)


def challenge(
    d: Annotated[int, Option("-d", help="The dimension of a qudit.")] = 4,
    n: Annotated[
        str | None, Option("-n", help="Numbers of qudits. By default 2,5,10,20, or what fits the budget.")
    ] = None,
    epsilon: Annotated[float, Option(help="The strength of the hidden signals.")] = 0.6,
    shots: Annotated[
        int | None, Option(help="Pairs for each signal. By default 5,000, or what fits the budget.")
    ] = None,
    signals: Annotated[
        int | None, Option(help="Signals to hide for each n. By default 8, or 4 to fit the budget.")
    ] = None,
    alpha: Annotated[float, Option(help="The chance of a false alarm in one test.")] = 0.01,
    control: Annotated[
        bool | None,
        Option(help="Also measure two equal copies, which should find nothing. On if it fits the budget."),
    ] = None,
    backend: opt.Backend = "aer",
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
    """Hide signals in many qudits, find them with conjugate pairs, and compare with the single-copy floor."""
    from ..experiments.arguments import default
    from ..experiments.challenge import DEFAULT_SIZES

    opt.check_outputs(plot=plot, out=out)
    result = ql.challenge(
        d,
        n=default(DEFAULT_SIZES) if n is None else opt.parse_integers("-n", n),
        epsilon=epsilon,
        shots=shots,
        signals=default(8) if signals is None else signals,
        alpha=alpha,
        control=default(True) if control is None else control,
        backend=backend,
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
    show(result, as_json=as_json, plot=plot)


def advantage(
    d: Annotated[str, Option("-d", help="Dimensions.")] = "3,7,31,127,509",
    epsilon: Annotated[str, Option(help="Strengths of the signal, up to 0.707.")] = "0.7,0.6",
    backend: Annotated[str, Option(help="Simulators, as ideal,aer,fake_boston.")] = "ideal",
    max_circuit_d: Annotated[int, Option(help="Backends that run circuits skip any larger d.")] = 8,
    trials: Annotated[int, Option(help="Runs of detect for each row.")] = 200,
    seed: opt.Seed = 0,
    workers: opt.Workers = None,
    plot: opt.Plot = Path("qudit-learn-advantage.png"),
    as_json: opt.Json = False,
) -> None:
    """Measure and plot the copies that each protocol needs to detect a signal, against d."""
    opt.check_outputs(plot=plot)
    result = ql.advantage(
        opt.parse_integers("-d", d),
        epsilon=opt.parse_reals("--epsilon", epsilon),
        backends=backend.split(","),
        max_circuit_d=max_circuit_d,
        trials=trials,
        seed=seed,
        workers=workers,
    )
    show(result, as_json=as_json, plot=plot)
