"""What a preparation can carry: a noise factor, bound parameters, or two unlike states."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

import qudit_learn as ql
from qudit_learn.backends.base import Turn
from qudit_learn.backends.resolve import resolve_backend
from qudit_learn.phase_space.bases import all_bases, rotate
from qudit_learn.requests.preparations import CALIBRATION, Pair, Preparation, Twin, data
from qudit_learn.requests.request import Bases, Bell, Request
from qudit_learn.states.state import source_of
from tests import reference
from tests.bell_rounds import SHOTS, assert_follows, bell_probabilities, measure, quiet_line

ANGLE, ANGLES = Parameter("angle"), [0.4, 1.9, 2.9]


@pytest.fixture(params=["aer", "line"])
def backend(request):
    return resolve_backend("aer") if request.param == "aer" else quiet_line(6)


def ququart(angle=1.1):
    """Complex and entangled, with one two-qubit gate."""
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.u(0.8, 0.5, 0.3, 1)
    circuit.cx(0, 1)
    circuit.rx(0.7, 0)
    circuit.rz(angle, 1)
    return circuit


def with_a_parameter():
    return ql.State(source_of(ql.State.from_circuit(ququart())), circuit=lambda: ququart(ANGLE))


def prepared_gates(program, role):
    """The two-qubit gates before the measurement."""
    circuit, measuring, count = program.groups[0].circuit(role), set(), 0
    for step in circuit.data:
        if step.label == "measurement":
            measuring.update(step.qubits)
        count += step.name != "barrier" and len(step.qubits) == 2 and measuring.isdisjoint(step.qubits)
    return count


def run(backend, request):
    return backend.prepare(request).run(Turn(np.random.default_rng(1), 0, None, True))


def assert_in_bases(outcomes, settings, bases, vector):
    exact = np.abs(np.einsum("kib,i->kb", rotate(bases, np.eye(4), 4), vector)) ** 2
    counts = np.bincount(settings * 4 + outcomes[:, 0], minlength=exact.size).reshape(exact.shape)
    assert (counts.sum(axis=1) == SHOTS).all()
    assert (np.abs(counts - SHOTS * exact) <= 5 * np.sqrt(SHOTS * exact) + 3).all()


@pytest.mark.parametrize(
    ("twin", "factors"),
    [(Twin.CONJUGATE, (1, 3, 5)), (Twin.SAME, (1, 3)), (Twin.SAME, (3,)), (Twin.CONJUGATE, (5, 1))],
)
def test_a_noise_factor_multiplies_a_pairs_gates_and_keeps_its_state(backend, twin, factors):
    vector, pair = Statevector(ququart()).data, Pair(ql.State.from_circuit(ququart()), twin)
    second = vector.conj() if twin is Twin.CONJUGATE else vector
    asked = [
        Preparation(each.role, pair, factor) for each, factor in zip(data(*[pair] * 3), factors, strict=False)
    ]
    program, found = backend.compile(Request(Bell(), asked, SHOTS)), measure(backend, asked)
    for each in asked:
        assert prepared_gates(program, each.role) == 2 * each.noise_factor
        assert_follows(found.records[each.role], bell_probabilities(vector, second, 4, 1))


@pytest.mark.parametrize("factor", [pytest.param(3, marks=pytest.mark.slow), 5])
def test_a_noise_factor_multiplies_a_single_copys_gates_and_keeps_its_state(backend, factor):
    state = ql.State.from_circuit(ququart())
    asked = Request(Bases(all_bases(4, 1)), [*data(state), Preparation("data1", state, factor)], SHOTS)
    program, record = backend.compile(asked), run(backend, asked).records["data1"]
    assert [prepared_gates(program, role) for role in ("data", "data1")] == [1, factor]
    assert_in_bases(record.outcomes, record.settings, record.bases, Statevector(ququart()).data)


@pytest.mark.parametrize("twin", list(Twin))
def test_each_row_of_bindings_is_measured_in_pairs(backend, twin):
    rows = [{"angle": angle} for angle in ANGLES]
    record = measure(backend, [Preparation("data", Pair(with_a_parameter(), twin), bindings=rows)]).data
    assert record.shots == len(rows) * SHOTS
    for angle, a, b in zip(ANGLES, np.split(record.a, len(rows)), np.split(record.b, len(rows)), strict=True):
        vector = Statevector(ququart(angle)).data
        second = vector.conj() if twin is Twin.CONJUGATE else vector
        assert_follows(ql.BellRecord(d=4, a=a, b=b), bell_probabilities(vector, second, 4, 1))


def test_each_row_of_bindings_is_measured_in_every_basis(backend):
    rows, bases = [{"angle": angle} for angle in ANGLES], all_bases(4, 1)
    for basis in bases[[0, -1]]:
        asked = Request(Bases(basis[None]), [Preparation("data", with_a_parameter(), bindings=rows)], SHOTS)
        record = run(backend, asked).data
        assert len(record.bases) == len(rows)
        for row, angle in enumerate(ANGLES):
            own = record.outcomes[record.settings == row]
            assert_in_bases(own, np.zeros(len(own), int), basis[None], Statevector(ququart(angle)).data)


@pytest.mark.parametrize("d", [2, 3, pytest.param(4, marks=pytest.mark.slow)])
def test_a_pair_of_unlike_states(backend, d, rng):
    first, second = (reference.random_vector(d, rng) for _ in range(2))
    states = [ql.State.from_vector(each, d) for each in (first, second)]
    found = measure(backend, data(Pair(*states), Pair(*states[::-1])) + CALIBRATION).records
    assert_follows(found["data"], bell_probabilities(first, second, d, 1))
    assert_follows(found["data1"], bell_probabilities(second, first, d, 1))
    assert not found["folded"].a.any() and not found["folded"].b.any()
    with pytest.raises(AssertionError):
        assert_follows(found["data"], bell_probabilities(first, second.conj(), d, 1))


def test_a_drawn_signal_can_have_a_noise_factor(backend):
    pair = Pair(ql.states.noisy_signal(2, 1, 1, 0.8), Twin.CONJUGATE)
    found = run(backend, Request(Bell(), [*data(pair), Preparation("data1", pair, 3)], SHOTS)).records
    exact = reference.amplitudes(pair.first.density_matrix(), 2) ** 2
    assert np.abs(ql.estimate_squares(found["data1"]).values - exact).max() < reference.tolerance(SHOTS, 4)


def test_unlike_bindings_are_refused():
    rows = [Preparation(f"data{k or ''}", with_a_parameter(), bindings=[{"angle": k}]) for k in range(2)]
    with pytest.raises(ValueError, match="same ones"):
        Request(Bases(all_bases(4, 1)), rows, 1)
