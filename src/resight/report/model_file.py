"""A model as the TOML that `load_model` turns into the same model."""

import json
import re

from resight.families.family import Recipe


def model_file(recipe: Recipe) -> str:
    """The settings that the user gave: plain ones first, and then a table for each rate."""
    given = {name: value for name, value in recipe.given.items() if value not in (None, "", {})}
    plain = {name: value for name, value in given.items() if not isinstance(value, dict)}
    lines = [_pair(name, value) for name, value in {"family": recipe.family.name, **plain}.items()]
    for name, table in given.items():
        if isinstance(table, dict):
            lines += ["", f"[{name}]"]
            lines += [_pair(key, value) for key, value in table.items() if value not in (None, {}, [])]
    return "\n".join(lines) + "\n"


def _pair(key: str, value: object) -> str:
    is_bare = re.fullmatch(r"[A-Za-z0-9_]+", key)
    return f"{key if is_bare else _value(key)} = {_value(value)}"


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pair(key, item) for key, item in value.items() if item is not None)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False)
