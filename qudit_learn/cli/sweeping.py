"""The command `sweep`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import qudit_learn as ql

from . import options as opt
from .output import show


def sweep(
    states: Annotated[
        list[str],
        Argument(
            metavar="STATE...", help="State files, or a family for any d: random, stabilizer or signal."
        ),
    ],
    out: Annotated[Path, Option(help="The sweep's folder. Cells already in it are skipped.")],
    d: Annotated[str | None, Option("-d", help="Dimensions, as 3,5,8.")] = None,
    n: opt.Qudits = 1,
    qubits: opt.Qubits = None,
    shots: Annotated[str, Option(help="Numbers of shots, as 1000,10000.")] = "10000",
    backend: Annotated[str, Option(help="Simulators or profiles, as ideal,fake_fez.")] = "ideal",
    seed: Annotated[str, Option("--seed", "--seeds", help="Seeds, as 0-9.")] = "0",
    signs: Annotated[bool, Option(help="Resolve each amplitude's sign.")] = True,
    protocol: Annotated[str, Option(help="conjugate or single_copy.")] = "conjugate",
    task: Annotated[str, Option(help="learn, or reconstruct, which takes --shots as its copies.")] = "learn",
    mitigate: opt.Mitigate = None,
    workers: opt.Workers = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Learn over a grid of states, d, shots, backends and seeds, and compare with the exact values."""
    dimensions = None if d is None else opt.parse_integers("-d", d)

    families = {
        "random": partial(ql.states.random_state, n=n, seed=0),
        "stabilizer": partial(ql.states.stabilizer_state, n=n, seed=0),
        "signal": partial(ql.states.noisy_signal, q=[1] * n, p=[1] * n, epsilon=0.7),
    }

    def entry(name: str) -> Any:
        if name in families:
            return families[name]
        read = partial(opt.load_state, Path(name), n=n, qubits=qubits)
        return read if dimensions else read(None)

    result = ql.sweep(
        {name: entry(name) for name in states},
        d=dimensions,
        shots=opt.parse_integers("--shots", shots),
        backends=backend.split(","),
        seeds=opt.parse_integers("--seed", seed),
        out=out,
        scheduler=scheduler,
        workers=workers,
        task=task,
        signs=None if task == "reconstruct" and signs else signs,
        protocol=protocol,
        mitigate=mitigate,
    )
    show(result, as_json=as_json)
