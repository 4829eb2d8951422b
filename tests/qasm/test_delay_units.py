import io

import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Gate

import qudit_learn as ql
from qudit_learn.circuits.delays import steps
from qudit_learn.states.from_folder import stored_state


def waiting(*delays):
    """The last delay is inside control flow."""
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    for length, unit in delays[:-1]:
        circuit.delay(length, 0, unit=unit)
    circuit.measure(0, 0)
    with circuit.if_test((0, True)):
        circuit.delay(delays[-1][0], 0, unit=delays[-1][1])
    return circuit


def delays_of(state):
    return [(s.params[0], s.operation.unit) for s in steps(state.to_circuit()) if s.name == "delay"]


def dump(circuit, path):
    path.parent.mkdir(exist_ok=True)
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    path.write_bytes(buffer.getvalue())
    return path


def test_a_stored_state_keeps_its_units(tmp_path):
    delays = [(20, "us"), (20, "dt"), (0.5, "ms"), (2.5, "ns")]
    source, path = ql.State.from_circuit(waiting(*delays))._source, tmp_path / "state.qpy"
    path.write_bytes(source.serialise()[1])
    for state in (stored_state(path, 2, 1, "state"), ql.State.load(path)):
        assert delays_of(state) == delays_of(state.conjugate()) == delays
        assert state._source.fingerprint() == source.fingerprint()


def test_the_fingerprint_tells_units_apart():
    states = [ql.State.from_circuit(waiting((20, unit))) for unit in ("us", "ns", "dt", "us")]
    assert len({state._source.fingerprint() for state in states}) == 3


@pytest.mark.parametrize("length", [20, 2.5])
def test_a_users_file_that_lost_a_unit_is_refused(tmp_path, length):
    inner, outer = QuantumCircuit(1), QuantumCircuit(1)
    inner.delay(length, 0, unit="us")
    outer.append(inner.to_instruction(), [0])
    for circuit in (waiting((length, "us")), inner, outer):
        with pytest.raises(ql.InputError, match=f"delay of {length} with no unit.*OpenQASM 3"):
            ql.State.load(dump(circuit, tmp_path / "own.qpy"))


def test_a_users_gate_is_not_taken_for_a_placeholder(tmp_path):
    gate, circuit = Gate("delay_us", 1, [1.0]), QuantumCircuit(1)
    gate.definition = QuantumCircuit(1)
    gate.definition.x(0)
    circuit.append(gate, [0])
    assert ql.State.load(dump(circuit, tmp_path / "own.qpy")).density_matrix()[1, 1] == pytest.approx(1)


@pytest.mark.parametrize("compiled", [[(2e-5, "s"), (2.5e-9, "s")], [(90_000, "dt"), (11, "dt")]])
def test_lost_units_are_found_in_the_compiled_circuits(tmp_path, compiled):
    dump(waiting(*compiled), tmp_path / "jobs" / "000.qpy")
    path = dump(waiting((20, "us"), (2.5, "ns")), tmp_path / "state.qpy")
    assert delays_of(stored_state(path, 2, 1, "state")) == [(20, "us"), (2.5, "ns")]
    (tmp_path / "jobs" / "000.qpy").unlink()
    assert delays_of(stored_state(path, 2, 1, "state")) == [(20, "us"), (2.5, "ns")]


@pytest.mark.parametrize("compiled", [None, [(20, "us")], [(2e-5, "s"), (2e-8, "s")]])
def test_units_that_cannot_be_told_are_asked_for(tmp_path, compiled):
    if compiled:
        dump(waiting(*compiled), tmp_path / "jobs" / "000.qpy")
    path = dump(waiting((20, "us"), (20, "ns")), tmp_path / "state.qpy")
    with pytest.raises(ql.InputError, match=r"state\.units"):
        stored_state(path, 2, 1, "state")
    for text, units in (("us ns\n", ["us", "ns"]), ("ms", ["ms", "ms"])):
        (tmp_path / "state.units").write_text(text)
        assert delays_of(stored_state(path, 2, 1, "state")) == [(20, unit) for unit in units]


def test_a_stretch_is_refused():
    circuit = QuantumCircuit(1)
    circuit.delay(circuit.add_stretch("gap"), 0)
    with pytest.raises(ql.InputError, match=r"stretch.*fixed length"):
        ql.State.from_circuit(circuit)
