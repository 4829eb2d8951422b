from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

from qudit_learn.backends.resolve import resolve_backend


def test_only_what_shows_no_noise_is_labelled_noiseless():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "h")
    for clean in (StatevectorSampler(), AerSimulator(), SamplerV2(), AerSimulator(noise_model=NoiseModel())):
        assert "noiseless simulation" in str(resolve_backend(clean).origin)
    for noisy in (
        AerSimulator(noise_model=model),
        SamplerV2(options={"backend_options": {"noise_model": model}}),
        SamplerV2(options={"run_options": {"noise_model": model}}),
    ):
        assert "noise included" in str(resolve_backend(noisy).origin)
