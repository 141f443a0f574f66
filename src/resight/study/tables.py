"""`Tables`: the checked tables of one study, as the code below the public `Study` takes them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, unknown
from resight.study import cells, consistency, deaths, schema, tallies, visits
from resight.study.audit import Audit
from resight.study.fault_kinds import FaultKind
from resight.study.faults import Faults
from resight.study.lookups import Frames

# A study of individual animals needs all of these tables.
_CORE_TABLES = ("animals", "sightings", "seasons")
# Any of these tables makes it a study of individual animals.
_TABLES_OF_ANIMALS = ("animals", "sightings", "covariates", "unsearched", "deaths")


def validate(given: Frames, faults: Faults) -> Frames:
    """Return the tables in their schemas' types, still indexed by their row numbers.

    Everything that is wrong with them is added to `faults`, and nothing is raised.
    """
    _check_presence(given, faults)
    tables = {}
    for kind, table in given.items():
        typed = schema.conform(kind, table, faults)
        if typed is not None:
            tables[kind] = typed
    if tables.keys() >= set(schema.BY_VISIT):
        visits.check(tables, faults)
        completed = visits.complete(tables)
        tables = {kind: completed[kind] for kind in schema.TABLES if kind in completed}
    consistency.check(tables, faults)
    if tables.keys() >= {*_CORE_TABLES, "deaths"}:
        deaths.check(tables, faults)
    return tables


def _check_presence(given: Frames, faults: Faults) -> None:
    """Report each table that the given ones need, and that is missing."""
    if any(kind in given for kind in schema.BY_VISIT):
        # The other tables follow from these two.
        cure = (
            "visits and captures go together: one lists every survey, and the other what each "
            "found."
        )
        cures = dict.fromkeys(schema.BY_VISIT, cure)
    elif not given or any(kind in given for kind in _TABLES_OF_ANIMALS):
        cure = (
            "A study needs animals, sightings and seasons, unless it holds only counts or an "
            "m_array."
        )
        cures = dict.fromkeys(_CORE_TABLES, cure)
        if "deaths" in given:
            cures["sightings"] = (
                "Add it. If no animal is ever seen alive, it needs only its header: animal, season."
            )
    else:
        return
    for kind, cure in cures.items():
        if kind not in given:
            faults.add(FaultKind.MISSING_TABLE, kind, detail="there is no such table", cure=cure)


def has_spanning_seasons(given: Frames) -> bool:
    """Return whether unchecked tables write their seasons like 1997/98, judged by the first row."""
    table = given.get("seasons", given.get("counts"))
    if table is None:
        return False
    for name in table:
        if cells.name_key(name) == "season" and any(map(cells.is_span, table[name].head(1))):
            return True
    return False


@dataclass(eq=False, repr=False)
class Tables:
    """A study's tables by name, checked and in a fixed order.

    Make one with `check`, and never change a table in `frames`.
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
        """Return the study in these data frames, or raise a `StudyError` with all their faults."""
        frames = {}
        for kind in schema.TABLES:
            if given.get(kind) is not None:
                frames[kind] = _as_frame(kind, given[kind])
        faults = Faults()
        validated = validate(frames, faults)
        faults.raise_any()
        return cls.from_validated(
            validated,
            simulated=simulated,
            spans_new_year=spans_new_year or has_spanning_seasons(frames),
            audit=Audit(rows_read=sum(len(validated[kind]) for kind in frames)),
        )

    @classmethod
    def from_validated(
        cls, validated: Frames, simulated: bool, spans_new_year: bool, audit: Audit
    ) -> Tables:
        """Return the study in tables that `validate` has returned without a fault."""
        animals = validated.get("animals")
        frames = {kind: _tidy(kind, table, animals) for kind, table in validated.items()}
        return cls(frames, bool(simulated), bool(spans_new_year), audit)

    @property
    def flags(self) -> dict[str, bool]:
        """The facts about the study that its tables cannot hold, as arguments for `check`."""
        return {"simulated": self.simulated, "spans_new_year": self.spans_new_year}

    def get(self, name: str) -> pd.DataFrame | None:
        """Return one table, or None if the study lacks it. Changing it leaves the study as is."""
        return self[name] if name in self.frames else None

    def __contains__(self, name: str) -> bool:
        return name in self.frames

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.frames[name].copy(deep=False)

    @property
    def animals(self) -> pd.DataFrame:
        """The table with a row for each marked animal.

        A study of counts alone has none, so ask `"animals" in study` first.
        """
        return self["animals"]

    @property
    def sightings(self) -> pd.DataFrame:
        """The table with a row for each animal in each season in which it was seen."""
        return self["sightings"]

    @property
    def seasons(self) -> pd.DataFrame:
        """The table with a row for each surveyed season."""
        return self["seasons"]

    @cached_property
    def summary_tables(self) -> Frames:
        """The summary tables that figures show, by name. They are shared, so never change one."""
        return tallies.summary_tables(self.frames)

    def m_array(self) -> pd.DataFrame | None:
        """Return the m-array that was given, or else that of the sightings, or else None."""
        if "m_array" in self or "animals" not in self:
            return self.get("m_array")
        return tallies.m_array(self.frames)

    def select(self, conditions: Mapping[str, object]) -> Tables:
        """Return the study of the animals that meet all the conditions.

        Each condition gives a column of `animals` one value, or several of which any will do.
        """
        animals = self.frames.get("animals", pd.DataFrame())
        keep = np.ones(len(animals), bool)
        for name, condition in conditions.items():
            if name not in animals:
                raise unknown("column of animals", name, animals.columns)
            keep &= animals[name].isin(_as_list(condition)).to_numpy(bool)
            if not keep.any():
                values = listing(animals[name].unique())
                raise InputError(
                    f"No animal is left with {name} = {condition!r}. It has: {values}."
                )
        selected = tallies.filter_animals(self.frames, animals.loc[keep, "animal"])
        if "deaths" in self:
            selected["seasons"] = deaths.seasons_as_sought(self.frames)
        return self.replace(**selected)

    def replace(self, **tables: pd.DataFrame | None) -> Tables:
        """Return the study with some tables changed, checked again. None removes a table."""
        for name in tables:
            if name not in schema.TABLES:
                raise unknown("table", name, schema.TABLES)
        return Tables.check(self.frames | tables, **self.flags)

    def with_simulated(self, **tables: pd.DataFrame | None) -> Tables:
        """Return the study with some tables replaced by simulated ones, and marked as simulated."""
        return Tables.check(
            self.frames | tables, simulated=True, spans_new_year=self.spans_new_year
        )

    def has_same_records(self, other: Tables) -> bool:
        """Return whether two studies have equal tables, in whatever order of rows and columns."""
        if self.frames.keys() != other.frames.keys():
            return False
        return all(
            _canonical(kind, table).equals(_canonical(kind, other.frames[kind]))
            for kind, table in self.frames.items()
        )

    def as_csv(self) -> list[str]:
        """Return each table as text, for a checksum."""
        return [table.to_csv(index=False) for table in self.frames.values()]

    def __repr__(self) -> str:
        title = "Simulated study" if self.simulated else "Study"
        return f"{title}: {tallies.describe(self.frames)}"


