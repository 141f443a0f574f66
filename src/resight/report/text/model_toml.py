"""A model as the TOML that `load_model` turns into the same model."""

from resight.families.family import ModelSpec
from resight.files import toml_key, toml_value
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import Result


def model_file_of(result: Result) -> str:
    """That which repeats a run: for a fit, with the sampler's settings and its seed."""
    if isinstance(result, Posterior):
        return model_file(
            result.spec, sampler=result.sampler.model_dump() | {"seed": result.run["seed"]}
        )
    return model_file(result.spec)


def model_file(spec: ModelSpec, **changes: object) -> str:
    """The settings that the user gave: plain ones first, and then a table for each rate."""
    given = {
        name: value
        for name, value in (spec.given | changes).items()
        if _says_something(name, value)
    }
    plain = {name: value for name, value in given.items() if not isinstance(value, dict)}
    lines = [_pair(name, value) for name, value in {"family": spec.family.name, **plain}.items()]
    tables = {name: table for name, table in given.items() if isinstance(table, dict)}
    tables |= {
        f"factors.{toml_key(name)}": table for name, table in tables.pop("factors", {}).items()
    }
    for name, table in tables.items():
        lines += ["", f"[{name}]"]
        lines += [_pair(key, value) for key, value in table.items() if _says_something(key, value)]
    return "\n".join(lines) + "\n"


def _says_something(key: str, value: object) -> bool:
    """An empty table for a rate does, since it switches an optional one on."""
    return value not in (None, "", []) and (
        value != {} or key not in ("priors", "variables", "factors")
    )


def _pair(key: str, value: object) -> str:
    return f"{toml_key(key)} = {toml_value(_pruned(value))}"


def _pruned(value: object) -> object:
    if isinstance(value, dict):
        return {key: _pruned(item) for key, item in value.items() if _says_something(key, item)}
    return [_pruned(item) for item in value] if isinstance(value, list) else value
