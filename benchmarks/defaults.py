"""How often estimate, characterize and learn, with default arguments, give a wrong value with a tight error."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from loky import get_reusable_executor

import qudit_learn as ql

from .default_families import ALL, Case

CASES, SEED = 18, 2027


@dataclass(frozen=True)
class Outcome:
    task: str
    miss: float
    std_error: float
    consistent: bool

    @property
    def is_far(self) -> bool:
        return self.consistent and self.miss > 4 * self.std_error + 1e-9


def _purity(rho: np.ndarray, size: int) -> float:
    """Of the lowest digits of the index, which have `size` levels together."""
    part = np.einsum("aiaj->ij", rho.reshape(len(rho) // size, size, -1, size))
    return float(np.trace(part @ part).real)


def _magic(rho: np.ndarray, d: int, n: int) -> float:
    """Of a pure state. The amplitudes at one shift are the Fourier transform of one diagonal."""
    levels = np.arange(d**n)[:, None] // d ** np.arange(n) % d
    shifted = (levels[:, None] + levels) % d @ d ** np.arange(n)
    diagonals = rho[np.arange(d**n), shifted].reshape(-1, *[d] * n)
    return float(-np.log2((np.abs(np.fft.fftn(diagonals, axes=range(1, n + 1))) ** 4).sum() / d**n))


def _options(task: Callable[..., Any], case: Case, seed: int, *arguments: Any) -> dict[str, Any]:
    """A drift is timed by the length of the run, which a dry run tells."""
    if case.noiseless:
        return {"seed": seed}
    rounds = task(case.state, *arguments, backend=case.backend(1), dry_run=True).rounds
    return {"seed": seed, "backend": case.backend(sum(each.shots * each.circuits for each in rounds[:1]))}


def _by_estimate(case: Case, seed: int) -> Iterator[tuple[Any, float]]:
    for observable in case.observables:
        found = ql.estimate(case.state, observable, **_options(ql.estimate, case, seed, observable))
        yield found[()], np.trace(observable @ case.rho).real


def _by_characterize(case: Case, seed: int) -> Iterator[tuple[Any, float]]:
    d, n = case.state.d, case.state.n
    found = ql.characterize(case.state, **_options(ql.characterize, case, seed))
    whole = case.rho if case.whole is None else case.whole
    yield found.purity(), _purity(whole, len(whole))
    if n > 1:
        yield found.entropy([0]), -np.log2(_purity(whole, d))
        yield found.purity(range(n - 1)), _purity(whole, d ** (n - 1))
    if _purity(case.rho, d**n) > 1 - 1e-9:
        yield found.magic(), _magic(case.rho, d, n)  # its stated bias is not allowed for, which is stricter


def _by_learn(case: Case, seed: int) -> Iterator[tuple[Any, float]]:
    found = ql.learn(case.state, **_options(ql.learn, case, seed))
    yield found.purity(), _purity(case.rho, len(case.rho))
    for observable in case.observables:
        yield found.expectation(observable), np.trace(observable @ case.rho).real


TASKS = {"estimate": _by_estimate, "characterize": _by_characterize, "learn": _by_learn}


def outcomes(
    family: Callable[..., Case], index: int, seed: int, tasks: Any = tuple(TASKS)
) -> list[Outcome | None]:
    """None stands for a run that was refused, or a value that was withheld."""
    rng = np.random.default_rng([seed, ALL.index(family), index])
    case, found = family(index, rng), []
    for name in tasks:
        try:
            for value, truth in TASKS[name](case, int(rng.integers(2**32))):
                outcome = Outcome(
                    name, float(abs(value.value - truth)), float(value.std_error), value.consistent
                )
                found.append(outcome if np.isfinite(outcome.miss) else None)
        except ql.InputError as error:
            if "two copies would differ" not in str(error):
                raise
            found.append(None)
    return found


def main(cases: int = CASES, seed: int = SEED, families: Any = ALL) -> None:
    print(
        "family: values, refused or withheld, flagged, and past 4 standard errors (estimate, characterize, learn)"
    )
    for family in families:
        runs = get_reusable_executor(2, initializer=logging.disable).map(
            outcomes, [family] * cases, range(cases), [seed] * cases
        )
        everything = [each for run in runs for each in run]
        given = list(filter(None, everything))
        trusted = [each for each in given if each.consistent]
        far = [sum(each.is_far for each in trusted if each.task == name) for name in TASKS]
        errors = [np.median([each.std_error for each in given if each.task == name]) for name in TASKS]
        print(
            f"{family.__name__}: {len(given)}, {len(everything) - len(given)}, {len(given) - len(trusted)}, "
            f"{sum(far)} = {sum(far) / max(len(trusted), 1):.1%} {far}; median errors {np.round(errors, 4)}",
            flush=True,
        )