def _as_list(condition: object) -> list[object]:
    """Return the values that a condition of `select` allows."""
    if isinstance(condition, Iterable) and not isinstance(condition, str):
        return list(condition)
    return [condition]


def _as_frame(kind: str, table: object) -> pd.DataFrame:
    """Return a table that the user gave as a data frame or as a dictionary of columns."""
    if isinstance(table, dict):
        return pd.DataFrame(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{kind} must be a data frame. To read files, use read_study.")
    return table


def _canonical(kind: str, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with sorted rows and columns, and without its empty columns."""
    if len(table):
        table = table.dropna(axis=1, how="all")
    table = table.sort_index(axis=1)
    return table.sort_values(schema.primary_key(kind, table), ignore_index=True)


def _tidy(kind: str, table: pd.DataFrame, animals: pd.DataFrame | None) -> pd.DataFrame:
    """Return a table sorted by its key, with plain integers in the columns that lack none.

    Animals are sorted as they stand in the table `animals`, which keeps the user's order.
    """

    def sort_key(column: pd.Series) -> pd.Series | np.ndarray:
        if animals is not None and column.name == "animal":
            return pd.Index(animals["animal"]).get_indexer(column)
        return column

    key = schema.primary_key(kind, table)
    table = table.reset_index(drop=True).sort_values(key, key=sort_key, ignore_index=True)
    table.attrs = {}
    complete_integers = [
        name for name in table if table[name].dtype == "Int64" and table[name].notna().all()
    ]
    return table.astype(dict.fromkeys(complete_integers, "int64"))
