"""A record as a check statistic sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resight.engine.numbering import distinct
from resight.model.encounters.contexts import Contexts
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import Record


def next_season(marked: np.ndarray) -> np.ndarray:
    """For each (animal, season), the next season in which `marked` holds; or the number of seasons,
    if none.
    """
    size = marked.shape[1]
    ahead = np.full((size, len(marked)), size)
    for t in range(size - 1, 0, -1):
        ahead[t - 1] = np.where(marked[:, t], t, ahead[t])
    return ahead.T.copy()


def previous_season(marked: np.ndarray) -> np.ndarray:
    """For each (animal, season), the last earlier season in which `marked` holds; or −1, if none."""
    return marked.shape[1] - 1 - next_season(marked[:, ::-1])[:, ::-1]


@dataclass(frozen=True)
class Histories:
    """The real record or a replicate, with the study that both belong to.

    Attributes
    ----------
    shown
        The columns that show a factor of the state.
    states
        How many states the model has.
    alike : (contexts,)
        A number that is shared by the contexts which the model observes alike.
    """

    record: Record
    occasions: Occasions
    contexts: Contexts
    shown: Sequence[str]
    states: int
    alike: np.ndarray

    @property
    def seasons(self) -> int:
        """How many seasons there are."""
        return len(self.occasions.seasons)

    @cached_property
    def next_seen(self) -> np.ndarray:
        """The season in which each animal is next seen, or `seasons` if it never is."""
        return next_season(self.record.seen)

    @cached_property
    def marked(self) -> np.ndarray:
        """Where an animal is followed, from its first capture on."""
        return self.occasions.active & (np.arange(self.seasons) >= self.first_seen[:, None])

    @cached_property
    def first_seen(self) -> np.ndarray:
        """The season of each animal's first capture."""
        return self.record.first_seen

    @cached_property
    def released(self) -> np.ndarray:
        """Where an animal is seen, and followed further."""
        return self.occasions.released(self.record)

    @property
    def resighted(self) -> np.ndarray:
        """Where the model explains a sighting: after entry, and at entry too if it counts animals."""
        return self.record.seen & self.occasions.watched

    @property
    def statuses(self) -> int:
        """How many values the recorded status can take, a blank included."""
        return self.states + 1 if "status" in self.record else 1

    def stratum(self, i: np.ndarray, t: np.ndarray) -> np.ndarray:
        """A number under `seasons` × `statuses`, for the season and recorded status of each of
        these occasions.
        """
        return t * self.statuses + self.record["status"][i, t] + 1 if "status" in self.record else t

    def like_sightings(self, i: np.ndarray, t: np.ndarray, *more: np.ndarray) -> np.ndarray:
        """A number shared by those of these sightings that the model cannot tell apart, and that
        agree in `more`.
        """
        shown = [self.record[name][i, t] for name in self.shown]
        alike = self.alike[self.contexts.at(self.record, i, t)]
        return distinct(t, self.occasions.bears("brand", i, t), *shown, *more, alike)[0]
