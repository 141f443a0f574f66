"""The ways in which a likelihood may condition on each animal's first capture.

There are four, and a family picks one. Each decides over which seasons an animal's history
runs, and where in it the animal is looked for.

| Class | The likelihood is given | Used by |
| --- | --- | --- |
| `GivenFirstCapture` | All of the first capture | Cormack-Jolly-Seber and multistate models |
| `GivenEachRelease` | Every release, as a new animal | An m-array alone |
| `GivenFirstSeason` | That the animal was caught in its first season | Kendall's robust design |
| `GivenAnyCapture` | That the animal was ever caught | Closed, Jolly-Seber and Pradel models |

The last two let a model count animals. `model/abundance/` has their likelihood.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from resight.formula.default_priors.shared_mean import Pooling
from resight.model.encounters.calendar import Calendar, surveyed_seasons
from resight.model.encounters.record import Record
from resight.study.tables import Tables


class FollowUp(NamedTuple):
    """The seasons over which each history runs."""

    opens: np.ndarray  # (animals,) the time of its first season
    closes: np.ndarray  # (animals,) the time of its last
    may_arrive: np.ndarray  # (animals, seasons) where the animal may take its first state


class FirstCaptures:
    """The way in which a model conditions on first captures. The defaults take them as given.

    Attributes
    ----------
    are_modelled
        Whether the model explains any of a first capture, and so can count animals. It then looks
        for each animal in its first season too, and any loss on capture stands in the record.
    from_arrival
        Whether every history opens in the study's first season, with the animal yet to arrive.
    are_releases
        Whether the "animals" are only the releases of an m-array.
    prior_pooling
        The effects whose spread the data set, in the default priors.
    """

    are_modelled: ClassVar[bool] = False
    from_arrival: ClassVar[bool] = False
    are_releases: ClassVar[bool] = False
    prior_pooling: ClassVar[Pooling] = "none"

    def first_season(self, study: Tables) -> int:
        """Return the season in which the model starts."""
        return study.animals["first_season"].min()

    def follow_up(self, calendar: Calendar, first: np.ndarray, last: np.ndarray) -> FollowUp:
        """Return how the histories run, for animals that enter and leave at these times."""
        time = np.arange(len(calendar.seasons))
        return FollowUp(opens=first, closes=last, may_arrive=time == first[:, None])

    def ends_history(self, record: Record, is_searched: np.ndarray) -> np.ndarray:
        """Return the occasions of a record after which nothing more is observed."""
        return record.known_dead | record.lost

    def is_release(self, record: Record, is_entry: np.ndarray) -> np.ndarray:
        """Return the occasions of a record on which an animal is seen and let go."""
        return record.seen & ~record.lost

    def entry_shares_formula(self, factor: str, calendar: Calendar, is_recorded: bool) -> str:
        """Return the default formula for the shares of a factor's levels at entry."""
        return f"0 + {factor}"


class GivenFirstCapture(FirstCaptures):
    """Conditioning on the whole first capture. A history runs from there to any `last_season`."""


class GivenEachRelease(FirstCaptures):
    """Conditioning on each release of an m-array, whose history ends when it is next seen."""

    are_releases = True

    def ends_history(self, record: Record, is_searched: np.ndarray) -> np.ndarray:
        """Return the occasions on which a release is seen again."""
        return record.seen & is_searched

    def is_release(self, record: Record, is_entry: np.ndarray) -> np.ndarray:
        """Return the entries, since a later sighting begins another release."""
        return is_entry


class GivenFirstSeason(FirstCaptures):
    """Conditioning on the season of the first capture, but not on the visits within it."""

    are_modelled = True
    prior_pooling = "groups"

    def first_season(self, study: Tables) -> int:
        """Return the season of the first survey, even if it caught nothing."""
        return min([super().first_season(study), *surveyed_seasons(study)])

    def follow_up(self, calendar: Calendar, first: np.ndarray, last: np.ndarray) -> FollowUp:
        """Return histories that run from the first capture to the end of the study."""
        final_time = np.full_like(first, len(calendar.seasons) - 1)
        return super().follow_up(calendar, first, final_time)

    def entry_shares_formula(self, factor: str, calendar: Calendar, is_recorded: bool) -> str:
        """Return shares for each season.

        A season's new animals are a mixture of true newcomers and the standing population, and that
        mixture changes as the standing population is marked.
        """
        if calendar.survey_count == 1:
            return f"0 + {factor}"
        return f"0 + {factor}:season"


class GivenAnyCapture(GivenFirstSeason):
    """Conditioning only on being caught at all. Every history runs through the whole study."""

    from_arrival = True

    def follow_up(self, calendar: Calendar, first: np.ndarray, last: np.ndarray) -> FollowUp:
        """Return histories of the whole study, in which an animal may arrive up to the last survey."""
        last_survey = max(surveyed_seasons(calendar.study), default=0)
        may_arrive = np.tile(calendar.seasons <= last_survey, (len(first), 1))
        final_time = np.full_like(first, len(calendar.seasons) - 1)
        return FollowUp(opens=np.zeros_like(first), closes=final_time, may_arrive=may_arrive)

    def entry_shares_formula(self, factor: str, calendar: Calendar, is_recorded: bool) -> str:
        """Return shares that tell the standing population from later newcomers.

        A factor that `is_recorded` is followed season by season, so that each site may have a
        trend.
        """
        if is_recorded or calendar.survey_count == 1:
            return super().entry_shares_formula(factor, calendar, is_recorded)
        return f"0 + {factor}:C(season > {calendar.seasons[0]})"
