"""Shadows, expectations and properties from several runs, weighted by their shots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..estimators.consistency import Means
from ..estimators.estimate_value import Estimate
from ..estimators.findings import range_finding
from ..estimators.run_agreement import between_pairs, disagreement
from ..estimators.two_copy.linearised import Linearised
from ..estimators.two_copy.stabiliser_search import point_squares
from ..records.basis_record import BasisRecord
from ..records.batches import joined_batches
from .expectations import Expectations
from .properties import Properties, cut_name, spread_cuts
from .provenance import Provenance, by_run
from .shadow_result import Shadow
from .stabilizer_list import Stabilizers

_SIGMAS_IN_A_BOUND = 4
_COMPARED_CUTS = 8


def _shares(shots: Sequence[int]) -> np.ndarray:
    return np.array(shots) / max(sum(shots), 1)


def pooled_shadow(runs: Sequence[Shadow], provenance: Provenance, findings: tuple[str, ...]) -> Shadow:
    """Shadows have no calibration, and every run draws from the same d + 1 bases, so their shots simply join."""
    records = [run._record for run in runs]
    order = np.argsort(np.concatenate([each.settings for each in records]), kind="stable")
    outcomes = np.concatenate([each.outcomes for each in records])[order]
    counts, batches = np.sum([each.counts for each in records], axis=0), joined_batches(records)
    record = BasisRecord(
        runs[0].d, records[0].bases, counts, outcomes, batches=None if batches is None else batches[order]
    )
    return Shadow(record, provenance, [measured for run in runs for measured in run.measured], findings)


def pooled_expectations(
    runs: Sequence[Expectations], provenance: Provenance, drawn: Sequence[bool], ranges: np.ndarray
) -> Expectations:
    """`drawn` marks the fidelities that rest on random stabilisers. Only the scatter averages down, and no bias."""
    first, weights = runs[0], _shares([run.shots for run in runs])[:, None, None]
    values, errors, bounds = np.stack([run._numbers for run in runs], axis=1)
    scatter, spread = np.stack([run._scatter for run in runs], axis=1)
    sigma = np.hypot(errors, (bounds - spread) / _SIGMAS_IN_A_BOUND)
    if len({run.provenance.seed for run in runs}) < len(runs):  # one seed draws the same stabilisers again
        scatter[..., drawn] = spread[..., drawn] = 0
    bias = (weights * np.sqrt(np.maximum(errors**2 - scatter**2, 0))).sum(axis=0)
    numbers = [
        (weights * values).sum(axis=0),
        np.hypot(np.linalg.norm(weights * scatter, axis=0), bias),
        np.linalg.norm(weights * spread, axis=0) + (weights * (bounds - spread)).sum(axis=0),
    ]

    def name(flat: int) -> str:
        state, observable = divmod(flat, len(first.names))
        return first.names[observable] + f" of state {state}" * first._axes[0]

    means = [Means(own.ravel(), error.ravel()) for own, error in zip(values, sigma, strict=True)]
    findings = (
        *disagreement(between_pairs(means, name), provenance._names),
        *by_run(provenance._names, [run._findings for run in runs]),
    )
    return replace(
        first,
        protocol=" and ".join(dict.fromkeys(run.protocol for run in runs)),
        provenance=provenance,
        _numbers=np.array(numbers),
        _scatter=np.zeros_like(first._scatter),
        _leaked=np.sum([run._leaked for run in runs], axis=0),
        _notes=tuple(by_run(provenance._names, [run._notes for run in runs])),
        _findings=findings or range_finding(numbers[0], numbers[1], *ranges),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PooledProperties(Properties):
    """Its own pairs are those of the longest run, which chooses the stabilisers."""

    _runs: Sequence[Properties]

    @cached_property
    def _weights(self) -> np.ndarray:
        return _shares([run.shots for run in self._runs])

    @cached_property
    def _longest(self) -> Properties:
        return self._runs[int(self._weights.argmax())]

    def _is_lost(self, qudits: Sequence[int]) -> bool:
        return all(run._is_lost(qudits) for run in self._runs)

    def _purity(self, qudits: Sequence[int], *, raw: bool = False) -> tuple[Linearised, float]:
        if not (usable := [run for run in self._runs if raw or not run._is_lost(qudits)]):
            return self._longest._purity(qudits)
        total, rare = Linearised(0, {}), 0.0
        for weight, run in zip(_shares([run.shots for run in usable]).tolist(), usable, strict=True):
            found, width = run._purity(qudits, raw=raw)
            parts = {f"{name} of {run.provenance.folder}": part for name, part in found.parts.items()}
            total += Linearised(found.value, parts) * weight
            rare = max(rare, weight * (width - self._sigmas * found.error))
        return total, self._sigmas * total.error + rare

    def _averaged(self, quantity: Callable[[Properties], Estimate]) -> Estimate:
        found = list(map(quantity, self._runs))
        own = [
            [note for note in each.caveats if note not in run.caveats]
            for each, run in zip(found, self._runs, strict=True)
        ]
        if any(each.lower_bound is not None for each in found):
            index = int(self._weights.argmax())
            note = f"Not every run resolves the magic, so this is from {self.provenance._names[index]} alone."
            return self._qualified(found[index], [note, *own[index]])
        values, errors, bounds = np.array(
            [[each.value, each.std_error, each.error_bound] for each in found]
        ).T
        error = float(np.linalg.norm(self._weights * errors))
        bound = self._sigmas * error + float(self._weights @ (bounds - self._sigmas * errors))
        mean = Estimate(float(self._weights @ values), bound, std_error=error)
        return self._qualified(mean, by_run(self.provenance._names, own))

    def magic(self, *, raw: bool = False) -> Estimate:
        """The mean of the runs' values, since each must be corrected for its own purity."""
        return self._averaged(lambda run: run.magic(raw=raw))

    def _search(self, threshold: float | None) -> Stabilizers:
        found = self._longest._search(threshold)
        note = f"The stabilisers were sought in {self._longest.provenance.folder}. All runs estimate their squares."
        notes = [*(each for each in found.caveats if each not in self._longest.caveats), note]
        found = replace(found, _caveats=(*self._findings, *notes, *self.caveats[len(self._findings) :]))
        if not len(found):
            return found
        points = np.array([[*each.q, *each.p] for each in found])
        parts = [np.array([[each.square.value.real, each.square.std_error] for each in found]).T]
        shots, failure = [self._longest.shots // 2], 0.0  # its other half chose the points
        kept = 0
        for run in self._runs:
            pairs = run._conjugate or run._plain
            assert pairs is not None
            failure = max(failure, pairs.data.failure_probability)
            kept += pairs.data.shots
            if run is not self._longest:
                parts.append(
                    np.array(point_squares(pairs.data, pairs.references, points, plain=not run._conjugate))
                )
                shots.append(run.shots)
        squares, errors = np.stack(parts, axis=1) * _shares(shots)[:, None]
        rest = 2 * self._sigmas**2 / max(kept, 1) + 2 * failure
        generators = tuple(
            replace(
                each,
                square=self._qualified(Estimate(value, self._sigmas * error + rest, std_error=error), notes),
            )
            for each, value, error in zip(
                found, squares.sum(axis=0).tolist(), np.linalg.norm(errors, axis=0).tolist(), strict=True
            )
        )
        return replace(found, _generators=generators)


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
        means.append(Means(np.nan_to_num(values), bounds / run._sigmas))
    return PooledProperties(
        d=longest.d,
        n=longest.n,
        delta=longest.delta,
        provenance=provenance,
        _plain=longest._plain,
        _conjugate=longest._conjugate,
        _findings=disagreement(between_pairs(means, [*names, "the magic"].__getitem__), provenance._names),
        _runs=runs,
    )
