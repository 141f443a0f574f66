"""What a user may say of a rate."""

from typing import Annotated

from pydantic import AfterValidator, model_validator

from resight.settings import Name, Settings


def _ascending(cuts: list[int] | None) -> list[int] | None:
    if cuts is not None and (not cuts or sorted(set(cuts)) != cuts):
        raise ValueError("give the first age of each class, in rising order")
    return cuts


def _with_value(cell: dict[str, object]) -> dict[str, object]:
    if not isinstance(cell.get("value"), int | float):
        raise ValueError("a fixed cell needs a number for its value, as in { season = 1999, value = 0 }")
    return cell


AgeClasses = Annotated[list[int] | None, AfterValidator(_ascending)]
FixedCell = Annotated[dict[str, object], AfterValidator(_with_value)]  # a `value`, and levels of some variables


class RateSettings(Settings):
    """A formula alone, or a table with any of these."""

    formula: str | None = None
    priors: dict[str, str] = {}
    fixed: list[FixedCell] = []
    age_classes: AgeClasses = None
    reference: Name | None = None  # of a multinomial rate: the level against which the others' odds are taken

    @model_validator(mode="before")
    @classmethod
    def _from_formula(cls, given: object) -> object:
        if isinstance(given, str):
            return {"formula": given}
        if given is True:  # switches an optional rate on, with its defaults
            return {}
        return given
