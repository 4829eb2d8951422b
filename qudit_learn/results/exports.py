"""JSON and CSV, as every result writes them."""

import csv
import io
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from ..estimators.estimate import Estimate
from ..files.text import PathLike, exported


def json_safe(value: Any) -> Any:
    """The same nested values as JSON holds them: with lists for tuples, and None for each NaN or infinity."""
    if isinstance(value, dict):
        return {name: json_safe(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(json_safe, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def estimate_dict(estimate: Estimate) -> dict[str, Any]:
    """A real estimate as plain JSON values."""
    numbers = {name: getattr(estimate, name) for name in ("value", "std_error", "error_bound", "lower_bound")}
    found = {name: None if each is None else json_safe(float(each)) for name, each in numbers.items()}
    return found | {"consistent": estimate.consistent}


def csv_text(header: Iterable[str], rows: Iterable[Iterable[Any]], path: PathLike | None) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return exported(buffer.getvalue(), path)


class Exportable(ABC):
    """Gives `to_json` to a class that defines `to_dict`."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    def to_json(self, path: PathLike | None = None) -> str:
        """Return `to_dict` as JSON text, and write it to `path` if one is given."""
        found = self.to_dict()
        try:
            text = json.dumps(found, allow_nan=False)
        except ValueError:  # a NaN is rare, and a large map is slow to search for one
            text = json.dumps(json_safe(found), allow_nan=False)
        return exported(text + "\n", path)

    def _named(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}
