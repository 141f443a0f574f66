"""The events that befall an animal only when it is caught: a loss on capture, or a new mark.

The model takes their seasons as given. They tell of the history all the same, so a fair replicate
must agree with them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resight.model.encounters.occasions import PERMANENT_MARKS, Occasions
from resight.model.simulate.matched_resampling import MatchedResampling
from resight.study.consistency import column

# The standard errors by which animals that leave when seen must outnumber those dropped anyway.
_BEYOND_CHANCE = 3


@dataclass(frozen=True)
class Losses:
    """The real losses on capture, told apart from animals that a study drops whether seen or not.

    Attributes
    ----------
    leaves : (animals, seasons)
        A mask of where an animal is followed no further, before the study ends.
    chance_at_entry
        The chance of a loss at first capture.
    at_resightings
        Whether each resighting was the animal's last.
    share_dropped : (seasons,)
        The share of the unseen animals that were followed no further.
    """

    leaves: np.ndarray
    chance_at_entry: float
    at_resightings: MatchedResampling
    share_dropped: np.ndarray

    @classmethod
    def find(cls, occasions: Occasions, seen: np.ndarray) -> Losses | None:
        """Return a study's losses, or None if animals leave no more often when seen than unseen."""
        could_leave = occasions.followed & (occasions.seasons < occasions.end)
        leaves = could_leave & ~occasions.followed_to_next
        caught = could_leave & seen
        unseen = could_leave & ~seen
        share_dropped = (leaves & unseen).sum(0) / np.maximum(unseen.sum(0), 1)

        expected_anyway = share_dropped @ caught.sum(0)
        variance = (share_dropped * (1 - share_dropped)) @ caught.sum(0)
        if (leaves & caught).sum() <= expected_anyway + _BEYOND_CHANCE * np.sqrt(variance):
            return None

        entries = caught & occasions.entry
        lost_at_entry = (leaves & entries).sum() - share_dropped @ entries.sum(0)
        chance_at_entry = max(lost_at_entry, 0) / entries.sum()
        at_resightings = MatchedResampling.from_outcome(
            occasions, caught & occasions.searched, leaves
        )
        return cls(leaves, float(chance_at_entry), at_resightings, share_dropped)

    def chance_at_resighting(self, occasions: Occasions, real_time: np.ndarray) -> np.ndarray:
        """Return the chance of a loss at each occasion of a simulated study, if the animal is seen.

        `real_time` gives the real season that each simulated season copies.
        """
        dropped = self.share_dropped[real_time]
        excess = np.maximum(self.at_resightings.chance(occasions, real_time) - dropped, 0)
        return excess / np.maximum(1 - dropped, 1e-9)


def marking_chances(
    real: Occasions, seen: np.ndarray, simulated: Occasions, real_time: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the chance that a resighted animal without a mark gets it, on each simulated occasion.

    Only the marks that real animals got after their entry are listed.
    """
    resighted = real.searched & seen
    chances = {}
    for mark in PERMANENT_MARKS:
        is_given = _marked_after_entry(real, mark) & resighted
        if is_given.any():
            could_be_given = resighted & ~real.has_mark[mark]
            resampling = MatchedResampling.from_outcome(real, could_be_given, is_given)
            chances[mark] = resampling.chance(simulated, real_time)
    return chances


def _marked_after_entry(occasions: Occasions, mark: str) -> np.ndarray:
    """Return a mask of the occasions after its entry on which an animal gets a mark."""
    season_given = column(occasions.animals, f"{mark}_season").to_numpy(float)
    return (season_given[:, None] == occasions.seasons) & occasions.searched


@dataclass(frozen=True)
class CaptureEvents:
    """The real losses, new marks and returns from a gap, as they bear on a replicate.

    Attributes
    ----------
    must_be_seen : (animals, seasons)
        Where the animal had an event.
    must_be_unseen : (animals, seasons)
        Where it left unseen, while others were lost on capture.
    chance_uneventful : (animals, seasons)
        Elsewhere, the chance that a sighting passes with no event, as the real record has it.
    """

    must_be_seen: np.ndarray
    must_be_unseen: np.ndarray
    chance_uneventful: np.ndarray

    @classmethod
    def find(cls, occasions: Occasions, seen: np.ndarray) -> CaptureEvents | None:
        """Return a study's events, or None if it has none."""
        resighted = occasions.searched & seen
        same_seasons = np.arange(len(occasions.seasons))
        must_be_seen = np.zeros(seen.shape, bool)
        must_be_unseen = np.zeros(seen.shape, bool)
        uneventful = np.ones(seen.shape)

        losses = Losses.find(occasions, seen)
        if losses:
            must_be_seen |= losses.leaves & seen
            must_be_unseen |= losses.leaves & ~seen
            stayed = occasions.searched & occasions.followed_to_next
            uneventful -= losses.chance_at_resighting(occasions, same_seasons) * stayed

        for mark, chance in marking_chances(occasions, seen, occasions, same_seasons).items():
            is_given = _marked_after_entry(occasions, mark) & resighted
            must_be_seen |= is_given
            stayed_unmarked = occasions.searched & ~occasions.has_mark[mark] & ~is_given
            uneventful *= 1 - chance * stayed_unmarked

        # An animal is known to have been away only if it comes back.
        if occasions.interval_left_out.any():
            gaps = occasions.interval_left_out & occasions.followed_to_next
            must_be_seen |= resighted & np.roll(gaps, 1, axis=1)
            resampling = MatchedResampling.from_outcome(occasions, resighted | gaps, gaps)
            uneventful *= 1 - resampling.chance(occasions, same_seasons) * occasions.searched

        if not must_be_seen.any():
            return None
        return cls(must_be_seen, must_be_unseen, uneventful)

    def accept(self, animals: np.ndarray, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Choose among plainly simulated histories, so that those kept are given the real events."""
        contradicts = np.where(seen, self.must_be_unseen[animals], self.must_be_seen[animals])
        chance = np.where(seen, self.chance_uneventful[animals], 1).prod(1)
        return ~contradicts.any(1) & (rng.random(len(animals)) < chance)
