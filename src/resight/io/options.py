"""What a user may tell `read_study`, as arguments or in a TOML file. docs/reading.md explains each."""

from numbers import Integral
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from resight.settings import Names, Settings

_MONTH_DAY = r"^(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])$"


def _first_and_last(span: list[int]) -> list[int]:
    if len(span) != 2 or span[0] > span[1]:
        raise ValueError("give the first season and the last, as in [1998, 2011]")
    return span


def _with_no_order(given: object) -> object:
    """A list of columns, or one alone."""
    if isinstance(given, dict):
        return given
    return {str(name): [] for name in (given if isinstance(given, list) else [given])}


def _kind_of_visits(given: object) -> object:
    if given is True:
        return "days"
    counts = (
        isinstance(given, list | tuple)
        and given
        and all(isinstance(n, Integral) and int(n) > 0 for n in given)
    )
    if not (
        counts
        or given is None
        or given is False
        or (isinstance(given, str) and given in ("all", "days"))
    ):
        raise ValueError(
            'give the number of visits in each season, as in [2, 2, 4]; or "all" for one closed '
            'season; or, for dated rows, "days"'
        )
    return given


class Source(Settings):
    """A further table: another sheet of the same workbook, another file, or a data frame as `file`."""

    file: object = None  # a path or a data frame, which pydantic must leave as it is
    sheet: str | None = None
    columns: dict[str, Names] = {}
    marked_at_birth: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_file(cls, given: object) -> object:
        return {"file": given} if isinstance(given, str | Path) else given


class FileOptions(Settings):
    """For any source."""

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
    # codes, or their causes
    dead: dict[str, str] | Names | None = Field(default=None, union_mode="left_to_right")
    death_timing: Literal["before", "after"] | None = None
    states: dict[str, str] = {}
    unknown: Names = []
    visits: Annotated[
        list[int] | Literal["all", "days", False] | None, BeforeValidator(_kind_of_visits)
    ] = None


class RecordOptions(Settings):
    """For histories and for rows of sightings, but not for our own tables."""

    columns: dict[str, Names] = {}
    seen: Names = []
    unseen: Names = []
    span: Annotated[list[int], AfterValidator(_first_and_last)] | None = None
    field_days: int | list[int] | None = None


class HistoryOptions(Settings):
    """For capture histories, whether in a table or in another program's file."""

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
        """Whether the user said that each occasion has two codes."""
        return self.layout in ("live_dead", "known_fate")


class SightingOptions(Settings):
    """For tables with a row for each sighting, or for each animal and season."""

    codes: dict[str, dict[str, str | int]] = {}
    season_start: str | None = Field(default=None, pattern=_MONTH_DAY)
    season_end: str | None = Field(default=None, pattern=_MONTH_DAY)
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    comment_rules: str | None = None
    status_order: Names = []
    # columns, and their values' order
    by_season: Annotated[dict[str, Names], BeforeValidator(_with_no_order)] = {}
    ignore_case: bool = False
    unidentified: Names | None = None
    unknown_animals: Literal["refuse", "set_aside"] = "refuse"
    before_marking: Literal["keep", "set_aside"] | None = None
    animals: Source | None = None
    tag_history: Source | None = None
    effort: Source | None = None
    deaths: Source | None = None
    deaths_after_last: bool | None = None


class Options(SightingOptions, HistoryOptions, RecordOptions, FileOptions):
    """Every setting."""
