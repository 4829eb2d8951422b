"""Whether two runs of `estimate` measured the same observables, however each wrote them as terms."""

import numpy as np

from ...estimators.observables.term_table import TermTable
from .protocol import Estimating

_COMPARED_STABILISERS = 40


def _probes(table: TermTable) -> tuple[np.ndarray, np.ndarray]:
    """Tr(TR) and Tr(T†R) for each term T. R is a fixed product, which gives each displacement a random phase."""
    d, rng = table.d, np.random.default_rng(0)
    own, adjoint = np.empty((2, table.n, len(table.factors)), dtype=complex)
    levels = np.arange(d)
    for qudit in range(table.n):
        phases = np.exp(2j * np.pi * rng.random((d, d)))
        phases[0, 0] = 1
        probe = np.fft.ifft(phases)[(levels[:, None] - levels) % d, levels]
        own[qudit] = np.einsum("fij,ji->f", table.factors, probe)
        adjoint[qudit] = np.einsum("fij,ij->f", table.factors.conj(), probe)
    return own[table.qudits, table.which].prod(axis=1), adjoint[table.qudits, table.which].prod(axis=1)


def _signatures(table: TermTable) -> tuple[np.ndarray, np.ndarray]:
    """A number for each observable, and the scale of its rounding error."""
    own, adjoint = _probes(table)
    values = table.offsets + (table.weights @ own + table.weights.conj() @ adjoint) / 2
    return values, np.abs(table.offsets) + abs(table.weights) @ np.abs(own)


def _stabilisers(table: TermTable, row: int) -> tuple[np.ndarray, dict[complex, complex]]:
    """Some of a fidelity's terms as a factor for each qudit, and the phase of each term by its probe."""
    entries = table.weights[[row]].tocoo()
    terms = entries.coords[1]
    some = terms[:_COMPARED_STABILISERS]
    factors = np.zeros((len(some), table.n), dtype=int)
    np.add.at(factors, (np.arange(len(some))[:, None], table.qudits[some]), table.which[some])
    return factors, dict(
        zip(_probes(table)[0][terms].round(10), entries.data / np.abs(entries.data), strict=True)
    )


def _same_target(first: TermTable, second: TermTable, row: int) -> bool:
    """Stabilisers of one state commute, and one that was drawn twice has one phase."""
    (mine, my_phases), (theirs, their_phases) = _stabilisers(first, row), _stabilisers(second, row)
    if any(abs(my_phases[key] - their_phases[key]) > 1e-6 for key in my_phases.keys() & their_phases.keys()):
        return False
    vector = np.random.default_rng(0).standard_normal(first.d)
    turns = np.ones((len(mine), len(theirs)), dtype=complex)
    for own, other in zip(mine.T, theirs.T, strict=True):
        a, b = first.factors[own], second.factors[other]
        ab, ba = np.einsum("aij,bj->abi", a, b @ vector), np.einsum("bij,aj->abi", b, a @ vector)
        turns *= (ab * ba.conj()).sum(axis=2) / (vector @ vector)
    return bool(np.allclose(turns, 1, atol=1e-6))


def observable_difference(first: Estimating, second: Estimating) -> str | None:
    """What differs, in a few words. The target of a fidelity is not stored, only the stabilisers that were drawn."""
    names, other_names = first.observables["names"], second.observables["names"]
    if len(names) != len(other_names):
        return f"the number of observables ({len(names)} and {len(other_names)})"
    if first.table.d != second.table.d:
        return "the observables"
    (mine, scale), (theirs, _) = _signatures(first.table), _signatures(second.table)
    for row in np.flatnonzero(np.abs(mine - theirs) > 1e-9 * scale):
        drawn = first.observables["unsampled"][row] or second.observables["unsampled"][row]
        if not (
            drawn and names[row] == other_names[row] and _same_target(first.table, second.table, int(row))
        ):
            return f"the observables (number {row}: {names[row]!r} and {other_names[row]!r})"
    return None
