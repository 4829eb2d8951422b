"""Anneal over sequences of CZ gates, with one chain for each number of them."""

import numpy as np

from qudit_learn._feedback import Advance
from qudit_learn.circuits.synthesis.fitting import Fit, Target
from qudit_learn.circuits.synthesis.line_circuit import LineCircuit, random_gates

WINDOW = 6  # how many counts, below the best, are worked on
HEAT = 0.15  # by how much, typically, the logarithm of a chain's cost may rise


class Annealing:
    """A move changes a chain's circuit, fits it again, and offers it to the chain of its new count."""

    def __init__(self, target: Target, fewer_than: int, rng: np.random.Generator) -> None:
        self.target, self.limit, self.rng = target, fewer_than, rng
        self.chains: dict[int, Fit] = {}
        self.best: Fit | None = None
        self.improved_at = 0

    def offer(self, circuit: LineCircuit, stall: float = 0.8) -> Fit:
        target, count = self.target, len(circuit)
        fit = target.fit(circuit, stall=stall, goal=target.tolerance / 100)
        if count < self.limit and fit.cost < 30 * target.tolerance and not target.is_met(fit):
            fit = target.fit(fit.circuit, stall=0.95, goal=target.tolerance / 100)
        if count < self.limit and target.is_met(fit):
            self.best, self.limit, self.improved_at = fit, count, target.steps
        held = self.chains.get(count)
        if held is None or fit is self.best or fit.cost < held.cost * np.exp(HEAT * self.rng.exponential()):
            self.chains[count] = fit
        return fit

    def run(self, steps: int, patience: int, advance: Advance, ceiling: int | None = None) -> None:
        """Work on counts up to `ceiling` for so many steps, or until a result has stood for `patience` of them."""
        start = self.target.steps
        while (done := self.target.steps) < start + steps and self.limit > 0:
            top = self.limit if ceiling is None else min(self.limit, ceiling)
            if self.best and top == self.limit and done > max(start, self.improved_at) + patience:
                break
            counts = sorted(self.chains, key=lambda count: abs(count - top + WINDOW / 2 - 0.25))[: WINDOW + 1]
            circuit = self.chains[counts[self.rng.integers(len(counts))]].circuit
            self.offer(self._moved(circuit, top))
            advance(self.target.steps - done)

    def _moved(self, circuit: LineCircuit, top: int) -> LineCircuit:
        """Delete, insert or move one CZ or a pair, so that the count goes towards the window below `top`."""
        room = min(top, self.limit - 1) - len(circuit)
        moves = [
            (out, into)
            for out, into in ((1, 0), (2, 0), (0, 1), (0, 2), (1, 1), (2, 2), (1, 2), (2, 1))
            if out <= len(circuit)
            and into - out <= max(room, -1)
            and (into > out or room + out - into <= WINDOW)
        ]
        out, into = moves[self.rng.integers(len(moves))] if moves else (0, 0)
        if not moves:
            return LineCircuit.random(circuit.width, circuit.bonds, self.rng)
        if out:
            circuit = self._fewer(circuit, out)
        return self._more(circuit, into) if into else circuit

    def _fewer(self, circuit: LineCircuit, count: int) -> LineCircuit:
        k = int(self.rng.integers(len(circuit)))
        if count == 1:
            return circuit.without(k)
        bonds = circuit.bonds
        other = min(
            (j for j in range(len(bonds)) if j != k),
            key=lambda j: (bonds[j] != bonds[k], abs(j - k) + self.rng.random()),
        )
        return circuit.without(max(k, other)).without(min(k, other))

    def _more(self, circuit: LineCircuit, count: int) -> LineCircuit:
        k, bond = self.rng.integers([len(circuit) + 1, circuit.width - 1]).tolist()
        return circuit.with_more(k, bond, random_gates(2, self.rng), count)
