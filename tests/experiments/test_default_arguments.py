"""A small part of the benchmark `defaults`: no value that calls itself consistent is far from the truth."""

import pytest

from benchmarks import default_families as families
from benchmarks.defaults import outcomes

EVERY_TASK = "estimate", "characterize", "learn"


@pytest.mark.parametrize(
    ("family", "index", "tasks"),
    [
        (families.dense, 0, EVERY_TASK),
        (families.ground_energies, 1, ["estimate", "learn"]),
        (families.rare_levels, 0, EVERY_TASK),
        (families.leakage, 3, ["characterize", "learn"]),
        (families.unlike_copies, 0, EVERY_TASK),
        (families.drift, 0, ["characterize"]),
        pytest.param(families.drift, 1, EVERY_TASK, marks=pytest.mark.slow),
        pytest.param(families.correlated_readout, 0, EVERY_TASK, marks=pytest.mark.slow),
    ],
)
def test_no_trusted_value_is_past_four_standard_errors(family, index, tasks):
    found = list(filter(None, outcomes(family, index, 7, tasks)))
    assert {each.task for each in found if each.consistent} == set(tasks)
    assert [each for each in found if each.is_far] == []
