"""Samplers with noise that calibration does not assume. They hide it, as another provider's would."""

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers import DataBin
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2


class _Done:
    def __init__(self, result):
        self.result = lambda: result


class Misreading(BaseSamplerV2):
    """Runs each circuit on Aer, and then flips the bits that `flips(ages, width)` marks.

    `ages` counts the shots that the sampler had taken before each one. A `simulator` is shown as its backend.
    """

    def __init__(self, seed=0, simulator=None):
        self._simulator, self.rng = simulator or AerSimulator(), np.random.default_rng(seed)
        self.backend = simulator or type("Remote", (), {"name": "remote", "target": self._simulator.target})()
        self.age = 0

    def flips(self, ages, width):
        return np.zeros((len(ages), width), dtype=bool)

    def run(self, pubs, *, shots=None):
        return _Done(PrimitiveResult([self._one(SamplerPub.coerce(pub, shots)) for pub in pubs]))

    def _one(self, pub):
        sampler = SamplerV2.from_backend(self._simulator, seed=int(self.rng.integers(2**62)))
        arrays = {}
        for name, clean in sampler.run([pub]).result()[0].data.items():
            bits = clean.to_bool_array(order="little")
            ages = self.age + np.arange(bits.size // clean.num_bits)
            bits = bits ^ self.flips(ages, clean.num_bits).reshape(bits.shape)
            arrays[name] = BitArray.from_bool_array(bits, order="little")
        self.age += len(ages)
        return SamplerPubResult(DataBin(**arrays, shape=pub.shape))


class Drifting(Misreading):
    """Its readout error goes from `before` to `after`: in one step at shot `at`, or with `ramp` evenly up to there."""

    def __init__(self, at, before=0.01, after=0.03, ramp=False, **options):
        super().__init__(**options)
        self._at, self._before, self._after, self._ramp = at, before, after, ramp

    def flips(self, ages, width):
        progress = np.minimum(ages / self._at, 1) if self._ramp else ages >= self._at
        rates = self._before + (self._after - self._before) * progress
        return self.rng.random((len(ages), width)) < rates[:, None]


class FlippingTogether(Misreading):
    """In a `share` of the shots, every bit is read the wrong way."""

    def __init__(self, share=0.02, **options):
        super().__init__(**options)
        self._share = share

    def flips(self, ages, width):
        return np.repeat(self.rng.random((len(ages), 1)) < self._share, width, axis=1)
