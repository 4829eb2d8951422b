import itertools
from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.stats import unitary_group

import qudit_learn as ql
from qudit_learn.circuits.synthesis import search
from qudit_learn.states.state import source_of


@pytest.fixture
def no_search(monkeypatch):
    """Every search finds nothing. The list holds what was asked for."""
    asked = []
    monkeypatch.setattr(search, "on_a_line", lambda columns, inputs, fewer_than: asked.append(columns))
    return asked


def shift(d):
    return np.roll(np.eye(d), 1, axis=0)


def clock(d):
    return np.diag(np.exp(2j * np.pi * np.arange(d) / d))


def fourier(d):
    return np.exp(-2j * np.pi * np.outer(range(d), range(d)) / d) / d**0.5


def product(*factors):
    return reduce(np.kron, factors[::-1])


def controlled(matrix):
    return sum(
        product(np.diag(row), np.linalg.matrix_power(matrix, c)) for c, row in enumerate(np.eye(len(matrix)))
    )


def placed(matrix, qudits, d, n):
    levels = np.array(list(itertools.product(range(d), repeat=n)))[:, ::-1]
    inside = levels[:, qudits] @ d ** np.arange(len(qudits))
    outside = np.delete(levels, qudits, axis=1)
    return matrix[np.ix_(inside, inside)] * (outside[:, None] == outside).all(axis=2)


def rows(d, n):
    return (
        np.array(list(itertools.product(range(d), repeat=n)))
        @ (2 ** (d - 1).bit_length()) ** np.arange(n)[::-1]
    )


def random_vector(size, rng):
    vector = rng.normal(size=(size, 2)) @ [1, 1j]
    return vector / np.linalg.norm(vector)


def distance(circuit, start, expected, d, n):
    padded = np.zeros(2**circuit.num_qubits, dtype=complex)
    padded[rows(d, n)] = start
    found = Statevector(padded).evolve(circuit).data[rows(d, n)]
    return np.linalg.norm(found - expected * np.exp(1j * np.angle(np.vdot(expected, found))))


def pairs(circuit):
    plain = transpile(circuit, basis_gates=["u", "cz"], optimization_level=0)
    return [[plain.find_bit(bit).index for bit in step.qubits] for step in plain.data if step.name == "cz"]


def check(matrix, qudits, d, n, rng, tolerance=1e-7):
    circuit, start = ql.QuditCircuit(d, n), random_vector(d**n, rng)
    circuit.unitary(matrix, qudits)
    short = circuit.to_qiskit(unused="free")
    assert distance(short, start, placed(matrix, qudits, d, n) @ start, d, n) < tolerance
    return pairs(short)


def test_a_qutrit_takes_two_cz(rng):
    permutations = [np.eye(3)[list(order)] for order in itertools.permutations(range(3))]
    for matrix in [*unitary_group.rvs(3, 8, random_state=rng), *permutations, fourier(3)]:
        assert len(check(matrix, [0], 3, 1, rng)) <= 2
    assert not check(np.diag(np.exp([0.3j, 1j, -2j])), [0], 3, 1, rng)


