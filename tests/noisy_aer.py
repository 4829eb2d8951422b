"""Noisy simulators as users make them, and the states that they prepare, worked out gate by gate."""

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import DensityMatrix
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2

import qudit_learn as ql
from qudit_learn.backends.base import Turn
from qudit_learn.backends.resolve import resolve_backend
from qudit_learn.estimators.single_copy import basis_means
from qudit_learn.phase_space.bases import all_bases
from qudit_learn.requests.preparations import data
from qudit_learn.requests.request import Bases, Request, conjugate_pairs


def aer(basis=("u", "cx"), readout=None, **errors):
    model = NoiseModel(list(basis))
    for name, error in errors.items():
        model.add_all_qubit_quantum_error(error, name)
    if readout:
        from_zero, from_one = readout
        model.add_all_qubit_readout_error([[1 - from_zero, from_zero], [from_one, 1 - from_one]])
    return AerSimulator(noise_model=model)


class Subclassed(SamplerV2):
    """It might add noise that its model does not have."""


class Unseen(BaseSamplerV2):
    """Like another provider's sampler: it has a target, and keeps its noise to itself."""

    def __init__(self, simulator):
        self._simulator, self._seeds = simulator, np.random.default_rng(0)
        self.backend = type("Remote", (), {"name": "remote", "target": simulator.target})()

    def run(self, pubs, *, shots=None):
        seed = int(self._seeds.integers(2**62))
        return SamplerV2.from_backend(self._simulator, seed=seed).run(pubs, shots=shots)


def noisy_density(circuit, errors):
    rho = DensityMatrix.from_label("0" * circuit.num_qubits)
    for step in circuit.data:
        on = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name != "delay":
            rho = rho.evolve(step.operation, on)
        if (key := step.label or step.name) in errors:
            rho = rho.evolve(errors[key].to_quantumchannel(), on)
    return rho.data


def measured(state, backend, shots, pairs, **options):
    """One round with no calibration, and its info: y² from pairs, or y from single copies."""
    bases = Bases(all_bases(state.d, state.n))
    request = conjugate_pairs(state, shots) if pairs else Request(bases, data(state), shots)
    done = (
        resolve_backend(backend, options).prepare(request).run(Turn(np.random.default_rng(1), 0, None, True))
    )
    return ql.estimate_squares(done.data).values if pairs else basis_means(done.data, None)[0], done.info
