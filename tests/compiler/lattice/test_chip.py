from types import SimpleNamespace

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Duration, Measure, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import CZGate, RZZGate, SXGate
from qiskit.transpiler import InstructionProperties, Target

import qudit_learn as ql
from qudit_learn.backends.resolve import fake_device
from qudit_learn.circuits.delays import steps
from qudit_learn.circuits.noisy_gates import NoisyGates
from qudit_learn.compiler.lattice.chip import Chip
from qudit_learn.compiler.lattice.copy_routing import CopyCompiler
from qudit_learn.compiler.lattice.delays import on_clock
from qudit_learn.compiler.lattice.shapes import shapes
from qudit_learn.compiler.lattice.transpiling import retarget
from qudit_learn.requests.lowering import lower
from qudit_learn.requests.request import conjugate_pairs

KNOWN = InstructionProperties(duration=1e-7, error=0.01)
UNKNOWN = [None, InstructionProperties(duration=1e-7), InstructionProperties(error=0.01)]
QUBITS, PAIRS = [(0,), (1,), (2,)], [(0, 1), (1, 0), (1, 2), (2, 1)]


def line(default=KNOWN, **changes):
    """A chip of three qubits in a row."""
    target = Target(num_qubits=3)
    for gate, places in ((Measure(), QUBITS), (SXGate(), QUBITS), (CZGate(), PAIRS)):
        target.add_instruction(gate, dict.fromkeys(places, default) | changes.get(gate.name, {}))
    target.add_instruction(RZZGate(Parameter("angle")), dict.fromkeys(PAIRS, default))
    return Chip(SimpleNamespace(name="line", target=target))


def delays_of(circuit):
    return [(step.params[0], step.operation.unit) for step in steps(circuit) if step.name == "delay"]


def group_for(circuit):
    state = ql.State.from_circuit(circuit)
    return lower(conjugate_pairs(state, 1)).groups[0]


@pytest.mark.parametrize("unknown", UNKNOWN)
@pytest.mark.parametrize(("name", "place"), [("measure", (2,)), ("sx", (2,)), ("cz", (2, 1))])
def test_what_lacks_a_figure_is_dead(name, place, unknown):
    chip = line(**{name: {place: unknown}})
    assert chip.has_errors
    assert list(chip.graph.edge_list()) == [(0, 1)]
    assert list(chip.graph.node_indices()) == ([0, 1, 2] if name == "cz" else [0, 1])


def test_a_kind_with_no_figures_at_all_stays_usable():
    blank, partial = line(None), line(measure=dict.fromkeys(QUBITS))
    assert (blank.has_errors, partial.has_errors) == (False, True)
    for chip in (blank, partial):
        assert list(chip.graph.edge_list()) == [(0, 1), (1, 2)]
        assert not chip.readout.any()


@pytest.mark.parametrize(
    ("device", "ticks"),
    [("fake_fez", [5000, 250, 2, 101, 750]), ("fake_sherbrooke", [90_000, 4512, 64, 96, 13_504])],
)
def test_delays_reach_the_chip_as_aligned_ticks(device, ticks):
    circuit = QuantumCircuit(1, 1)
    for length, unit in ((20, "us"), (1001, "ns"), (1, "ps"), (101, "dt")):
        circuit.sx(0)
        circuit.delay(length, 0, unit=unit)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.delay(expr.lift(Duration.us(3)), 0)
    chip = Chip(fake_device(device))
    data = CopyCompiler(chip, True, NoisyGates()).flat(group_for(circuit).preparations["data"])
    for compiled in (data, retarget(data, chip.restricted(shapes(chip, 2)[0].home))):
        assert sorted(delays_of(compiled)) == sorted((count, "dt") for count in ticks * 2)
        assert all(isinstance(count, int) for count, _ in delays_of(compiled))


def test_a_chip_with_no_clock_leaves_delays_but_refuses_stretches():
    circuit = QuantumCircuit(1)
    circuit.delay(2.5, 0, unit="us")
    assert delays_of(on_clock(circuit, line())) == [(2.5, "us")]
    circuit.delay(circuit.add_stretch("gap"), 0)
    with pytest.raises(ql.InputError, match="stretch"):
        on_clock(circuit, line())
