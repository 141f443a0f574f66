"""Whether the hidden classes of a mixture are there: none empty, no two the same, and their labels
steady.
"""

from functools import partial
from itertools import combinations

import numpy as np

from resight.formula.priors.parameters import REAL, UNIT, Theta
from resight.inference.result import QUANTILES, Result
from resight.model.label_switching.hidden_classes import Classes, is_idle

_EMPTY = 0.01  # a share of the animals
_APART = 0.2  # the lower limit of a distance, as a share of its middle, for it to be clear of zero
# the same for the lowest tenth of a difference's size, which is 0.19 for a normal about zero
_TWO_HUMPS = 0.35
_UNSTEADY = 0.025  # a share of the draws
_DRAWS = 2000
_LOWER, _MIDDLE = QUANTILES.index(0.025), QUANTILES.index(0.5)
_CURE = "Do not report the classes singly, but only their means. Compare a model with fewer levels."


def class_doubts(result: Result) -> list[str]:
    """The gravest, if there is any, for each hidden factor that a rate reads."""
    found = []
    for classes in result.likelihood.classes:
        if is_idle(classes, result.likelihood.rates.values()):
            continue
        inflow = _inflow(result, classes)
        found.append(
            _empty(classes, inflow[_MIDDLE], "is empty, or nearly: it holds")
            or _alike(result, classes)
            or _empty(classes, inflow[_LOWER], "may be empty: the data allow it")
            or _unsteady(result, classes)
        )
    return list(filter(None, found))


def _inflow(result: Result, classes: Classes) -> np.ndarray:
    """Its quantiles for each level; or 1, for a level that the user's fixed cells keep small."""
    layout = result.likelihood.layout
    by_choice = classes.inflow(layout.split(layout.start())) < _EMPTY
    return np.where(by_choice, 1, np.nan_to_num(result.spread(classes.inflow, UNIT)))


def _empty(classes: Classes, shares: np.ndarray, verdict: str) -> str:
    if shares.min() >= _EMPTY:
        return ""
    level = classes.factor.levels[int(shares.argmin())]
    return (
        f"The class {level} of {classes.factor.name} {verdict} under {_EMPTY:.0%} of the animals. "
        f"{_CURE}"
)


def _alike(result: Result, classes: Classes) -> str:
    levels = classes.factor.levels
    for a, b in combinations(range(len(levels)), 2) if classes.readers else ():
        limits = result.spread(partial(_distance, classes, a, b), REAL)
        if not limits[_LOWER] > _APART * limits[_MIDDLE]:
            return (
                f"The data do not show that the classes {levels[a]} and {levels[b]} of "
                f"{classes.factor.name} differ: they may be one class, with the other empty. "
                f"{_CURE}"
            )
    return ""


def _distance(classes: Classes, a: int, b: int, theta: Theta) -> np.ndarray:
    """Between two levels, over all the rates that read them.

    Rates that are no probability differ by their ratio.
    """
    squares = []
    for reader in classes.readers:
        values = np.asarray(reader(theta))
        values = values if reader.rate.bounds == UNIT else np.log(values)
        squares.append(((values[..., a] - values[..., b]) ** 2).mean(-1))
    return np.sqrt(np.sum(squares, 0))


def _unsteady(result: Result, classes: Classes) -> str:
    """If the rate that orders the levels hardly differs, one that does differ has its classes mixed
    together.
    """
    name, likelihood = classes.factor.name, result.likelihood
    pairs = [pair for one in likelihood.labels.under_priors.labellings if one.factor == name for pair in one.swaps]
    for reader in classes.readers[1:]:
        means = reader.mean(likelihood.layout.split(result.thinned(_DRAWS)))
        for a, b in pairs:
            gap = means[:, b] - means[:, a]
            low, middle = np.quantile(abs(gap), [0.1, 0.5])
            reversed_share = min((gap > 0).mean(), (gap < 0).mean())
            if low > _TWO_HUMPS * middle and reversed_share > _UNSTEADY:
                return (
                    f"The levels of {name} are labelled by {classes.readers[0].rate.name}, which "
                    f"tells them apart less well than {reader.rate.name}. So {reversed_share:.0%} "
                    "of the draws have them the other way round, and the estimates mix them. Set "
                    f"ordered_by = '{reader.rate.name}' in factors.{name}."
                )
    return ""
