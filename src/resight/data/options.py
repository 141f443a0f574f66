"""What a user may tell `read_study`, as arguments or in a TOML file. docs/reading.md explains each."""

from typing import Literal

from pydantic import Field

from resight.settings import Names, Settings


class Options(Settings):
    file: str | None = None
    simulated: bool = False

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
