"""Sorting terms into settings: a basis for each qudit, in which all of a setting's terms are diagonal."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import rustworkx as rx

from ..._limits import CHUNK
from ...phase_space.local_bases import common_eigenbasis, diagonalises
from .term_table import TermTable, complex_from_json, complex_to_json

MAX_SETTINGS = 5_000
_MAX_FACTOR_ROWS = 2**13  # distinct factors × d
_MAX_COLOURED = 1_000  # terms. Their conflicts are a graph with up to the square of that in edges
_MAX_REUSED = 64


@dataclass(frozen=True, eq=False)
class Grouping:
    """In setting s, qudit k gets `unitaries[settings[s, k]]`. Term t is read in setting `home[t]`, or in none if −1."""

    unitaries: np.ndarray
    settings: np.ndarray
    home: np.ndarray

    @cached_property
    def members(self) -> list[np.ndarray]:
        order = np.argsort(self.home, kind="stable")
        return np.split(order, np.searchsorted(self.home[order], np.arange(len(self.settings))))[1:]

    def to_json(self) -> dict[str, Any]:
        return {
            "unitaries": complex_to_json(self.unitaries),
            "settings": self.settings.tolist(),
            "home": self.home.tolist(),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Grouping":
        return cls(
            complex_from_json(stored["unitaries"]),
            *(np.array(stored[name], dtype=int) for name in ("settings", "home")),
        )


class Grouper:
    """Finds groupings of a table's terms. Terms can share a setting if their factors commute on every qudit."""

    def __init__(self, table: TermTable) -> None:
        self._table, count = table, len(table.factors)
        # A slot is one factor on one qudit.
        keys, slots = np.unique(table.qudits.astype(np.int64) * count + table.which, return_inverse=True)
        self._slots, (self._qudit, self._factor) = slots.reshape(table.which.shape), np.divmod(keys, count)

    @cached_property
    def _clashes(self) -> np.ndarray:
        """Which factors do not commute, as seen between two random vectors."""
        factors = self._table.factors
        left, right = np.random.default_rng(0).standard_normal((2, 2 * self._table.d)).view(complex)
        products = (left @ factors) @ (factors @ right).T
        return np.abs(products - products.T) > 1e-9 * self._table.d

    @cached_property
    def _rivals(self) -> list[np.ndarray]:
        """For each slot, those that it rules out."""
        starts, stops = (np.searchsorted(self._qudit, self._qudit, side) for side in ("left", "right"))
        return [
            start + np.flatnonzero(self._clashes[factor, self._factor[start:stop]])
            for factor, start, stop in zip(self._factor, starts, stops, strict=True)
        ]

    def in_order(
        self, order: np.ndarray, most: int = MAX_SETTINGS, *, partial: bool = False
    ) -> Grouping | None:
        """Each of these terms joins the first setting that can take it. With `partial`, the rest are left out."""
        home, count = np.full(len(self._table), -1), 0
        ruled_out = np.zeros((len(self._qudit), min(most, len(order)) + 1), dtype=bool)
        for term in order.tolist():
            slots = self._slots[term]
            setting = int(ruled_out[slots, : count + 1].any(axis=0).argmin())
            if setting < most:
                home[term], count = setting, max(count, setting + 1)
                ruled_out[np.concatenate([self._rivals[slot] for slot in slots]), setting] = True
            elif not partial:
                return None
        return self._with_bases(home)

    def _coloured(self) -> np.ndarray:
        """An order in which the terms of each colour of the conflict graph come together."""
        table = self._table
        dense = np.zeros((len(table), table.n), dtype=np.int32)
        np.add.at(dense, (np.arange(len(table))[:, None], table.qudits), table.which)
        conflicts = np.zeros((len(table),) * 2, dtype=bool)
        for column in dense.T:
            conflicts |= self._clashes[np.ix_(column, column)]
        colours = rx.graph_greedy_color(rx.PyGraph.from_adjacency_matrix(conflicts.astype(float)))
        return np.array(sorted(colours, key=lambda term: (colours[term], term)), dtype=int)

    @property
    def _has_too_many_factors(self) -> bool:
        return len(self._table.factors) * self._table.d > _MAX_FACTOR_ROWS

    @property
    def _heaviest(self) -> np.ndarray:
        return np.argsort(-self._table.mixed_variances.sum(axis=0), kind="stable")

    def without_lightest(self, most: int) -> Grouping | None:
        """As many terms as fit into this many settings."""
        return None if self._has_too_many_factors else self.in_order(self._heaviest, most, partial=True)

    def candidates(self, most: int) -> Iterator[Grouping]:
        """Distinct groupings, until one needs over `most` settings: heaviest first, like factors together, by colour."""
        table, seen = self._table, set()
        if self._has_too_many_factors:
            return
        lowest = np.where(table.which > 0, table.which, len(table.factors)).min(axis=1)
        orders = [self._heaviest, np.lexsort((lowest, table.which.max(axis=1) != lowest))]
        if 0 < len(table) <= _MAX_COLOURED and len(table) * table.n <= CHUNK:
            orders.append(self._coloured())
        for order in orders:
            if (found := self.in_order(order, most)) is None:
                return
            labels = np.unique(found.home, return_index=True)[1][found.home].tobytes()
            if labels not in seen:
                seen.add(labels)
                yield found

    def _with_bases(self, home: np.ndarray) -> Grouping:
        table, unitaries = self._table, [np.eye(self._table.d, dtype=complex)]

        @cache
        def basis_of(factors: tuple[int, ...]) -> int:
            matrices = table.factors[list(factors)]
            for index, unitary in enumerate(unitaries[:_MAX_REUSED]):
                if diagonalises(unitary, matrices):
                    return index
            unitaries.append(common_eigenbasis(matrices))
            return len(unitaries) - 1

        settings = np.zeros((max(home.max(initial=0), 0) + 1, table.n), dtype=int)
        held = np.unique((home[:, None] * len(self._qudit) + self._slots)[home >= 0])
        setting, slot = np.divmod(held, max(len(self._qudit), 1))
        cells, starts = np.unique(setting * table.n + self._qudit[slot], return_index=True)
        for cell, factors in zip(cells.tolist(), np.split(self._factor[slot], starts[1:]), strict=False):
            settings.flat[cell] = basis_of(tuple(factors.tolist()))
        return Grouping(np.array(unitaries), settings, home)
