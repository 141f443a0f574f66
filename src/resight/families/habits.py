"""What the field crew does when it sees an animal: which cells it fills in, whether it retags, whether it releases.

The model conditions on these, and so does not describe them. A simulation copies them from real sightings.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from resight.families.occasions import RETAGGED, Occasions
from resight.hmm.pooling import distinct

_TAG_COLUMNS = ("tags", "left_tag", "right_tag")
_ALL_ON_CAPTURE = 0.9  # if this share of the animals that leave early were seen then, they were lost on capture


@dataclass(frozen=True)
class Habits:
    """Each array but the last has a value for each real resighting."""

    time: np.ndarray
    brand: np.ndarray
    record: dict[str, np.ndarray]
    like: np.ndarray  # for each season to be simulated, the real one that it copies

    @classmethod
    def of(cls, occasions: Occasions, record: Mapping[str, np.ndarray]) -> Habits:
        i, t = np.nonzero(occasions.watched & (record["seen"] == 1))
        columns = {name: values[i, t] for name, values in record.items()}
        return cls(t, occasions.values("brand", i, t), columns, np.arange(len(occasions.seasons)))

    def repeated(self, like: np.ndarray) -> Habits:
        return replace(self, like=like)

    def recorded(
        self, names: Collection[str], t: int, brand: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Whether each of these columns is filled in, as in a real resighting of the same season and brand."""
        donor = self._donors([(self.brand, brand), (self.time, np.full(len(brand), self.like[t]))], rng, needed=0)
        return {name: np.append(self.record.get(name, self.time) >= 0, True)[donor] for name in names}

    def retagged(
        self, found: Mapping[str, np.ndarray], t: int, brand: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """What was done to a real animal found with the same tags: of the same brand and season, if there is one."""
        names = [name for name in _TAG_COLUMNS if name in found and name in self.record]
        keys = [(self.record[name], found[name]) for name in names]
        keys += [(self.brand, brand), (self.time, np.full(len(brand), self.like[t]))]
        return np.append(self.record[RETAGGED], 0)[self._donors(keys, rng, needed=len(names))]

    def _donors(self, keys: list[tuple[np.ndarray, np.ndarray]], rng: np.random.Generator, needed: int) -> np.ndarray:
        """For each animal, a real resighting that matches as many of the leading keys as any does, or −1.

        Each key is the real resightings' values and the animals'. The first `needed` must match.
        """
        real, donor = len(self.time), np.full(len(keys[0][1]), -1)
        for count in range(len(keys), needed - 1, -1):
            if not (waiting := np.flatnonzero(donor < 0)).size or not real:
                break
            columns = (np.concatenate([theirs, ours[waiting]]).astype(int) for theirs, ours in keys[:count])
            kind = distinct(np.zeros(real + len(waiting), int), *columns)[0]
            order = np.argsort(kind[:real], kind="stable")
            low, high = (np.searchsorted(kind[order], kind[real:], side) for side in ("left", "right"))
            chosen = order[np.minimum(low + (rng.random(len(low)) * (high - low)).astype(int), real - 1)]
            donor[waiting] = np.where(high > low, chosen, -1)
        return donor


@dataclass(frozen=True)
class Losses:
    """Losses on capture: which animals were lost so, and the chance of it at entry and at a resighting, by season."""

    animals: np.ndarray
    at_entry: float
    at_resighting: np.ndarray

    @classmethod
    def of(cls, occasions: Occasions, seen: np.ndarray) -> Losses | None:
        """None if no animal leaves early, or if they leave whether seen or not, as when a study drops them."""
        early = occasions.last < len(occasions.seasons) - 1
        lost = early & (seen[np.arange(len(seen)), occasions.last] == 1)
        if not early.any() or lost.sum() < _ALL_ON_CAPTURE * early.sum():
            return None
        later, size = occasions.last > occasions.first, len(occasions.seasons)
        resighted = np.maximum((seen * occasions.watched).sum(0), 1)
        at_entry = (lost & ~later).sum() / max((occasions.first < size - 1).sum(), 1)
        return cls(lost, float(at_entry), np.bincount(occasions.last[lost & later], minlength=size) / resighted)
