"""Whether the data give grounds for what a growth rate or a projection takes from a simple model."""

from collections.abc import Callable

import numpy as np

from resight.errors import InputError
from resight.formula.language.syntax import variables_of
from resight.formula.rates.rate import Rate
from resight.model.demography.life_cycle import LifeCycle
from resight.model.demography.rate_table import RateTable
from resight.model.demography.schedule import Schedule

type Fails = Callable[[str], bool]  # whether the model fails the check of this name

# of the animals that share one survival. Below this share, its estimate is that of the older ones
_FEW_PUPS = 0.2
_POOLED = "In this model pups survive like older non-breeders."
_CURE = "Add C(age == 0) to survival, or give pup_survival from another study."


def refuse_unfounded_pup_survival(schedule: Schedule, fails: Fails) -> None:
    """Refuse a first-year survival that is really the older animals', or that the data contradict."""
    life = schedule.life
    if life.pup_survival is not None:
        return
    age_at_marking = _age_at_marking(life)
    pups = (age_at_marking == 0).sum()
    if not pups:
        raise InputError(
            "Growth depends on the survival of pups, and no animal is known to have been marked "
            "as one. Give pup_survival, from another study. If some were marked as pups, give "
            "their birth_season."
        )

    like_pups = _ages_that_survive_like_pups(schedule.tables.survival[0])
    if len(like_pups) == 1:
        return
    pooled = np.isin(age_at_marking, like_pups).sum()
    if pups < _FEW_PUPS * pooled:
        raise InputError(
            f"{_POOLED} Only {pups} of those {pooled} animals are known to have been marked as "
            f"pups, so the estimate is that of the older ones. {_CURE}"
        )
    checks = ["pup_survival"] if pups < len(age_at_marking) else []
    if not life.survival_goes_by_age:
        checks.append("transience")
    for check in checks:
        if fails(check):
            raise InputError(f"{_POOLED} The check {check} shows that they do not. {_CURE}")


def _age_at_marking(life: LifeCycle) -> np.ndarray:
    """Return each animal's place among the life's ages when it was marked.

    An unknown age counts as the oldest.
    """
    occasions = life.vital_rates.occasions
    age = occasions.seasons[occasions.first_time] - occasions.birth_season
    return np.fmin(age, life.ages[-1])


def _ages_that_survive_like_pups(survival: RateTable) -> np.ndarray:
    """Return the ages, with 0 among them, whose survival equals the pups' at some arbitrary
    parameters.
    """
    rng = np.random.default_rng(0)
    parameters = [parameter for source in survival.rate.sources for parameter in source.parameters]
    theta = {
        parameter.name: rng.uniform(0.01, 0.1, len(parameter.labels)) for parameter in parameters
    }
    values = np.asarray(survival.values(theta, {}))  # (age, kind, season)
    is_alike = np.isclose(values, values[0], rtol=1e-12, atol=0) | (values[0] == 0)
    return survival.ages[is_alike.all((1, 2))]


def refuse_unmodelled_years(schedule: Schedule, fails: Fails) -> None:
    """Refuse to project a rate with no good and bad years, if a check shows that the years differ."""
    rates = {
        "m_array": schedule.tables.survival[-1].rate,
        "breeders_by_season": schedule.tables.breeding.rate,
    }
    for check, rate in rates.items():
        if not _has_year_effects(rate) and fails(check):
            raise InputError(
                f"In this model {rate.name} has no good and bad years, and the check {check} "
                "fails, so a projection may be far too certain. Add season or (1 | season) to "
                f"{rate.name}; or to detection, if that is what varies."
            )


def _has_year_effects(rate: Rate) -> bool:
    """Whether each season has an effect of its own, fixed or random.

    A trend or a covariate is not enough.
    """
    terms = [*rate.formula.fixed, *(effect.group for effect in rate.formula.random)]
    return "season" in variables_of(*terms)
