"""Rounds in which the user's states ran at several noise factors.

Their info has "noise_factors": for each data role in turn, the number of its state and its factor.
"""

from collections.abc import Sequence
from typing import Any

from .batches import pooled
from .rounds import Round, data_role, is_data

DRAWS = 2  # foldings for a factor that is not odd. They fold complementary layers, so the first order of luck cancels


def draws_for(factor: float) -> int:
    """Each gets equal shots. The unfolded circuit runs twice, as the intercept leans on it most."""
    return 1 if factor % 2 == 1 and factor > 1 else DRAWS


def circuits_for(factors: Sequence[float]) -> int:
    """How many circuits share a state's shots equally. With no factors it is one."""
    return sum(map(draws_for, factors)) or 1


def factors_of(measured: Round[Any]) -> tuple[float, ...]:
    """In rising order. An ordinary round has the factor 1 alone."""
    return tuple(sorted({factor for _, factor in measured.info.get("noise_factors", [(0, 1)])}))


def at_factor(measured: Round[Any], factor: float) -> Round[Any]:
    """The ordinary round that holds one factor's shots, with all references. Its foldings are pooled."""
    if "noise_factors" not in measured.info:
        return measured
    roles: dict[int, list[str]] = {}
    for index, (state, own) in enumerate(measured.info["noise_factors"]):
        if own == factor:
            roles.setdefault(state, []).append(data_role(index))
    records = {
        data_role(state): pooled([measured.records[role] for role in roles[state]], alternating=True)
        for state in sorted(roles)
    }
    records |= {role: record for role, record in measured.records.items() if not is_data(role)}
    info = {
        name: value
        for name, value in measured.info.items()
        if name != "noise_factors" and not name.startswith("kept_per_")
    }
    if info.get("survival"):
        info["survival"] **= factor
    return Round(records, info | {"noise_factor": factor})
