"""The settings that a user may give `read_study`, as arguments or in a TOML file.

docs/reading.md explains each. They are grouped by the layouts that use them, so that the reader can
warn of a setting that does nothing.
"""

from numbers import Integral
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from resight.settings import Names, Settings, as_names

# The settings that each name a table which goes with rows of sightings.
SIDE_TABLES = ("animals", "tag_history", "effort", "deaths")

_MONTH_DAY = r"^(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])$"


def _check_span(span: list[int]) -> list[int]:
    if len(span) != 2 or span[0] > span[1]:
        raise ValueError("give the first season and the last, as in [1998, 2011]")
    return span


def _as_columns_with_orders(given: object) -> object:
    """Return `by_season` as a table. A column that is only named gets no order of values."""
    if isinstance(given, dict):
        return given
    return {name: [] for name in as_names(given)}


def _check_visits(given: object) -> object:
    """Return the setting `visits`, in which true stands for "days"."""
    if given is True:
        return "days"
    is_keyword = isinstance(given, str) and given in ("all", "days")
    if given is None or given is False or is_keyword or _is_list_of_counts(given):
        return given
    raise ValueError(
        'give the number of visits in each season, as in [2, 2, 4]; or "all" for one closed '
        'season; or, for dated rows, "days"'
    )


def _is_list_of_counts(given: object) -> bool:
    """Return whether a value is a list of one or more positive whole numbers."""
    if not isinstance(given, list | tuple) or not given:
        return False
    return all(isinstance(count, Integral) and int(count) > 0 for count in given)


class Source(Settings):
    """A side table: another sheet of the same workbook, another file, or a data frame as `file`."""

    file: object = None  # a path or a data frame, which pydantic must leave as it is
    sheet: str | None = None
    columns: dict[str, Names] = {}
    marked_at_birth: bool = False

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, given: object) -> object:
        return {"file": given} if isinstance(given, str | Path) else given


class FileOptions(Settings):
    """The settings for any source."""

    file: Names | None = None
    simulated: bool = False
    spans_new_year: bool | None = None
    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    sheet: Names | None = None
    ignore_columns: Names = []
    factors: Names = []
    exact_identifiers: bool = False
    # The codes for a death, or a table of the cause for each. An empty list says there are none.
    dead: dict[str, str] | Names | None = Field(default=None, union_mode="left_to_right")
    death_timing: Literal["before", "after"] | None = None
    states: dict[str, str] = {}
    unknown: Names = []
    visits: Annotated[
        list[int] | Literal["all", "days", False] | None, BeforeValidator(_check_visits)
    ] = None


class RecordOptions(Settings):
    """The settings for histories and for rows of sightings, but not for our own tables."""

    columns: dict[str, Names] = {}
    seen: Names = []
    unseen: Names = []
    span: Annotated[list[int], AfterValidator(_check_span)] | None = None
    field_days: int | list[int] | None = None


class HistoryOptions(Settings):
    """The settings for capture histories, whether in a table or in another program's file."""

    first_season: int = Field(default=1, gt=-(10**9), lt=10**9)
    seasons: list[int] | None = None
    occasions: int | None = Field(default=None, ge=1, le=2000)
    groups: int | dict[str, Names] | Names | None = Field(default=None, union_mode="left_to_right")
    covariates: Names | None = None
    frequency: bool | str | None = None
    header: bool | None = None
    season_columns: Names | None = None
    cells: Literal["codes", "days_seen"] = "codes"
    unsearched: Names = []
    layout: Literal["live", "live_dead", "known_fate"] | None = None

    @property
    def in_pairs(self) -> bool:
        """Whether each occasion has two codes, the second of which is for a death."""
        return self.layout in ("live_dead", "known_fate")


class SightingOptions(Settings):
    """The settings for tables with a row for each sighting, or for each animal and season."""

    codes: dict[str, dict[str, str | int]] = {}
    season_start: str | None = Field(default=None, pattern=_MONTH_DAY)
    season_end: str | None = Field(default=None, pattern=_MONTH_DAY)
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    comment_rules: str | None = None
    status_order: Names = []
    # The columns that may change by season, each with any order of its values, strongest first.
    by_season: Annotated[dict[str, Names], BeforeValidator(_as_columns_with_orders)] = {}
    ignore_case: bool = False
    unidentified: Names | None = None
    unknown_animals: Literal["refuse", "set_aside"] = "refuse"
    before_marking: Literal["keep", "set_aside"] | None = None
    animals: Source | None = None
    tag_history: Source | None = None
    effort: Source | None = None
    deaths: Source | None = None
    deaths_after_last: bool | None = None

    def side_table(self, name: str) -> Source:
        """Return the setting for one of the `SIDE_TABLES`, or an empty one if it was not given."""
        return getattr(self, name) or Source()


class Options(SightingOptions, HistoryOptions, RecordOptions, FileOptions):
    """The whole set of the reader's settings."""
