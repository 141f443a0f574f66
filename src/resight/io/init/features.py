"""The features of a study that bear on the choice of its first model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from resight.errors import listing
from resight.io.sightings.roles import BREEDING_STATUSES
from resight.study import schema, tallies
from resight.study.consistency import column
from resight.study.tables import Tables

_MIN_STANDARD_ERRORS = 3  # for a difference to be clear
_MAX_LEVELS = 30  # of a factor that is worth naming


@dataclass(frozen=True)
class Features:
    """The answers to questions about a study of individual animals."""

    study: Tables

    @cached_property
    def states(self) -> list[str]:
        """The states that the sightings record."""
        return tallies.distinct_values(self.study.sightings, "status")

    @property
    def has_only_breeding_states(self) -> bool:
        """Whether every state, if there is any, is a breeding status."""
        return set(self.states).issubset(BREEDING_STATUSES)

    @property
    def has_breeding(self) -> bool:
        """Whether the states tell breeders from others."""
        return len(self.states) > 1 and self.has_only_breeding_states

    @property
    def has_doubtful_codes(self) -> bool:
        """Whether the reader doubts that all the codes are states."""
        return any(choice.doubts_states for choice in self.study.audit.choice_log)

    @cached_property
    def tags(self) -> pd.Series:
        """The most tags that each sighting allows, or NaN where none was checked."""
        sightings = self.study.sightings
        sides = sightings.reindex(columns=["left_tag", "right_tag"])
        by_side = (sides != "lost").sum(axis=1).where(sides.notna().any(axis=1))
        return column(sightings, "tags").fillna(by_side)

    @property
    def counts_tags(self) -> bool:
        """Whether any sighting records the animal's tags."""
        return bool(self.tags.notna().any())

    @property
    def lacks_tags_at_entry(self) -> bool:
        """Whether any animal's tags at marking must be estimated. A newborn has them all."""
        animals = self.study.animals.set_index("animal")
        sightings = self.study.sightings
        has_both_sides = sightings.reindex(columns=["left_tag", "right_tag"]).notna().all(axis=1)
        has_all_tags = has_both_sides | column(sightings, "tags").notna()
        at_entry = sightings["season"] == sightings["animal"].map(animals["first_season"])
        is_recorded = animals.index.isin(sightings["animal"][has_all_tags & at_entry])
        is_newborn = column(animals, "birth_season") == animals["first_season"]
        return not (is_recorded | is_newborn).all()

    @cached_property
    def has_lasting_mark(self) -> pd.Series:
        """Whether each animal has a brand or a chip, by animal."""
        animals = self.study.animals.set_index("animal")
        has_brand = (column(animals, "brand") == 1) | column(animals, "brand_season").notna()
        has_chip = (column(animals, "chip") == 1) | column(animals, "chip_season").notna()
        return has_brand | has_chip

    @property
    def is_known_without_marks(self) -> bool:
        """Whether an animal was identified with no tag, brand or chip.

        A model of tag loss cannot explain that.
        """
        seen_without_tags = self.study.sightings["animal"][self.tags == 0]
        return not self.has_lasting_mark[seen_without_tags].all()

    @cached_property
    def encounters(self) -> pd.DataFrame:
        """A row for every marking and sighting."""
        return tallies.encounters(self.study.frames)

    @property
    def has_resightings(self) -> bool:
        """Whether any animal is seen alive in two seasons."""
        return not self.encounters["new"].all()

    @property
    def has_known_fates(self) -> bool:
        """Whether every animal is seen whenever it is looked for, until it dies or is censored.

        The study must have deaths.
        """
        study = self.study
        animals = study.animals.set_index("animal")
        seasons = study.seasons["season"].to_numpy()
        first_season = animals["first_season"].to_numpy()
        last_alive = study["deaths"].set_index("animal")["season"].reindex(animals.index)
        last_alive = last_alive.fillna(column(animals, "last_season") - 1)
        last_alive = last_alive.fillna(seasons.max()).to_numpy(float)

        is_due = (seasons >= first_season[:, None]) & (seasons <= last_alive[:, None])
        n_unsearched = len(study["unsearched"]) if "unsearched" in study else 0
        return bool(is_due.sum() <= len(self.encounters) + n_unsearched)

    @property
    def field_days(self) -> pd.Series:
        """The field days of each surveyed season. There are none if they were not counted."""
        days = column(self.study.seasons, "field_days")
        return days[days > 0]

    def return_rates_if_transient(self) -> tuple[float, float] | None:
        """Return the shares of newly marked animals and of the others that are seen again.

        Returns None unless the first is clearly lower, as it is with young or transient animals.

        If survival were the same for both, being new and being seen again would be independent
        within each season. The test is Mantel and Haenszel's. A season has n releases, of which the
        shares p are new, q are seen again, and r are both. The excess, the sum of n (r - p q) over
        the seasons, then has mean 0 and about the variance of the sum of n p (1 - p) q (1 - q).
        """
        releases = self.encounters[self.encounters["released"]]
        is_new = releases["new"]
        seen_again = releases["next_seen"].notna()
        season = releases["season"]
        n = releases.groupby("season").size()
        p = is_new.groupby(season).mean()
        q = seen_again.groupby(season).mean()
        r = (is_new & seen_again).groupby(season).mean()
        excess = (n * (r - p * q)).sum()
        variance = (n * p * (1 - p) * q * (1 - q)).sum()
        if not variance or excess > -_MIN_STANDARD_ERRORS * np.sqrt(variance):
            return None

        # Only the seasons that release both kinds of animal compare like with like.
        has_both = season.map(p).between(0, 1, inclusive="neither")
        return seen_again[has_both & is_new].mean(), seen_again[has_both & ~is_new].mean()


def describe_covariates(study: Tables) -> list[str]:
    """Return the study's own columns that a formula may name, each with what it holds."""
    descriptions = []
    for kind in ("animals", "seasons", "covariates", "visits", "m_array"):
        if kind not in study:
            continue
        table = study[kind]
        for name in table:
            is_covariate = name not in schema.fields(kind) or name in ("group", "field_days")
            if is_covariate and (description := _describe_covariate(name, table[name])):
                descriptions.append(description)
    return descriptions


def _describe_covariate(name: str, covariate: pd.Series) -> str | None:
    """Return a covariate's name and values in words, or None if a formula could not use it."""
    values = covariate.dropna()
    n_distinct = values.nunique()
    if n_distinct <= 1:
        return None
    if pd.api.types.is_numeric_dtype(values):
        contents = f"a number, {values.min():g} to {values.max():g}"
    elif n_distinct <= _MAX_LEVELS:
        contents = listing(sorted(values.unique()), 6)
    else:
        return None
    if n_blank := len(covariate) - len(values):
        contents += f"; blank in {n_blank:,} rows"
    in_formula = name if name.isidentifier() else f"`{name}`"
    return f"{in_formula} ({contents})"
