"""The migration of a fit of format 5 or earlier, which writes out the defaults of its release."""

import json
import re
from collections.abc import Collection
from typing import Any, get_args

from resight.model.model_settings import RunsInTime
from resight.study.consistency import column
from resight.study.tables import Tables

type Model = dict[str, Any]  # a model's settings, with its `family`

_FACTOR_IN_I = re.compile(r"\bI\(\s*(?=(C|factor|as\.factor)\s*\()")


def with_defaults_written_out(
    model: Model, study: Tables, parameter_names: Collection[object]
) -> tuple[Model, Tables]:
    """Return a model and a study that mean today what the saved ones meant."""
    model = _with_factors_in_i_as_numbers(model)
    model["independent_priors"] = True
    if model["family"] == "penguins":
        return model, study

    if "seasons" in study and "midpoint" in study.seasons:
        model["per_season"] = list(get_args(RunsInTime.__value__))
        model["last_interval"] = 1
    if model["family"] == "multistate":
        model["permanent_marks"] = True
    if model["family"] == "abundance":
        _write_out_newcomers(model)
        _write_out_shares_at_entry(model, study, parameter_names)
        study = _with_losses_as_stated(study)
    return model, study


def _with_factors_in_i_as_numbers(model: Model) -> Model:
    """Keep `I(factor(x))` a slope on x. Two minus signs make a factor a number, and do no more."""
    return json.loads(_FACTOR_IN_I.sub("I(--", json.dumps(model)))


def _write_out_newcomers(model: Model) -> None:
    """Say that newcomers follow no group, arrive present at surveys, and come from the lost too."""
    model["away_at_first"] = False
    model["lost_animals_recruit"] = True
    model.setdefault("per_season", ["entry"])
    if model["form"] == "jolly_seber":
        _set_default_formula(model, "entry", "0 + season")
    if model["form"] == "pradel":
        _set_default_formula(model, "recruitment", "1")


def _write_out_shares_at_entry(
    model: Model, study: Tables, parameter_names: Collection[object]
) -> None:
    """Give the shares at entry the formulas that the names of the saved parameters show."""
    if "initial_state_state" in parameter_names:
        _set_default_formula(model, "initial_state", "0 + state")
    elif any(str(name).startswith("initial_state_") for name in parameter_names):
        first_season = study.seasons["season"].min()
        _set_default_formula(model, "initial_state", f"0 + state:C(season > {first_season})")
    for name, factor in model["factors"].items():
        if f"initial_{name}_{name}" in parameter_names:
            _set_default_formula(factor, "initial", f"0 + {name}")


def _set_default_formula(settings: Model, rate_name: str, formula: str) -> None:
    rate = settings[rate_name] or {}
    settings[rate_name] = rate | {"formula": rate.get("formula") or formula}


def _with_losses_as_stated(study: Tables) -> Tables:
    """Say that a removed animal was lost on no visit, unless `captures` said so."""
    if "captures" not in study or column(study.animals, "last_season").isna().all():
        return study
    captures = study["captures"]
    lost = column(captures, "lost").fillna(0).astype(int)
    return study.replace(captures=captures.assign(lost=lost))
