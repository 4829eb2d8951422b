"""Values extrapolated to no noise, by `estimate` and by IBM's Estimator, on one simulated line with the same shots."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import pairwise
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import Estimator
from qiskit_ibm_runtime.fake_provider import FakeBoston

import qudit_learn as ql
from qudit_learn.states.state import source_of

from .noiseless_values import ising, spin_one

WIDTH = 6
# The Estimator draws 32. Under Pauli noise every frame has the same distribution, and each costs a simulation.
FRAMES = 1
EXTRAPOLATORS = "exponential", "linear", "polynomial_degree_2"
# Its twirl adds pulses, and under Pauli noise buys nothing, so it also runs without one.
PEERS = [f"{twirl}, {fit}" for twirl in ("twirled", "not twirled") for fit in ("default fit", *EXTRAPOLATORS)]


class Opaque(BackendV2):
    """The simulator as a device, so that `estimate` sees its target and never its noise model."""

    max_circuits = None

    def __init__(self, simulator: AerSimulator, rng: np.random.Generator) -> None:
        super().__init__(name="line")
        self._simulator, self._rng = simulator, rng

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    @property
    def target(self) -> Target:
        return self._simulator.target

    def run(self, circuits: list[QuantumCircuit], *, shots: int, **_: Any) -> Any:
        """Equal circuits share one simulation, and each gets shots of its own from it."""
        keys = [tuple((step.name, step.qubits, *step.params) for step in each.data) for each in circuits]
        found: list[Any] = [None] * len(keys)
        for key in dict.fromkeys(keys):
            places, seed = [k for k, each in enumerate(keys) if each == key], int(self._rng.integers(2**62))
            job = self._simulator.run(
                circuits[places[0]], shots=shots * len(places), memory=True, seed_simulator=seed
            )
            (whole,) = job.result().results
            for place, memory in zip(
                places, self._rng.permutation(whole.data.memory).reshape(-1, shots), strict=True
            ):
                data = ExperimentResultData(memory=memory.tolist())
                found[place] = ExperimentResult(shots, True, data, header=whole.header)
        result = Result(backend_name=self.name, backend_version="1", job_id="", success=True, results=found)
        return SimpleNamespace(result=lambda: result)


@contextmanager
def _counting_shots() -> Iterator[list[int]]:
    """All that Aer runs, so that calibration counts on both sides."""
    shots, run = [], AerSimulator.run

    def counted(*args: Any, **kwargs: Any) -> Any:
        job = run(*args, **kwargs)
        shots.extend(each.shots for each in job.result().results)
        return job

    with mock.patch.object(AerSimulator, "run", counted):
        yield shots


def median_line() -> AerSimulator:
    """Boston's line of median CZ error, with depolarising gates, readout errors and no noise on waits."""
    chip = FakeBoston().target
    graph = chip.build_coupling_map().graph
    paths = rustworkx.all_pairs_all_simple_paths(graph, min_depth=WIDTH, cutoff=WIDTH)
    lines = [list(line) for ends in paths.values() for found in ends.values() for line in found]
    ranked = sorted((sum(chip["cz"][pair].error for pair in pairwise(line)), line) for line in lines)
    line = ranked[len(ranked) // 2][1]
    target = Target(num_qubits=WIDTH, dt=chip.dt, qubit_properties=[chip.qubit_properties[q] for q in line])
    for name in ("cz", "rz", "sx", "x", "measure", "delay"):
        kept = {tuple(map(line.index, on)): facts for on, facts in chip[name].items() if set(on) <= set(line)}
        target.add_instruction(chip.operation_from_name(name), kept)
    model = NoiseModel.from_backend(AerSimulator(target=target), thermal_relaxation=False)
    assert {"cz", "sx", "measure"} <= set(model.noise_instructions)
    errors = (np.mean([each.error for each in target[name].values()]) for name in ("cz", "sx", "measure"))
    print("Qubits {}: mean errors of {:.2%} a CZ, {:.3%} a pulse, {:.2%} a readout".format(line, *errors))
    return AerSimulator(target=target, noise_model=model, method="density_matrix")


def _paulis(observable: ql.QuditOperator) -> SparsePauliOp:
    """On the qubits, with each factor 0 on the unused level."""
    size = 2 ** (observable.d - 1).bit_length()

    def padded(factor: np.ndarray | None) -> np.ndarray:
        return np.eye(size) if factor is None else np.pad(factor, (0, size - observable.d))

    sites = range(observable.n)[::-1]
    return SparsePauliOp.from_operator(
        sum(c * reduce(np.kron, [padded(term.get(k)) for k in sites]) for c, term in observable.terms)
    )


def _by_estimator(
    state: ql.State,
    paulis: list[SparsePauliOp],
    exact: np.ndarray,
    device: AerSimulator,
    shots: int,
    seed: int,
) -> tuple[int, np.ndarray]:
    """Its circuit's CZ count, and a row each for its value at λ = 1 with no twirl and for `PEERS`."""
    short = source_of(state).short_form()
    circuit = short.circuit if short else state.to_circuit()
    circuit = transpile(circuit, target=device.target, optimization_level=3, seed_transpiler=seed)
    paulis = [each.apply_layout(circuit.layout) for each in paulis]
    vector = Statevector(circuit)
    np.testing.assert_allclose([vector.expectation_value(each) for each in paulis], exact, atol=2e-3)
    rows = []
    for twirled in (True, False):
        options = {
            "resilience_level": 2,
            "default_shots": shots
            // 4,  # three noise factors and the readout's calibration each take as many
            "twirling": {"enable_gates": twirled, "num_randomizations": FRAMES},
            "resilience": {"zne": {"extrapolator": EXTRAPOLATORS}},
            "simulator": {"seed_simulator": seed + twirled},
        }
        with _counting_shots() as spent:
            data = Estimator(mode=device, options=options).run([(circuit, paulis)]).result()[0].data
        assert abs(sum(spent) - shots) < 4
        rows += [data.evs, *data.evs_extrapolated[..., 0].T]
    return circuit.count_ops()["cz"], np.array([data.evs_noise_factors[:, 0], *rows])


def misses_of(device: AerSimulator, index: int, gates: float, shots: int, seed: int) -> np.ndarray:
    """A column for each observable. The rows are our λ = 1, our value, its λ = 1, and `PEERS`."""
    rng = np.random.default_rng([seed, index])
    family = (ising, spin_one)[index % 2]
    state, observables, exact = family(gates, rng)
    # Diagonal ones share a setting, so that neither side gains by how it groups terms.
    kept = [k for k, each in enumerate(observables) if not _paulis(each).paulis.x.any()]
    observables, exact = [observables[k] for k in kept], exact[kept]
    # Our frames would be free of noise here, and leave Pauli noise as it is, so they would only cost time.
    with _counting_shots() as spent:
        found = ql.estimate(
            state,
            observables,
            shots=shots,
            extrapolate=True,
            backend=Opaque(device, rng),
            twirling=False,
            seed=rng,
        )
    paulis = list(map(_paulis, observables))
    cz, theirs = _by_estimator(state, paulis, exact, device, sum(spent), int(rng.integers(2**31)))
    misses = np.vstack([found.at_noise(1).values, found.values, theirs]) - exact
    print(
        f"{family.__name__}, {cz} CZ, {sum(spent):,} shots each: "
        f"we miss by {np.round(misses[1], 3)}, and it by {np.round(misses[3], 3)}",
        flush=True,
    )
    return misses


def _rms(misses: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(misses**2, axis=-1))


def summarise(cases: list[np.ndarray]) -> None:
    """The interval resamples whole circuits, since one circuit's values miss together."""
    given = [each[:, ~np.isnan(each[1])] for each in cases]
    (raw, ours, its_raw, *peers), overall = _rms(np.hstack(given)), _rms(np.hstack(cases))[3:]
    count = np.hstack(given).shape[1]
    print(f"{count} values and {np.hstack(cases).shape[1] - count} withheld")
    print(f"rms {ours:.4f}; at λ = 1, {raw:.4f} for us and {its_raw:.4f} for the Estimator")
    draws = np.random.default_rng(0).integers(len(given), size=(2000, len(given)))
    resampled = np.array([_rms(np.hstack([given[k] for k in draw])) for draw in draws])
    lows, highs = np.percentile(resampled[:, 3:] / resampled[:, 1:2], [5, 95], axis=0)
    for name, rms, whole, low, high in zip(PEERS, peers, overall, lows, highs, strict=True):
        print(
            f"Estimator, {name}: rms {rms:.4f}, {rms / ours:.1f}× ours (90% interval {low:.1f} to {high:.1f}); "
            f"{whole:.4f} with the withheld ones"
        )


def main(cases: int = 8, shots: int = 10**5, seed: int = 3131) -> None:
    device, depths = median_line(), np.linspace(50, 600, cases)
    summarise([misses_of(device, index, gates, shots, seed) for index, gates in enumerate(depths)])
