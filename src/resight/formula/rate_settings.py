"""What a user may say of a rate."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, model_validator

from resight.settings import Name, Settings


def _ascending(cuts: list[int] | None) -> list[int] | None:
    if cuts is not None and (not cuts or sorted(set(cuts)) != cuts):
        raise ValueError("give the first age of each class, in rising order")
    return cuts


def _as_list(cells: object) -> object:
    return [cells] if isinstance(cells, dict) else cells


def _with_value(cell: dict[str, object]) -> dict[str, object]:
    if not isinstance(cell.get("value"), int | float):
        raise ValueError(
            "a fixed cell needs a number for its value, as in { season = 1999, value = 0 }"
        )
    return cell


AgeClasses = Annotated[list[int] | None, AfterValidator(_ascending)]
# a `value`, and levels of some variables
FixedCell = Annotated[dict[str, object], AfterValidator(_with_value)]


class RateSettings(Settings):
    """A formula alone, or a table with any of these."""

    formula: str | None = None
    priors: dict[str, str] = {}
    fixed: Annotated[list[FixedCell], BeforeValidator(_as_list)] = []
    age_classes: AgeClasses = None
    # of a multinomial rate: the level against which the others' odds are taken
    reference: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_formula(cls, given: object) -> object:
        if isinstance(given, str):
            return {"formula": given}
        if given is True:  # switches an optional rate on, with its defaults
            return {}
        if given is False:
            raise ValueError("to do without an optional rate, leave it out")
        if isinstance(given, int | float):
            raise ValueError(
                'a formula needs quotes, as in "1". To fix the rate, write { fixed = [{ value = '
                f"{given} }}] }}"
            )
        if isinstance(given, list):
            raise ValueError(
                "give one formula, or a table with fixed cells. To try several formulas, use "
                "model_set"
            )
        return given
