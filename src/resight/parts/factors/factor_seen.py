"""The column of `sightings` in which the crew writes down a factor of the user's own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, unknown
from resight.model.descriptions.cures import Change, add_terms
from resight.model.descriptions.description import Description
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.encounters.histories import Histories, next_time
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, DIED, RETAGGED, Columns, Record
from resight.model.factor_settings import FactorSettings
from resight.model.protocols.observations import Reading, ShownFactor
from resight.parts.deaths.death_reports import CAUSE
from resight.parts.resighting_checks import cross_tabulate
from resight.study import schema
from resight.study.cells import text
from resight.study.faults import Faults, unnumbered


@dataclass(frozen=True)
class FactorSeen(Reading):
    """The `column` that records a `factor`, as an index in its `levels` for each occasion."""

    factor: str
    levels: Sequence[str]
    column: str
    recorded: np.ndarray  # (animals, seasons)
    has_blanks: bool

    @classmethod
    def make(cls, occasions: Occasions, factor: str, settings: FactorSettings) -> FactorSeen | None:
        """Make the part, or return None if the factor is hidden."""
        column = settings.recorded
        if column is None:
            if factor in occasions.user_columns("sightings"):
                raise InputError(
                    f"factors.{factor} is hidden, but sightings has a column of that name. "
                    f'Add recorded = "{factor}", or rename the factor.'
                )
            return None
        _refuse_bad_column(occasions, column, f"factors.{factor}.recorded")
        codes = _level_of_each_row(occasions.study.sightings, column, factor, settings.levels)
        recorded = occasions.as_grid(codes, BLANK)
        has_blanks = bool((recorded[occasions.caught] == BLANK).any())
        return cls(factor, settings.levels, column, recorded, has_blanks)

    def refuse_impossible_records(
        self, occasions: Occasions, entry_level: str | None, can_change: bool
    ) -> None:
        """Refuse exact records that go against the level at which all enter, or a fixed level."""
        animal, time = np.nonzero(self.recorded != BLANK)
        rows = pd.DataFrame({"animal": np.array(occasions.animal_names)[animal]})
        rows["season"] = occasions.seasons[time]
        rows["level"] = np.array(self.levels)[self.recorded[animal, time]]
        rows["first"] = entry_level or rows.groupby("animal")["level"].transform("first")
        rows = unnumbered(rows, "sightings")
        differs = (rows["level"] != rows["first"]).to_numpy()
        is_entry = occasions.entry[animal, time]

        def detail(row: pd.Series) -> str:
            place = f"animal {row['animal']} in {row['season']}"
            return f"{place} has {self.column} {row['level']}, not {row['first']}"

        faults = Faults()
        or_add_error = f"or add error to factors.{self.factor} if the record can be wrong."
        cure = f"Correct it, leave out initial, {or_add_error}"
        faults.flag("Another level at entry", rows, differs & is_entry, detail, cure)
        if not can_change:
            cure = f"Correct it, add transition, {or_add_error}"
            faults.flag("A fixed factor changes", rows, differs & ~is_entry, detail, cure)
        faults.raise_any()

    def recorded_columns(self) -> Columns:
        """Return the factor's column."""
        return {self.column: self.recorded}

    def shown_factors(self) -> Mapping[str, ShownFactor]:
        """Say that the column shows the factor itself."""
        return {self.column: ShownFactor(self.factor, np.arange(len(self.levels)))}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """Return the column by the levels' names."""
        names_then_blank = np.array([*self.levels, None])
        return {self.column: names_then_blank[rows[self.column]]}

    def describe(self) -> Description:
        """Say how blanks are treated, and return the check of what follows each record."""
        advice = (
            f"What follows a record of {self.column} does not match the model. The transition of "
            f"{self.factor} may need more terms."
        )
        with_error = {"factors": {self.factor: {"error": True}}}
        cures = add_terms([self.factor], "survival", "detection")
        cures.append(Change(f"give factors.{self.factor} an error", with_error))
        check = Statistic(f"Misfit of the next {self.column}", advice, self._next_records, cures)
        methods = []
        if self.has_blanks:
            methods.append(f"Empty cells of {self.column} were taken to be missing at random.")
        return Description(methods=methods, checks={f"next_{self.factor}": check})

    def _next_records(self, histories: Histories) -> np.ndarray:
        """Count what follows each recorded level.

        Column 0 is for no further record. Then come the levels recorded a season later, and then
        those recorded after a gap.
        """
        recorded = histories.record[self.column]
        level_count = len(self.levels)
        is_recorded = recorded != BLANK
        animal, time = np.nonzero(is_recorded & histories.occasions.followed_to_next)
        time_of_next = next_time(is_recorded)[animal, time]
        has_next = time_of_next < histories.season_count
        next_level = recorded[animal, np.where(has_next, time_of_next, 0)]
        is_after_gap = time_of_next > time + 1
        outcome = np.where(has_next, 1 + next_level + level_count * is_after_gap, 0)
        return cross_tabulate(recorded[animal, time], outcome, (level_count, 2 * level_count + 1))


def _refuse_bad_column(occasions: Occasions, column: str, setting: str) -> None:
    """Refuse a column that is not one of the user's own in `sightings`."""
    if column in (*schema.fields("sightings"), "seen", DIED, CAUSE, RETAGGED):
        raise InputError(
            f"{setting}: '{column}' has a meaning of its own. Give the factor a column of another "
            "name. If it is the status that can be wrong, use misclassification."
        )
    user_columns = occasions.user_columns("sightings")
    if column in user_columns:
        return
    if column in occasions.animals:
        fault = (
            f"{setting}: '{column}' is a column of animals. Move it to sightings, in the seasons "
            "when it was seen."
        )
    else:
        fault = str(unknown("column of sightings called", column, user_columns, setting))
    raise InputError(
        f"{fault} To keep a column of your field records, name it in the reader's by_season."
    )


def _level_of_each_row(
    sightings: pd.DataFrame, column: str, factor: str, levels: Sequence[str]
) -> np.ndarray:
    """Return each sighting's index in the levels, or `BLANK`. An unknown level is refused."""
    written = sightings[column].astype(object).map(text)
    level = pd.Index(levels).get_indexer(written)
    faults = Faults()
    faults.flag(
        f"Unknown level of {factor}",
        unnumbered(sightings[["animal", "season"]].assign(written=written), "sightings"),
        (level == BLANK) & (written != "").to_numpy(),
        lambda row: f"animal {row['animal']} in {row['season']} has {column} '{row['written']}'",
        f"Write one of {listing(levels)}, or leave it empty: the reader's codes can do either. Or "
        f"add it to factors.{factor}.levels.",
    )
    faults.raise_any()
    return level
