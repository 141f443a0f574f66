"""Refusals of a growth rate or a projection that takes more from a model than the data support."""

from collections.abc import Callable

import numpy as np

from resight.errors import InputError
from resight.formula.language.syntax import variables_of
from resight.formula.rates.rate import Rate
from resight.model.demography.life_cycle import LifeCycle
from resight.model.demography.rate_table import RateTable
from resight.model.demography.schedule import Schedule

type Fails = Callable[[str], bool]  # whether the model fails the check of this name

# If pups are under this share of the animals with one survival, its estimate is the older ones'.
_MIN_PUP_SHARE = 0.2
_PUPS_ARE_POOLED = "In this model pups survive like older non-breeders."
_CURE = "Add C(age == 0) to survival, or give pup_survival from another study."


def refuse_unfounded_pup_survival(schedule: Schedule, fails: Fails) -> None:
    """Refuse a first-year survival that is really older animals', or that the data contradict."""
    life = schedule.life
    if life.pup_survival is not None:
        return
    age_at_marking = _age_at_marking(life)
    n_pups = (age_at_marking == 0).sum()
    if not n_pups:
        raise InputError(
            "Growth depends on the survival of pups, and no animal is known to have been marked "
            "as one. Give pup_survival, from another study. If some were marked as pups, give "
            "their birth_season."
        )

    pooled_ages = _ages_that_survive_like_pups(schedule.tables.survival[0])
    if len(pooled_ages) == 1:
        return
    n_pooled = np.isin(age_at_marking, pooled_ages).sum()
    if n_pups < _MIN_PUP_SHARE * n_pooled:
        raise InputError(
            f"{_PUPS_ARE_POOLED} Only {n_pups} of those {n_pooled} animals are known to have been "
            f"marked as pups, so the estimate is that of the older ones. {_CURE}"
        )

    checks = []
    if n_pups < len(age_at_marking):
        checks.append("pup_survival")
    if not life.survival_depends_on_age:
        checks.append("transience")
    for check in checks:
        if fails(check):
            raise InputError(
                f"{_PUPS_ARE_POOLED} The check {check} shows that they do not. {_CURE}"
            )


def _age_at_marking(life: LifeCycle) -> np.ndarray:
    """Return each animal's age when it was marked, up to the life cycle's last.

    An unknown age counts as the last.
    """
    occasions = life.vital_rates.occasions
    age = occasions.seasons[occasions.first_time] - occasions.birth_season
    return np.fmin(age, life.ages[-1])


def _ages_that_survive_like_pups(survival: RateTable) -> np.ndarray:
    """Return the ages, 0 among them, whose survival equals the pups' at arbitrary parameters."""
    rng = np.random.default_rng(0)
    theta = {}
    for source in survival.rate.sources:
        for parameter in source.parameters:
            theta[parameter.name] = rng.uniform(0.01, 0.1, len(parameter.labels))
    values = np.asarray(survival.values(theta, {}))  # (age, kind, season)
    of_pups = values[0]
    is_alike = np.isclose(values, of_pups, rtol=1e-12, atol=0) | (of_pups == 0)
    return survival.ages[is_alike.all(axis=(1, 2))]


def refuse_unmodelled_years(schedule: Schedule, fails: Fails) -> None:
    """Refuse to project a rate with no year effects, if a check shows that the years differ."""
    rate_by_check = {
        "m_array": schedule.tables.survival[-1].rate,
        "breeders_by_season": schedule.tables.breeding.rate,
    }
    for check, rate in rate_by_check.items():
        if not _has_year_effects(rate) and fails(check):
            raise InputError(
                f"In this model {rate.name} has no good and bad years, and the check {check} "
                "fails, so a projection may be far too certain. Add season or (1 | season) to "
                f"{rate.name}; or to detection, if that is what varies."
            )


def _has_year_effects(rate: Rate) -> bool:
    """Return whether each season has an effect of its own, fixed or random.

    A trend or a covariate is not enough.
    """
    random_groups = [effect.group for effect in rate.formula.random]
    return "season" in variables_of(*rate.formula.fixed, *random_groups)
