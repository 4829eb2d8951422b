"""Anneal over sequences of CZ gates, with one chain for each number of them."""

import numpy as np

from qudit_learn._feedback import Advance
from qudit_learn.circuits.synthesis.fitting import Fit, Target
from qudit_learn.circuits.synthesis.line_circuit import LineCircuit, random_gates

WINDOW = 6  # how many counts, below the best, are worked on
MOST_STEPS = 30_000  # a step multiplies out one circuit
HEAT = 0.15  # by how much, typically, the logarithm of a chain's cost may rise


class Annealing:
    """A move changes a chain's circuit, fits it again, and offers it to the chain of its new count."""

    def __init__(self, target: Target, fewer_than: int, rng: np.random.Generator, advance: Advance) -> None:
        self.target, self.rng, self.advance = target, rng, advance
        self.limit = fewer_than  # falls to the count of the best
        self.chains: dict[int, Fit] = {}
        self.best: Fit | None = None

    def offer(self, circuit: LineCircuit, stall: float = 0.8) -> Fit:
        target, count, before = self.target, len(circuit), self.target.steps
        fit = target.fit(circuit, stall=stall)
        if count < self.limit and fit.cost < 30 * target.tolerance:
            fit = target.fit(fit.circuit, stall=0.97 if target.is_met(fit) else 0.93)
        is_closer = self.best is not None and count == self.limit and fit.worst < self.best.worst
        if is_closer or (count < self.limit and target.is_met(fit)):
            self.best, self.limit = fit, count
        held = self.chains.get(count)
        if held is None or fit is self.best or fit.cost < held.cost * np.exp(HEAT * self.rng.exponential()):
            self.chains[count] = fit
        self.advance(target.steps - before)
        return fit

    def reach(self, ceiling: int, steps: int) -> None:
        """Look for a first result with at most `ceiling` CZ gates, for as long as so many steps halve the cost."""
        last = np.inf
        while self.best is None:
            cost = min(fit.cost for count, fit in self.chains.items() if count <= ceiling)
            if cost >= last / 2 or self.target.steps > MOST_STEPS:
                return
            last, end = cost, self.target.steps + steps
            while self.best is None and self.target.steps < end:
                self._move(min(ceiling, self.limit))

    def shorten(self, patience: int, most_steps: int = MOST_STEPS) -> None:
        """Work below the best result, until it has stood for so many steps."""
        end = self.target.steps + patience
        while self.limit > 0 and self.target.steps < min(end, most_steps):
            limit = self.limit
            self._move(limit)
            if self.limit < limit:
                end = self.target.steps + patience

    def mend(self, circuit: LineCircuit) -> None:
        """Add a pair of CZ gates, or two, to a circuit that nearly does."""
        for _ in range(2):
            if self.best is None and len(circuit) + 2 < self.limit:
                fits = [self.offer(self._more(circuit, 2), stall=0.9) for _ in range(12)]
                circuit = min(fits, key=lambda fit: fit.cost).circuit

    def _move(self, top: int) -> None:
        counts = sorted(self.chains, key=lambda count: abs(count - top + WINDOW / 2 - 0.25))[: WINDOW + 1]
        self.offer(self._moved(self.chains[counts[self.rng.integers(len(counts))]].circuit, top))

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
        if not moves:
            return LineCircuit.random(circuit.width, circuit.bonds, self.rng)
        out, into = moves[self.rng.integers(len(moves))]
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
