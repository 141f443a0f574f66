"""What a user may say of a rate."""

from typing import Annotated, Any

from pydantic import AfterValidator, model_validator

from resight.settings import Settings


def _ascending(cuts: list[int] | None) -> list[int] | None:
    if cuts is not None and (not cuts or sorted(set(cuts)) != cuts):
        raise ValueError("give the first age of each class, in rising order")
    return cuts


def _with_value(cell: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(cell.get("value"), int | float):
        raise ValueError("a fixed cell needs a number for its value, as in { season = 1999, value = 0 }")
    return cell


AgeClasses = Annotated[list[int] | None, AfterValidator(_ascending)]


class RateSettings(Settings):
    """A formula alone, or a table with any of these."""

    formula: str | None = None
    priors: dict[str, str] = {}
    fixed: list[Annotated[dict[str, Any], AfterValidator(_with_value)]] = []
    age_classes: AgeClasses = None

    @model_validator(mode="before")
    @classmethod
    def _from_formula(cls, given: Any) -> Any:
        return {"formula": given} if isinstance(given, str) else {} if given is True else given
