"""What a fit of an earlier format needs, to mean today what it meant when it was saved."""

import json
import re
from collections.abc import Callable, Collection
from itertools import takewhile
from typing import Any, get_args

from resight.errors import InputError
from resight.formula.language.syntax import parse_expression, parse_formula
from resight.formula.language.translate import tokens
from resight.model.model_settings import RunsInTime
from resight.study.consistency import column
from resight.study.tables import Tables

_FACTOR_IN_I = re.compile(r"\bI\(\s*(?=(C|factor|as\.factor)\s*\()")


def model_from_format_1(settings: dict[str, object]) -> dict[str, object]:
    """Its default priors were not centred, and its formulas were not quite R's."""
    migrated: dict[str, object] = settings | {"conventions": 1}
    for name, value in settings.items():
        if name == "variables" and isinstance(value, dict):
            migrated[name] = {
                key: _respelt(text, parse_expression, True) for key, text in value.items()
            }
        elif isinstance(value, dict) and value.get("formula"):
            migrated[name] = value | {"formula": _respelt(value["formula"], parse_formula, False)}
    return migrated


def from_format_5(
    settings: dict[str, Any], study: Tables, parameters: Collection[object]
) -> tuple[dict[str, Any], Tables]:
    """Write out the defaults that a fit of format 5 or earlier was made with.

    `parameters` names those it drew.
    """
    settings = _with_factors_in_i_as_numbers(settings) | {"independent_priors": True}
    if settings["family"] == "penguins":
        return settings, study

    if "seasons" in study and "midpoint" in study.seasons:
        settings["per_season"] = list(get_args(RunsInTime.__value__))
        settings["last_interval"] = 1
    if settings["family"] == "multistate":
        settings["permanent_marks"] = True
    if settings["family"] == "abundance":
        return _abundance_from_format_5(settings, study, parameters), _with_losses_as_given(study)
    return settings, study


def _with_factors_in_i_as_numbers(settings: dict[str, Any]) -> dict[str, Any]:
    """`I(factor(x))` was a slope on x.

    Two minus signs make a factor a number again, and change nothing else.
    """
    return json.loads(_FACTOR_IN_I.sub("I(--", json.dumps(settings)))


def _abundance_from_format_5(
    settings: dict[str, Any], study: Tables, parameters: Collection[object]
) -> dict[str, Any]:
    """Its newcomers followed no group, all arrived present and at the surveys, and came from lost
    animals too.
    """
    settings = settings | {"away_at_first": False, "lost_animals_recruit": True}
    settings.setdefault("per_season", ["entry"])
    if settings["form"] == "jolly_seber":
        settings["entry"] = _with_formula(settings["entry"], "0 + season")
    if settings["form"] == "pradel":
        settings["recruitment"] = _with_formula(settings["recruitment"], "1")

    if "initial_state_state" in parameters:
        settings["initial_state"] = _with_formula(settings["initial_state"], "0 + state")
    elif any(str(name).startswith("initial_state_") for name in parameters):
        first = study.seasons["season"].min()
        settings["initial_state"] = _with_formula(
            settings["initial_state"], f"0 + state:C(season > {first})"
        )
    for name, factor in settings["factors"].items():
        if f"initial_{name}_{name}" in parameters:
            factor["initial"] = _with_formula(factor["initial"], f"0 + {name}")
    return settings


def _with_formula(rate: dict[str, Any] | None, formula: str) -> dict[str, Any]:
    """Return a rate's settings with this formula, unless they have their own."""
    rate = rate or {}
    return rate | {"formula": rate.get("formula") or formula}


def _with_losses_as_given(study: Tables) -> Tables:
    """A removed animal was lost on no visit unless `captures` said so."""
    if "captures" not in study or column(study.animals, "last_season").isna().all():
        return study
    captures = study["captures"]
    return study.replace(
        captures=captures.assign(lost=column(captures, "lost").fillna(0).astype(int))
    )


def _respelt(text: str, parse: Callable[[str], object], arithmetic: bool) -> str:
    """In format 1 a comment ran to the end of the formula, and `:`, `^` and `**` were one operator."""
    found = list(takewhile(lambda token: not token[0].startswith("#"), tokens(text, arithmetic)))
    plain = "".join(token for token, _ in found)
    try:
        parse(plain)
    except InputError:
        return "".join(
            _operator(inside) if token in (":", "^", "**") else token for token, inside in found
        )
    return plain


def _operator(arithmetic: bool) -> str:
    return "^" if arithmetic else ":"
