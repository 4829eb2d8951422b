"""Clifford gates that bring a displacement onto one qudit, by Euclid's algorithm, so at any d."""

from collections.abc import Sequence

import numpy as np

from ...phase_space.points import digits
from ..qudit_gates import QuditGate
from .gate_matrices import ROUNDING, applied

Powers = dict[int, tuple[int, int]]  # (q, p) of X^q Z^p, for each qudit


class Reduction:
    """A growing list of gates G, and G·D·G†, up to a phase, for each of some displacements D."""

    def __init__(self, d: int, displacements: list[Powers]) -> None:
        self.d, self.displacements = d, [dict(powers) for powers in displacements]
        self.gates: list[QuditGate] = []

    def _fourier(self, k: int, sign: int = 1) -> None:
        self.gates.append(QuditGate("fourier", (k,), sign))
        for powers in self.displacements:
            q, p = powers[k]
            powers[k] = sign * p % self.d, -sign * q % self.d

    def _shear(self, k: int, times: int) -> None:
        if times % self.d:
            levels = np.arange(self.d)
            half_turns = times * levels * (levels + self.d) % (2 * self.d)
            self.gates.append(QuditGate("phase", (k,), np.pi * half_turns / self.d))
            for powers in self.displacements:
                q, p = powers[k]
                powers[k] = q, (p + times * q) % self.d

    def _shift(self, control: int, target: int, times: int) -> None:
        if times % self.d:
            self.gates.append(QuditGate("controlled_shift", (control, target), times % self.d))
            for powers in self.displacements:
                (q, p), (target_q, target_p) = powers[control], powers[target]
                powers[control] = q, (p - times * target_p) % self.d
                powers[target] = (target_q + times * q) % self.d, target_p

    def _quotient(self, value: int, divisor: int) -> int:
        """What leaves the least remainder modulo d."""
        return int(np.argmin((value - np.arange(self.d) * divisor) % self.d))

    def to_clock(self, which: int, k: int) -> None:
        """Leave a power of Z on qudit k."""
        powers = self.displacements[which]
        while q := powers[k][0]:
            self._shear(k, -self._quotient(powers[k][1], q))
            self._fourier(k, 1 if q == self.d - 1 and not powers[k][1] else -1)

    def to_plain_clock(self, which: int, k: int) -> None:
        """Leave Z itself, where the displacement has order d."""
        self.to_clock(which, k)
        powers = self.displacements[which]
        if (power := powers[k][1]) != 1:
            self._fourier(k)
            self._shear(k, self._quotient(1, power))
            self._fourier(k)
            self.to_clock(which, k)

    def gather(self, which: int, qudits: Sequence[int]) -> int:
        """Add up powers of Z along these qudits, and give the one that holds their sum."""
        powers = self.displacements[which]
        holder, *others = [k for k in qudits if powers[k][1]]
        for other in others:
            while powers[holder][1]:
                self._shift(holder, other, self._quotient(powers[holder][1], powers[other][1]))
                if powers[holder][1]:
                    holder, other = other, holder
            holder = other
        return holder

    def set_apart(self, clock: int, shift: int, qudits: Sequence[int]) -> None:
        """Bring the images of one qudit's Z and X back onto it, the last of `qudits`."""
        *others, own = qudits
        powers = self.displacements[clock]
        if any(powers[k] != (0, 0) for k in others):
            for k in qudits:
                self.to_clock(clock, k)
            if (holder := self.gather(clock, qudits)) != own:
                self._shift(own, holder, -1)
                self.gather(clock, [holder, own])
        self.to_clock(clock, own)
        powers = self.displacements[shift]
        for k in (k for k in others if powers[k] != (0, 0)):
            if powers[k][1]:
                self.to_clock(shift, k)
                self._fourier(k)
            self._shift(own, k, -self._quotient(powers[k][0], powers[own][0]))


def _image(matrix: np.ndarray, gate: QuditGate, qudits: Sequence[int], d: int) -> Powers | None:
    """U·gate·U†, if a few of its columns are those of a displacement."""
    probes = [0, *(d**place for place in range(len(qudits)))]
    columns = matrix @ applied([gate], matrix[probes].conj().T, qudits, d)
    rows = np.abs(columns).argmax(axis=0)
    entries = columns[rows, range(len(probes))]
    shifts, clocks = digits(rows[:1], d, len(qudits))[0], np.angle(entries[1:] / entries[0]) * d / (2 * np.pi)
    if np.abs(entries).min() < 1 - ROUNDING or np.abs(clocks - clocks.round()).max() > d * ROUNDING:
        return None
    return {k: (int(q), round(p) % d) for k, q, p in zip(qudits, shifts, clocks, strict=True)}


def disentangling_gates(matrix: np.ndarray, qudits: Sequence[int], d: int) -> list[QuditGate] | None:
    """Gates that leave a Clifford a product of one-qudit gates, or one on one qudit a shift with phases.

    The caller checks that they do, since only a few columns are read.
    """
    images: list[Powers] = []
    for gate in (QuditGate(name, (k,), 1) for k in qudits for name in "zx"):
        if (image := _image(matrix, gate, qudits, d)) is None:
            return None
        images.append(image)
    table = np.array([[image[k] for k in qudits] for image in images])
    form = table[..., 1] @ table[..., 0].T
    if ((form - form.T - np.kron(np.eye(len(qudits), dtype=int), [[0, 1], [-1, 0]])) % d).any():
        return None
    reduction = Reduction(d, images)
    if len(qudits) == 1:
        reduction.to_plain_clock(0, qudits[0])
    for place in range(len(qudits) - 1, 0, -1):
        reduction.set_apart(2 * place, 2 * place + 1, qudits[: place + 1])
    return reduction.gates
