"""What a fit of an earlier format needs, to mean today what it meant when it was saved."""

from collections.abc import Callable
from itertools import takewhile

import xarray as xr

from resight.errors import InputError
from resight.formula.syntax import parse_expression, parse_formula
from resight.formula.translate import tokens

_ARVIZ_NAMES = {
    "reached_max_treedepth": "maxdepth_reached",
    "tree_depth": "depth",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
}


def with_arviz_names(statistics: xr.Dataset) -> xr.Dataset:
    """The sampler's statistics under ArviZ's names as well as nutpie's."""
    return statistics.assign({theirs: statistics[ours] for theirs, ours in _ARVIZ_NAMES.items() if ours in statistics})


def model_from_format_1(settings: dict[str, object]) -> dict[str, object]:
    """Its default priors were not centred, and its formulas were not quite R's."""
    migrated: dict[str, object] = settings | {"conventions": 1}
    for name, value in settings.items():
        if name == "variables" and isinstance(value, dict):
            migrated[name] = {key: _respelt(text, parse_expression, True) for key, text in value.items()}
        elif isinstance(value, dict) and value.get("formula"):
            migrated[name] = value | {"formula": _respelt(value["formula"], parse_formula, False)}
    return migrated


def _respelt(text: str, parse: Callable[[str], object], arithmetic: bool) -> str:
    """In format 1 a comment ran to the end of the formula, and `:`, `^` and `**` were one operator."""
    found = list(takewhile(lambda token: not token[0].startswith("#"), tokens(text, arithmetic)))
    plain = "".join(token for token, _ in found)
    try:
        parse(plain)
    except InputError:
        return "".join(_operator(inside) if token in (":", "^", "**") else token for token, inside in found)
    return plain


def _operator(arithmetic: bool) -> str:
    return "^" if arithmetic else ":"
