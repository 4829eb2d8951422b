"""The loopback service's devices: recorded calibrations that a test can spoil, and what each refuses."""

import json
import math
from collections import Counter
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

from qiskit_ibm_runtime import fake_provider

DEVICES = ("ibm_fez", "ibm_sherbrooke", "ibm_miami")  # a Heron, an Eagle and a Nighthawk, least busy first
MAX_EXECUTIONS, MAX_TWO_QUBIT_GATES, MAX_BROADCASTS = 10**7, 5 * 10**6, 2400
MAX_INSTRUCTIONS = 26_800_000
_INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "cz": 5, "ecr": 5, "measure": 10, "reset": 17}
_ERRORS = ("gate_error", "readout_error", "prob_meas0_prep1", "prob_meas1_prep0")


def steps(circuit, qubits=None, depth=0):
    """Each instruction, those in branches included, with its physical qubits and how deeply it is nested."""
    place = dict(zip(circuit.qubits, qubits or range(circuit.num_qubits), strict=True))
    for step in circuit.data:
        on = tuple(place[qubit] for qubit in step.qubits)
        yield step, on, depth
        if step.is_control_flow():
            for block in step.operation.blocks:
                yield from steps(block, on, depth + 1)


def used(circuit):
    """The qubits that a circuit acts on, and its couplers as sorted pairs."""
    places = {
        on
        for step, on, _ in steps(circuit)
        if not (step.is_control_flow() or step.name in ("barrier", "delay"))
    }
    return {qubit for on in places for qubit in on}, {tuple(sorted(on)) for on in places if len(on) == 2}


def control_instructions(program):
    """For the busiest qubit, by IBM's table. Each bound circuit starts with an initialisation, which counts 50."""
    counts = Counter()
    for item in program.items:
        bound = math.prod(item.shape)
        counts.update(dict.fromkeys(range(item.circuit.num_qubits), 50 * bound))
        for step, on, _ in steps(item.circuit):
            counts.update(dict.fromkeys(on, _INSTRUCTIONS.get(step.name, 0) * bound))
    return max(counts.values())


def _value(entries, name, default):
    return next((entry["value"] for entry in entries if entry["name"] == name), default)


class Device:
    """`listed`, `has_properties` and `maintenance` are switches. The methods change the calibration."""

    def __init__(self, name):
        self.name, self.listed, self.has_properties, self.maintenance = name, True, True, False

    def _read(self, kind):
        short = self.name.removeprefix("ibm_")
        path = Path(fake_provider.__file__).parent / f"backends/{short}/{kind}_{short}.json"
        return json.loads(path.read_text()) | {"backend_name": self.name}

    @cached_property
    def configuration(self):
        return self._read("conf")

    @cached_property
    def properties(self):
        return self._read("props")

    def break_coupler(self, *pair):
        for entries in self._entries(pair):
            self._set(entries, "gate_error", 1)

    def break_qubit(self, qubit):
        self._set(self.properties["qubits"][qubit], "operational", 0)

    def forget_errors(self, *qubits):
        """Leave one qubit, or the coupler between two, with no recorded error rates."""
        for entries in self._entries(qubits):
            entries[:] = [entry for entry in entries if entry["name"] not in _ERRORS]
        self._recalibrate()

    def _entries(self, qubits):
        found = [g["parameters"] for g in self.properties["gates"] if sorted(g["qubits"]) == sorted(qubits)]
        assert found, f"{self.name} has no gate on {qubits}"
        return found + [self.properties["qubits"][qubits[0]]] * (len(qubits) == 1)

    def _set(self, entries, name, value):
        new = {"date": self._recalibrate(), "name": name, "unit": "", "value": value}
        entries[:] = [entry for entry in entries if entry["name"] != name] + [new]

    def _recalibrate(self):
        date = datetime.fromisoformat(self.properties["last_update_date"]) + timedelta(minutes=1)
        self.properties["last_update_date"] = date.isoformat()
        return date.isoformat()

    def refusal(self, program, executions):
        """Why the device, as it is now, would not run this program, or None."""
        if program.shots > self.configuration["max_shots"] or executions > MAX_EXECUTIONS:
            return f"{program.shots} shots and {executions} executions exceed the system limit."
        if control_instructions(program) > MAX_INSTRUCTIONS:
            return "The job exceeds the limit on control instructions for a qubit."
        broadcasts = 0
        for item in program.items:
            found = list(steps(item.circuit))
            if reason := self._unsupported(found) or self._dead(item.circuit):
                return reason
            if sum(len(on) == 2 and step.name != "barrier" for step, on, _ in found) > MAX_TWO_QUBIT_GATES:
                return "A circuit exceeds the limit on two-qubit gates."
            broadcasts += sum(max(len(step.clbits), 1) for step, _, _ in found if step.is_control_flow())
        return f"{broadcasts} broadcasts exceed the limit." if broadcasts > MAX_BROADCASTS else None

    def _unsupported(self, found):
        names = {*self.configuration["supported_instructions"], "barrier", "store"}
        directed = set(map(tuple, self.configuration["coupling_map"]))
        grain = self.configuration["timing_constraints"]["granularity"]
        for step, on, depth in found:
            if step.name not in names or max(on, default=0) >= self.configuration["n_qubits"]:
                return f"The instruction {step.name} on qubits {on} is not supported by {self.name}."
            if depth and (step.is_control_flow() or step.name in ("measure", "reset")):
                return f"The instruction {step.name} is not supported inside a branch."
            if step.name in ("cz", "ecr") and on not in directed:
                return f"{self.name} has no {step.name} on qubits {on}."
            if step.name == "delay" and (step.operation.unit != "dt" or step.params[0] % grain):
                return f"A delay of {step.params[0]} {step.operation.unit} is not a multiple of {grain} dt."
        return None

    def _dead(self, circuit):
        qubits, couplers = used(circuit)
        for qubit in sorted(qubits):
            if not _value(self.properties["qubits"][qubit], "operational", 1):
                return f"Qubit {qubit} is not operational."
        for gate in self.properties["gates"]:
            pair = tuple(sorted(gate["qubits"]))
            native = gate["gate"] in self.configuration["basis_gates"]
            if native and pair in couplers and _value(gate["parameters"], "gate_error", 0) >= 1:
                return f"The coupler {pair} is not operational."
        return None
