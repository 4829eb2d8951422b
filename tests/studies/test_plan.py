import math

import qudit_learn as ql
from tests.example_states import wave_packet


def test_plan_recommends_single_copies_where_they_win(cli):
    small = ql.plan(7, epsilon=0.1)
    assert small.recommendation == "single_copy"
    assert ql.plan(509, epsilon=0.5).recommendation == "conjugate"
    assert [bound.copies for bound in small.lower_bounds] == [math.ceil(0.9 * 8 / 0.18), None]
    state = wave_packet(7)
    signed, single, unsigned, _ = small.options
    assert single.copies == ql.learn(state, epsilon=0.1, protocol="single_copy", backend="ideal").copies
    assert unsigned.copies == ql.learn(state, epsilon=0.1, signs=False, backend="ideal").copies
    assert signed.copies >= ql.learn(state, epsilon=0.1, backend="ideal", seed=1).copies
    assert all(option.qpu_seconds for option in ql.plan(3, epsilon=0.25, backend="fake_fez").options)
    code, out, _ = cli("plan", "-d", 2, "-n", 40)
    assert (code, "no stated constant" in out) == (0, True)
