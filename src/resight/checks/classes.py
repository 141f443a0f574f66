"""Whether the hidden classes of a mixture are there: none empty, no two the same, and their labels steady."""

from functools import partial
from itertools import combinations

import numpy as np

from resight.formula.priors import REAL, Theta
from resight.inference.posterior import Posterior
from resight.inference.result import QUANTILES, Result
from resight.likelihood.hidden import Classes

_EMPTY = 0.01  # a share of the animals
_APART = 0.2  # the lower limit of a difference, as a share of its middle, for it to be clear of zero
_UNSTEADY = 0.025  # of the draws
_DRAWS = 2000
_LOWER, _MIDDLE = QUANTILES.index(0.025), QUANTILES.index(0.5)
_CURE = "Do not report the classes singly: their means still hold. Compare a model with fewer levels."


def class_doubts(result: Result) -> list[str]:
    """At most one for each hidden factor."""
    read = [classes for classes in result.likelihood.classes if classes.readers]
    found = (_empty(result, one) or _alike(result, one) or _unsteady(result, one) for one in read)
    return list(filter(None, found))


def _draws(result: Result) -> Theta:
    return result.likelihood.layout.split(result.thinned(_DRAWS))


def _empty(result: Result, classes: Classes) -> str:
    inflow = classes.inflow(_draws(result))
    lowest = np.where(_is_barred(result, classes), 1, np.quantile(inflow, 0.025, axis=0))
    if lowest.min() >= _EMPTY:
        return ""
    name, level = classes.factor.name, classes.factor.levels[int(lowest.argmin())]
    verb = "may be" if isinstance(result, Posterior) else "is"
    return f"The class {level} of {name} {verb} empty, or nearly: it holds under {_EMPTY:.0%} of the animals. {_CURE}"


def _is_barred(result: Result, classes: Classes) -> np.ndarray:
    """The levels that are small whatever the data, since the user fixed them so."""
    layout = result.likelihood.layout
    return classes.inflow(layout.split(layout.start())) < _EMPTY


def _alike(result: Result, classes: Classes) -> str:
    levels = classes.factor.levels
    for a, b in combinations(range(len(levels)), 2):
        limits = result.spread(partial(_distances, classes, a, b), REAL)
        if not (limits[_LOWER] > _APART * limits[_MIDDLE]).any():
            return (
                f"The data do not show that the classes {levels[a]} and {levels[b]} of {classes.factor.name} differ: "
                f"they may be one class, with the other empty. {_CURE}"
            )
    return ""


def _distances(classes: Classes, a: int, b: int, theta: Theta) -> np.ndarray:
    """The root mean square difference between two levels in each rate that reads them, as (..., rates)."""
    each = (np.asarray(reader(theta)) for reader in classes.readers)
    return np.stack([np.sqrt(((values[..., a] - values[..., b]) ** 2).mean(-1)) for values in each], -1)


def _unsteady(result: Result, classes: Classes) -> str:
    """If the rate that orders the levels hardly differs, one that does differ has its classes mixed together."""
    name = classes.factor.name
    swapped = [
        pair for one in result.likelihood.labels.under_priors.labellings if one.factor == name for pair in one.swaps
    ]
    first, *others = classes.readers
    for reader in others:
        means = reader.mean(_draws(result))
        for a, b in swapped:
            gap = means[:, b] - means[:, a]
            low, middle = np.quantile(abs(gap), [0.025, 0.5])
            reversed_share = min((gap > 0).mean(), (gap < 0).mean())
            if low > _APART * middle and reversed_share > _UNSTEADY:
                return (
                    f"The levels of {name} are labelled by {first.rate.name}, which tells them apart less well than "
                    f"{reader.rate.name}. So {reversed_share:.0%} of the draws have them the other way round, and the "
                    f"estimates mix the classes. Set ordered_by = '{reader.rate.name}' in factors.{name}."
                )
    return ""
