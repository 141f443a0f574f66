"""Settings from a TOML file or from arguments, checked by pydantic, with clear errors."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from resight.errors import InputError, unknown


def as_name(given: object) -> object:
    """Return a whole number as text, so that it can be a name. Other values are unchanged."""
    return str(given) if type(given) is int else given


def as_names(given: object) -> list[str]:
    """Return a list of names, from a list of values or from a single value."""
    values = given if isinstance(given, list) else [given]
    return [str(value) for value in values]


# A name, which may be a number without quotes.
Name = Annotated[str, BeforeValidator(as_name)]
# A list of names. A single name needs no brackets, and a number needs no quotes.
Names = Annotated[list[str], BeforeValidator(as_names)]


class Settings(BaseModel):
    """A group of settings that cannot be changed, and that refuses a name it does not know."""

    # A validator is built on first use, because one run uses few of the subclasses.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def read(cls, given: Mapping[str, object]) -> Self:
        """Return the checked settings, or raise an `InputError` with a line for each wrong one."""
        try:
            return cls.model_validate(_to_builtin_types(given))
        except ValidationError as error:
            lines = [_explain(problem, cls) for problem in error.errors()]
            raise InputError("\n".join(lines)) from None


def overlaid(settings: Mapping[str, object], changes: Mapping[str, object]) -> dict[str, object]:
    """Return the settings with these changes.

    A table that is changed keeps its other keys, at every depth. A rate that was a formula alone
    keeps that formula. An empty table within another, such as `priors`, clears the old one.
    """
    merged = dict(settings)
    for name, new in changes.items():
        old = settings.get(name)
        if isinstance(new, Mapping) and isinstance(old, str):
            old = {"formula": old}
        if isinstance(new, Mapping) and isinstance(old, Mapping):
            merged[name] = overlaid(old, new) | _empty_tables(new)
        else:
            merged[name] = new
    return merged


def _empty_tables(settings: Mapping[str, object]) -> dict[str, object]:
    """Return the settings whose value is an empty table."""
    return {
        name: value for name, value in settings.items() if isinstance(value, Mapping) and not value
    }


def _to_builtin_types(value: object) -> object:
    """Return a value with NumPy's numbers, ranges and sets as plain numbers and lists.

    Settings are stored as JSON, which can hold no others.
    """
    if isinstance(value, Mapping):
        return {str(key): _to_builtin_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [_to_builtin_types(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return value


def _explain(problem: Mapping[str, Any], settings: type[BaseModel]) -> str:
    """Return one of pydantic's errors as a sentence in the terms of the user's file."""
    if problem["type"] == "extra_forbidden":
        return _explain_unknown_setting(problem["loc"], settings)
    dotted_name = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{dotted_name} is missing. Add it."
    message = problem["msg"].removeprefix("Value error, ")
    return f"{dotted_name} = {problem['input']!r}: {message}."


def _explain_unknown_setting(location: tuple[str | int, ...], settings: type[BaseModel]) -> str:
    """Return the message for a name that its group of settings does not have."""
    parents = location[:-1]
    name = str(location[-1])
    group = _group_at(parents, settings)
    error = unknown("setting", name, group.model_fields, place=".".join(map(str, parents)))
    # In TOML, a line below a [table] belongs to that table, which people overlook.
    if parents and name in settings.model_fields:
        return f"{error} In a file, move {name} above the first [table]."
    return str(error)


def _group_at(location: Iterable[str | int], group: type[BaseModel]) -> type[BaseModel]:
    """Return the group of settings that is nested in `group` under the names in `location`."""
    steps = iter(location)
    for name in steps:
        annotation = group.model_fields[str(name)].annotation
        group = _groups_in(annotation)[0]
        if get_origin(annotation) in (list, dict):
            next(steps)  # the index or key of one group among several
    return group


def _groups_in(annotation: object) -> list[type[BaseModel]]:
    """Return the groups of settings in an annotation, such as `Source` in `Source | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    groups = []
    for argument in get_args(annotation):
        groups += _groups_in(argument)
    return groups
