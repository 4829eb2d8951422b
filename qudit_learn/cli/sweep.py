"""Learn over a grid of states, d, shots, backends and seeds, and compare with the exact values."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import qudit_learn as ql

from . import groups
from .parsing import parse_integers
from .printing import show


def sweep(
    *,
    states: Annotated[
        list[str],
        Argument(
            metavar="STATE...", help="State files, or a family for any d: random, stabilizer or signal."
        ),
    ],
    out: Annotated[Path, Option(help="The sweep's folder. Cells already in it are skipped.")],
    d: Annotated[str | None, Option("-d", help="Dimensions, as 3,5,8.")] = None,
    n: groups.Qudits = 1,
    qubits: groups.Qubits = None,
    shots: Annotated[str, Option(help="Numbers of shots, as 1000,10000.")] = "10000",
    backend: Annotated[str, Option(help="Simulators or profiles, as ideal,fake_fez.")] = "ideal",
    seed: Annotated[str, Option("--seed", "--seeds", help="Seeds, as 0-9.")] = "0",
    signs: groups.Signs = True,
    protocol: Annotated[str, Option(help="conjugate or single_copy.")] = "conjugate",
    task: Annotated[str, Option(help="learn, or reconstruct, which takes --shots as its copies.")] = "learn",
    delta: Annotated[
        float | None, Option(help="The probability that an error bound fails. 0.05 by default.")
    ] = None,
    mitigate: groups.Mitigate = None,
    options: groups.BackendFlags,
    workers: groups.Workers = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    as_json: groups.Json = False,
) -> None:
    dimensions = None if d is None else parse_integers("-d", d)

    families = {
        "random": partial(ql.states.random_state, n=n, seed=0),
        "stabilizer": partial(ql.states.stabilizer_state, n=n, seed=0),
        "signal": partial(ql.states.noisy_signal, q=[1] * n, p=[1] * n, epsilon=0.7),
    }

    def entry(name: str) -> Any:
        if name in families:
            return families[name]

        def read(d: int | None) -> Any:
            return groups.StateFile(file=Path(name), d=d, n=n, qubits=qubits).load()

        return read if dimensions else read(None)

    result = ql.sweep(
        {name: entry(name) for name in states},
        d=dimensions,
        shots=parse_integers("--shots", shots),
        backends=backend.split(","),
        seeds=parse_integers("--seed", seed),
        out=out,
        scheduler=scheduler,
        workers=workers,
        task=task,
        signs=None if task == "reconstruct" and signs else signs,
        protocol=protocol,
        delta=delta,
        mitigate=mitigate,
        **options.keywords(),
    )
    show(result, as_json=as_json)
