"""The checked tables of one study, as every floor below the public `Study` takes them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, unknown
from resight.study import cells, consistency, deaths, schema, tallies, visits
from resight.study.audit import Audit
from resight.study.faults import Faults
from resight.study.tallies import Frames

_INDIVIDUAL = ("animals", "sightings", "seasons")


def checked(given: Frames, faults: Faults) -> Frames:
    """The tables in their schemas' types, with their row numbers.

    What is wrong goes into `faults`.
    """
    _check_presence(given, faults)
    typed = {name: schema.conform(name, table, faults) for name, table in given.items()}
    tables = {name: table for name, table in typed.items() if table is not None}
    if tables.keys() >= {*schema.BY_VISIT}:
        visits.check(tables, faults)
        whole = visits.completed(tables)
        tables = {name: whole[name] for name in schema.TABLES if name in whole}
    consistency.check(tables, faults)
    if tables.keys() >= {*_INDIVIDUAL, "deaths"}:
        deaths.check(tables, faults)
    return tables


def _check_presence(given: Frames, faults: Faults) -> None:
    if given.keys() & {*schema.BY_VISIT}:  # the other tables follow from these two
        for name in (name for name in schema.BY_VISIT if name not in given):
            cure = (
                "visits and captures go together: one lists every survey, and the other what each "
                "found."
            )
            faults.add("Missing table", name, "there is no such table", cure)
    elif not given or given.keys() & {"animals", "sightings", "covariates", "unsearched", "deaths"}:
        for name in (name for name in _INDIVIDUAL if name not in given):
            cure = (
                "A study needs animals, sightings and seasons, unless it holds only counts or an "
                "m_array."
            )
            if name == "sightings" and "deaths" in given:
                cure = (
                    "Add it. If no animal is ever seen alive, it needs only its header: animal, "
                    "season."
                )
            faults.add("Missing table", name, "there is no such table", cure)


def spelt_as_spans(given: Frames) -> bool:
    """Whether the seasons are written like 1997/98."""
    table = given.get("seasons", given.get("counts", pd.DataFrame()))
    return any(
        cells.is_span(cell)
        for name in table
        if cells.header(name) == "season"
        for cell in table[name].head(1)
    )


@dataclass(eq=False, repr=False)
class Tables:
    """A study's tables by name, checked and in a fixed order.

    Make one with `check`, and change none of `frames`.
    """

    frames: Frames
    simulated: bool
    spans_new_year: bool
    audit: Audit

    @classmethod
    def check(
        cls,
        given: Mapping[str, pd.DataFrame | None],
        simulated: bool = False,
        spans_new_year: bool = False,
    ) -> Tables:
        """Check data frames against the schemas and against each other, and raise every fault that
        they have.
        """
        frames = {
            name: _as_frame(name, given[name])
            for name in schema.TABLES
            if given.get(name) is not None
        }
        faults = Faults()
        passed = checked(frames, faults)
        faults.raise_any()
        audit = Audit(sum(len(passed[name]) for name in frames))
        return cls.of_checked(passed, simulated, spans_new_year or spelt_as_spans(frames), audit)

    @classmethod
    def of_checked(
        cls, passed: Frames, simulated: bool, spans_new_year: bool, audit: Audit
    ) -> Tables:
        """Hold the tables that `checked` has passed."""
        frames = {name: _tidy(name, table, passed.get("animals")) for name, table in passed.items()}
        return cls(frames, bool(simulated), bool(spans_new_year), audit)

    @property
    def flags(self) -> dict[str, bool]:
        """What the tables themselves cannot say."""
        return {"simulated": self.simulated, "spans_new_year": self.spans_new_year}

    def get(self, name: str) -> pd.DataFrame | None:
        """One table, or None if the study lacks it. Changing it does not change the study."""
        return self.frames[name].copy(deep=False) if name in self.frames else None

    def __contains__(self, name: str) -> bool:
        return name in self.frames

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.frames[name].copy(deep=False)

    @property
    def animals(self) -> pd.DataFrame:
        """One row for a marked animal.

        A study of counts alone has none, so ask `"animals" in study` first.
        """
        return self["animals"]

    @property
    def sightings(self) -> pd.DataFrame:
        """One row for an animal seen in a season."""
        return self["sightings"]

    @property
    def seasons(self) -> pd.DataFrame:
        """One row for a surveyed season."""
        return self["seasons"]

    @cached_property
    def by_eye(self) -> Frames:
        """The tallies that figures show. Change none."""
        return tallies.by_eye(self.frames)

    def m_array(self) -> pd.DataFrame | None:
        """The m-array as given, or else as the sightings make it."""
        if "m_array" in self or "animals" not in self:
            return self.get("m_array")
        return tallies.m_array(self.frames)

    def select(self, conditions: Mapping[str, object]) -> Tables:
        """The study of those animals whose columns have the given value, or one of the given
        values.
        """
        animals = self.frames.get("animals", pd.DataFrame())
        keep = np.ones(len(animals), bool)
        for name, wanted in conditions.items():
            if name not in animals:
                raise unknown("column of animals", name, animals.columns)
            values = (
                list(wanted)
                if isinstance(wanted, Iterable) and not isinstance(wanted, str)
                else [wanted]
            )
            keep &= animals[name].isin(values).to_numpy(bool)
            if not keep.any():
                held = listing(animals[name].unique())
                raise InputError(f"No animal is left with {name} = {wanted!r}. It has: {held}.")
        chosen = animals.loc[keep, "animal"]
        by_animal = {name: table for name, table in self.frames.items() if "animal" in table}
        theirs = {name: table[table["animal"].isin(chosen)] for name, table in by_animal.items()}
        if "deaths" in self:
            theirs["seasons"] = deaths.seasons_as_sought(self.frames)
        return self.replace(**theirs)

    def replace(self, **tables: pd.DataFrame | None) -> Tables:
        """The study with some tables changed, checked again."""
        for name in tables.keys() - set(schema.TABLES):
            raise unknown("table", name, schema.TABLES)
        return Tables.check(self.frames | tables, self.simulated, self.spans_new_year)

    def with_simulated(self, **tables: pd.DataFrame | None) -> Tables:
        """As `replace`, for tables that were simulated. The study then says so."""
        return Tables.check(self.frames | tables, True, self.spans_new_year)

    def has_same_records(self, other: Tables) -> bool:
        """Whether the records are equal, in whatever order of rows and columns."""
        return self.frames.keys() == other.frames.keys() and all(
            _canonical(name, table).equals(_canonical(name, other.frames[name]))
            for name, table in self.frames.items()
        )

    def as_csv(self) -> list[str]:
        """Each table as text, for a checksum."""
        return [table.to_csv(index=False) for table in self.frames.values()]

    def __repr__(self) -> str:
        return (
            f"{'Simulated study' if self.simulated else 'Study'}: {tallies.describe(self.frames)}"
        )


def _as_frame(name: str, table: object) -> pd.DataFrame:
    if isinstance(table, dict):
        return pd.DataFrame(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{name} must be a data frame. To read files, use read_study.")
    return table


def _canonical(name: str, table: pd.DataFrame) -> pd.DataFrame:
    filled = table.dropna(axis=1, how="all") if len(table) else table
    filled = filled.sort_index(axis=1)
    return filled.sort_values(schema.key(name, filled), ignore_index=True)


def _tidy(name: str, table: pd.DataFrame, animals: pd.DataFrame | None) -> pd.DataFrame:
    """Rows in a fixed order, and plain integers where none is missing.

    Animals stay in the order given.
    """

    def rank(column: pd.Series) -> pd.Series | np.ndarray:
        if animals is not None and column.name == "animal":
            return pd.Index(animals["animal"]).get_indexer(column)
        return column

    table = table.reset_index(drop=True).sort_values(
        schema.key(name, table), key=rank, ignore_index=True
    )
    table.attrs = {}
    return table.astype(
        {c: "int64" for c in table if table[c].dtype == "Int64" and table[c].notna().all()}
    )
