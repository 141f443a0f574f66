"""A record with the summaries that the statistics of posterior predictive checks share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resight.engine.numbering import distinct
from resight.model.encounters.contexts import Contexts
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import Record


@dataclass(frozen=True)
class Histories:
    """The real record or a replicate, with the study that both belong to.

    Attributes
    ----------
    factor_columns
        The columns of the record that show a factor of the state.
    state_count
        The number of levels of the factor `state`.
    observation_group : (contexts,)
        A number that is shared by the contexts which the model observes alike.
    """

    record: Record
    occasions: Occasions
    contexts: Contexts
    factor_columns: Sequence[str]
    state_count: int
    observation_group: np.ndarray

    @property
    def season_count(self) -> int:
        """The number of seasons. As a time, it stands for never."""
        return len(self.occasions.seasons)

    @cached_property
    def next_seen(self) -> np.ndarray:
        """The time at which the animal is next seen after each occasion, or else `season_count`."""
        return next_time(self.record.seen)

    @property
    def is_seen_again(self) -> np.ndarray:
        """A mask of the occasions after which the animal is seen again."""
        return self.next_seen < self.season_count

    @cached_property
    def first_seen(self) -> np.ndarray:
        """The time of each animal's first capture."""
        return self.record.first_seen

    @cached_property
    def marked(self) -> np.ndarray:
        """A mask of the occasions on which an animal is followed, from its first capture on."""
        time = np.arange(self.season_count)
        return self.occasions.followed & (time >= self.first_seen[:, None])

    @cached_property
    def released(self) -> np.ndarray:
        """A mask of the occasions on which an animal is seen, and followed further."""
        return self.occasions.released(self.record)

    @property
    def resighted(self) -> np.ndarray:
        """A mask of the sightings that the model explains, with the entries if it counts animals."""
        return self.record.seen & self.occasions.searched

    @property
    def status_count(self) -> int:
        """The number of values that the recorded status can take, a blank included."""
        return self.state_count + 1 if "status" in self.record else 1

    def stratum(self, animal: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Number some occasions by their season and their recorded status."""
        if "status" not in self.record:
            return time
        status = self.record["status"][animal, time] + 1  # a blank is −1
        return time * self.status_count + status

    def group_sightings(
        self, animal: np.ndarray, time: np.ndarray, *more: np.ndarray
    ) -> np.ndarray:
        """Number some sightings, so that those which the model cannot tell apart share a number.

        They must also agree in any `more` arrays.
        """
        shown = [self.record[name][animal, time] for name in self.factor_columns]
        has_brand = self.occasions.has_mark["brand"][animal, time]
        context = self.contexts.at(self.record, animal, time)
        return distinct(time, has_brand, *shown, *more, self.observation_group[context]).number


def next_time(mask: np.ndarray) -> np.ndarray:
    """Return the next time after each occasion at which a mask holds, or the number of seasons."""
    animal_count, season_count = mask.shape
    by_season = np.full((season_count, animal_count), season_count)
    for time in range(season_count - 1, 0, -1):
        by_season[time - 1] = np.where(mask[:, time], time, by_season[time])
    return by_season.T.copy()


def previous_time(mask: np.ndarray) -> np.ndarray:
    """Return the last time before each occasion at which a mask holds, or −1."""
    from_the_end = next_time(mask[:, ::-1])[:, ::-1]
    return mask.shape[1] - 1 - from_the_end
