"""The column of sightings in which the crew writes down a factor of the user's own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, unknown
from resight.model.build_context import BuildContext
from resight.model.cures import Change, add_terms
from resight.model.description import Description, Statistic
from resight.model.encounters.histories import Histories, next_season
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, CAUSE, DIED, RETAGGED, Record
from resight.model.factor_settings import FactorSettings
from resight.model.protocols import Columns, Reading, Shown
from resight.parts.resighting_checks import tally
from resight.study import schema
from resight.study.cells import text
from resight.study.faults import Faults, unnumbered


@dataclass(frozen=True)
class FactorSeen(Reading):
    """`recorded` holds each sighting's place in the `levels` of a `factor`, as (animals, seasons)."""

    factor: str
    levels: Sequence[str]
    column: str
    recorded: np.ndarray
    has_blanks: bool

    @classmethod
    def of(cls, build: BuildContext, factor: str, settings: FactorSettings) -> FactorSeen | None:
        """None if the factor is never recorded."""
        occasions, column = build.occasions, settings.recorded
        if column is None:
            if factor in occasions.own_columns("sightings"):
                raise InputError(
                    f"factors.{factor} is hidden, but sightings has a column of that name. "
                    f'Add recorded = "{factor}", or rename the factor.'
                )
            return None
        _refuse_bad_column(occasions, column, f"factors.{factor}.recorded")
        recorded = occasions.grid(
            _codes(build.study.sightings, column, factor, settings.levels), BLANK
        )
        has_blanks = bool((recorded[occasions.has_row | occasions.entry] == BLANK).any())
        return cls(factor, settings.levels, column, recorded, has_blanks)

    def refuse_impossible(self, occasions: Occasions, start: str | None, changes: bool) -> None:
        """Of an exact record: each must agree with any level at which all `start`, and unless it
        `changes`, stay.
        """
        i, t = np.nonzero(self.recorded != BLANK)
        levels = np.array(self.levels)[self.recorded[i, t]]
        rows = pd.DataFrame(
            {
                "animal": np.array(occasions.names)[i],
                "season": occasions.seasons[t],
                "level": levels,
            }
        )
        rows = unnumbered(
            rows.assign(first=start or rows.groupby("animal")["level"].transform("first")),
            "sightings",
        )
        faults, wrong = (
            Faults(),
            f"or add error to factors.{self.factor} if the record can be wrong.",
        )

        def detail(row: pd.Series) -> str:
            return (
                f"animal {row['animal']} in {row['season']} has {self.column} {row['level']}, not "
                f"{row['first']}"
            )

        differs, entry = (rows["level"] != rows["first"]).to_numpy(), occasions.entry[i, t]
        faults.flag(
            "Another level at entry",
            rows,
            differs & entry,
            detail,
            f"Correct it, leave out initial, {wrong}",
        )
        if not changes:
            faults.flag(
                "A fixed factor changes",
                rows,
                differs & ~entry,
                detail,
                f"Correct it, add transition, {wrong}",
            )
        faults.raise_any()

    def record(self) -> Columns:
        """Its column."""
        return {self.column: self.recorded}

    def shows(self) -> Mapping[str, Shown]:
        """The factor itself."""
        return {self.column: Shown(self.factor, np.arange(len(self.levels)))}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """By the levels' names."""
        return {self.column: np.array([*self.levels, None])[rows[self.column]]}

    def describe(self) -> Description:
        """How blanks are treated, and the check of what follows each record."""
        advice = (
            f"What follows a record of {self.column} does not match the model. "
            f"The transition of {self.factor} may need more terms."
        )
        error = Change(
            f"give factors.{self.factor} an error", {"factors": {self.factor: {"error": True}}}
        )
        cures = [*add_terms([self.factor], "survival", "detection"), error]
        check = Statistic(f"Misfit of the next {self.column}", advice, self._next_records, cures)
        blanks = f"Empty cells of {self.column} were taken to be missing at random."
        return Description(
            methods=[blanks] if self.has_blanks else [], checks={f"next_{self.factor}": check}
        )

    def _next_records(self, histories: Histories) -> np.ndarray:
        """By each level recorded: the one recorded next, and whether that was a season later.

        Never is column 0.
        """
        recorded, size = histories.record[self.column], len(self.levels)
        i, t = np.nonzero((recorded != BLANK) & histories.occasions.going_on)
        again = next_season(recorded != BLANK)[i, t]
        following = recorded[i, np.minimum(again, histories.seasons - 1)]
        outcome = np.where(again < histories.seasons, 1 + following + size * (again > t + 1), 0)
        return tally(recorded[i, t], outcome, (size, 2 * size + 1))


def _refuse_bad_column(occasions: Occasions, column: str, place: str) -> None:
    if column in (*schema.fields("sightings"), "seen", DIED, CAUSE, RETAGGED):
        raise InputError(
            f"{place}: '{column}' has a meaning of its own. Give the factor a column of another "
            "name. If it is the status that can be wrong, use misclassification."
        )
    if column in occasions.own_columns("sightings"):
        return
    fault = str(
        unknown("column of sightings called", column, occasions.own_columns("sightings"), place)
    )
    if column in occasions.animals:
        fault = (
            f"{place}: '{column}' is a column of animals. Move it to sightings, in the seasons "
            "when it was seen."
        )
    raise InputError(
        f"{fault} To keep a column of your field records, name it in the reader's by_season."
    )


def _codes(sightings: pd.DataFrame, column: str, factor: str, levels: Sequence[str]) -> np.ndarray:
    """Each row's place in the levels, or `BLANK`."""
    written = sightings[column].astype(object).map(text)
    codes, faults = pd.Index(levels).get_indexer(written), Faults()
    faults.flag(
        f"Unknown level of {factor}",
        unnumbered(sightings[["animal", "season"]].assign(written=written), "sightings"),
        (codes == BLANK) & (written != "").to_numpy(),
        lambda row: f"animal {row['animal']} in {row['season']} has {column} '{row['written']}'",
        f"Write one of {listing(levels)}, or leave it empty: the reader's codes can do either. Or "
        f"add it to factors.{factor}.levels.",
    )
    faults.raise_any()
    return codes