@pytest.mark.parametrize("d", [2, 3, 4, 5, 6])
def test_a_product_has_no_gate_between_its_groups(d, rng, no_search):
    m, (one, other) = (d - 1).bit_length(), unitary_group.rvs(d, 2, random_state=rng)
    assert all(a // m == b // m for a, b in check(product(one, other), [1, 0], d, 2, rng))
    if d < 5:
        found = check(product(controlled(shift(d)), one), [2, 0, 1], d, 3, rng)
        assert all((a // m == 1) == (b // m == 1) for a, b in found)


@pytest.mark.parametrize("qudits", [[0, 1], [1, 0], [2, 0]])
def test_a_diagonal_gate_on_two_qutrits_takes_eight_cz(qudits, rng, no_search):
    found = check(np.diag(np.exp(6j * rng.random(9))), qudits, 3, 3, rng)
    assert len(found) == 8
    assert 2 in qudits or all(abs(a - b) == 1 for a, b in found)
    assert not no_search


@pytest.mark.parametrize(("d", "n"), [(2, 3), (3, 2), (3, 3), (4, 2), (5, 2), (6, 2), (8, 1), (32, 1)])
def test_cliffords_and_diagonals_are_never_dense(d, n, rng, no_search, caplog):
    shear = np.diag(np.exp(1j * np.pi * np.arange(d) * (np.arange(d) + d) / d))
    matrix = np.eye(d**n)
    for _ in range(6):
        order = rng.permutation(n).tolist()
        local = fourier(d) @ np.linalg.matrix_power(shear, rng.integers(d)) @ shift(d) @ clock(d)
        matrix = placed(local, order[:1], d, n) @ matrix
        if n > 1:
            matrix = placed(controlled(shift(d)), order[:2], d, n) @ matrix
    for each in (matrix, np.diag(np.exp(6j * rng.random(d**n)))):
        assert len(check(each, list(range(n))[::-1], d, n, rng)) < 400
    assert not caplog.text
    assert all(len(columns) <= 8 or d == 3 for columns in no_search)


@pytest.mark.parametrize(("d", "n"), [(2, 3), (3, 3), (4, 3), (5, 2), (6, 2)])
def test_sequences_of_gates_and_their_states(d, n, rng, no_search):
    for _ in range(3):
        circuit, whole = ql.QuditCircuit(d, n), np.eye(d**n)
        for kind in rng.integers(8 if d < 5 else 7, size=7):
            (a, b), power = rng.permutation(n)[:2].tolist(), int(rng.integers(1, d))
            one, two = unitary_group.rvs(d, random_state=rng), unitary_group.rvs(d * d, random_state=rng)
            swap = np.eye(d * d).reshape(d, d, -1).swapaxes(0, 1).reshape(d * d, -1)
            turn = np.zeros((d, d), dtype=complex)
            turn[0, power] = np.exp(-0.4j)
            name, arguments, matrix = [
                ("x", (a, power), np.linalg.matrix_power(shift(d), power)),
                ("fourier", (a,), fourier(d)),
                ("rotation", (a, (0, power), 1.0, 0.4), scipy.linalg.expm(-0.5j * (turn + turn.conj().T))),
                ("unitary", (one, a), one),
                ("controlled_shift", (a, b, power), controlled(np.linalg.matrix_power(shift(d), power))),
                ("controlled_phase", (a, b, power), controlled(np.linalg.matrix_power(clock(d), power))),
                ("unitary", (swap, [a, b]), swap),
                ("unitary", (two, [a, b]), two),
            ][kind]
            getattr(circuit, name)(*arguments)
            whole = placed(matrix, [a] if len(matrix) == d else [a, b], d, n) @ whole
        start, source = random_vector(d**n, rng), source_of(ql.State.from_circuit(circuit))
        assert distance(circuit.to_qiskit("free"), start, whole @ start, d, n) < 1e-7
        assert distance(source.short_form().circuit, np.eye(d**n)[0], whole[:, 0], d, n) < 1e-7


@pytest.mark.parametrize("d", [3, 4])
@pytest.mark.parametrize("rank", [1, 2, 3])
def test_a_gate_on_fresh_qudits_is_a_state_preparation(d, rank, rng, no_search):
    vector = (
        random_vector(d * rank, rng).reshape(d, -1) @ random_vector(d * rank, rng).reshape(-1, d)
    ).ravel()
    vector /= np.linalg.norm(vector)
    circuit = ql.QuditCircuit(d, 2)
    circuit.unitary(np.linalg.qr(np.column_stack([vector, rng.normal(size=(d * d, d * d - 1))]))[0], [0, 1])
    short = source_of(ql.State.from_circuit(circuit)).short_form().circuit
    assert distance(short, np.eye(d * d)[0], vector, d, 2) < 1e-7
    assert len(pairs(short)) <= 2 * d + 3
    assert all(abs(a - b) == 1 for a, b in pairs(short))
    assert not no_search


@pytest.mark.parametrize("qudits", [[0, 1], [1, 0]])
@pytest.mark.parametrize("power", [1, 2])
def test_a_controlled_shift_of_qutrits_takes_ten_cz(qudits, power, rng):
    found = check(controlled(np.linalg.matrix_power(shift(3), power)), qudits, 3, 2, rng, 1e-2)
    assert len(found) <= 10
    assert all(abs(a - b) == 1 for a, b in found)


@pytest.mark.slow
@pytest.mark.parametrize(("d", "qudits"), [(3, [1, 0]), (4, [0, 2])])
def test_searched_gates(d, qudits, rng):
    lower, twist = np.diag(np.arange(1, d) ** 0.5, 1), np.exp(0.7j)
    hop = twist * product(lower, lower.T)
    assert len(check(scipy.linalg.expm(0.4j * (hop + hop.conj().T)), qudits, d, 3, rng, 1e-2)) <= 55


def test_a_wide_gate_gets_one_notice_and_only_for_its_short_form(rng, caplog):
    circuit = ql.QuditCircuit(3, 4)
    for qudits in ([0, 1, 2], [3, 2, 1]):
        circuit.unitary(unitary_group.rvs(27, random_state=rng), qudits)
    source = source_of(ql.State.from_circuit(circuit))
    circuit.to_qiskit()
    assert not caplog.records
    source.short_form(), source.conjugate().short_form()
    assert len(caplog.records) == 1
    assert "about 3,566 two-qubit gates" in caplog.text


def test_exact_forms_never_search_and_leave_unused_levels_alone(rng, no_search):
    circuit = ql.QuditCircuit(3, 2)
    circuit.unitary(unitary_group.rvs(9, random_state=rng), [1, 0])
    circuit.controlled_shift(0, 1)
    circuit.fourier(1)
    assert abs(Statevector.from_int(15, 16).evolve(circuit.to_qiskit()).data[15]) == pytest.approx(1)
    state = ql.states.time_evolved(heisenberg(2), 0.3, initial=ql.State.from_circuit(circuit), steps=1)
    state.density_matrix(), state.to_circuit(), state.conjugate().to_circuit()
    assert not no_search
    source_of(state).short_form()
    assert no_search
    with pytest.raises(ql.InputError, match="'keep' or 'free'"):
        circuit.to_qiskit(unused="short")


def heisenberg(n):
    return ql.QuditOperator(3, n, [(1, {k: s, k + 1: s}) for k in range(n - 1) for s in ql.spin_matrices(3)])


def quench(n, time, steps):
    neel = ql.QuditCircuit(3, n)
    for k in range(1, n, 2):
        neel.x(k, 2)
    return ql.states.time_evolved(
        heisenberg(n), time, initial=ql.State.from_circuit(neel), steps=steps, order=1
    )


def test_a_quench_lies_on_a_line():
    found = pairs(source_of(quench(50, 0.8, 2)).short_form().circuit)
    assert len(found) <= 2352
    assert all(abs(a - b) == 1 for a, b in found)
    bond = scipy.linalg.expm(-0.4j * sum(product(s, s) for s in ql.spin_matrices(3)))
    step = placed(bond, [1, 2], 3, 3) @ placed(bond, [0, 1], 3, 3)
    short = source_of(quench(3, 0.8, 2)).short_form()
    assert distance(short.circuit, np.eye(27)[0], (step @ step)[:, 6], 3, 3) <= 3 * short.error + 1e-7


def evolved(hamiltonian, matrix, d, n, rng, **options):
    """The distances of the exact and the short circuit from exp(−0.7iH) on a product state, and the short one."""
    circuit, gates = ql.QuditCircuit(d, n), unitary_group.rvs(d, n, random_state=rng)
    for k, gate in enumerate(gates):
        circuit.unitary(gate, k)
    state = ql.states.time_evolved(hamiltonian, 0.7, initial=ql.State.from_circuit(circuit), **options)
    expected = scipy.linalg.expm(-0.7j * matrix) @ product(*gates[:, :, 0])
    forms = state.to_circuit(), source_of(state).short_form().circuit
    return [distance(form, np.eye(d**n)[0], expected, d, n) for form in forms], forms


def wide_terms(d, kind):
    x, z, (sx, sy, sz) = shift(d), clock(d), ql.spin_matrices(d)
    return {
        "displacement": [(0.4 + 0.3j, [x @ x, x @ z, z @ z if d > 4 else z])],
        "commuting": [(0.4 + 0.3j, [x, x, x.T @ x.T]), (0.2j, [z, z, z])],
        "spins": [(0.3, [sx, sy, sz])],
        "squares": [(0.3, [sx @ sx, sy @ sy, sz + sx @ sx])],
        "ladders": [(0.1j, [sx + 1j * sy, sz, sx - 1j * sy])],
    }[kind]


@pytest.mark.parametrize(
    ("d", "kind"),
    [
        *itertools.product([3, 4], ["displacement", "commuting", "spins", "squares", "ladders"]),
        (6, "displacement"),
        (5, "spins"),
    ],
)
def test_a_term_on_three_qudits_has_no_trotter_error(d, kind, rng, no_search):
    terms = wide_terms(d, kind)
    h = ql.QuditOperator(d, 3, [(value, dict(enumerate(factors))) for value, factors in terms])
    matrix = sum(value * product(*factors) for value, factors in terms)
    errors, forms = evolved(h + h.adjoint(), matrix + matrix.conj().T, d, 3, rng, steps=1, order=1)
    assert max(errors) < 1e-7
    widest = max(len(step.qubits) for form in forms for step in form.data if step.name == "unitary")
    assert kind == "ladders" or widest <= (d - 1).bit_length()


def test_plaquettes_and_long_strings():
    def state(n, factor):
        h = ql.QuditOperator(3, n, [(1, dict.fromkeys(range(n), factor))])
        return ql.states.time_evolved(
            h + h.adjoint(), 0.3, initial=ql.states.ghz_state(3, n), steps=1, order=1
        )

    plaquette, start = state(4, shift(3)), len(pairs(ql.states.ghz_state(3, 4).to_circuit()))
    for form in (plaquette.to_circuit(), source_of(plaquette).short_form().circuit):
        assert len(pairs(form)) - start <= 102
    for factor in (shift(3), ql.spin_matrices(3)[0]):
        assert len(pairs(state(20, factor).to_circuit())) < 40 * 20
    with pytest.raises(ql.InputError, match="past the limit"):
        state(20, np.diag([1, 2, 5]))


@pytest.mark.slow
def test_wide_pieces_that_do_not_commute_converge(rng, no_search):
    sx, _, sz = ql.spin_matrices(3)
    strings = [[shift(3)] * 6, [sz, sx, sz, sz, sx, sz @ sz]]
    h = ql.QuditOperator(3, 6, [(0.3 + 0.2j, dict(enumerate(string))) for string in strings])
    matrix = sum((0.3 + 0.2j) * product(*string) for string in strings)
    coarse, fine = (
        evolved(h + h.adjoint(), matrix + matrix.conj().T, 3, 6, np.random.default_rng(1), steps=steps)[0]
        for steps in (1, 2)
    )
    assert np.divide(coarse, fine) == pytest.approx(4, rel=0.2)


def test_a_matrix_is_split_into_its_local_terms(rng, no_search):
    sx, sy, sz = ql.spin_matrices(3)
    terms = [(0.7, {0: sx, 1: sy}), (0.4, {1: sz, 2: sx}), (0.5, {2: sy})]
    matrix = sum(value * placed(product(*on.values()), list(on), 3, 3) for value, on in terms)
    found = [
        evolved(h, matrix, 3, 3, np.random.default_rng(1), steps=2)
        for h in (matrix, ql.QuditOperator(3, 3, terms))
    ]
    assert found[0][0] == pytest.approx(found[1][0], abs=1e-7)
    assert max(found[0][0]) < 0.02
    assert len(pairs(found[0][1][1])) <= 5 * 16 + 12


@pytest.mark.parametrize("kind", ["grid", "clock", "dense", "paulis", "strings"])
def test_the_short_form_of_any_evolution_is_the_exact_one(kind, rng, no_search):
    bond, field, (sx, sy, sz) = product(clock(3), clock(3).conj()), shift(3), ql.spin_matrices(2)
    chain = sum(placed(bond, [k, k + 1], 3, 3) + placed(field, [k], 3, 3) for k in range(2))
    dense = rng.normal(size=(8, 8, 2)) @ [1, 1j]
    h, d, n = {
        "grid": (ql.states.grid_hamiltonian(5, lambda x, y: x**3 + x * y, n=2), 5, 2),
        "clock": (chain + chain.conj().T, 3, 3),
        "dense": (dense + dense.conj().T, 2, 3),
        "paulis": (SparsePauliOp(["XIYZ", "IIYI", "IIII", "ZIIX"], [0.7, 0.4, 1, -0.9]), 4, 2),
        "strings": (ql.QuditOperator(2, 4, [(3, {0: sx, 1: sy, 3: sz}), (1, {1: sx, 2: sy})]), 4, 2),
    }[kind]
    _, (exact, short) = evolved(h, np.zeros((d**n, d**n)), d, n, rng, steps=2)
    assert distance(short, np.eye(d**n)[0], Statevector(exact).data[rows(d, n)], d, n) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["displacements", "spins"])
def test_a_term_on_eight_qutrits(kind, rng):
    choices = (
        [shift(3), shift(3) @ clock(3), clock(3).conj()] if kind == "displacements" else ql.spin_matrices(3)
    )
    factors, start = [choices[k % 3] for k in range(8)], ql.QuditCircuit(3, 8)
    gates = unitary_group.rvs(3, 8, random_state=rng)
    for k, gate in enumerate(gates):
        start.unitary(gate, k)
    h = ql.QuditOperator(3, 8, [(0.5 + 0.3j, dict(enumerate(factors)))])
    state = ql.states.time_evolved(
        h + h.adjoint(), 0.7, initial=ql.State.from_circuit(start), steps=1, order=1
    )
    matrix = (0.5 + 0.3j) * reduce(scipy.sparse.kron, map(scipy.sparse.csr_array, factors[::-1])).tocsr()
    expected = scipy.sparse.linalg.expm_multiply(-0.7j * (matrix + matrix.conj().T), product(*gates[:, :, 0]))
    for form in (state.to_circuit(), source_of(state).short_form().circuit):
        assert distance(form, np.eye(1, 3**8)[0], expected, 3, 8) < 1e-6


def test_a_qutip_hamiltonian_has_its_last_factor_on_qudit_0(rng, no_search, caplog):
    sx, sy, sz = ql.spin_matrices(3)
    matrix = np.kron(np.eye(3), np.kron(sy + sz, sx))
    h = SimpleNamespace(full=lambda: matrix, dims=[[3] * 3] * 2, type="oper", shape=matrix.shape)
    errors, (_, short) = evolved(h, product(sx, sy + sz, np.eye(3)), 3, 3, rng, steps=1, order=1)
    assert max(errors) < 1e-7
    assert all((a < 4) == (b < 4) for a, b in pairs(short))
    assert "first tensor factor" in caplog.text
