"""The settings of a factor of the user's own, such as a hidden class, and the names that it takes."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from resight.errors import InputError
from resight.formula.rate_settings import RateSettings
from resight.settings import Names, Settings, as_name

_VARIABLES_OF_PARTS = {
    "animal",
    "attendance",
    "brand",
    "caught_before",
    "cause",
    "chip",
    "presence",
    "recorded_state",
    "side",
    "tags",
    "to_state",
    "to_tags",
}
# Results use these for their own dimensions, and their methods for options.
_NAMES_IN_RESULTS = {
    "ax",
    "by",
    "chain",
    "draw",
    "likeliest",
    "mean",
    "model",
    "quantile",
    "seed",
    "value",
    "without",
    "x",
}


def _check_levels(levels: list[str]) -> list[str]:
    """Refuse fewer than two levels, and names that are repeated, empty or padded with spaces."""
    are_distinct = len(set(levels)) == len(levels)
    are_named = all(level and level == level.strip() for level in levels)
    if len(levels) < 2 or not are_distinct or not are_named:
        raise ValueError(
            'give two levels or more, each with a name of its own, as in ["low", "high"]'
        )
    if "dead" in levels:
        raise ValueError("'dead' is a state of every model already. Put deaths in the table deaths")
    return levels


class FactorSettings(Settings):
    """The settings of one factor, which `MultistateModel` documents."""

    levels: Annotated[Names, AfterValidator(_check_levels)]
    initial: Annotated[RateSettings | None, BeforeValidator(as_name)] = None
    transition: RateSettings | None = None
    recorded: str | None = None
    error: RateSettings | None = None
    ordered_by: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _check_is_a_table(cls, given: object) -> object:
        if not isinstance(given, dict | cls):
            raise ValueError(
                'write a factor as a table, such as [factors.quality] with levels = ["low", "high"]'
            )
        return given

    @model_validator(mode="after")
    def _check_error_has_a_record(self) -> Self:
        if self.error and not self.recorded:
            raise ValueError(
                'error needs the column of sightings that can be wrong, as in recorded = "test"'
            )
        return self


class FactorNames(NamedTuple):
    """The names that a factor takes beside its own: two variables, and three rates."""

    next_level: str
    recorded_level: str
    initial: str
    transition: str
    error: str

    @classmethod
    def for_factor(cls, factor: str) -> "FactorNames":
        """Return the names that go with a factor's."""
        return cls(
            next_level=f"to_{factor}",
            recorded_level=f"recorded_{factor}",
            initial=f"initial_{factor}",
            transition=f"{factor}_transition",
            error=f"{factor}_error",
        )


def variables_of_factors(factors: Collection[str]) -> list[str]:
    """Return the name of each factor, of its next level and of its recorded level."""
    variables = []
    for factor in factors:
        names = FactorNames.for_factor(factor)
        variables += [factor, names.next_level, names.recorded_level]
    return variables


def refuse_name_clashes(
    factors: Collection[str], other_variables: Mapping[str, str], rates: Collection[str]
) -> None:
    """Refuse a factor if any name that it takes means something else.

    `other_variables` says what each other variable is, as in "a column of animals".
    """
    reserved = _VARIABLES_OF_PARTS | _NAMES_IN_RESULTS
    taken = dict.fromkeys(reserved, "one of resight's own") | dict(other_variables)
    uses: Counter[str] = Counter()
    for factor in factors:
        uses.update([factor, *FactorNames.for_factor(factor)])

    for factor in factors:
        _refuse_unusable_name(factor)
        names = FactorNames.for_factor(factor)
        for name in variables_of_factors([factor]):
            if name in taken:
                raise _clash(factor, name, taken[name])
        for name in (names.initial, names.transition, names.error):
            if name in rates:
                raise _clash(factor, name, "another rate's")
        for name in (factor, *names):
            if uses[name] > 1:
                raise _clash(factor, name, "another factor's too")


def _refuse_unusable_name(factor: str) -> None:
    if not re.fullmatch(r"[^\W\d_]\w*", factor):
        raise InputError(
            f"factors.{factor}: formulas could not name it. Use letters, digits and _, beginning "
            "with a letter."
        )
    if factor.startswith("mean_"):
        raise InputError(
            f"factors.{factor}: names that begin with mean_ are for the rates' means. Rename the "
            "factor."
        )


def _clash(factor: str, name: str, meaning: str) -> InputError:
    return InputError(
        f"factors.{factor} needs the name '{name}', which is {meaning}. Rename the factor."
    )
