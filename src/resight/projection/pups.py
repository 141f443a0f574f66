"""Whether a model whose survival takes no account of age may stand for the pups, on whom growth depends."""

from collections.abc import Callable

import numpy as np

from resight.errors import InputError
from resight.likelihood.life import Life

_WHY = "Survival does not vary with age in this model, so growth would take pups to survive like non-breeders."


def refuse_unfounded_pup_survival(life: Life, is_scaled: bool, fails: Callable[[str], bool]) -> None:
    """Refuse if the data contradict that, or cannot speak of it.

    `is_scaled` means that the user has thinned the pups. `fails` tells whether the model fails a check, by its name.
    """
    if life.survival_goes_by_age:
        return
    occasions = life.vitals.occasions
    were_all_older = not (occasions.newborn | np.isnan(occasions.birth)).any()
    if were_all_older and not is_scaled:
        raise InputError(
            f"{_WHY} No animal was marked as a pup, so the data cannot say whether they do. Take it from another "
            "study: multiply survival_to_tagging by the ratio of pups' first-year survival to that of non-breeders."
        )
    if fails("transience"):
        raise InputError(f"{_WHY} The check transience shows that they do not. Add C(age == 0) to survival.")
