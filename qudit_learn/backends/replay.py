"""Many short runs on one state from one long one, so that its circuits are compiled and simulated only once."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..phase_space.bases import all_bases
from ..records import BellRecord
from ..records.basis_record import BasisRecord
from ..records.batches import pooled
from ..records.rounds import Round
from ..requests.request import Bases, Bell, Request
from .base import Backend, Prepared, Turn


class ReplayBackend(Backend):
    """Deals each run a fresh random draw, without replacement, from `stock` shots of each circuit.

    It serves requests that differ only in their shots and bases. A run that needs more has more measured, on the
    same qubits, so nothing else may use `backend` in between.
    """

    def __init__(self, backend: Backend, stock: int) -> None:
        self.origin, self._backend, self._stock = backend.origin, backend, stock
        self.runs_circuits = backend.runs_circuits
        self._measured: Round[Any] | None = None
        self._order, self._dealt = np.arange(0), 0

    def _measure(self, request: Request, shots: int, turn: Turn) -> Round[Any]:
        whole = replace(request, shots=shots, info={}, follow_up=self._measured is not None)
        if isinstance(whole.measurement, Bases):
            whole = replace(whole, measurement=Bases(all_bases(whole.state.d, whole.state.n)))
        measured = self._backend.prepare(whole).run(turn)
        assert isinstance(measured, Round)
        return measured

    def prepare(self, request: Request) -> Prepared:
        def run(turn: Turn) -> Round[Any]:
            if not turn.index:
                self._dealt = 0
            if self._measured is None:
                self._measured = self._measure(request, self._stock, turn)
            if (missing := self._dealt + request.shots - self._stock) > 0:
                more = self._measure(request, missing := max(missing, self._stock // 4), turn)
                records = {
                    role: pooled([old, more.records[role]]) for role, old in self._measured.records.items()
                }
                self._measured, self._stock = Round(records), self._stock + missing
            if not turn.index:
                self._order = turn.rng.permutation(self._stock)
            elif (known := len(self._order)) < self._stock:  # a new shuffle would deal some shots again
                self._order = np.append(self._order, known + turn.rng.permutation(self._stock - known))
            # A record lists its kept shots only, so the numbers past them stand for the discarded ones.
            shots = self._order[self._dealt : self._dealt + request.shots]
            self._dealt += request.shots
            roles = [each.role for each in request.preparations]
            return Round(
                {role: _deal(self._measured.records[role], shots, request.measurement) for role in roles},
                request.info,
            )

        return Prepared(run, None)


def _deal(record: Any, shots: np.ndarray, asked: Bell | Bases) -> Any:
    if isinstance(asked, Bell):
        kept = shots[shots < record.shots]
        return BellRecord(record.d, record.a[kept], record.b[kept], len(shots) - len(kept))
    position = (asked.bases[:, None] == record.bases).all(axis=(2, 3)).argmax(axis=1)
    inside = shots < record.counts[position, None]
    rows = ((np.cumsum(record.counts) - record.counts)[position, None] + shots)[inside]
    return BasisRecord(record.d, asked.bases, inside.sum(axis=1), record.outcomes[rows], int((~inside).sum()))
