"""What befalls an animal only when it is caught: a loss on capture, or a new brand or chip.

The model takes their seasons as given. They tell of the history all the same, so a fair replicate
must agree with them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resight.model.encounters.occasions import Occasions
from resight.model.simulate.matched_resampling import MatchedResampling
from resight.study.consistency import column

# standard errors by which the animals that leave when seen must outnumber those dropped anyway
_BEYOND_CHANCE = 3


@dataclass(frozen=True)
class Losses:
    """Losses on capture, told apart from the animals that a study drops whether it sees them or
    not.
    """

    # (animals, seasons): where one is followed no further, before the study ends
    leaves: np.ndarray
    at_entry: float
    leaving: MatchedResampling  # whether each resighting was the animal's last
    dropped: np.ndarray  # by season, the share of the unseen animals that were followed no further

    @classmethod
    def of(cls, occasions: Occasions, seen: np.ndarray) -> Losses | None:
        """None if no animal leaves early, or if they leave as often unseen as seen."""
        at_risk = occasions.active & (occasions.seasons < occasions.end)
        leaves, caught, unseen = at_risk & ~occasions.going_on, at_risk & seen, at_risk & ~seen
        dropped = (leaves & unseen).sum(0) / np.maximum(unseen.sum(0), 1)
        anyway, variance = dropped @ caught.sum(0), (dropped * (1 - dropped)) @ caught.sum(0)
        if (leaves & caught).sum() <= anyway + _BEYOND_CHANCE * np.sqrt(variance):
            return None
        entries = caught & occasions.entry
        at_entry = max((leaves & entries).sum() - dropped @ entries.sum(0), 0) / entries.sum()
        leaving = MatchedResampling.of(occasions, caught & occasions.watched, leaves)
        return cls(leaves, float(at_entry), leaving, dropped)

    def at_resighting(self, occasions: Occasions, like: np.ndarray) -> np.ndarray:
        """The chance of a loss, as (animals, seasons).

        `like` gives the real season that each season copies.
        """
        excess = np.maximum(self.leaving.chance(occasions, like) - self.dropped[like], 0)
        return excess / np.maximum(1 - self.dropped[like], 1e-9)


def marking_chances(
    real: Occasions, seen: np.ndarray, simulated: Occasions, like: np.ndarray
) -> dict[str, np.ndarray]:
    """Return, for each mark that real animals got after entry, the chance that a resighted animal
    without it gets it.

    Each is (animals, seasons) of the `simulated` study. `like` gives the real season that each
    season copies.
    """
    caught = real.watched & seen
    chances = {}
    for mark in ("brand", "chip"):
        applied = marked_later(real, mark) & caught
        if applied.any():
            lacking = ~real.bears(mark, *np.indices(seen.shape))
            chances[mark] = MatchedResampling.of(real, caught & lacking, applied).chance(
                simulated, like
            )
    return chances


def marked_later(occasions: Occasions, mark: str) -> np.ndarray:
    """Where an animal gets this mark after its entry, as (animals, seasons)."""
    applied = column(occasions.animals, f"{mark}_season").to_numpy(float)
    return (applied[:, None] == occasions.seasons) & occasions.watched


@dataclass(frozen=True)
class Events:
    """The real losses, new marks and returns from a gap, as they bear on a replicate.

    Each is (animals, seasons).
    """

    seen: np.ndarray  # where the animal must be seen
    unseen: np.ndarray  # where it must not be, since it left unseen while others were lost
    # elsewhere, the chance that a sighting passes as the real record has it, with no event
    uneventful: np.ndarray

    @classmethod
    def of(cls, occasions: Occasions, seen: np.ndarray) -> Events | None:
        """None if there are none."""
        caught, same = occasions.watched & seen, np.arange(len(occasions.seasons))
        needed, barred = np.zeros((2, *seen.shape), bool)
        uneventful = np.ones(seen.shape)
        if losses := Losses.of(occasions, seen):
            needed, barred = losses.leaves & seen, losses.leaves & ~seen
            uneventful -= losses.at_resighting(occasions, same) * (
                occasions.watched & occasions.going_on
            )
        for mark, chance in marking_chances(occasions, seen, occasions, same).items():
            applied = marked_later(occasions, mark) & caught
            lacking = ~occasions.bears(mark, *np.indices(seen.shape))
            needed = needed | applied
            uneventful *= 1 - chance * (occasions.watched & lacking & ~applied)
        if occasions.left_out.any():  # an animal is known to have been away only if it comes back
            gaps = occasions.left_out & occasions.going_on
            needed = needed | (caught & np.roll(gaps, 1, axis=1))
            uneventful *= (
                1
                - MatchedResampling.of(occasions, caught | gaps, gaps).chance(occasions, same)
                * occasions.watched
            )
        return cls(needed, barred, uneventful) if needed.any() else None

    def allow(self, animals: np.ndarray, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Which of these drawn histories to keep, so that those kept are a sample given the real
        events.
        """
        agrees = ~np.where(seen, self.unseen[animals], self.seen[animals]).any(1)
        return agrees & (
            rng.random(len(animals)) < np.where(seen, self.uneventful[animals], 1).prod(1)
        )
