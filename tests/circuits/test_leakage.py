"""A pair with either qudit on a level from d up is discarded, whatever measures it."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qudit_learn as ql
from qudit_learn.circuits.bell import constructions, plain_measurement
from qudit_learn.circuits.reference import frames, with_frame
from qudit_learn.circuits.reflection import reflected_measurement
from qudit_learn.records.conditions import Origin
from qudit_learn.records.recipe import Recipe
from qudit_learn.results.provenance import Provenance
from tests import reference
from tests.circuit_outcomes import outcome_probabilities

STORED = Path(__file__).parents[1] / "stored_runs"


def is_leaked(d):
    """For each basis state of a pair's qubits."""
    levels = 2 ** (d - 1).bit_length()
    return np.array([max(pair) >= d for pair in itertools.product(range(levels), repeat=2)])


def decoded(circuit, decoder, vector):
    """The exact chance of each (a, b). What is missing from their sum is discarded."""
    outcomes = outcome_probabilities(circuit, vector)
    bits = np.array(list(outcomes))[:, None] >> np.arange(decoder.width) & 1
    a, b = decoder(bits)[..., 0]
    kept, chances = (a < decoder.d) & (b < decoder.d), np.zeros((decoder.d, decoder.d))
    np.add.at(chances, (a[kept], b[kept]), np.array(list(outcomes.values()))[kept])
    return chances


def as_it_runs(circuit, d):
    """Bare and in each calibration frame, each with and without the reflection."""
    circuits = [circuit]
    if len(frames(d)) > 1:
        framed = with_frame(circuit, d)
        circuits += [framed.assign_parameters(frame.values(d), strict=False) for frame in frames(d)]
    return circuits + [reflected_measurement(each, d) for each in circuits]


@pytest.mark.parametrize("d", [3, 5, 6, 7])
def test_exact_constructions_keep_only_what_is_encoded(d, rng):
    """A random vector overlaps every leaked state, so one that got through would show."""
    levels, vector = 2 ** (d - 1).bit_length(), reference.random_vector(len(is_leaked(d)), rng)
    expected = [
        [abs(np.vdot(reference.bell_vector(d, a, b, levels), vector)) ** 2 for b in range(d)]
        for a in range(d)
    ]
    leaked = vector * is_leaked(d)
    for measurement in [*constructions(d), plain_measurement(d)]:
        decoder = measurement.decoder
        assert not decoder.misses_leakage
        np.testing.assert_allclose(decoded(measurement.circuit, decoder, vector), expected, atol=1e-10)
        for circuit in as_it_runs(measurement.circuit, d):
            assert decoded(circuit, decoder, leaked).sum() < 1e-10
            assert decoded(circuit, decoder, vector).sum() == pytest.approx(np.sum(expected))


@pytest.mark.parametrize("d", [3, *(pytest.param(d, marks=pytest.mark.slow) for d in (5, 6, 7))])
def test_phase_estimation_keeps_only_what_is_encoded(d, rng):
    (measurement,) = constructions(d, failure_probability=0.5)
    decoder, vector = measurement.decoder, reference.random_vector(len(is_leaked(d)), rng)
    assert not decoder.misses_leakage
    circuits = as_it_runs(measurement.circuit, d)
    for circuit in circuits[0], circuits[-1]:
        assert decoded(circuit, decoder, vector * is_leaked(d)).sum() < 1e-10
    encoded = np.linalg.norm(vector[~is_leaked(d)]) ** 2
    assert decoded(measurement.circuit, decoder, vector).sum() == pytest.approx(encoded)


def caveats_with(decoder):
    """Of a round whose recipe was stored with this decoder."""
    recipe = Recipe(kind="bell", d=decoder.d, n=1, decoder=decoder, frames=[(False, 0, 0, 0)])
    measured = recipe.assemble([{"data": [np.zeros((1, 4, decoder.width), dtype=bool)]}])
    return Provenance.of([measured], Origin(name="stored"), None, None)._caveats()


def test_a_phase_estimation_with_no_bit_for_the_leak_is_flagged():
    decoder = constructions(5, failure_probability=0.1)[0].decoder
    a, b = decoder.outputs
    blind = decoder.model_copy(update={"outputs": (a[:-1], b), "width": decoder.width - 1})
    assert "as valid outcomes" in " ".join(caveats_with(blind))
    assert "as valid outcomes" not in " ".join(caveats_with(decoder))


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_a_stored_qutrit_run_says_that_it_missed_leakage(version):
    result = ql.analyze(STORED / version / "loopback_service")
    assert "as valid outcomes" in " ".join(result.caveats)
    assert "no qudit leaked" in str(result)


@pytest.mark.slow
def test_a_leaking_qutrit_gives_what_its_single_copies_give():
    """Simulated noise puts about 4% of each copy on level 3."""
    circuit = QuantumCircuit(2)
    circuit.prepare_state([0.5, 0.5j, 0.5 + 0.5j, 0])
    for _ in range(60):
        circuit.barrier()
        circuit.cz(0, 1)
    state, shots = ql.State.from_circuit(circuit, d=3), 400_000
    options = {"optimize": False, "shots": shots, "backend": "fake_fez", "seed": 2}
    pairs = ql.learn(state, signs=False, **options)
    singles = [
        ql.learn(state, protocol="single_copy", layout=list(qubits), **options)
        for qubits in pairs.provenance.qubits
    ]
    leaked = 1 - np.prod([1 - each.discarded / each.provenance.shots for each in singles])
    # The measurement's own errors discard a few percent more.
    assert 0.06 < leaked < pairs.discarded / shots < leaked + 0.05
    expected = np.prod([each.values[1, 0] for each in singles])
    assert expected == pytest.approx(0.13 + 0.18j, abs=0.015)
    assert abs(pairs.squares[1, 0] - expected) < min(pairs.squares_error_bound[1, 0], 0.015)
    assert "as valid outcomes" not in " ".join(pairs.caveats)
