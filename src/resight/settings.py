"""Settings from a TOML file or from arguments, with clear errors for those that are wrong."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from resight.errors import InputError, unknown

# A list of names, of which one alone may stand without brackets, and numbers without quotes.
Names = Annotated[list[str], BeforeValidator(lambda given: [*map(str, given if isinstance(given, list) else [given])])]


def _plain(value: Any) -> Any:
    """Settings are stored as JSON, so NumPy's numbers and Python's ranges become plain ones."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(_plain(given))
        except ValidationError as error:
            raise InputError("\n".join(cls._explain(problem) for problem in error.errors())) from None

    @classmethod
    def _explain(cls, problem: Any) -> str:
        *parents, last = place = problem["loc"]
        if problem["type"] != "extra_forbidden":
            message = problem["msg"].removeprefix("Value error, ")
            return f"{'.'.join(map(str, place))} = {problem['input']!r}: {message}."
        owner: Any = cls
        for name in parents:
            owner = owner.model_fields[name].annotation
            while not hasattr(owner, "model_fields"):
                owner = get_args(owner)[0]
        return str(unknown("setting", last, owner.model_fields, ".".join(parents)))
