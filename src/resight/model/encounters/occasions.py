"""The occasions of a study: every animal in every season, with masks of how it was followed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.errors import InputError
from resight.model.encounters.calendar import Calendar, make_calendar
from resight.model.encounters.first_captures import FirstCaptures
from resight.model.encounters.record import Record, assign_cells
from resight.model.model_settings import MarkovSettings, RunsInTime
from resight.study import schema
from resight.study.consistency import column
from resight.study.tables import Tables

PERMANENT_MARKS = ("brand", "chip")

_AGE_DECIMALS = 9  # so that equal ages are equal


@dataclass(frozen=True, eq=False)
class Occasions(Calendar):
    """A study's calendar, crossed with its animals.

    Every mask here is of shape (animals, seasons).

    Attributes
    ----------
    first_captures
        What the model conditions on.
    first_time, last_time : (animals,)
        The times at which each animal enters the study, and to which the model follows it.
    last_real_time : (animals,)
        The time of its `last_season`, or of the study's end. A model that counts follows it
        further.
    birth_season, entry_age : (animals,)
        Each animal's season of birth and its age in its first season: known, assumed or NaN.
    marked_at_birth : (animals,)
        Whether it enters in its known season of birth.
    entry
        Where an animal is first caught.
    opening, may_arrive
        Where its history opens, and where it may take its first state. Both are its entry, unless
        histories run from arrival.
    followed, followed_to_next
        Where its history runs, and where that goes on to the next season.
    """

    first_captures: FirstCaptures
    first_time: np.ndarray
    last_time: np.ndarray
    last_real_time: np.ndarray
    birth_season: np.ndarray
    entry_age: np.ndarray
    marked_at_birth: np.ndarray
    entry: np.ndarray
    opening: np.ndarray
    may_arrive: np.ndarray
    followed: np.ndarray
    followed_to_next: np.ndarray

    @cached_property
    def animals(self) -> pd.DataFrame:
        """The study's table of animals."""
        return self.study.animals

    @cached_property
    def animal_names(self) -> list[str]:
        """The identifier of each animal."""
        return self.animals["animal"].tolist()

    @property
    def animal_count(self) -> int:
        """The number of animals."""
        return len(self.first_time)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of animals and of seasons."""
        return self.animal_count, len(self.seasons)

    @cached_property
    def has_sighting(self) -> np.ndarray:
        """A mask of the occasions that have a row in `sightings`. An entry need not have one."""
        return self.listed_in(self.study.sightings)

    @cached_property
    def caught(self) -> np.ndarray:
        """A mask of the occasions on which an animal was really seen, its entry included."""
        return self.has_sighting | self.entry

    @cached_property
    def searched(self) -> np.ndarray:
        """A mask of the occasions on which the model explains whether an animal is seen."""
        searched = self.followed & self.surveyed
        if not self.first_captures.are_modelled:
            searched &= ~self.entry
        if "unsearched" in self.study:
            searched &= ~self.listed_in(self.study["unsearched"])
        return searched

    @cached_property
    def interval_left_out(self) -> np.ndarray:
        """A mask of the intervals that an animal is taken to survive, since nobody watched it.

        Such an interval runs on through any years that the table `seasons` does not list.
        """
        if "unsearched" not in self.study:
            return np.zeros(self.shape, bool)
        unsearched = self.study["unsearched"]
        begins = self.listed_in(unsearched[column(unsearched, "left_out") == 1])
        listed = self.study.seasons["season"]
        time = np.arange(len(self.seasons))
        last_listed_time = np.maximum.accumulate(np.where(np.isin(self.seasons, listed), time, 0))
        runs_on = begins[:, last_listed_time] & (self.seasons < listed.max())
        return begins | runs_on

    @property
    def removed(self) -> np.ndarray:
        """A mask of the occasions on which an animal is caught in its `last_season`."""
        last_season = column(self.animals, "last_season").to_numpy()
        return self.caught & (last_season[:, None] == self.seasons)

    @cached_property
    def lost_captures(self) -> np.ndarray:
        """A mask of the rows of the table `captures` that are losses on capture.

        Where its column `lost` does not say, a model that counts animals takes the last capture in
        an animal's `last_season`.
        """
        captures = self.study["captures"]
        stated = column(captures, "lost").to_numpy()
        if not self.first_captures.are_modelled:
            return stated == 1
        time = self.time_index(captures)
        is_removed = self.removed[self.animal_index(captures), time]
        last_visit = captures.groupby(["animal", "season"])["visit"].transform("max")
        is_last_capture = (captures["visit"] == last_visit).to_numpy()

        # If all of the last survey's animals end there, recaptured or not, then `last_season` only
        # says when the study ended.
        in_last_survey = time == np.flatnonzero(self.surveyed)[-1]
        if is_removed[in_last_survey].all() and not is_last_capture[in_last_survey].all():
            is_removed &= ~in_last_survey
        return np.where(np.isnan(stated), is_removed & is_last_capture, stated == 1)

    def history_mask(self, record: Record, real_animal: np.ndarray | None = None) -> np.ndarray:
        """Return where each history of a record runs, up to any death, loss or return.

        The record has a row for each real animal, or else each row is like its `real_animal`.
        """
        animal = slice(None) if real_animal is None else real_animal
        followed = self.followed[animal]
        ends = self.first_captures.ends_history(record, self.searched[animal])
        if not ends.any():
            return followed
        has_ended_before = ends.cumsum(1) > ends
        return followed & ~has_ended_before

    def released(self, record: Record) -> np.ndarray:
        """Return the occasions of a record on which an animal is seen, and followed further."""
        return self.first_captures.is_release(record, self.entry) & self.followed_to_next

    def animal_index(self, table: pd.DataFrame) -> np.ndarray:
        """Return the index of the animal in each row of a table."""
        return pd.Index(self.animals["animal"]).get_indexer(table["animal"])

    def as_grid(
        self, values: ArrayLike, empty: float, table: pd.DataFrame | None = None
    ) -> np.ndarray:
        """Lay out a column of `sightings`, or of another table, as (animals, seasons).

        Every other cell holds `empty`, and so does a blank one. Its type is the grid's: 0 for
        counts, and 0.0 for measurements.
        """
        if table is None:
            table = self.study.sightings
        animal = self.animal_index(table)
        time = self.time_index(table)
        is_inside = (time >= 0) & (time < len(self.seasons))
        filled = pd.Series(values).fillna(empty).to_numpy()
        grid = np.full(self.shape, empty)
        assign_cells(grid, (animal[is_inside], time[is_inside]), filled[is_inside])
        return grid

    def listed_in(self, table: pd.DataFrame) -> np.ndarray:
        """Return a mask of the occasions that have a row in a table."""
        return self.as_grid(np.ones(len(table)), 0, table) == 1

    def user_columns(self, table_name: str) -> list[str]:
        """Return the user's own columns of a table, which are those that its schema lacks."""
        columns = self.study.frames.get(table_name, ())
        return [name for name in columns if name not in schema.fields(table_name)]

    @property
    def age_is_a_column(self) -> bool:
        """Whether `age` is the user's own column, which will do in a study of one season."""
        has_no_births = bool(np.isnan(self.birth_season).all())
        return "age" in self.animals and len(self.seasons) == 1 and has_no_births

    def age(self, animal: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the age on some occasions, which is NaN where the birth is unknown."""
        years = self.years_since_entry("age", animal, time)
        return np.round(self.entry_age[animal] + years, _AGE_DECIMALS)

    def age_in(self, table: pd.DataFrame) -> np.ndarray:
        """Return the age of the animal in each row of a table by animal and season."""
        return self.age(self.animal_index(table), self.time_index(table))

    def years_since_entry(
        self, clock_name: RunsInTime, animal: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        """Return the years from each animal's entry to some occasions, by one of the clocks."""
        years = self.clock(clock_name)(self.seasons)
        at_entry = years[self.first_time[animal]]
        return np.round(years[time] - at_entry, _AGE_DECIMALS)

    @cached_property
    def has_mark(self) -> dict[str, np.ndarray]:
        """Masks of where an animal bears a brand, and a chip. A new one counts from next season."""
        first_season = self.seasons[self.first_time, None]
        masks = {}
        for mark in PERMANENT_MARKS:
            season_given = column(self.animals, f"{mark}_season").to_numpy()[:, None]
            is_listed = column(self.animals, mark).to_numpy()[:, None] == 1
            ever_bears = is_listed | ~np.isnan(season_given)
            is_still_to_come = (season_given >= self.seasons) & (season_given > first_season)
            masks[mark] = ever_bears & ~is_still_to_come
        return masks


def make_occasions(
    study: Tables, settings: MarkovSettings, first_captures: FirstCaptures
) -> Occasions:
    """Lay out a study for a model with these settings and this conditioning."""
    if "animals" not in study:
        raise InputError(
            "This model needs animals, sightings and seasons, but the study has no animals. "
            "MultistateModel fits an m_array alone, if rows with an empty next_seen count those "
            "never seen again."
        )
    animals = study.animals
    calendar = make_calendar(study, settings, start=first_captures.first_season(study))
    first_season = animals["first_season"].to_numpy()
    last_season = column(animals, "last_season").fillna(np.inf).clip(upper=calendar.end)
    first_time = first_season - calendar.seasons[0]
    last_real_time = np.maximum(last_season.to_numpy(int) - calendar.seasons[0], first_time)
    follow_up = first_captures.follow_up(calendar, first_time, last_real_time)

    birth_season = column(animals, "birth_season").to_numpy()
    marked_at_birth = birth_season == first_season
    entry_age = calendar.clock("age").elapsed(birth_season, first_season)
    if settings.assumed_entry_age is not None:
        is_unknown = np.isnan(birth_season)
        entry_age[is_unknown] = settings.assumed_entry_age
        birth_season = np.where(is_unknown, first_season - settings.assumed_entry_age, birth_season)

    time = np.arange(len(calendar.seasons))
    opens = follow_up.opens[:, None]
    closes = follow_up.closes[:, None]
    return Occasions(
        **vars(calendar),
        first_captures=first_captures,
        first_time=first_time,
        last_time=follow_up.closes,
        last_real_time=last_real_time,
        birth_season=birth_season,
        entry_age=entry_age,
        marked_at_birth=marked_at_birth,
        entry=time == first_time[:, None],
        opening=time == opens,
        may_arrive=follow_up.may_arrive,
        followed=(time >= opens) & (time <= closes),
        followed_to_next=(time >= opens) & (time < closes),
    )
