"""The migration of a fit of format 1, and of a model file that says `conventions = 1`.

Such a model had default priors that were not centred, and read some formulas otherwise. Both are
written out as settings of today, so that the fit and any refit give the numbers that they gave.
"""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from resight.errors import InputError
from resight.families.breeding_model import BREEDING
from resight.families.family import Family
from resight.families.model_spec import ModelSpec
from resight.families.multistate_model import MULTISTATE
from resight.families.penguins.penguin_model import PENGUINS
from resight.families.pupping.criterion_model import CRITERION
from resight.families.pupping.mixture_model import PUPPING
from resight.formula.default_priors.rules import SLOPE_SD, ColumnSummary
from resight.formula.effects.fixed_effect import FixedEffect
from resight.formula.priors.multivariate import DirichletLogits
from resight.formula.priors.prior import NamedPrior, Prior, parse_prior
from resight.formula.rates.rate import Rate
from resight.model.likelihood import Likelihood
from resight.storage.format_1_formulas import with_logic_as_arithmetic
from resight.storage.format_1_pups import FORMAT_1_PUP_COUNTS
from resight.study.tables import Tables

type Model = dict[str, Any]  # a model's settings, with its `family`

_FAMILIES: dict[str, Family[Any]] = {
    "breeding": BREEDING,
    "multistate": MULTISTATE,
    "pupping": PUPPING,
    "criterion": CRITERION,
    "penguins": PENGUINS,
    "pup_counts": FORMAT_1_PUP_COUNTS,
}
_LOG_SD = 2.5  # of the default prior on a log link
_LOGISTIC_VARIANCE = np.pi**2 / 3


def migrate_model(model: Model, study: Tables) -> Model:
    """Return the settings under which a model means today what it meant in format 1."""
    model = _that_builds(model, study)
    return _with_priors_written_out(model, _build(model, study))


def migrate_fit(model: Model, study: Tables, draws: xr.Dataset) -> tuple[Model, xr.Dataset]:
    """Return a fit's model as it must be written today, and its draws to match."""
    model = _that_builds(model, study)
    model = _without_terms_never_drawn(model, _build(model, study), draws.data_vars)
    model = _with_priors_written_out(model, _build(model, study))
    return model, _with_new_coefficients(draws, _build(model, study))


def _build(model: Model, study: Tables) -> Likelihood:
    """Build a model in silence, since its warnings are given when it is built for the user."""
    settings = {name: value for name, value in model.items() if name != "family"}
    families = {family.name: family for family in _FAMILIES.values()}
    with warnings.catch_warnings(action="ignore"):
        return ModelSpec.read(families[model["family"]], settings, study).likelihood


def _that_builds(model: Model, study: Tables) -> Model:
    """Return the model in its family of format 1, with any logic of numbers as arithmetic."""
    family = _FAMILIES.get(model.get("family", ""))
    if family is None or model.get("factors"):
        raise InputError("conventions = 1 is only for the models of format 1. Leave it out.")
    model = model | {"family": family.name, "independent_priors": True}
    try:
        _build(model, study)
    except InputError:
        return with_logic_as_arithmetic(model)
    return model


def _settings_of(rate: Rate) -> dict[str, Any]:
    return rate.settings.model_dump(exclude_defaults=True)


def _without_terms_never_drawn(
    model: Model, likelihood: Likelihood, drawn: Collection[object]
) -> Model:
    """Drop each term that format 1 took to repeat earlier ones, such as the square of a year."""
    model = dict(model)
    for rate in likelihood.rates.values():
        coefficients = [effect.coefficients for effect in rate.fixed_effects]
        terms = [parameter.term for parameter in coefficients if parameter.name not in drawn]
        if terms:
            formula = " - ".join([rate.text, *terms])
            dropped = {_without_spaces(term) for term in terms}
            priors = dict(rate.settings.priors)
            for key in rate.settings.priors:
                if _without_spaces(key) in dropped:
                    del priors[key]
            model[rate.name] = _settings_of(rate) | {"formula": formula, "priors": priors}
    return model


def _with_priors_written_out(model: Model, likelihood: Likelihood) -> Model:
    """Give each term the default prior of format 1, where today's differs."""
    model = dict(model)
    for rate in likelihood.rates.values():
        priors = {}
        for effect in rate.fixed_effects:
            parameter = effect.coefficients
            if _has_default_prior(rate, effect):
                text = _uncentred_prior(rate, effect)
                if not _are_equal(parameter.prior, parse_prior(text)):
                    priors[parameter.term] = text
        if priors:
            model[rate.name] = _settings_of(rate) | {"priors": rate.settings.priors | priors}
    return model


def _has_default_prior(rate: Rate, effect: FixedEffect) -> bool:
    """Return whether a term has a default prior on the link scale."""
    parameter = effect.coefficients
    keys = {"coefficients", _without_spaces(parameter.term)}
    if parameter.role == "slope":
        keys.add("slopes")
    is_users = any(_without_spaces(key) in keys for key in rate.settings.priors)
    return not is_users and not isinstance(parameter.prior, DirichletLogits)


def _uncentred_prior(rate: Rate, effect: FixedEffect) -> str:
    """Return format 1's default prior for a term.

    A covariate far from zero moves the terms below it far from zero, so their priors were wider.
    """
    cells = rate.free_cells
    if effect.coefficients.role == "slope":
        sds = SLOPE_SD / ColumnSummary.from_block(effect.block, cells).spread
        return f"Normal(0, {sds.tolist()})"

    added_variance = 0.0
    for other in rate.fixed_effects:
        is_above = effect.coefficients.role == "cell" or set(effect.block.term) < set(
            other.block.term
        )
        if other.coefficients.role == "slope" and is_above:
            columns = ColumnSummary.from_block(other.block, cells)
            added_variance += np.max((columns.mean / columns.spread) ** 2) * SLOPE_SD**2
    if rate.link.name == "log":
        return f"Normal(0, {np.sqrt(_LOG_SD**2 + added_variance)})"
    return f"Logistic(0, {np.sqrt(1 + added_variance / _LOGISTIC_VARIANCE)})"


def _are_equal(prior: Prior, named: NamedPrior) -> bool:
    if not isinstance(prior, NamedPrior) or prior.name != named.name:
        return False
    return all(map(np.allclose, prior.arguments, named.arguments))


def _with_new_coefficients(draws: xr.Dataset, likelihood: Likelihood) -> xr.Dataset:
    """Add the coefficients that a model has today and lacked in format 1.

    One that the data bear on was held at zero. Any other belongs to a cell that no real animal
    reached, such as a number of tags before it was first given, and so has its prior.
    """
    layout = likelihood.layout
    labels = {parameter.dim: parameter.labels for parameter in layout.parameters}
    draws = draws.reindex(labels)
    x = layout.from_dataset(draws)
    is_new = np.isnan(x[0, 0])
    if not is_new.any():
        return draws
    x[..., is_new] = 0
    _, gradient = likelihood.density.program.value_and_gradient(x[0, 0])
    is_inert = is_new & (gradient == 0)

    rng = np.random.default_rng(0)
    theta = layout.split(x)
    inert_by_name = layout.split(is_inert)
    for parameter in layout.parameters:
        values = theta[parameter.name]
        from_prior = parameter.prior.draw(rng, values.shape, theta)
        draws[parameter.name].values = np.where(inert_by_name[parameter.name], from_prior, values)
    return draws


def _without_spaces(key: str) -> str:
    return key.replace(" ", "")
