"""Shadows, expectations and properties from several runs, weighted by their shots."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..estimators.amplitudes.shadow_analysis import joined_shadows
from ..estimators.drift_and_range import range_finding
from ..estimators.estimate import Means
from ..estimators.observables.noise_points import NoisePoints
from ..estimators.observables.pooled_values import comparable_means, pooled_values
from ..estimators.observables.setting_readers import Leaks
from ..estimators.run_agreement import between_pairs, disagreement
from ..estimators.two_copy.run_analysis import spread_cuts
from .expectations import Expectations
from .noise_scan import NoiseScan
from .properties import Properties, cut_name, extrapolated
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
    first, names = runs[0], provenance._names
    own, scatter = (
        np.stack([run._numbers for run in runs], axis=1),
        np.stack([run._scatter for run in runs], axis=1),
    )
    shots, scans = [run.shots for run in runs], [run._scan for run in runs if run._scan]
    if scans:  # runs on unlike noise may differ at each factor, but not with no noise
        means = [
            Means(np.nan_to_num(values).ravel(), errors.ravel())
            for values, errors in zip(*own[:2], strict=True)
        ]
    else:
        means = comparable_means(own, scatter)
    findings = (
        *disagreement(between_pairs(means, first._flat_names().__getitem__), names),
        *by_run(names, [each.findings for each in scans] or [run._findings for run in runs]),
    )
    if scans:
        analyses = {each: partial(_pooled_at, each, runs, drawn, ranges) for each in first.noise_factors}
        points = NoisePoints.pooled([each.points for each in scans], shots)
        fields = NoiseScan(points, ranges, analyses, findings).fields(first.delta)
    else:
        if len({run.provenance.seed for run in runs}) < len(
            runs
        ):  # one seed draws the same stabilisers again
            scatter[..., drawn] = 0
        numbers, by_term = (
            pooled_values(own, scatter, shots),
            any(run._leaks is Leaks.OWN_TERMS for run in runs),
        )
        fields = {
            "_numbers": numbers,
            "_scatter": np.zeros_like(first._scatter),
            "_findings": findings or range_finding(numbers[0], numbers[1], *ranges),
            "_leaks": Leaks.OWN_TERMS if by_term else Leaks.ALL_TERMS,
        }
    return replace(
        first,
        protocol=" and ".join(dict.fromkeys(run.protocol for run in runs)),
        provenance=provenance,
        _leaked=np.sum([run._leaked for run in runs], axis=0),
        _notes=tuple(by_run(names, [run._notes for run in runs])),
        **fields,
    )


def _pooled_at(
    factor: float, runs: Sequence[Expectations], drawn: Sequence[bool], ranges: np.ndarray
) -> Expectations:
    own = [run.at_noise(factor) for run in runs]
    return pooled_expectations(own, Provenance.of_runs([each.provenance for each in own]), drawn, ranges)


def pooled_properties(runs: Sequence[Properties], provenance: Provenance) -> Properties:
    for run in runs:
        if not run.provenance.complete:
            raise InputError(
                f"The run in {run.provenance.folder} is not finished. Resume it, or leave it out."
            )
    if runs[0]._at:
        each = {factor: [run.at_noise(factor) for run in runs] for factor in runs[0].noise_factors}
        at = {
            factor: pooled_properties(own, Provenance.of_runs([run.provenance for run in own]))
            for factor, own in each.items()
        }
        return extrapolated(at, provenance)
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
