"""One round of measurements: what a backend returns, and what a run folder stores."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Generic, TypeVar

import numpy as np

from .basis_record import BasisRecord
from .bell_record import BellRecord

Record = TypeVar("Record")


def data_role(index: int) -> str:
    """The role of each of a round's states."""
    return f"data{index or ''}"


def is_data(role: str) -> bool:
    """Whether its preparation is the user's."""
    return role.startswith("data")


@dataclass(frozen=True, eq=False)
class Round(Generic[Record]):
    """The outcomes of one request, with all that is needed to analyse them.

    Attributes:
        records: By role. "data" is the state itself, and "data1", "data2", … are any further ones.
        info: Plain JSON values about how the round ran.
    """

    records: dict[str, Record]
    info: dict[str, Any] = field(default_factory=dict)

    @property
    def data(self) -> Record:
        return self.records["data"]

    @property
    def hypothesis(self) -> dict[str, Any] | None:
        """The stored amplitudes of the partner, if it was made from a classical description."""
        return self.info.get("hypothesis")

    @property
    def of_each_state(self) -> list[Any]:
        return [self.records[data_role(index)] for index in range(sum(map(is_data, self.records)))]

    @property
    def discarded(self) -> int:
        return sum(record.discarded for record in self.of_each_state)

    @property
    def shots(self) -> int:
        """Shots on the state, discarded ones included."""
        return sum(record.shots for record in self.of_each_state) + self.discarded

    @property
    def copies(self) -> int:
        """Copies of ρ or ρ* consumed. A hypothesis uses up none."""
        if isinstance(self.data, BellRecord) and self.hypothesis is None:
            return 2 * self.shots
        return self.shots


Rounds = Sequence[Round[Any]]


def select_qudits(measured: Round[Any], qudits: list[int]) -> Round[Any]:
    """The round as if only these qudits had been there."""
    info = dict(measured.info)
    if stored := measured.hypothesis:
        points = np.array(stored["points"])
        inside = ~np.delete(points, qudits, axis=2).any(axis=(1, 2))
        info["hypothesis"] = {
            # The origin keeps the list from being empty.
            "points": [[[0] * len(qudits)] * 2, *points[inside][:, :, qudits].tolist()],
            "amplitudes": [[1, 0], *np.array(stored["amplitudes"])[inside].tolist()],
        }
    return Round({role: record.select(qudits) for role, record in measured.records.items()}, info)


_KINDS: dict[str, Any] = {"bell": BellRecord, "bases": BasisRecord}


def write_round(stream: BinaryIO, measured: Round[Any], stamp: str | None = None) -> None:
    """`stamp` says where the round belongs."""
    arrays: dict[str, Any] = {}
    scalars: dict[str, dict[str, Any]] = {}
    for role, record in measured.records.items():
        for name, value in vars(record).items():
            if isinstance(value, np.ndarray):
                arrays[f"{role}.{name}"] = value.astype(np.min_scalar_type(value.max(initial=0)))
            elif name != "conditions":  # those follow from the manifest and the info
                scalars.setdefault(role, {})[name] = value
    kind = next(name for name, record_type in _KINDS.items() if isinstance(measured.data, record_type))
    header = json.dumps({"stamp": stamp, "kind": kind, "records": scalars, "info": measured.info})
    np.savez_compressed(stream, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)


def read_round(stream: BinaryIO) -> tuple[Round[Any], str | None]:
    """With its stamp, which formats 1 to 3 do not have."""
    with np.load(stream, allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        records = {}
        for role, scalars in header["records"].items():
            arrays = {key.split(".")[1]: archive[key] for key in archive.files if key.startswith(f"{role}.")}
            records[role] = _KINDS[header["kind"]](**scalars, **arrays)
    return Round(records, header["info"]), header.get("stamp")
