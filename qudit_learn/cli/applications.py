"""The commands `plan` and `shadow`."""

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
    backend: Annotated[str | None, Option(help="A device or a profile, to compare by QPU time.")] = None,
    pairs_per_shot: opt.Pairs = None,
    as_json: opt.Json = False,
) -> None:
    """Compare what each protocol would cost, and recommend one."""
    chosen, pairs = opt.parse_points(points), opt.parse_pairs(pairs_per_shot)
    show(
        ql.plan(d, n=n, epsilon=epsilon, delta=delta, points=chosen, backend=backend, pairs_per_shot=pairs),
        as_json=as_json,
    )


def shadow(
    file: opt.StateFile,
    d: opt.Dimension = None,
    qubits: opt.Qubits = None,
    shots: Annotated[int, Option(help="Copies to measure.")] = 10_000,
    backend: opt.Backend = "aer",
    pairs_per_shot: opt.Pairs = None,
    max_qpu_seconds: opt.Budget = None,
    dry_run: opt.DryRun = False,
    wait: opt.Wait = True,
    yes: opt.Yes = False,
    seed: opt.Seed = None,
    out: opt.Out = None,
    as_json: opt.Json = False,
) -> None:
    """Take a Clifford shadow of the state in FILE, for prime d, and print its first matrix elements."""
    options = opt.device_options(pairs_per_shot, max_qpu_seconds, dry_run, wait, yes)
    result = ql.shadow(
        opt.load_state(file, d, 1, qubits), shots=shots, backend=backend, seed=seed, out=out, **options
    )
    show(result, as_json=as_json)
