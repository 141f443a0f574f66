"""Model files, bundled or the user's own, to models."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from resight.errors import InputError, unknown
from resight.files import PathLike, read_toml, shipped

if TYPE_CHECKING:
    from resight.data.study import Study
    from resight.tower.model import Model

_FAMILIES = {
    "breeding": "BreedingModel",
    "multistate": "MultistateModel",
    "pupping": "PuppingModel",
    "criterion": "CriterionModel",
    "penguins": "PenguinModel",
    "pup_counts": "PupCountModel",
}


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("models").glob("*.toml"))}


def find(name: PathLike) -> Path:
    if Path(name).is_file():
        return Path(name)
    if str(name) not in bundled():
        raise unknown("model file or bundled model", name, bundled())
    return bundled()[str(name)]


def construct(settings: dict[str, Any], study: "Study") -> "Model":
    """The model that these settings describe. They name its `family`."""
    settings = dict(settings)
    family = settings.pop("family", None)
    if family is None:
        raise InputError(
            f'The model needs a first line such as family = "breeding". Choose from: {", ".join(_FAMILIES)}.'
        )
    if str(family) not in _FAMILIES:
        raise unknown("family", family, _FAMILIES)
    return getattr(import_module("resight"), _FAMILIES[family])(study, **settings)


def load_model(name: PathLike, study: "Study", **changes: Any) -> "Model":
    """A bundled model, by name, or the one in a TOML file.

    `changes` replace its settings, as in `breeder="liberal"`. A rate given as a formula alone is replaced whole,
    priors and all; one given as a dict keeps the file's other keys.
    """
    path = find(name)
    settings = {"name": path.stem} | read_toml(path)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(settings.get(key), dict)
        settings[key] = settings[key] | value if both else value
    try:
        return construct(settings, study)
    except InputError as error:
        if type(error) is InputError:
            raise InputError(f"{path.name}: {error}") from None
        raise
