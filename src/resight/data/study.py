"""The checked tables of one study."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from resight.data import cells, consistency, schema, tallies
from resight.data.audit import Audit
from resight.data.faults import Faults
from resight.errors import InputError, listing, unknown

if TYPE_CHECKING:
    from resight.files import PathLike

_INDIVIDUAL = ("animals", "sightings", "seasons")


def checked(given: dict[str, pd.DataFrame], faults: Faults) -> dict[str, pd.DataFrame]:
    """The tables in their schemas' types, with their row numbers. What is wrong goes into `faults`."""
    if not given or given.keys() & {"animals", "sightings", "covariates", "unsearched"}:
        for name in (name for name in _INDIVIDUAL if name not in given):
            cure = "A study needs animals, sightings and seasons, unless it holds only counts or an m_array."
            faults.add("Missing table", name, "there is no such table", cure)
    typed = {name: schema.conform(name, table, faults) for name, table in given.items()}
    tables = {name: table for name, table in typed.items() if table is not None}
    consistency.check(tables, faults)
    return tables


def spelt_as_spans(given: dict[str, pd.DataFrame]) -> bool:
    """Whether the seasons are written like 1997/98."""
    table = given.get("seasons", given.get("counts", pd.DataFrame()))
    return any(cells.is_span(cell) for name in table if cells.header(name) == "season" for cell in table[name].head(1))


