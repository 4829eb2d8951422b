"""Whether a round of formats 1 to 3, which has no stamp, could be its run's own.

It describes what those formats wrote, so it does not follow later changes to the protocols.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._limits import qubits_per_qudit
from ..bell_record import BellRecord
from ..rounds import Round, Rounds, data_role

Settings = dict[str, Any]

_OWN_BASIS = 3
_ONE_ROUND = ("bell_sample", "detect", "learn_single_copy", "shadow")
_KINDS = {"bell": "pairs", "bases": "single copies"}


def misfit(
    measured: Round[Any], earlier: Rounds, manifest: dict[str, Any], job_ids: set[str] | None
) -> str | None:
    """Why it cannot follow the `earlier` rounds, if anything shows that. `job_ids` are those of its ledger."""
    task, settings, index = manifest["task"], manifest["settings"], len(earlier)
    if task not in _OWN_CHECKS:
        return None
    if (manifest["complete"] and index >= manifest["rounds"]) or index >= _most_rounds(task, settings):
        return f"the run has only {index} round(s)"
    kind = "bell" if isinstance(measured.data, BellRecord) else "bases"
    if (wanted := _kind(task, settings, index) or kind) != kind:
        return f"it measured {_KINDS[kind]}, and this round of the run measured {_KINDS[wanted]}"
    d, n = measured.data.d, measured.data.n
    if (d, n) not in (shapes := _shapes(task, settings, index, kind)):
        return "it has d = {}, n = {}, and this round of the run has d = {}, n = {}".format(d, n, *shapes[0])
    if set(measured.records) != (roles := _roles(task, settings)):
        return (
            f"it has the records {sorted(measured.records)}, and the run's settings call for {sorted(roles)}"
        )
    if job_ids is not None:  # no two rounds share a job, so these settle it
        own = set(measured.info.get("job_ids", ()))
        return None if own and own <= job_ids else "its jobs are not those of the round's ledger"
    if not _has_marks_of_backend(measured.info, manifest):
        return f"it was not measured on {manifest['origin']['name']} with the run's options"
    if not _has_its_shots(measured, earlier, manifest):
        return f"its {measured.shots:,} shots are not those that the run asked for"
    own_basis = kind == "bases" and bool((measured.data.bases[..., 0] == _OWN_BASIS).any())
    if (own_basis and task != "estimate") or any(
        _TASK_OF_KEY.get(key, task) != task for key in measured.info
    ):
        return "another task measured it"
    if not _OWN_CHECKS[task](measured, earlier, settings):
        return "its settings are not those of this round of the run"
    return None


def _most_rounds(task: str, settings: Settings) -> float:
    if task == "challenge":
        return len(settings["sizes"])
    if task == "characterize":
        return 1 + (settings["magic"] and settings["d"] > 2)
    if task == "estimate":
        return 1 if settings["plan"] else 2
    return 1 if task in _ONE_ROUND or settings.get("signs") is False else np.inf


def _kind(task: str, settings: Settings, index: int) -> str | None:
    """None where the outcomes decide."""
    if task == "learn":
        return None if index else "bell"
    if task == "estimate":
        return "bases" if index or settings["plan"] else "bell"
    if task == "reconstruct":
        if settings["protocol"] == "auto":
            return None if index else "bases"
        return "bell" if settings["protocol"] == "conjugate" and not index else "bases"
    return "bases" if task in ("shadow", "learn_single_copy", "detect_single_copy") else "bell"


def _shapes(task: str, settings: Settings, index: int, kind: str) -> list[tuple[int, int]]:
    d, n = settings["d"], settings["n"]
    m = qubits_per_qudit(d)
    if task == "challenge":
        return [(d, settings["sizes"][index])]
    if task == "characterize" and (index or not settings["magic"]):
        return [(2, n * m)]
    if task == "estimate":  # its terms are on the qudits, or else on their qubits
        return [
            (d if kind == "bell" else 2**m, n) if settings["observables"]["terms"]["n"] == n else (2, n * m)
        ]
    joint = task == "reconstruct" and kind == "bases" and settings["joint_bases"]
    return [(d, n), *([(d**n, 1)] if joint else [])]


def _roles(task: str, settings: Settings) -> set[str]:
    both_copies = task == "characterize" and settings["magic"] and settings["d"] == 2
    roles = set(map(data_role, range(len(settings.get("order", [0])) + both_copies)))
    roles |= {"reference", "folded"} if settings.get("mitigate") else set()
    roles |= {"mixed"} if settings.get("against_mixed") or task == "challenge" else set()
    return roles | ({"control"} if settings.get("control") else set())


def _has_marks_of_backend(info: dict[str, Any], manifest: dict[str, Any]) -> bool:
    if (profile := manifest["profile"]) is None:  # a backend object may be of any kind
        return True
    name, scale = profile["backend"], profile.get("noise_scale", 1)
    found = ("decoder" in info, "tiles" in info, "job_ids" in info, info.get("noise_scale", scale))
    return found == (name != "ideal", name not in ("ideal", "aer"), name.startswith("ibm"), scale)


def _has_its_shots(measured: Round[Any], earlier: Rounds, manifest: dict[str, Any]) -> bool:
    """Every backend but "ideal" may round them, to fill its tiles and frames."""
    task, settings, exact = (
        manifest["task"],
        manifest["settings"],
        (manifest["profile"] or {}).get("backend") == "ideal",
    )
    rounds, found = [*earlier, measured], measured.data.shots + measured.data.discarded
    if task == "shadow":
        return sum(measured.info.get("draws", ())) == settings["shots"]
    if not (budget := settings.get("copies") or settings["shots"]):
        return True
    if task in ("bell_sample", "detect", "characterize", "challenge") or settings.get("signs") is False:
        asked = budget * settings.get("signals", 1) // (1 + settings.get("magic", False))
        return found == asked if exact else found >= asked / 2
    # Every setting gets a shot or two, however few there are to share.
    slack = sum(2 * len(getattr(each.data, "bases", ())) for each in rounds)
    spent = sum(each.copies if "copies" in settings else each.shots for each in rounds)
    return not exact or spent <= len(settings.get("order", [0])) * (budget + slack)


def _follows_plan(measured: Round[Any], earlier: Rounds, settings: Settings) -> bool:
    if isinstance(measured.data, BellRecord):
        return True
    plan, bases = settings["plan"] or measured.info.get("plan"), measured.data.bases
    if not plan or (settings["plan"] and "plan" in measured.info) or (bases[..., 0] != _OWN_BASIS).any():
        return False
    return np.array_equal(np.unique(bases[..., 1], axis=0), np.unique(plan["settings"], axis=0))


def _narrows_search(measured: Round[Any], earlier: Rounds, settings: Settings) -> bool:
    if not earlier:
        return "frequency" not in measured.info or len(measured.data.bases) == 1
    before = {basis.tobytes() for basis in earlier[-1].data.bases}
    return "frequency" not in earlier[-1].info and all(
        basis.tobytes() in before for basis in measured.data.bases
    )


def _learns(measured: Round[Any], earlier: Rounds, settings: Settings) -> bool:
    """A later round of pairs has a hypothesis, and no other does."""
    return (measured.hypothesis is not None) == (bool(earlier) and isinstance(measured.data, BellRecord))


def _reconstructs(measured: Round[Any], earlier: Rounds, settings: Settings) -> bool:
    """Only the second round can be for blind points, and only such a one has a third after it."""
    follows = len(earlier) < 2 or "for_blind_points" in earlier[-1].info
    return follows and (len(earlier) == 1 or "for_blind_points" not in measured.info)


# The keys of a round's info that only one task wrote.
_TASK_OF_KEY = {
    "points": "challenge",
    "draws": "shadow",
    "frequency": "detect_single_copy",
    "hypothesis": "learn",
    "settles_all": "learn",
    "for_blind_points": "reconstruct",
    "plan": "estimate",
}
_OWN_CHECKS: dict[str, Callable[[Round[Any], Rounds, Settings], bool]] = {
    "estimate": _follows_plan,
    "detect_single_copy": _narrows_search,
    "learn": _learns,
    "reconstruct": _reconstructs,
    "challenge": lambda measured, _, settings: len(measured.info.get("points", ())) == settings["signals"],
    "shadow": lambda measured, *_: np.count_nonzero(measured.info["draws"]) == len(measured.data.bases),
    **dict.fromkeys(("bell_sample", "detect", "characterize", "learn_single_copy"), lambda *_: True),
}
