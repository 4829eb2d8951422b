"""What the results of runs have in common."""

from collections.abc import Iterable
from typing import Any

from .._display import Displayed
from ..files.text import PathLike
from .exports import Exportable, csv_text
from .provenance import Provenance


class RunResult(Displayed, Exportable):
    """A result that was measured. It knows what it cost, and its exports say what limits it."""

    provenance: Provenance

    @property
    def copies(self) -> int:
        """Every copy of the state or its partner consumed. A pair counts as two."""
        return self.provenance.copies

    def _run_facts(self) -> dict[str, Any]:
        return self.provenance.to_dict() | {"caveats": list(self.caveats)}

    def _csv(
        self,
        header: list[str],
        rows: Iterable[Iterable[Any]],
        path: PathLike | None,
        consistent: bool,
        *tags: str,
    ) -> str:
        """Each row ends with its conditions in a few words, `tags` among them, and the first with the caveats in full."""
        flags = ["unfinished"] * (not self.provenance.complete) + ["inconsistent"] * (not consistent)
        conditions, caveats = (
            "; ".join([*self.provenance.conditions.tags, *tags, *flags]),
            " ".join(self.caveats),
        )
        cells = ([*row, conditions, "" if k else caveats] for k, row in enumerate(rows))
        return csv_text([*header, "conditions", "caveats"], cells, path)