class Study:
    """Field records, checked and ready to model. It does not change: `select` and `replace` make new ones.

    Parameters
    ----------
    animals, sightings, seasons, covariates, counts, m_array, unsearched
        Data frames, with the columns that the manual's page on data gives.
    simulated
        Whether the records are simulated. Summaries, figures and reports then say so.
    spans_new_year
        Whether figures call season 1998 "1997/98". It is so if `seasons` spells them that way.

    Attributes
    ----------
    audit
        What became of the rows that were read: `rows_read`, `rows_used`, `set_aside` and `disagreements`.
        Its `choices` say how each column and code was read.
    """

    def __init__(
        self,
        animals: pd.DataFrame | None = None,
        sightings: pd.DataFrame | None = None,
        seasons: pd.DataFrame | None = None,
        covariates: pd.DataFrame | None = None,
        counts: pd.DataFrame | None = None,
        m_array: pd.DataFrame | None = None,
        *,
        unsearched: pd.DataFrame | None = None,
        simulated: bool = False,
        spans_new_year: bool = False,
    ) -> None:
        every = zip(schema.TABLES, (animals, sightings, seasons, covariates, counts, m_array, unsearched), strict=True)
        given = {
            name: pd.DataFrame(table) if isinstance(table, dict) else table
            for name, table in every
            if table is not None
        }
        for name in (name for name, table in given.items() if not isinstance(table, pd.DataFrame)):
            raise InputError(f"{name} must be a data frame. To read files, use read_study.")
        faults = Faults()
        tables = checked(given, faults)
        faults.raise_any()
        self._hold(tables, simulated, spans_new_year or spelt_as_spans(given))

    @classmethod
    def _of(cls, tables: dict[str, pd.DataFrame], simulated: bool, spans_new_year: bool) -> Study:
        """A study of tables that `checked` has passed."""
        study = cls.__new__(cls)
        study._hold(tables, simulated, spans_new_year)
        return study

    @property
    def _flags(self) -> dict[str, bool]:
        return {"simulated": self.simulated, "spans_new_year": self.spans_new_year}

    def _hold(self, tables: dict[str, pd.DataFrame], simulated: bool, spans_new_year: bool) -> None:
        self.simulated, self.spans_new_year = bool(simulated), bool(spans_new_year)
        self._tables = {name: _tidy(name, table, tables.get("animals")) for name, table in tables.items()}
        self.audit = Audit(sum(len(table) for table in tables.values()))

    def _table(self, name: str) -> Any:
        return self._tables[name].copy(deep=False) if name in self._tables else None

    animals = property(lambda self: self._table("animals"), doc="One row for a marked animal.")
    sightings = property(lambda self: self._table("sightings"), doc="One row for an animal seen in a season.")
    seasons = property(lambda self: self._table("seasons"), doc="One row for a surveyed season.")
    covariates = property(lambda self: self._table("covariates"), doc="One row for an animal in a season, or None.")
    counts = property(lambda self: self._table("counts"), doc="One row for a season's counts, or None.")
    unsearched = property(
        lambda self: self._table("unsearched"), doc="One row for an animal not looked for in a season, or None."
    )

    @property
    def m_array(self) -> pd.DataFrame | None:
        """How many were last seen in one season and next in another: as given, or else from the sightings."""
        if "m_array" in self._tables or "animals" not in self._tables:
            return self._table("m_array")
        return tallies.m_array(self._tables)

    def tallies(self) -> dict[str, pd.DataFrame]:
        """Tables to check by eye: the m-array, and sightings by season, cohort, status and tags."""
        return tallies.by_eye(self._tables)

    def select(self, **conditions: Any) -> Study:
        """The study of those animals whose columns have the given value, or one of the given values."""
        animals = self._tables.get("animals", pd.DataFrame())
        keep = np.ones(len(animals), bool)
        for name, wanted in conditions.items():
            if name not in animals:
                raise unknown("column of animals", name, animals.columns)
            many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
            keep &= animals[name].isin(list(wanted) if many else [wanted]).to_numpy(bool)
            if not keep.any():
                raise InputError(
                    f"No animal is left with {name} = {wanted!r}. It has: {listing(animals[name].unique())}."
                )
        chosen = animals.loc[keep, "animal"]
        return self.replace(**{n: t[t["animal"].isin(chosen)] for n, t in self._tables.items() if "animal" in t})

    def replace(self, **tables: pd.DataFrame | None) -> Study:
        """A study with some tables changed, as in `study.replace(seasons=study.seasons.assign(flood=...))`."""
        for name in tables.keys() - set(schema.TABLES):
            raise unknown("table", name, schema.TABLES)
        return Study(**{**self._tables, **tables, **self._flags})

    def _simulated(self, **tables: pd.DataFrame) -> Study:
        study = self.replace(**tables)
        study.simulated = True
        return study

    def write(self, path: PathLike) -> None:
        """Write a folder of CSV tables, or a MARK file if `path` ends in `.inp`."""
        from resight.data.writing import write

        write(self, path)

    def plot(self, kind: str | None = None, ax: Any = None) -> Any:
        """A matplotlib figure: "seasons", "cohorts", "effort", "days_seen", "m_array" or "counts"."""
        from resight.report.records import plot_study

        return plot_study(self, kind, ax)

    def _repr_html_(self) -> str:
        from resight.report.html import display

        return display([repr(self), *repr(self.audit).splitlines()], self.tallies())

    def __eq__(self, other: object) -> bool:
        """Equal records, in whatever order of rows and columns."""
        if not isinstance(other, Study):
            return NotImplemented

        def canonical(study: Study, name: str) -> pd.DataFrame:
            table = study._tables[name].dropna(axis=1, how="all") if len(study._tables[name]) else study._tables[name]
            return table.sort_values(schema.schema(name)["primaryKey"], ignore_index=True).sort_index(axis=1)

        names = self._tables.keys()
        return names == other._tables.keys() and all(canonical(self, n).equals(canonical(other, n)) for n in names)

    def __repr__(self) -> str:
        return f"{'Simulated study' if self.simulated else 'Study'}: {tallies.describe(self._tables)}"


def _tidy(name: str, table: pd.DataFrame, animals: pd.DataFrame | None) -> pd.DataFrame:
    """Rows in a fixed order, and plain integers where none is missing. Animals stay in the order given."""

    def rank(column: pd.Series) -> Any:
        return (
            pd.Index(animals["animal"]).get_indexer(column)
            if animals is not None and column.name == "animal"
            else column
        )

    table = table.reset_index(drop=True).sort_values(schema.schema(name)["primaryKey"], key=rank, ignore_index=True)
    table.attrs = {}
    return table.astype({c: "int64" for c in table if table[c].dtype == "Int64" and table[c].notna().all()})
