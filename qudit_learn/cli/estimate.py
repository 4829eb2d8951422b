"""Estimate observables, with error bars, on the state in each FILE."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import qudit_learn as ql

from . import groups
from .parsing import parse_reals
from .printing import save_plot, show


def _on_qudits(terms: list[Any], d: int, n: int) -> Any:
    import numpy as np

    from ..phase_space.operators import displacement

    sx, sy, sz = ql.spin_matrices(d)
    spins = {"Sx": sx, "Sy": sy, "Sz": sz, "Sp": sx + 1j * sy, "Sm": sx - 1j * sy}

    def matrices(factors: Any) -> dict[int, Any]:
        found: dict[int, Any] = {}
        for symbol, k, power in factors:
            if symbol in spins:
                matrix = np.linalg.matrix_power(spins[symbol], power)
            else:
                matrix = displacement(d, power % d, 0) if symbol == "X" else displacement(d, 0, power % d)
            with np.errstate(all="ignore"):  # the operator refuses what overflowed
                found[k] = found[k] @ matrix if k in found else matrix
        return found

    return ql.QuditOperator(d, n, [(term.coefficient, matrices(term.factors)) for term in terms])


def _observable(text: str, source: groups.StateFile, state: Any) -> Any:
    from ..files.array_formats import READERS
    from ..files.quoting import shown
    from ..files.term_text import parse_terms
    from ..files.text import as_path

    suffix = Path(text).suffix.lower()
    if suffix in READERS:
        return READERS[suffix](as_path(text))
    if suffix in (".qasm", ".qasm2", ".qasm3", ".qpy"):
        return source.load_like(Path(text))
    terms = parse_terms(text)
    if width := max(len(term.label) for term in terms):
        from qiskit.quantum_info import SparsePauliOp

        return SparsePauliOp.from_list([(term.label or "I" * width, term.coefficient) for term in terms])
    if (last := max((k for term in terms for _, k, _ in term.factors), default=0)) >= state.n:
        raise ql.InputError(
            f"{shown(text)} acts on qudit {last}, but the state has d = {state.d}, n = {state.n}. Qudits are "
            "numbered from 0, and -n says how many there are."
        )
    return _on_qudits(terms, state.d, state.n)


def estimate(
    *,
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...", help="The state: .qasm, .qpy, .npy, .npz, .mat or text. Several make a scan."
        ),
    ],
    d: groups.Dimension = None,
    n: groups.Qudits = 1,
    qubits: groups.Qubits = None,
    observables: Annotated[
        list[str],
        Option(
            "--observable",
            "-o",
            help="A Pauli sum such as '0.5*XX - ZZ', qudit terms such as 'Sz0 Sz1 + 0.5 Sx0^2', a matrix file, or "
            "the circuit file of a stabiliser state, for the fidelity to it. Repeatable.",
        ),
    ],
    shots: Annotated[int | None, Option(help="The shots to spend on each state.")] = None,
    protocol: Annotated[str, Option(help="auto, single_copy or conjugate.")] = "auto",
    delta: groups.Delta = 0.05,
    mitigate: groups.Mitigate = None,
    laid_out: Annotated[
        bool | None,
        Option(
            help="For a transpiled circuit: the observables are on its physical qubits, or on the original ones. "
            "By default their width decides."
        ),
    ] = None,
    extrapolating: groups.Extrapolating,
    run: groups.RunFlags,
    output: groups.Output,
    csv: groups.Csv = None,
    x: Annotated[
        str | None, Option("--x", help="The plot's axis: a number for each FILE, as 0,0.5,1.")
    ] = None,
) -> None:
    places = None if x is None else parse_reals("--x", x)
    count, noun = (len(files), "FILE") if len(files) > 1 else (len(observables), "observable")
    if places is not None and (len(places) != count or not all(map(math.isfinite, places))):
        raise ql.InputError(f"--x needs a finite number for each {noun}, {count} in all, not {x!r}.")
    sources = [groups.StateFile(file=file, d=d, n=n, qubits=qubits) for file in files]
    states = [source.load() for source in sources]
    result = ql.estimate(
        states if len(states) > 1 else states[0],
        [_observable(text, sources[0], states[0]) for text in observables],
        names=observables,
        shots=shots,
        protocol=protocol,
        delta=delta,
        mitigate=mitigate,
        laid_out=laid_out,
        extrapolate=extrapolating.extrapolate,
        **run.keywords(),
    )
    own_axis = places is not None and isinstance(result, ql.Expectations)
    show(result, as_json=output.as_json, csv=csv, plot=None if own_axis else output.plot)
    if own_axis and output.plot:
        save_plot(lambda: result.plot(places), output.plot)
