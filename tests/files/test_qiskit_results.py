import base64
import io
import json
import zlib

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.result import Counts

import qudit_learn as ql
from qudit_learn.records import read_counts

MEMORY = ["0110", "0001", "0110"]
LEVELS = [(2, 1), (1, 0), (2, 1)]


def levels(record):
    return list(zip(record.a.flat, record.b.flat, strict=True))


def read(tmp_path, data, d=3, n=1):
    (tmp_path / "x").write_text(data if isinstance(data, str) else json.dumps(data))
    return read_counts(tmp_path / "x", d, n)


def result_of(pubs=1, **registers):
    fields = {name: BitArray.from_samples(shots, len(shots[0])) for name, shots in registers.items()}
    return PrimitiveResult([SamplerPubResult(DataBin(**fields))] * pubs)


def saved(array, bits=4, extra=b""):
    np.save(stream := io.BytesIO(), array)
    return saved_bytes(stream.getvalue() + extra, bits)


def saved_bytes(data, bits):
    def typed(kind, value):
        return {"__type__": kind, "__value__": value}

    array = typed("ndarray", base64.b64encode(zlib.compress(data)).decode())
    data = typed("DataBin", {"fields": {"c": typed("BitArray", {"array": array, "num_bits": bits})}})
    return typed("PrimitiveResult", {"pub_results": [typed("SamplerPubResult", {"data": data})]})


def test_results_and_memory_keep_their_order():
    result = result_of(first_c=["1", "0", "1"], outcome=MEMORY, second_c=["1", "1", "0"])
    for source in (result, result[0], result[0].data, result_of(c=MEMORY), MEMORY, np.array(MEMORY)):
        assert levels(ql.BellRecord.from_counts(source, 3)) == LEVELS
    assert levels(ql.analyze(result, 3).record) == LEVELS
    with pytest.raises(ql.InputError, match="give d"):
        ql.analyze(result)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (result_of(2, c=MEMORY), "2 circuits"),
        (result_of(c=MEMORY, e=MEMORY), "does not say which"),
        (result_of(outcome=["01"], first_c=["1"], second_c=["1"]), "has 2 bits"),
        (PrimitiveResult([SamplerPubResult(DataBin(evs=np.ones(1)))]), "no measured bits"),
        ([3, 1, 0, 0], "each a string"),
        ({"1 0 01": 1}, "2 bits in the last register"),
        ({"1 0110": 1}, "has 5 bits"),
        ({"100110": 1}, "has 6 bits"),
        ({"1 0 0110": 1, "0110": 1}, "differ"),
        ({"0000 1111 0110": 1}, "n = 3"),
        ({10**5000: 1}, "needs"),
        ({"0110": -(10**5000)}, "at least 0"),
        (QuantumCircuit(1), "Expected counts"),
    ],
    ids=range(13),
)
def test_doubtful_outcomes_are_refused(source, message):
    with pytest.raises(ql.InputError, match=message):
        ql.BellRecord.from_counts(source, 3)


def test_the_copies_registers_are_left_out(tmp_path, caplog):
    spaced = ["1 00 0 11 " + shot for shot in MEMORY]
    for data in (spaced, "memory\n" + "\n".join(spaced)):
        assert levels(read(tmp_path, data)) == LEVELS
    assert "left out" in caplog.text
    named = Counts({"0xf06": 1}, None, [["outcome", 4], ["first_c", 4], ["second_c", 4]], 12)
    loose = Counts({"0x36": 1}, None, [["outcome", 4]], 6)
    assert (
        levels(ql.BellRecord.from_counts(named, 3)) == levels(ql.BellRecord.from_counts(loose, 3)) == [(2, 1)]
    )
    assert ql.BellRecord.from_counts(dict(named), 3, 3).n == 3
    with pytest.raises(ql.InputError, match="has 4 bits"):
        ql.BellRecord.from_counts(named, 3, 3)


@pytest.mark.parametrize(
    "data",
    [
        MEMORY,
        [MEMORY],
        {"memory": ["0x6", "0x1", "0x6"], "shots": 3},
        {"results": [{"data": {"c": {"samples": ["0x6", "0x1", "0x6"], "num_bits": 4}}}]},
        saved(np.array([[6], [1], [6]], dtype=np.uint8)),
        "\n".join(MEMORY),
        "Outcome of run 7\nbitstring\n" + "\n".join(MEMORY),
        "shot;memory\n1;110\n2;1\n3;0110",
        ",bitstring\n0,0110\n1,0001\n2,0110",
    ],
    ids=range(9),
)
def test_shots_in_a_file(tmp_path, data):
    assert levels(read(tmp_path, data)) == LEVELS


@pytest.mark.parametrize("order", "CF")
def test_saved_bits_wider_than_a_byte(tmp_path, order):
    array = np.array([[0b10, 0b00100011], [0, 1]], dtype=np.uint8, order=order)
    assert levels(read(tmp_path, saved(array, 10), 32)) == [(3, 17), (1, 0)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (saved(np.zeros((1, 1), np.uint8), extra=bytes(10**6)), "damaged"),
        (saved(np.array([[None]])), "damaged"),
        (saved(np.zeros((2, 3, 1), np.uint8)), "2 sets"),
        (saved(np.zeros((3, 1), np.uint8), 2), "has 2 bits"),
        (
            saved_bytes(
                b"\x93NUMPY\x01\x00\x76\x00"
                + b"{'descr': '|u1', 'fortran_order': False, 'shape': (99999999999, 1), }".ljust(118),
                4,
            ),
            "past the limit",
        ),
        ({"__type__": "settings", "__module__": "os", "__class__": "system"}, "saved 'settings'"),
        ({"__type__": "PrimitiveResult", "__value__": {"pub_results": [7]}}, "no usable"),
        ({"counts": {"0110": 3}, "memory": MEMORY}, "disagree"),
        ({"shots": MEMORY * 9999}, "whole number"),
        ({"x" * 9999: 1}, "neither"),
        ({"0110": 1e300}, "past the limit"),
        ("a,b," + "x" * 9999 + "\n0,0,5", "unknown"),
    ],
    ids=range(12),
)
def test_bad_files_get_short_messages(tmp_path, data, message):
    with pytest.raises(ql.InputError, match=message) as caught:
        read(tmp_path, data)
    assert len(str(caught.value)) < 300 + len(str(tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("clbits", [1, 2])
def test_a_bell_circuit_that_measures_mid_circuit(tmp_path, clbits):
    from qiskit_aer import AerSimulator
    from qiskit_aer.primitives import SamplerV2
    from qiskit_ibm_runtime import RuntimeEncoder

    circuit = QuantumCircuit(1, clbits)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    bell = ql.bell_circuit(ql.State.from_circuit(circuit, 2))
    run = AerSimulator().run(bell, shots=50, memory=True, seed_simulator=1).result()
    sampled = SamplerV2(seed=1).run([bell], shots=50).result()
    sources = [run, run.get_counts(), sampled, *([dict(run.get_counts()), run.get_memory()] * (clbits == 1))]
    records = [ql.BellRecord.from_counts(source, 2) for source in sources]
    records += [
        read(tmp_path, json.dumps(each, cls=RuntimeEncoder), 2) for each in (sampled, sampled[0], run)
    ]
    for record in records:
        assert record.shots == 50 and not record.a.any() and record.b.any()  # the state is |0⟩
    for source in sources:
        with pytest.raises(ql.InputError, match="d and n call for"):
            ql.BellRecord.from_counts(source, 2, 1 + clbits)
