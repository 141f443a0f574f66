"""The parts of a report that an assistant makes, while the command samples and then makes the rest."""

from functools import cache

import xarray as xr

from resight.assistant import Assistant
from resight.checks.assessment import Assessment
from resight.checks.predictive import Check
from resight.families.family import Recipe
from resight.inference.posterior import Posterior
from resight.report.html import Captioned
from resight.report.pages import Later, check_figures

_built: list[Recipe] = []  # only ever in the assistant's process, which serves one command


def begin_building(assistant: Assistant, recipe: Recipe) -> None:
    """A recipe travels without its likelihood. The assistant has time to build that before any draws are there."""
    assistant(_build, recipe)


def begin_checks(assistant: Assistant, assessed: Assessment, idata: xr.DataTree) -> Later:
    """The checks, for the assessment to give; and a way to get their figures."""
    made = cache(assistant(_checked, assessed.result.recipe, idata))
    assessed.take_checks(lambda: made()[0])
    return lambda: made()[1]


def _build(recipe: Recipe) -> None:
    likelihood = recipe.likelihood
    likelihood.data.log_likelihood(likelihood.layout.start(), likelihood.data.record)  # which loads the compiled code
    _built.append(recipe)


def _checked(recipe: Recipe, idata: xr.DataTree) -> tuple[dict[str, Check], list[Captioned]]:
    assessed = Assessment(Posterior(_built.pop() if _built else recipe, idata))
    return assessed.checks(), check_figures(assessed)
