"""Several runs of two copies, weighted by their shots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .error_propagation import pooled
from .log_intervals import Interval
from .magic import Magic, mean_magic
from .run_analysis import RunAnalysis
from .stabiliser_search import Threshold


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledAnalysis(RunAnalysis):
    """Several runs as one. The longest chooses the stabilisers. `by_run` joins a list of sentences from each run."""

    runs: Sequence[RunAnalysis]
    shots: Sequence[int]
    by_run: Callable[[Sequence[Sequence[str]]], Sequence[str]]

    @property
    def _longest(self) -> RunAnalysis:
        return self.runs[int(np.argmax(self.shots))]

    def _mean(self, found: Sequence[Interval], shots: Sequence[int], *, biased: bool = False) -> Interval:
        """The runs' mean. A width's excess over the standard errors is one rare shot's, and adds up only if `biased`."""
        mean = pooled([x for x, _ in found], shots)
        rest = [
            (width - self.sigmas * x.error) * k / sum(shots)
            for (x, width), k in zip(found, shots, strict=True)
        ]
        return Interval(mean, self.sigmas * mean.error + (sum(rest) if biased else max(rest)))

    def is_lost(self, qudits: Sequence[int]) -> bool:
        return all(run.is_lost(qudits) for run in self.runs)

    def purity(self, qudits: Sequence[int], *, raw: bool = False) -> Interval:
        if not (usable := [k for k, run in enumerate(self.runs) if raw or not run.is_lost(qudits)]):
            return self._longest.purity(qudits)
        return self._mean(
            [self.runs[k].purity(qudits, raw=raw) for k in usable], [self.shots[k] for k in usable]
        )

    def magic(self, *, raw: bool = False) -> Magic:
        """The mean of the runs' values, since each must be corrected for its own purity."""
        found = [run.magic(raw=raw) for run in self.runs]
        if any(each.measured.lower_bound is not None for each in found):
            longest = self._longest.magic(raw=raw)
            note = "Not every run resolves the magic, so this is from the longest run alone."
            return replace(longest, notes=(note, *longest.notes))
        notes = tuple(self.by_run([each.notes for each in found]))
        return replace(mean_magic(found, self.shots, self.sigmas), notes=notes)

    def threshold(self, given: float | None) -> Threshold:
        return self._longest.threshold(given)

    def generators(self, threshold: Threshold) -> tuple[np.ndarray, float]:
        return self._longest.generators(threshold)

    def squares(self, points: np.ndarray, *, chosen_here: bool = True) -> list[Interval]:
        chose = [chosen_here and run is self._longest for run in self.runs]
        found = [run.squares(points, chosen_here=own) for run, own in zip(self.runs, chose, strict=True)]
        shots = [count // (1 + own) for count, own in zip(self.shots, chose, strict=True)]
        biased = any(run._searched.data.failure_probability for run in self.runs)
        return [self._mean(each, shots, biased=biased) for each in zip(*found, strict=True)]

    @cached_property
    def findings(self) -> tuple[str, ...]:
        """Each run's own findings, or else a purity that only the runs together show to be out of range."""
        own = tuple(self.by_run([run.findings for run in self.runs]))
        return own or self._out_of_range(self._watched, list(map(self._remembered, self._watched)))
