"""Whether a model whose survival takes no account of age may stand for the pups, on whom growth depends."""

from collections.abc import Callable, Mapping

from resight.checks.predictive import Check
from resight.errors import InputError
from resight.likelihood.life import Life

_WHY = "Survival does not vary with age in this model, so growth would take pups to survive like non-breeders."


def refuse_unfounded_pup_survival(life: Life, is_scaled: bool, checks: Callable[[], Mapping[str, Check]]) -> None:
    """Refuse if the data contradict that, or cannot speak of it. `is_scaled` means that the user thinned the pups."""
    if life.survival_goes_by_age:
        return
    if not life.vitals.occasions.newborn.any():
        if is_scaled:
            return
        raise InputError(
            f"{_WHY} No animal is known to have been marked as a pup, so the data cannot say whether they do. Give "
            "animals a birth_season. Or take it from another study: multiply survival_to_tagging by the ratio of "
            "pups' first-year survival to that of non-breeders."
        )
    transience = checks().get("transience")
    if transience and not transience.passed:
        raise InputError(
            f"{_WHY} They do not: the check transience fails. Add C(age == 0), or age_class, to the formula of survival."
        )
