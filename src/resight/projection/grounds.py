"""Whether the data give grounds for what a growth rate or a projection takes from a simple model."""

from collections.abc import Callable

from resight.errors import InputError
from resight.likelihood.life import Life
from resight.likelihood.schedule import Schedule

type Fails = Callable[[str], bool]  # whether the model fails the check of this name

_FEW_PUPS = 0.2  # a share of the marked animals, below which one survival for all ages is that of the older ones
_LIKE_NON_BREEDERS = (
    "Survival does not vary with age in this model, so growth would take pups to survive like non-breeders."
)


def refuse_unfounded_pup_survival(life: Life, is_scaled: bool, fails: Fails) -> None:
    """Refuse one survival for all ages, if the data contradict it for pups or say little of them.

    `is_scaled` means that the user has thinned the pups.
    """
    if life.survival_goes_by_age:
        return
    newborn = life.vitals.occasions.newborn
    if newborn.mean() < _FEW_PUPS and not is_scaled:
        cure = (
            "Take their survival from another study: multiply survival_to_tagging by the ratio of pups' first-year "
            "survival to that of non-breeders."
        )
        if not newborn.any():
            raise InputError(
                f"{_LIKE_NON_BREEDERS} No animal is known to have been marked as a pup, so the data cannot say "
                f"whether they do. {cure} If some were, give their birth_season, and add C(age == 0) to survival."
            )
        raise InputError(
            f"{_LIKE_NON_BREEDERS} Only {newborn.sum()} of the {len(newborn)} animals are known to have been marked "
            f"as pups, so the estimate is that of the older ones. Add C(age == 0) to survival."
        )
    if fails("transience"):
        raise InputError(
            f"{_LIKE_NON_BREEDERS} The check transience shows that they do not. Add C(age == 0) to survival."
        )


def refuse_unmodelled_years(schedule: Schedule, fails: Fails) -> None:
    """Refuse to project a rate as the same in every year, if a check shows that the years differ."""
    survival = schedule.tables.survival[-1]
    for table, check in ((survival, "m_array"), (schedule.tables.breeding, "breeders_by_season")):
        varies = table.by_season or any(effect.goes_by("season") for effect in table.effects)
        if not varies and fails(check):
            name = table.rate.name
            raise InputError(
                f"In this model {name} is the same in every year, and the check {check} fails. A projection without "
                f"good and bad years would be too certain. Add (1 | season) to {name}, or for a maximum add season."
            )
