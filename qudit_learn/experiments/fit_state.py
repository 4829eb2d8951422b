"""`fit_state`: the fit, for counts from any lab."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._feedback import notice
from .._limits import check_array, check_choice, check_dimensions, check_fraction
from ..errors import InputError
from ..estimators.fit.flat_transforms import space_of
from ..estimators.fit.likelihood import Likelihood
from ..estimators.fit.rival_states import measured_span
from ..estimators.fit.terms import BellCounts, Counts
from ..estimators.fit.user_counts import EffectCounts, PauliCounts, UnitaryCounts
from ..files import lab_counts
from ..files.bitstrings import check_bit_order
from ..records import BellRecord
from ..records.bell_record import conditions_of
from ..records.conditions import Origin
from ..records.rounds import Round
from ..results.provenance import Provenance
from ..results.state_fit import StateFit, fit_likelihood, target_factor
from ..states.state import as_state

_UNITARY_TOLERANCE = 2e-3  # enough for entries typed to four decimals


@dataclass(frozen=True)
class _Singles:
    """Counts of single copies. `findings` contradict the model, and `notes` only qualify the result."""

    term: Counts
    d: int
    n: int
    settings: int
    notes: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)


def _dimensions(size: int, d: int | None, n: int) -> tuple[int, int]:
    """With d alone, n follows from the size."""
    n = check_dimensions(2, n)[1]
    d = check_dimensions(max(2, round(size ** (1 / n))) if d is None else d)[0]
    found = max(1, round(np.log(size) / np.log(d)))
    if d**found != size or n not in (1, found):
        raise InputError(
            f"The settings have dimension {size}, which is not dⁿ for d = {d}, n = {n}. Check both."
        )
    space_of(d, found)  # refuses a size past the limit
    return d, found


def _qubits(labels: list[str], d: int | None, n: int) -> int:
    if d not in (None, 2) or n not in (1, len(labels[0])):
        raise InputError(
            f"The labels are for {len(labels[0])} qubit(s), not d = {d}, n = {n}. Leave d and n out."
        )
    return len(labels[0])


def _from_paulis(bases: Any, counts: Any, readout: Any, reverse: bool, d: int | None, n: int) -> _Singles:
    labels = lab_counts.checked_labels(bases, "XYZ", "bases")
    n = _qubits(labels, d, n)
    distinct, which = np.unique(labels, return_inverse=True)
    table = np.zeros((len(distinct), 2**n))
    np.add.at(table, which, lab_counts.count_table(counts, len(labels), 2**n, reverse))
    letters, powers = np.array(list(map(list, distinct))), 2 ** np.arange(n)[::-1]
    matrices = lab_counts.readout_matrices(readout, 2, n)
    term = PauliCounts(space_of(2, n), (letters != "Z") @ powers, (letters != "X") @ powers, table, matrices)
    other = "qiskit" if reverse else "reversed"
    hint = (
        "The settings contradict each other, and would agree if each bitstring were read from its other end. "
        f"Try bit_order={other!r} (--bit-order {other})."
    )
    return _Singles(term, 2, n, len(distinct), findings=[hint] * term.fits_only_reversed())


def _from_unitaries(bases: Any, counts: Any, readout: Any, reverse: bool, d: int | None, n: int) -> _Singles:
    bases = check_array("bases", bases)
    if bases.ndim != 3 or bases.shape[1] != bases.shape[2] or not bases.size:
        raise InputError(
            f"bases must be Pauli labels, or K unitary matrices of shape (K, D, D), not {bases.shape}."
        )
    d, n = _dimensions(bases.shape[1], d, n)
    table = lab_counts.count_table(counts, len(bases), d**n, reverse)
    errors = np.abs(bases.conj().swapaxes(1, 2) @ bases - np.eye(d**n)).max(axis=(1, 2))
    if errors.max() > _UNITARY_TOLERANCE:
        raise InputError(
            f"bases[{errors.argmax()}] is not unitary: U†U is off the identity by {errors.max():.2g}. "
            "Its columns must be the orthonormal states of the outcomes."
        )
    left, _, right = np.linalg.svd(bases)
    return _Singles(
        UnitaryCounts(left @ right, table, lab_counts.readout_matrices(readout, d, n)), d, n, len(bases)
    )


def _from_effects(
    effects: Any, counts: Any, exposure: Any, right_circular: str, d: int | None, n: int
) -> _Singles:
    notes = []
    if lab_counts.are_labels(effects):
        labels = lab_counts.checked_labels(effects, lab_counts.POLARISATIONS, "effects")
        d, n, effects = 2, _qubits(labels, d, n), lab_counts.polarisation_kets(labels, right_circular)
        if set("RL") & set("".join(labels)):
            other = "-i" if right_circular == "+i" else "+i"
            notes.append(
                f"R is read as (H {right_circular[0]} iV)/√2. If your lab has the other sign, this is the complex conjugate "
                f"of your state, and right_circular={other!r} (--right-circular={other}) gives the state itself."
            )
    kets, owner = lab_counts.effect_kets(effects)
    d, n, count = *_dimensions(len(kets), d, n), int(owner[-1]) + 1
    norms = np.linalg.norm(kets, axis=0) ** 2
    if np.ndim(effects[0]) < 2 and norms.max() > 1.01 * norms.min():
        notes.append(
            "The kets differ in length, and each one's squared norm counts as its efficiency. Normalise them if it is not."
        )
        notice(notes[-1])
    weights = np.sqrt(lab_counts.checked_exposure(exposure, count))[owner]
    term = EffectCounts(
        kets * weights, owner, lab_counts.checked_counts(counts, (count,), "one number for each effect")
    )
    return _Singles(term, d, n, count, notes)


def _provenance(singles: _Singles | None, bell: BellRecord | None) -> Provenance:
    found = Provenance.of(
        [] if bell is None else [Round({"data": bell})], Origin(name="your counts"), None, None
    )
    if bell is not None:
        origin = conditions_of(bell).origin if bell.conditions and singles is None else found.origin
        found = replace(found, origin=origin, conditions=conditions_of(bell))
    if singles is None:
        return found
    shots = round(float(singles.term.shots.sum()))
    conditions = replace(found.conditions, origin=found.origin, tiles=0)  # nothing is known of their noise
    return replace(
        found,
        shots=found.shots + shots,
        copies=found.copies + shots,
        settings=singles.settings,
        conditions=conditions,
    )


def _limits_of(singles: _Singles, likelihood: Likelihood) -> list[str]:
    notes, parameters = list(singles.notes), likelihood.space.size**2 - 1
    if (singles.term.counts % 1).any():
        notes.append(
            "Some counts are not whole. The intervals treat them as raw counts of that size, so they are too narrow if "
            "much was subtracted or the counts were scaled up. Give unequal times or efficiencies as exposure=."
        )
    if len(likelihood.terms) == 1 and (measured := measured_span(likelihood) - 1) < parameters:
        notes.append(
            f"These measurements do not determine every state: they fix at most {measured:,} of its {parameters:,} "
            "parameters. Only positivity limits the others, and the intervals allow for that."
        )
    return notes


def fit_state(
    *,
    bases: Any = None,
    effects: Any = None,
    counts: Any = None,
    exposure: Any = None,
    readout: Any = None,
    bell: BellRecord | None = None,
    d: int | None = None,
    n: int = 1,
    rank: int | None = None,
    delta: float = 0.05,
    bit_order: str = "qiskit",
    right_circular: str = "+i",
    target: Any = None,
) -> StateFit:
    """Fit a state to your own single-copy counts, Bell outcomes of ρ⊗ρ*, or both.

    Args:
        bases: Pauli labels such as "XZ", with qubit 0 last, or unitaries of shape (K, D, D), whose columns are the outcomes.
        effects: In place of `bases`, for counts of one outcome at a time at an unknown rate: K kets, K positive matrices,
            or labels of the polarisations H, V, D, A, R and L. They need not add up to the identity.
        counts: For each basis, a dictionary of bitstrings or a row of D numbers. For each effect, one number. Counts may
            be fractional. With neither `bases` nor `effects`, it is a dictionary from labels to their counts.
        exposure: Each effect's time or efficiency, in any unit.
        readout: For `bases`, the chance to read i when it was j, as [i, j]: one matrix for every qudit, a list with one
            for each from qudit 0 up, or one for all outcomes together.
        bell: Bell outcomes, which also give d and n.
        d, n: How to read the dimension D = dⁿ. Labels are qubits, and anything else is by default one qudit.
        rank: By default, it is chosen from the data. With D² effects, or less than twice that, it is D.
        delta: The probability that an interval misses.
        bit_order: "qiskit" has qubit 0 as the last bit of a bitstring, and "reversed" as the first. Labels stay as they are.
        right_circular: "+i" reads R as (H + iV)/√2, and "-i" as (H − iV)/√2.
        target: The state that was meant, whose fidelity the fit then prints.

    Raises:
        InputError: the counts are negative or of the wrong shape, a setting is not a measurement, or D is past 1,024.

    Examples:
        >>> counts = [{"0": 504, "1": 496}, {"0": 491, "1": 509}, {"0": 1000}]
        >>> fit = ql.fit_state(bases=["Z", "X", "Y"], counts=counts)
        >>> fit.rank, round(fit.fidelity([2**-0.5, 2**-0.5 * 1j]).value, 3)
        (1, 1.0)
    """
    delta, reverse, singles = check_fraction("delta", delta), check_bit_order(bit_order), None
    if bases is None and effects is None and isinstance(counts, Mapping):
        labels, counts = list(counts), list(counts.values())
        bases, effects = (None, labels) if all(map(np.isscalar, counts)) else (labels, None)
    if bases is not None and effects is not None:
        raise InputError("Give bases or effects, not both. A basis is also D effects.")
    if (bases is None and effects is None) != (counts is None) or (bell is None and counts is None):
        raise InputError("Give bases or effects together with their counts, or bell, or both.")
    if (exposure is not None and effects is None) or (bases is None and (readout is not None or reverse)):
        raise InputError(
            "exposure belongs with effects, and readout and bit_order with bases. Leave out what does not apply."
        )
    if check_choice("right_circular", right_circular, ("+i", "-i")) == "-i" and not lab_counts.are_labels(
        effects
    ):
        raise InputError(
            "right_circular applies to the polarisation letters R and L, and would change nothing here. Leave it out."
        )
    if bell is not None:
        if not isinstance(bell, BellRecord):
            raise InputError(
                f"bell must be a BellRecord, not a {type(bell).__name__}. See BellRecord.from_counts."
            )
        if d not in (None, bell.d) or n not in (1, bell.n):
            raise InputError(f"The Bell outcomes have d = {bell.d}, n = {bell.n}. Leave d and n out.")
        if readout is not None:
            raise InputError(
                "readout would correct the single copies and not the Bell outcomes. Leave out one of the two."
            )
        d, n = bell.d, bell.n
    if effects is not None:
        singles = _from_effects(effects, counts, exposure, right_circular, d, n)
    elif bases is not None:
        singles = (_from_paulis if lab_counts.are_labels(bases) else _from_unitaries)(
            bases, counts, readout, reverse, d, n
        )
    if singles is not None and bell is not None and singles.n != bell.n:
        raise InputError(
            f"The settings are for {singles.n} qudit(s), but the Bell outcomes have {bell.n}. Check both."
        )
    source = singles or bell
    assert source is not None
    space, terms = space_of(source.d, source.n), [] if singles is None else [singles.term]
    if target is not None:
        target_factor(target := as_state(target, space.d, space.n), space.d, space.n)
    likelihood = Likelihood(
        space, terms + ([] if bell is None else [BellCounts(space, Round({"data": bell}))])
    )
    provenance = _provenance(singles, bell)
    if rank is None and effects is not None and bell is None and 1 <= provenance.settings / space.size**2 < 2:
        rank = space.size  # a minimal set has no counts to spare for choosing a rank
    if readout is not None:
        provenance = replace(provenance, conditions=replace(provenance.conditions, calibrated=True))
    fit = fit_likelihood(
        likelihood, provenance, rank=rank, delta=delta, findings=singles.findings if singles else ()
    )
    notes = _limits_of(singles, likelihood) if singles else []
    notes += ["The readout matrices are taken as exact."] * (readout is not None)
    if reverse and space.size > 2 and np.shape(readout) != (2, 2) and readout is not None:
        notes.append(
            "bit_order turned the counts alone. The readout was read in Qiskit's order: a list runs from qubit 0 up, and "
            "in one matrix for all outcomes qubit 0 is the lowest bit of the index."
        )
        notice(notes[-1])
    return replace(fit, _notes=tuple(notes), _meant=None if target is None else lambda: target)
