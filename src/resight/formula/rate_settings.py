"""The settings that a user may give for one rate."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, model_validator

from resight.settings import Name, Settings


def _check_ascending(first_ages: list[int] | None) -> list[int] | None:
    """Refuse age classes that are empty, repeated or out of order."""
    if first_ages is None:
        return None
    if not first_ages or first_ages != sorted(set(first_ages)):
        raise ValueError("give the first age of each class, in rising order")
    return first_ages


def _as_list(cells: object) -> object:
    """Let a single fixed cell stand without brackets."""
    if isinstance(cells, dict):
        return [cells]
    return cells


def _check_value(cell: dict[str, object]) -> dict[str, object]:
    """Refuse a fixed cell that has no number for its value."""
    if not isinstance(cell.get("value"), int | float):
        raise ValueError(
            "a fixed cell needs a number for its value, as in { season = 1999, value = 0 }"
        )
    return cell


AgeClasses = Annotated[list[int] | None, AfterValidator(_check_ascending)]
FixedCell = Annotated[dict[str, object], AfterValidator(_check_value)]


class RateSettings(Settings):
    """The settings of one rate. A user may give the formula alone, in the place of this table.

    Attributes
    ----------
    link
        The name of a link function, in the place of the rate's usual one.
    priors
        Priors by the name of a term, or of a kind of term.
    fixed
        Cells that are not estimated. Each has a `value`, and levels of some variables.
    reference
        For a multinomial rate, the level against which the others' odds are taken.
    """

    formula: str | None = None
    link: str | None = None
    priors: dict[str, str] = {}
    fixed: Annotated[list[FixedCell], BeforeValidator(_as_list)] = []
    age_classes: AgeClasses = None
    reference: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_shorthand(cls, given: object) -> object:
        """Accept a formula alone, or `true` to switch an optional rate on with its defaults."""
        if isinstance(given, str):
            return {"formula": given}
        if given is True:
            return {}
        if given is False:
            raise ValueError("to do without an optional rate, leave it out")
        if isinstance(given, int | float):
            raise ValueError(
                'a formula needs quotes, as in "1". To fix the rate, write '
                f"{{ fixed = [{{ value = {given} }}] }}"
            )
        if isinstance(given, list):
            raise ValueError(
                "give one formula, or a table with fixed cells. To try several formulas, use "
                "model_set"
            )
        return given
