"""What a user may tell `read_study`, as arguments or in a TOML file. docs/reading.md explains each."""

from typing import Any, Literal

from pydantic import Field

from resight.settings import Names, Settings


class Source(Settings):
    """A further table: another sheet of the same workbook, another file, or a data frame as `file`."""

    file: Any = None
    sheet: str | None = None
    columns: dict[str, Names] = {}
    marked_at_birth: bool = False


class Options(Settings):
    file: str | None = None
    simulated: bool = False
    spans_new_year: bool | None = None

    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None

    first_season: int = 1
    seasons: list[int] | None = None
    occasions: int | None = Field(default=None, ge=1, le=2000)
    groups: int | dict[str, Names] | Names | None = Field(default=None, union_mode="left_to_right")
    covariates: Names | None = None
    states: dict[str, str] = {}
    unknown: Names = []
    frequency: bool | str | None = None

    columns: dict[str, Names] = {}
    codes: dict[str, dict[str, str | int]] = {}
    season_start: str | None = Field(default=None, pattern=r"^(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])$")
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    comment_rules: str | None = None
    status_order: Names = []
    ignore_case: bool = False
    unknown_animals: Literal["refuse", "set_aside"] = "refuse"
    animals: Source | None = None
    tag_history: Source | None = None
    effort: Source | None = None
