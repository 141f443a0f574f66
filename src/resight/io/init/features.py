"""What a study has that bears on its model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from resight.errors import listing
from resight.io.sightings import roles
from resight.study import schema, tallies
from resight.study.consistency import column
from resight.study.tables import Tables

_CLEAR = 3  # standard errors
_MOST_LEVELS = 30  # of a factor that is worth naming


@dataclass(frozen=True)
class Features:
    """Questions to ask of a study of animals."""

    study: Tables

    @cached_property
    def states(self) -> list[str]:
        """Those that the sightings record."""
        return sorted(self.study.sightings.reindex(columns=["status"])["status"].dropna().unique())

    @property
    def has_breeding(self) -> bool:
        """Whether the states are breeders and others."""
        return len(self.states) > 1 and {*self.states} <= {*roles.BREEDING}

    @property
    def has_doubtful_codes(self) -> bool:
        """Whether the reader doubts that all the codes are states."""
        guessed = self.study.audit.choices.query("basis.str.startswith('guessed')")
        return bool(
            guessed["read_as"].isin(["states", "a state of its own", "a live sighting"]).any()
        )

    @cached_property
    def tags(self) -> pd.Series:
        """For each sighting, the most tags that it allows; or NaN where none was checked."""
        sides = self.study.sightings.reindex(columns=["left_tag", "right_tag"])
        by_side = (sides != "lost").sum(axis=1).where(sides.notna().any(axis=1))
        return column(self.study.sightings, "tags").fillna(by_side)

    @property
    def lacks_tags_at_entry(self) -> bool:
        """Whether any animal's tags at marking must be estimated.

        One marked at birth has them all.
        """
        animals, rows = self.study.animals.set_index("animal"), self.study.sightings
        sides = rows.reindex(columns=["left_tag", "right_tag"])
        is_whole = sides.notna().all(axis=1) | column(rows, "tags").notna()
        recorded = rows["animal"][
            is_whole & (rows["season"] == rows["animal"].map(animals["first_season"]))
        ]
        return not (
            animals.index.isin(recorded)
            | (column(animals, "birth_season") == animals["first_season"])
        ).all()

    @cached_property
    def has_lasting_mark(self) -> pd.Series:
        """For each animal, whether it has a brand or a chip."""
        animals = self.study.animals.set_index("animal")
        dated = column(animals, "brand_season").notna() | column(animals, "chip_season").notna()
        return (column(animals, "brand") == 1) | (column(animals, "chip") == 1) | dated

    @property
    def is_known_without_marks(self) -> bool:
        """Whether an animal was identified with no tag, brand or chip, which a model of tag loss
        cannot explain.
        """
        return not self.has_lasting_mark[self.study.sightings["animal"][self.tags == 0]].all()

    @cached_property
    def encounters(self) -> pd.DataFrame:
        """Every marking and sighting."""
        return tallies.encounters(self.study.frames)

    @property
    def has_resightings(self) -> bool:
        """Whether any animal is seen alive in two seasons."""
        return not self.encounters["new"].all()

    @property
    def has_known_fates(self) -> bool:
        """Whether every animal is seen whenever it is looked for, until it is found dead or its
        follow-up ends.
        """
        study = self.study
        animals, seasons = study.animals.set_index("animal"), study.seasons["season"].to_numpy()
        died = study["deaths"].set_index("animal")["season"].reindex(animals.index)
        end = died.fillna(column(animals, "last_season") - 1).fillna(seasons.max()).to_numpy(float)
        due = (seasons >= animals["first_season"].to_numpy()[:, None]) & (seasons <= end[:, None])
        excused = len(study["unsearched"]) if "unsearched" in study else 0
        return bool(due.sum() <= len(self.encounters) + excused)

    @property
    def field_days(self) -> pd.Series:
        """In each surveyed season. It is empty if they were not counted."""
        days = column(self.study.seasons, "field_days")
        return days[days > 0]

    def newcomers_return(self) -> tuple[float, float] | None:
        """The shares of newly marked animals and of the others that are seen again, if they clearly
        differ.

        Within each season the two would be alike if survival were. This is Mantel and Haenszel's
        test of that.
        """
        rows = self.encounters[self.encounters["released"]]
        rows = rows.assign(
            again=rows["next_seen"].notna(), both=rows["next_seen"].notna() & rows["new"]
        )
        seasons = rows.groupby("season")
        size, share = seasons.size(), seasons[["new", "again", "both"]].mean()
        excess = (size * (share["both"] - share["new"] * share["again"])).sum()
        variance = (
            size * share["new"] * (1 - share["new"]) * share["again"] * (1 - share["again"])
        ).sum()
        if not variance or excess > -_CLEAR * np.sqrt(variance):
            return None
        mixed = rows[rows["season"].map(share["new"]).between(0, 1, inclusive="neither")]
        return mixed["again"][mixed["new"]].mean(), mixed["again"][~mixed["new"]].mean()


def own_variables(study: Tables) -> list[str]:
    """The study's own columns that a formula may name, each with what it holds."""
    found = []
    for kind in ("animals", "seasons", "covariates", "visits", "m_array"):
        table = study.frames.get(kind, pd.DataFrame())
        for name in (
            name
            for name in table
            if name not in schema.fields(kind) or name in ("group", "field_days")
        ):
            values, written = table[name].dropna(), name if name.isidentifier() else f"`{name}`"
            gaps = (
                f"; blank in {len(table) - len(values):,} rows" if len(values) < len(table) else ""
            )
            if values.nunique() > 1 and pd.api.types.is_numeric_dtype(values):
                found.append(f"{written} (a number, {values.min():g} to {values.max():g}{gaps})")
            elif 1 < values.nunique() <= _MOST_LEVELS:
                found.append(f"{written} ({listing(sorted(values.unique()), 6)}{gaps})")
    return found
