"""What a user may say of a factor of their own, and the names that it then takes."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from resight.errors import InputError
from resight.formula.rate_settings import RateSettings
from resight.settings import Names, Settings, as_name

# Variables that some part adds, and what results and their methods call their own axes and options.
_OF_PARTS = {
    "tags",
    "to_tags",
    "side",
    "to_state",
    "recorded_state",
    "cause",
    "presence",
    "brand",
    "chip",
    "animal",
}
_OF_PARTS |= {"attendance", "caught_before"}
_OF_RESULTS = {
    "chain",
    "draw",
    "quantile",
    "model",
    "likeliest",
    "mean",
    "value",
    "x",
    "by",
    "ax",
    "seed",
    "without",
}


def _two_or_more(levels: list[str]) -> list[str]:
    if (
        len(levels) < 2
        or len(set(levels)) < len(levels)
        or any(level != level.strip() or not level for level in levels)
    ):
        raise ValueError(
            'give two levels or more, each with a name of its own, as in ["low", "high"]'
        )
    if "dead" in levels:
        raise ValueError("'dead' is a state of every model already. Put deaths in the table deaths")
    return levels


class FactorSettings(Settings):
    """As `MultistateModel` documents them."""

    levels: Annotated[Names, AfterValidator(_two_or_more)]
    initial: Annotated[RateSettings | None, BeforeValidator(as_name)] = None
    transition: RateSettings | None = None
    recorded: str | None = None
    error: RateSettings | None = None
    ordered_by: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, given: object) -> object:
        if not isinstance(given, dict | cls):
            raise ValueError(
                'write a factor as a table, such as [factors.quality] with levels = ["low", "high"]'
            )
        return given

    @model_validator(mode="after")
    def _has_a_record_to_be_wrong(self) -> Self:
        if self.error and not self.recorded:
            raise ValueError(
                'error needs the column of sightings that can be wrong, as in recorded = "test"'
            )
        return self


class OwnNames(NamedTuple):
    """Those of a factor's other variables, and of its rates."""

    next: str
    recorded: str
    initial: str
    transition: str
    error: str

    @classmethod
    def of(cls, factor: str) -> "OwnNames":
        """From the factor's own."""
        return cls(
            f"to_{factor}",
            f"recorded_{factor}",
            f"initial_{factor}",
            f"{factor}_transition",
            f"{factor}_error",
        )


def variables_of_factors(factors: Collection[str]) -> list[str]:
    """Each factor, with its next level and its recorded one."""
    return [
        variable
        for name in factors
        for variable in (name, OwnNames.of(name).next, OwnNames.of(name).recorded)
    ]


def refuse_clashes(
    factors: Collection[str], variables: Mapping[str, str], rates: Collection[str]
) -> None:
    """No name that a factor takes may mean anything else.

    `variables` says what each of the others is.
    """
    taken = dict.fromkeys(_OF_PARTS | _OF_RESULTS, "one of resight's own") | dict(variables)
    counts = Counter(own for name in factors for own in (name, *OwnNames.of(name)))
    for name in factors:
        if not re.fullmatch(r"[^\W\d_]\w*", name):
            raise InputError(
                f"factors.{name}: formulas could not name it. Use letters, digits and _, "
                "beginning with a letter."
            )
        if name.startswith("mean_"):
            raise InputError(
                f"factors.{name}: names that begin with mean_ are for the rates' means. Rename "
                "the factor."
            )
        own = OwnNames.of(name)
        clashes = [(one, taken[one]) for one in variables_of_factors([name]) if one in taken]
        clashes += [
            (one, "another rate's")
            for one in (own.initial, own.transition, own.error)
            if one in rates
        ]
        clashes += [(one, "another factor's too") for one in (name, *own) if counts[one] > 1]
        if clashes:
            wanted, meaning = clashes[0]
            raise InputError(
                f"factors.{name} needs the name '{wanted}', which is {meaning}. Rename the factor."
            )
