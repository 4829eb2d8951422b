"""Any d in poly(log d) gates: a by modular addition, and b as the eigenvalue ω^b of a modular shift."""

import math
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CPhaseGate, PhaseGate
from qiskit.synthesis import synth_qft_full

from ..._limits import qubits_per_qudit
from ...errors import InputError
from ...records import Decoder
from ..assembly import measurement_circuit
from .measurement import BellMeasurement

_MAX_PHASE_BITS = 50  # the decoder rounds in double precision


class _ModularRegister:
    """A number below d on m qubits and one more for its sign, held in the Fourier basis, where adding is phases."""

    def __init__(self, circuit: QuantumCircuit, qubits: list[int], flag: int, d: int) -> None:
        self.circuit, self.qubits, self.flag, self.d = circuit, qubits, flag, d
        self._fourier = synth_qft_full(len(qubits), do_swaps=False)

    def transform(self, *, back: bool = False) -> None:
        self.circuit.compose(self._fourier.inverse() if back else self._fourier, self.qubits, inplace=True)

    def add(self, constant: int, control: int | None = None) -> None:
        for k, qubit in enumerate(self.qubits):
            if angle := np.pi * (constant % 2 ** (k + 1)) / 2**k:
                gate, qubits = (PhaseGate, [qubit]) if control is None else (CPhaseGate, [control, qubit])
                self.circuit.append(gate(angle), qubits)

    def _copy_sign(self, target: int) -> None:
        self.transform(back=True)
        self.circuit.cx(self.qubits[-1], target)
        self.transform()

    def flip_if_leaked(self, target: int) -> None:
        self.add(-self.d)
        self._copy_sign(target)
        self.circuit.x(target)
        self.add(self.d)

    def add_modulo(self, terms: Sequence[tuple[int, int]]) -> None:
        """Add Σ constant·control, which must be below d. The flag ends in |0⟩, unless the number was not."""

        def add_terms(sign: int) -> None:
            for constant, control in terms:
                self.add(sign * constant, control)

        add_terms(1)
        self.add(-self.d)
        self._copy_sign(self.flag)
        self.add(self.d, self.flag)
        add_terms(-1)  # now negative exactly where d was taken off, which is where the flag is clear
        self._copy_sign(self.flag)
        self.circuit.x(self.flag)
        add_terms(1)


def phase_estimation_measurement(d: int, failure_probability: float) -> BellMeasurement:
    """The estimate of b/d misses by over e steps with probability at most 1/2(e − 1), and e = 2^t/2d is allowed.

    The qubit `leak` is the top bit of a. If the first qudit alone has leaked, the addition leaves it set. If the
    partner alone has, a comparison sets it. If both have, the sum stays at d or above by itself.
    """
    m = qubits_per_qudit(d)
    t = math.ceil(math.log2(2 * d * (3 + 1 / (2 * failure_probability))))
    if t > _MAX_PHASE_BITS:
        raise InputError(f"failure_probability = {failure_probability:g} is too small at d = {d}. Raise it.")
    sign, flag, *counter, leak = range(2 * m, 2 * m + t + 3)
    circuit = measurement_circuit(2 * m + t + 3, m + t + 1)

    first = _ModularRegister(circuit, [*range(m), sign], leak, d)
    first.transform()
    first.add_modulo([(2**k, m + k) for k in range(m)])
    first.transform(back=True)

    partner = _ModularRegister(circuit, [*range(m, 2 * m), sign], flag, d)
    partner.transform()
    partner.flip_if_leaked(leak)
    circuit.h(counter)
    for k, control in enumerate(reversed(counter)):
        partner.add_modulo([(pow(2, k, d), control)])
    circuit.compose(synth_qft_full(t, do_swaps=False).inverse(), counter, inplace=True)
    circuit.measure([*range(m), *counter, leak], range(m + t + 1))

    outputs = tuple(tuple(((k,),) for k in bits) for bits in ([*range(m), m + t], range(m, m + t)))
    decoder = Decoder(
        d=d, width=m + t + 1, outputs=outputs, phase_bits=t, failure_probability=failure_probability
    )
    return BellMeasurement(circuit, decoder, f"phase estimation with {t} bits")
