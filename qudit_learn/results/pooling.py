"""Shadows, expectations and properties from several runs, weighted by their shots."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..estimators.amplitudes.shadow_analysis import joined_shadows
from ..estimators.drift_and_range import range_finding
from ..estimators.estimate import Means
from ..estimators.observables.pooled_values import comparable_means, pooled_values
from ..estimators.run_agreement import between_pairs, disagreement
from ..estimators.two_copy.run_analysis import spread_cuts
from .expectations import Expectations
from .properties import Properties, cut_name
from .provenance import Provenance, by_run
from .shadow import Shadow

_COMPARED_CUTS = 8


def pooled_shadow(runs: Sequence[Shadow], provenance: Provenance, findings: tuple[str, ...]) -> Shadow:
    record = joined_shadows([run._record for run in runs])
    return Shadow(record, provenance, [measured for run in runs for measured in run.measured], findings)


def pooled_expectations(
    runs: Sequence[Expectations], provenance: Provenance, drawn: Sequence[bool], ranges: np.ndarray
) -> Expectations:
    """`drawn` marks the observables that are fidelities estimated from random stabilisers."""
    first = runs[0]
    own, scatter = (
        np.stack([run._numbers for run in runs], axis=1),
        np.stack([run._scatter for run in runs], axis=1),
    )
    means = comparable_means(own, scatter)
    if len({run.provenance.seed for run in runs}) < len(runs):  # one seed draws the same stabilisers again
        scatter[..., drawn] = 0
    numbers = pooled_values(own, scatter, [run.shots for run in runs])

    def name(flat: int) -> str:
        state, observable = divmod(flat, len(first.names))
        return first.names[observable] + f" of state {state}" * first._axes[0]

    findings = (
        *disagreement(between_pairs(means, name), provenance._names),
        *by_run(provenance._names, [run._findings for run in runs]),
    )
    return replace(
        first,
        protocol=" and ".join(dict.fromkeys(run.protocol for run in runs)),
        provenance=provenance,
        _numbers=numbers,
        _scatter=np.zeros_like(first._scatter),
        _leaked=np.sum([run._leaked for run in runs], axis=0),
        _notes=tuple(by_run(provenance._names, [run._notes for run in runs])),
        _findings=findings or range_finding(numbers[0], numbers[1], *ranges),
    )


def pooled_properties(runs: Sequence[Properties], provenance: Provenance) -> Properties:
    for run in runs:
        if not run.provenance.complete:
            raise InputError(
                f"The run in {run.provenance.folder} is not finished. Resume it, or leave it out."
            )
    longest = max(runs, key=lambda run: run.shots)
    sizes = spread_cuts(longest.n, _COMPARED_CUTS)
    names = [f"the purity of {cut_name(size)}" for size in sizes]
    means = []
    for run in runs:
        found = [run.purity(range(size)) for size in sizes] + ([run.magic()] if run._conjugate else [])
        values, bounds = np.array([[each.value, each.error_bound] for each in found]).T
        means.append(Means(np.nan_to_num(values), bounds / run._analysis.sigmas))
    return Properties(
        d=longest.d,
        n=longest.n,
        delta=longest.delta,
        provenance=provenance,
        _plain=longest._plain,
        _conjugate=longest._conjugate,
        _findings=disagreement(between_pairs(means, [*names, "the magic"].__getitem__), provenance._names),
        _runs=runs,
    )
