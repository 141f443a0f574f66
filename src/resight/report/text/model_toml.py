"""A model written as the TOML that `load_model` turns into the same model."""

from typing import Any

from resight.families.model_spec import ModelSpec
from resight.files import dump_toml, inline_toml
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import Result


def model_file_of(result: Result) -> str:
    """Return the model file that repeats a run. A fit's has the sampler's settings and its seed."""
    if isinstance(result, Posterior):
        sampler = result.sampler.model_dump() | {"seed": result.run["seed"]}
        return model_file(result.spec, sampler=sampler)
    return model_file(result.spec)


def model_file(spec: ModelSpec, **changes: object) -> str:
    """Return the settings that the user gave as TOML, with a [table] for each rate and factor."""
    settings: dict[str, Any] = _without_empty_values(spec.given | changes)
    factors = settings.pop("factors", {})
    document: dict[str, object] = {"family": spec.family.name}
    for name, value in settings.items():
        if isinstance(value, dict):
            document[name] = _as_table(value)
        else:
            document[name] = inline_toml(value)
    if factors:
        document["factors"] = {name: _as_table(factor) for name, factor in factors.items()}
    return dump_toml(document)


def _as_table(settings: dict[str, object]) -> dict[str, object]:
    """Return the contents of a [table], with one line for each setting."""
    return {name: inline_toml(value) for name, value in settings.items()}


def _without_empty_values(value: Any) -> Any:
    """Return a value without the settings, at any depth, that say nothing."""
    if isinstance(value, list):
        return [_without_empty_values(item) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        name: _without_empty_values(item)
        for name, item in value.items()
        if not _is_empty(name, item)
    }


def _is_empty(name: str, value: object) -> bool:
    """Return whether a setting says nothing.

    An empty table for a rate does say something, because it switches an optional rate on.
    """
    if value == {}:
        return name in ("priors", "variables", "factors")
    return value in (None, "", [])
