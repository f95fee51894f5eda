"""Changes of a few ticks whose errors cancel, found by scoring all pairs of smaller changes in one matrix product."""

import math
from typing import NamedTuple

import numpy as np

from qcore._support.arrays import Array
from qcore.beyond.search.ticks import ROWS, TickSystem


class Changes(NamedTuple):
    """K ways to change n ticks each, sorted by their first tick.

    Each acts as one matrix before the whole evolution, so changes that follow each other multiply.
    """

    places: Array  # K × n, rising in each row
    patterns: Array  # K × n
    matrices: Array  # K × M × d × d
    tv: Array  # that each adds

    def chosen(self, indices: Array) -> "Changes":
        return Changes(*(part[indices] for part in self))

    def followed_by(self, later: "Changes") -> "Changes":
        places = np.hstack([self.places, later.places])
        patterns = np.hstack([self.patterns, later.patterns])
        return Changes(places, patterns, later.matrices @ self.matrices, self.tv + later.tv)

    def applied(self, index: int, ticks: Array) -> Array:
        changed = ticks.copy()
        changed[self.places[index]] = self.patterns[index]
        return changed


def single_changes(
    system: TickSystem, ticks: Array, propagators: Array, most: int, rng: np.random.Generator
) -> Changes:
    """All changes of one tick, or `most` of them at random."""
    others = len(system.patterns) - 1
    chosen = np.sort(rng.permutation(len(ticks) * others)[:most])
    places = chosen // others
    patterns = (ticks[places] + 1 + chosen % others) % len(system.patterns)
    matrices = np.linalg.solve(propagators[places + 1], system.steps[patterns] @ propagators[places])
    tv = np.zeros(len(places), int)
    for neighbours in (places - 1, places + 1):
        beside = ticks.take(neighbours, mode="clip")
        added = system.switches[patterns, beside] - system.switches[ticks[places], beside]
        tv += added * (neighbours >= 0) * (neighbours < len(ticks))
    return Changes(places[:, None], patterns[:, None], matrices, tv)


def best_pairs(system: TickSystem, whole: Array, changes: Changes, spare_tv: int, most: int) -> tuple[Changes, Array]:
    """The `most` best pairs in which one change ends before the other begins, and their objectives."""
    by_end = np.argsort(changes.places[:, -1], kind="stable")
    first_follower = np.searchsorted(changes.places[:, 0], changes.places[by_end, -1], side="right")
    beginnings = system.beginnings(system.initial @ changes.matrices[by_end].mT)
    endings = system.endings(system.probes @ (whole @ changes.matrices)[:, :, None])
    objectives = np.empty(0)
    pairs = np.empty((2, 0), int)
    cutoff = math.inf
    for start in range(0, len(by_end), ROWS):
        table = system.objectives(beginnings[:, start : start + ROWS], endings[..., first_follower[start] :])
        if not table.size:
            break
        rows, columns = np.divmod(np.flatnonzero(table < cutoff), table.shape[1])
        earlier = by_end[start + rows]
        later = first_follower[start] + columns
        fit = (later >= first_follower[start + rows]) & (changes.tv[earlier] + changes.tv[later] <= spare_tv)
        objectives = np.concatenate([objectives, table[rows[fit], columns[fit]]])
        pairs = np.concatenate([pairs, [earlier[fit], later[fit]]], axis=1)
        if len(objectives) > most:
            kept = np.argpartition(objectives, most - 1)[:most]
            objectives = objectives[kept]
            pairs = pairs[:, kept]
            cutoff = objectives.max()
    order = np.argsort(pairs[0], kind="stable")
    return changes.chosen(pairs[0, order]).followed_by(changes.chosen(pairs[1, order])), objectives[order]
