"""A study laid out as animals × seasons."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.errors import InputError
from resight.formula.language.variables import as_variable
from resight.model.encounters.clocks import JITTER, Clock
from resight.model.encounters.record import Record, put
from resight.model.model_settings import MarkovSettings, RunsInTime
from resight.study import deaths, schema
from resight.study.consistency import column
from resight.study.tables import Tables

_DECIMALS = 9  # of an age, so that equal ones are equal
# a prime, which spreads neighbouring occasions over the sightings that lend them a covariate
_STRIDE = 7919
LEFT_OUT = "_left_out"  # a variable that is 1 where the interval ahead is not counted

type Values = np.ndarray | pd.Categorical


class Occasions:
    """Every season from the first marking to the last survey, surveyed or not, for every animal.

    If deaths were sought after the last, one more season closes that interval. If the animals
    `are_releases` of an m-array, each one's history ends when it is seen again.

    A model that `counts_animals` looks for each in the season of its entry too, and follows all to
    the end: any loss on capture stands in the record. If its histories run `from_arrival`, they all
    open in the first season.

    Attributes
    ----------
    names, first, last, birth, newborn : (animals,)
        Each animal's name; the places in `seasons` at which it enters and is last followed; its
        season of birth, known or assumed; and whether it enters at birth.
    seasons, field_days, surveyed, intervals, deaths_sought : (seasons,)
        `intervals` holds the years from each season to the next, and `deaths_sought` is for those
        too.
    last_interval
        The years for which any deaths after the last season were sought, or None if that is not
        known.
    end
        The last season to which any animal is followed.
    entry, active, going_on, watched, has_row, left_out : (animals, seasons)
        Where an animal enters; is followed; is followed to the next season; is looked for; has a
        row in `sightings`; and begins an interval that it is taken to survive, since nobody
        watched.
    opening, may_arrive : (animals, seasons)
        Where its history opens, and where it may take its first state. Both are its `entry`, unless
        `from_arrival`.
    """

    def __init__(self, study: Tables, settings: MarkovSettings, are_releases: bool = False) -> None:
        if "animals" not in study:
            raise InputError(
                "This model needs animals, sightings and seasons, but the study has no animals. "
                "MultistateModel fits an m_array alone, if rows with an empty next_seen count "
                "those never seen again."
            )
        self.are_releases = are_releases
        self.study, self.animals, self._conventions = study, study.animals, settings.conventions
        self.names: list[str] = self.animals["animal"].tolist()
        marked, surveys = self.animals["first_season"].to_numpy(), study.seasons.set_index("season")

        sought = (
            deaths.sought(study.frames) if "deaths" in study else pd.Series(False, surveys.index)
        )
        self.sought_after_last = bool(sought.iloc[-1])
        self.end = surveys.index.max() + self.sought_after_last
        self.counts_animals, made = (
            settings.first_capture != "given",
            surveys.index[column(surveys, "field_days") != 0],
        )
        self.from_arrival = settings.first_capture == "modelled" or (
            self.counts_animals and len(made) == 1
        )
        start = min([marked.min(), *made]) if self.counts_animals else marked.min()
        self.seasons = np.arange(start, max(self.end, marked.max()) + 1)
        self.deaths_sought = sought.reindex(self.seasons, fill_value=False).to_numpy(bool)
        self.field_days = (
            column(surveys, "field_days")
            .fillna(1)
            .reindex(self.seasons, fill_value=0)
            .to_numpy(int)
        )
        self.surveyed = self.field_days > 0
        self._per_season = settings.per_season
        self.intervals = np.append(
            Clock.of(study.seasons).elapsed(self.seasons[:-1], self.seasons[1:]), 1
        )
        self.last_interval = settings.last_interval or _usual_interval(self.intervals[:-2])
        if self.sought_after_last and self.last_interval:
            self.intervals[-2] = self.last_interval

        final = column(self.animals, "last_season").fillna(np.inf).clip(upper=self.end)
        self.first = marked - self.seasons[0]
        self._last_real = np.maximum(final.to_numpy(int) - self.seasons[0], self.first)
        self.last = (
            np.full_like(self.first, len(self.seasons) - 1)
            if self.counts_animals
            else self._last_real
        )
        self.birth = column(self.animals, "birth_season").to_numpy()
        self.newborn = self.birth == marked
        self._age_at_entry = self.clock("age").elapsed(self.birth, marked)
        if settings.assumed_entry_age is not None:
            self._age_at_entry[np.isnan(self.birth)] = settings.assumed_entry_age
            self.birth = np.where(
                np.isnan(self.birth), marked - settings.assumed_entry_age, self.birth
            )

        time, opens = (
            np.arange(len(self.seasons)),
            np.zeros_like(self.first) if self.from_arrival else self.first,
        )
        self.entry, self.opening = time == self.first[:, None], time == opens[:, None]
        self.active = (time >= opens[:, None]) & (time <= self.last[:, None])
        self.going_on = self.active & (time < self.last[:, None])
        self.may_arrive = (
            self.active & (self.seasons <= max(made, default=0))
            if self.from_arrival
            else self.entry
        )
        self.watched = self.active & self.surveyed & (self.counts_animals | ~self.entry)
        self.left_out = np.zeros_like(self.active)
        if "unsearched" in study:
            self.watched &= ~self._listed_in(study["unsearched"])
            self.left_out = self._left_out(study["unsearched"], surveys.index)
        self.has_row = self._listed_in(study.sightings)

    def _left_out(self, unsearched: pd.DataFrame, listed: pd.Index) -> np.ndarray:
        """Such an interval runs on through any years that `seasons` does not list."""
        time = np.arange(len(self.seasons))
        opened_at = np.maximum.accumulate(np.where(np.isin(self.seasons, listed), time, 0))
        begun = self._listed_in(unsearched[column(unsearched, "left_out") == 1])
        return begun | (begun[:, opened_at] & (self.seasons < listed.max()))

    def followed(self, record: Record, like: np.ndarray | None = None) -> np.ndarray:
        """Where each history runs, as (rows, seasons).

        It stops at a death or loss, or a release's return.

        The record has a row for each real animal, or else each of its rows is `like` one.
        """
        animals = slice(None) if like is None else like
        ends = (
            record.seen & self.watched[animals]
            if self.are_releases
            else record.found_dead | record.lost
        )
        return self.active[animals] & (ends.cumsum(1) == ends if ends.any() else True)

    def released(self, record: Record) -> np.ndarray:
        """Where an animal is seen, and followed further."""
        return (self.entry if self.are_releases else record.seen & ~record.lost) & self.going_on

    def places(self, table: pd.DataFrame) -> np.ndarray:
        """The place in `names` of the animal in each row of a table."""
        return pd.Index(self.animals["animal"]).get_indexer(table["animal"])

    def grid(
        self, values: ArrayLike, empty: float, table: pd.DataFrame | None = None
    ) -> np.ndarray:
        """A column of `sightings`, or of another table by animal and season, as (animals, seasons).

        Every other cell holds `empty`, and so does a blank one. Its type is the grid's: 0 for
        counts, 0.0 for measures.
        """
        table = self.study.sightings if table is None else table
        i, t = self.places(table), table["season"].to_numpy() - self.seasons[0]
        inside = (t >= 0) & (t < len(self.seasons))
        laid_out = np.full(self.active.shape, empty)
        put(laid_out, (i[inside], t[inside]), pd.Series(values).fillna(empty).to_numpy()[inside])
        return laid_out

    def _listed_in(self, table: pd.DataFrame) -> np.ndarray:
        return self.grid(np.ones(len(table)), 0, table) == 1

    @property
    def age_is_a_column(self) -> bool:
        """Whether `age` is the user's own.

        In a study of one season it need not rise, so any column will do.
        """
        return "age" in self.animals and len(self.seasons) == 1 and bool(np.isnan(self.birth).all())

    @property
    def removed(self) -> np.ndarray:
        """As (animals, seasons): whether the animal is seen then, and has that as its
        `last_season`.
        """
        last = column(self.animals, "last_season").to_numpy()
        return (self.has_row | self.entry) & (last[:, None] == self.seasons)

    def shares_at_entry(self, factor: str, is_seen: bool = False) -> str:
        """Return the default formula for a factor's shares at entry, where they may differ from
        season to season.

        A standing population is unlike its newcomers. In Kendall's form a season's new animals are
        a mixture of the two, which changes as the standing population is marked. A factor that
        `is_seen` can be followed season by season in every form, so that each site may have its own
        trend.
        """
        if not self.counts_animals or self.surveyed.sum() == 1:
            return f"0 + {factor}"
        if self.from_arrival and not is_seen:
            return f"0 + {factor}:C(season > {self.seasons[0]})"
        return f"0 + {factor}:season"

    @cached_property
    def lost_captures(self) -> np.ndarray:
        """Which rows of `captures` are losses on capture.

        Where `lost` does not say, a model that counts animals takes the last capture in an animal's
        `last_season`.
        """
        captures = self.study["captures"]
        lost = column(captures, "lost").to_numpy()
        if not self.counts_animals:
            return lost == 1
        i = self.places(captures)
        t = captures["season"].to_numpy() - self.seasons[0]
        is_last = (
            captures["visit"] == captures.groupby(["animal", "season"])["visit"].transform("max")
        ).to_numpy()
        removed = self.removed[i, t]
        # If all of the last survey's animals end there, recaptured or not, last_season only says
        # when the study ended.
        in_last_survey = t == np.flatnonzero(self.surveyed)[-1]
        if removed[in_last_survey].all() and not is_last[in_last_survey].all():
            removed &= ~in_last_survey
        return np.where(np.isnan(lost), removed & is_last, lost == 1)

    def own_columns(self, kind: str) -> list[str]:
        """The user's own columns of a table, which its schema does not name."""
        return [name for name in self.study.frames.get(kind, ()) if name not in schema.fields(kind)]

    def values(self, name: str, i: np.ndarray, t: np.ndarray) -> Values | None:
        """A base variable of animals `i` in seasons `t`, or None if the study does not hold it."""
        if name == "season":
            return pd.Categorical.from_codes(t, self.seasons)
        if name == "age" and not self.age_is_a_column:
            return self.age(i, t)
        if name == "since_marking":
            return self._since_entry("since_marking", i, t)
        if name == "cohort":
            codes, born = pd.factorize(column(self.animals, "birth_season"), sort=True)
            return pd.Categorical.from_codes(
                np.where(codes < 0, len(born), codes)[i], [*map(int, born), "unknown"]
            )
        if name in ("brand", "chip"):
            return self.bears(name, i, t).astype(float)
        if name == LEFT_OUT:
            return self.left_out[i, t]
        if name in self.animals:
            return as_variable(self.animals[name]).array.take(i)
        for kind in ("covariates", "sightings"):
            if name in self.own_columns(kind):
                return self._changing(kind, name, i, t)
        return None

    def runs_in_time(self, name: RunsInTime) -> bool:
        """Whether a variable or a rate goes by the time that passed, and not by the season."""
        return name not in self._per_season

    def clock(self, name: RunsInTime) -> Clock:
        """Return the clock by which a variable or a rate runs."""
        clock = Clock.of(self.study.seasons, by_midpoint=self.runs_in_time(name))
        return clock.in_whole_years() if name in ("age", "since_marking") else clock

    def years_ahead(self, name: RunsInTime) -> np.ndarray:
        """Return how far a variable or a rate runs over the interval that each season opens."""
        return self.clock(name).elapsed(self.seasons, self.seasons + 1)

    def age(self, i: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return the ages of animals `i` in seasons `t`, which are NaN where the birth is unknown."""
        return np.round(self._age_at_entry[i] + self._since_entry("age", i, t), _DECIMALS)

    def age_in(self, table: pd.DataFrame) -> np.ndarray:
        """Return the age of the animal in each row of a table by animal and season."""
        return self.age(self.places(table), table["season"].to_numpy() - self.seasons[0])

    @property
    def entry_age(self) -> np.ndarray:
        """Each animal's age in its first season, or NaN."""
        return self._age_at_entry

    def _since_entry(self, name: RunsInTime, i: np.ndarray, t: np.ndarray) -> np.ndarray:
        time = self.clock(name)(self.seasons)
        return np.round(time[t] - time[self.first[i]], _DECIMALS)

    def bears(self, mark: str, i: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Whether animals `i` have a brand, or a chip, in seasons `t`.

        One given after entry counts from the next.
        """
        return self._bearing[mark][i, t]

    @cached_property
    def _bearing(self) -> dict[str, np.ndarray]:
        found = {}
        for mark in ("brand", "chip"):
            applied = column(self.animals, f"{mark}_season").to_numpy()[:, None]
            ever = (column(self.animals, mark).to_numpy()[:, None] == 1) | ~np.isnan(applied)
            found[mark] = ever & ~(
                (applied >= self.seasons) & (applied > self.seasons[self.first, None])
            )
        return found

    def _changing(self, kind: str, name: str, i: np.ndarray, t: np.ndarray) -> Values:
        table = self.study[kind]
        row = self.grid(np.arange(len(table)), -1, table)[i, t]
        if kind == "covariates" and "deaths" in self.study:
            # The dead need none. A replicate in which they live on keeps their last values.
            died = self.grid(np.ones(len(self.study["deaths"])), 0, self.study["deaths"])
            at_death = self.grid(np.arange(len(table)), -1, table)[i, died.argmax(1)[i]]
            row = np.where((row < 0) & (died.cumsum(1)[i, t] > 0), at_death, row)
        if kind == "covariates" and self.counts_animals:  # nor do the lost
            at_loss = self.grid(np.arange(len(table)), -1, table)[i, self._last_real[i]]
            row = np.where((row < 0) & (t > self._last_real[i]), at_loss, row)
        if kind == "sightings":
            # It matters only if the animal is seen, so in other seasons it is borrowed for
            # simulations.
            lenders = self._lenders(name)
            borrowed = lenders[(i * len(self.seasons) + t) * _STRIDE % len(lenders)]
            row = np.where(row < 0, borrowed, row)
        return as_variable(table[name]).array.take(row, allow_fill=True)

    def _lenders(self, name: str) -> np.ndarray:
        """The rows of sightings whose values of this column a resighting may have.

        Other resightings come first, since an animal in the hand is unlike one. A design has none,
        and holds the pattern's as entries in its last season.
        """
        rows = self.study.sightings
        recorded = rows[name].notna().to_numpy()
        if self._conventions > 1:
            resighted = rows["season"].to_numpy() > self.seasons[self.first[self.places(rows)]]
            for preferred in (
                resighted,
                rows["season"].to_numpy() == self.seasons[-1] - self.sought_after_last,
            ):
                if (recorded & preferred).any():
                    return np.flatnonzero(recorded & preferred)
        return np.flatnonzero(recorded) if recorded.any() else np.arange(len(rows))


def _usual_interval(intervals: np.ndarray) -> float | None:
    """Return the length that all these intervals have, or nearly; or None, if they differ."""
    if (abs(intervals - 1) < JITTER).all():
        return 1.0
    mean = float(intervals.mean())
    return mean if (abs(intervals / mean - 1) < JITTER).all() else None
