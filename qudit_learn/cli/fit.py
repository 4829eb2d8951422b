"""Fit a state to the settings and counts in FILE, from any lab."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import qudit_learn as ql

from . import groups
from .printing import show


def fit(
    *,
    file: Annotated[
        Path, Argument(metavar="FILE", help="A table or JSON of Pauli or polarisation settings and counts.")
    ],
    target: Annotated[Path | None, Option(help="A state file to give the fidelity with.")] = None,
    readout: Annotated[
        Path | None, Option(help="A file with the matrix of the chance to read i when it was j.")
    ] = None,
    bit_order: Annotated[
        str | None,
        Option(
            help="qiskit has bit 0 on the right, and reversed has it on the left. By default the file's, or qiskit."
        ),
    ] = None,
    right_circular: Annotated[
        str | None,
        Option(help="+i for R = (H + iV)/√2, or -i for R = (H − iV)/√2. By default the file's, or +i."),
    ] = None,
    rank: groups.Rank = None,
    delta: groups.Delta = 0.05,
    output: groups.Output,
) -> None:
    from ..files.array_formats import READERS
    from ..files.metadata import flag_of
    from ..files.setting_tables import read_settings

    data = read_settings(file)
    for option, value in (("bit_order", bit_order), ("right_circular", right_circular)):
        if value is not None and data.setdefault(option, value) != value:
            raise ql.InputError(
                f"{file} says that {option} is {data[option]!r}, but {flag_of(option)} says {value!r}. Leave the flag "
                "out, or correct the file."
            )
    if readout is not None:
        if "readout" in data:
            raise ql.InputError(f'{file} has its own "readout". Leave out --readout, or remove that key.')
        if readout.suffix.lower() not in READERS:
            raise ql.InputError(f"--readout takes a file that ends in {', '.join(READERS)}, not {readout}.")
        data["readout"] = READERS[readout.suffix.lower()](readout)
    result = ql.fit_state(**data, target=target, rank=rank, delta=delta)
    show(result, **vars(output))
