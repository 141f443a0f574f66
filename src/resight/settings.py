"""Settings from a TOML file or from arguments, with clear errors for those that are wrong."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Self, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from resight.errors import InputError, unknown


def _as_names(given: object) -> list[str]:
    names = given if isinstance(given, list) else [given]
    return [str(name) for name in names]


def as_name(given: object) -> object:
    """A whole number, where a name is wanted, is that name."""
    return str(given) if type(given) is int else given


# A name, which may be a number without quotes.
Name = Annotated[str, BeforeValidator(as_name)]
# A list of names, of which one alone may stand without brackets, and numbers without quotes.
Names = Annotated[list[str], BeforeValidator(_as_names)]


class Settings(BaseModel):
    """A group of settings that cannot be changed, and that refuses a name it does not know."""

    # few of them are used in one run
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def read(cls, given: Mapping[str, object]) -> Self:
        """Check what the user gave, and raise an `InputError` with a line for each setting that is
        wrong.
        """
        try:
            return cls.model_validate(_plain(given))
        except ValidationError as error:
            raise InputError("\n".join(_explanations(error, cls))) from None


def overlaid(settings: Mapping[str, object], changes: Mapping[str, object]) -> dict[str, object]:
    """Return the settings with these changes.

    A table that is changed keeps its other keys, at every depth.

    A rate that was a formula alone keeps that formula. An empty table within another, as of
    `priors`, clears it.
    """
    found = dict(settings)
    for name, new in changes.items():
        old = settings.get(name)
        if isinstance(new, Mapping) and isinstance(old, str):
            old = {"formula": old}
        if isinstance(new, Mapping) and isinstance(old, Mapping):
            cleared = {
                key: value for key, value in new.items() if isinstance(value, Mapping) and not value
            }
            new = overlaid(old, new) | cleared
        found[name] = new
    return found


def _plain(value: object) -> object:
    """Settings are stored as JSON, so NumPy's numbers and Python's ranges become plain ones."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _explanations(error: ValidationError, settings: type[BaseModel]) -> Iterable[str]:
    """Each of pydantic's complaints, in the terms of the user's file."""
    for problem in error.errors():
        place = [str(step) for step in problem["loc"]]
        if problem["type"] == "extra_forbidden":
            *parents, name = place
            fault = unknown(
                "setting",
                name,
                _group_at(problem["loc"][:-1], settings).model_fields,
                ".".join(parents),
            )
            misplaced = parents and name in settings.model_fields
            yield (
                f"{fault} In a file, move {name} above the first [table]."
                if misplaced
                else str(fault)
            )
        elif problem["type"] == "missing":
            yield f"{'.'.join(place)} is missing. Add it."
        else:
            message = problem["msg"].removeprefix("Value error, ")
            yield f"{'.'.join(place)} = {problem['input']!r}: {message}."


def _group_at(place: Iterable[str | int], group: type[BaseModel]) -> type[BaseModel]:
    """The group of settings that is nested under these names.

    A key of a list or a table of groups is passed over.
    """
    steps = iter(place)
    for name in steps:
        annotation = group.model_fields[str(name)].annotation
        group = _groups_in(annotation)[0]
        if get_origin(annotation) in (list, dict):
            next(steps)
    return group


def _groups_in(annotation: object) -> list[type[BaseModel]]:
    """`Source`, from an annotation such as `Source | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [group for argument in get_args(annotation) for group in _groups_in(argument)]
