"""What `Properties.stabilizers` finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._display import Displayed, Summary
from ..estimators.estimate import Estimate
from .exports import Exportable, estimate_dict

CONTRADICTED = "The data contradict the model, so these values are not to be trusted"


@dataclass(frozen=True)
class Stabilizer:
    """A displacement D(q, p) with |y| near 1. `square` estimates |y|². Two copies do not tell its phase."""

    d: int
    q: tuple[int, ...]
    p: tuple[int, ...]
    square: Estimate

    @property
    def label(self) -> str | None:
        """For qubits, the Pauli label in Qiskit's order, with no sign."""
        pairs = zip(self.q, self.p, strict=True)
        return "".join("IXZY"[q + 2 * p] for q, p in pairs)[::-1] if self.d == 2 else None

    def __str__(self) -> str:
        factors = (
            f"{letter}{k}" + f"^{power}" * (power > 1)
            for k, powers in enumerate(zip(self.q, self.p, strict=True))
            for letter, power in zip("XZ", powers, strict=True)
            if power
        )
        return self.label or " ".join(factors)


@dataclass(frozen=True, eq=False, repr=False)
class Stabilizers(Displayed, Exportable, Sequence[Stabilizer]):
    """The generators that were found, as a sequence. They are `complete` if they fix one state of the n qudits."""

    n: int
    _generators: tuple[Stabilizer, ...]
    _qudits_fixed: float
    _caveats: tuple[str, ...]
    _consistent: bool = True

    @property
    def consistent(self) -> bool:
        """False if the run contradicts the model, or a square is past 1 by more than its error explains."""
        return self._consistent

    @property
    def complete(self) -> bool:
        return self._qudits_fixed == self.n

    @property
    def caveats(self) -> tuple[str, ...]:
        return self._caveats

    def __len__(self) -> int:
        return len(self._generators)

    def __getitem__(self, index: Any) -> Any:
        return self._generators[index]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with one entry in "stabilizers" for each generator."""
        rows = [
            {"q": list(each.q), "p": list(each.p), "label": each.label, "square": estimate_dict(each.square)}
            for each in self
        ]
        return self._named("n", "complete", "consistent") | {
            "stabilizers": rows,
            "caveats": list(self.caveats),
        }

    @property
    def _headline(self) -> str:
        found = f"Found {len(self)} of the {self.n} generators that a stabiliser state has"
        if self._qudits_fixed != len(self):  # some have an order below d
            found = f"Found {len(self)} generators, which together fix {self._qudits_fixed:.3g} of the {self.n} qudits"
        return found if self.complete else f"{found}. The search can miss some, so there may be more"

    def _summary(self) -> Summary:
        rows = [[str(each), f"{each.square:.3f}"] for each in self]
        lines = [self._headline, *[CONTRADICTED] * (not self.consistent)]
        return Summary(lines, [["generator", "|y|² ± standard error"], *rows] if rows else ())

    def __repr__(self) -> str:
        flag = "" if self.consistent else ", consistent=False"
        return f"Stabilizers({len(self)} found, n={self.n}, complete={self.complete}{flag})"
