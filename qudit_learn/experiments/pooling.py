"""One result from several runs of the same experiment."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..estimators.amplitudes.from_rounds import from_pooled_pairs, from_pooled_singles
from ..estimators.run_agreement import between_rounds, disagreement
from ..records.rounds import select_qudits
from ..results.amplitudes import Amplitudes
from ..results.pooling import pooled_expectations, pooled_properties, pooled_shadow
from ..results.provenance import Provenance, by_run
from ..results.state_fit import StateFit, fit_rounds, run_findings
from .characterize import Characterizing
from .estimate.protocol import Estimating
from .learn.protocols import AmplitudeProtocol, Learning
from .reconstruct import Reconstructing
from .same_experiment import StoredRun, check_poolable
from .shadow import Shadowing

_REFUSALS = {
    "challenge": "each one hides its own signals, so more runs do not make a larger one",
    "detect": (
        "each verdict is a test with its own chance of a false alarm, and a run may choose later "
        "rounds from its own outcomes"
    ),
}


def _provenance(run: StoredRun) -> Provenance:
    return Provenance.of_run(run.rounds, run.manifest, run.folder)


def _fit(runs: Sequence[StoredRun], protocols: Sequence[Any]) -> StateFit:
    names, each = [run.name for run in runs], list(map(_provenance, runs))
    own = [run_findings(run.rounds, provenance) for run, provenance in zip(runs, each, strict=True)]
    ranks, first = {protocol.rank for protocol in protocols}, protocols[0]
    fit = fit_rounds(
        [measured for run in runs for measured in run.rounds],
        Provenance.of_runs(each),
        rank=first.rank if len(ranks) == 1 else None,
        delta=first.delta,
        findings=(
            *disagreement(between_rounds([run.rounds for run in runs], None), names),
            *by_run(names, own),
        ),
    )
    return first.beside_states(replace(fit, d=first.d, n=first.n), runs[0].states)


def _amplitudes(runs: Sequence[Amplitudes], protocols: Sequence[Any], **fields: Any) -> Amplitudes:
    first, rounds, signed = runs[0], [run.measured for run in runs], any(run.signed for run in runs)
    if first.protocol == "single_copy":
        found = from_pooled_singles(rounds, first.chosen, first.delta)
    else:
        found = from_pooled_pairs(
            rounds,
            [(run.values, run.raw_squares) for run in runs],
            first.chosen,
            first.delta,
            signed=signed,
            noiseless=all(isinstance(each, Learning) and each.noiseless for each in protocols),
            conjugate=first.protocol == "conjugate",
        )
    measured = [each for own in rounds for each in own]
    return replace(
        first, measured=measured, signed=signed, record=None, asked_epsilon=None, **found._asdict() | fields
    )


def pool(runs: Sequence[StoredRun], qudits: list[int] | None) -> Any:
    """One result from all the runs, whose protocols must already have the points, the δ and the n to analyse."""
    check_poolable(runs)
    first, names = runs[0].protocol, [run.name for run in runs]
    if not isinstance(first, AmplitudeProtocol | Characterizing | Estimating | Reconstructing | Shadowing):
        reason = _REFUSALS.get(first.task.split("_")[0], _REFUSALS["detect"])
        raise InputError(f"Runs of {first.task} cannot be pooled: {reason}. Analyse them one by one.")
    protocols: list[Any] = [run.protocol for run in runs]
    delta = min(getattr(each, "delta", 1) for each in protocols)
    # The bounds on terms that only pairs measured must hold in every run at once.
    split = len(runs) if any(isinstance(each, Estimating) and each.plan is None for each in protocols) else 1
    if not isinstance(first, Shadowing):
        protocols = [each.changed(delta=delta / split) for each in protocols]
    if isinstance(first, Reconstructing):
        return _fit(runs, protocols)

    rounds = [
        run.rounds if qudits is None else [select_qudits(each, qudits) for each in run.rounds] for run in runs
    ]
    results = [
        protocol.result(own, _provenance(run))
        for protocol, own, run in zip(protocols, rounds, runs, strict=True)
    ]
    provenance = Provenance.of_runs([each.provenance for each in results])
    if isinstance(first, Characterizing):
        return pooled_properties(results, provenance)
    if isinstance(first, Estimating):
        drawn = [any(row) for row in zip(*(each.observables["unsampled"] for each in protocols), strict=True)]
        return replace(pooled_expectations(results, provenance, drawn, first.ranges), delta=delta)
    findings = disagreement(between_rounds(rounds, getattr(first, "chosen", None)), names)
    if isinstance(first, Shadowing):
        return pooled_shadow(results, provenance, findings)
    findings += tuple(by_run(names, [each.findings for each in results]))
    return _amplitudes(results, protocols, provenance=provenance, findings=findings)
