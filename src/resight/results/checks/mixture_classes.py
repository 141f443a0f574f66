"""Checks that the hidden classes of a finite mixture are really there.

No class should be empty, no two should be the same, and there should be no label switching. A
*reader* of a factor is a rate that depends on it. The first reader orders the classes.
"""

from functools import partial
from itertools import combinations

import numpy as np

from resight.formula.priors.distributions import REAL, UNIT
from resight.formula.priors.prior import Theta
from resight.inference.result import QUANTILES, Result
from resight.model.label_switching.hidden_classes import HiddenClasses

_MIN_SHARE = 0.01  # of the animals, for a class not to be empty
# A distance is clear of zero if its lower limit is over this share of its median.
_MIN_LOWER_LIMIT_RATIO = 0.2
# A difference is bimodal if the lowest decile of its size is over this share of its median size.
# For a normal distribution about zero, that share is 0.19.
_MIN_BIMODAL_RATIO = 0.35
_MAX_SWITCHED_SHARE = 0.025  # of the draws
_DRAWS = 2000
_LOWER = QUANTILES.index(0.025)
_MEDIAN = QUANTILES.index(0.5)
_CURE = "Do not report the classes singly, but only their means. Compare a model with fewer levels."


def class_doubts(result: Result) -> list[str]:
    """Return the gravest doubt, if there is any, about each hidden factor that a rate reads."""
    likelihood = result.likelihood
    doubts = []
    for classes in likelihood.hidden_classes:
        if classes.is_idle(likelihood.rates.values()):
            continue
        doubt = _gravest_doubt(result, classes)
        if doubt:
            doubts.append(doubt)
    return doubts


def _gravest_doubt(result: Result, classes: HiddenClasses) -> str | None:
    """Return the first warning that applies to one hidden factor, trying the gravest first."""
    shares = _share_quantiles(result, classes)
    if shares[_MEDIAN].min() < _MIN_SHARE:
        return _empty_class_warning(classes, shares[_MEDIAN], "is empty, or nearly: it holds")
    equal_classes = _equal_classes_warning(result, classes)
    if equal_classes:
        return equal_classes
    if shares[_LOWER].min() < _MIN_SHARE:
        return _empty_class_warning(classes, shares[_LOWER], "may be empty: the data allow it")
    return _label_switching_warning(result, classes)


def _share_quantiles(result: Result, classes: HiddenClasses) -> np.ndarray:
    """Return the `QUANTILES` of each class's share at entry, as (quantiles, classes).

    A class that the user's fixed cells keep small is no fault, so it is given a share of 1.
    """
    layout = result.likelihood.layout
    starting_values = layout.split(layout.start())
    is_small_by_choice = classes.inflow(starting_values) < _MIN_SHARE
    shares = np.nan_to_num(result.spread(classes.inflow, UNIT))
    return np.where(is_small_by_choice, 1, shares)


def _empty_class_warning(classes: HiddenClasses, shares: np.ndarray, verdict: str) -> str:
    """Return the warning about the class with the smallest share."""
    factor = classes.factor
    level = factor.levels[int(shares.argmin())]
    return (
        f"The class {level} of {factor.name} {verdict} under {_MIN_SHARE:.0%} of the animals. "
        f"{_CURE}"
    )


def _equal_classes_warning(result: Result, classes: HiddenClasses) -> str | None:
    """Return a warning about the first two classes whose distance is not clear of zero."""
    if not classes.readers:
        return None
    levels = classes.factor.levels
    for first, second in combinations(range(len(levels)), 2):
        limits = result.spread(partial(_distance, classes, first, second), REAL)
        is_clear_of_zero = limits[_LOWER] > _MIN_LOWER_LIMIT_RATIO * limits[_MEDIAN]
        if not is_clear_of_zero:
            return (
                f"The data do not show that the classes {levels[first]} and {levels[second]} of "
                f"{classes.factor.name} differ: they may be one class, with the other empty. "
                f"{_CURE}"
            )
    return None


def _distance(classes: HiddenClasses, first: int, second: int, theta: Theta) -> np.ndarray:
    """Return the Euclidean distance between two classes, over all the rates that read them.

    A rate that is no probability is compared on the log scale.
    """
    mean_squares = []
    for reader in classes.readers:
        values = np.asarray(reader(theta))
        if reader.rate.bounds != UNIT:
            values = np.log(values)
        difference = values[..., first] - values[..., second]
        mean_squares.append((difference**2).mean(axis=-1))
    return np.sqrt(np.sum(mean_squares, axis=0))


def _label_switching_warning(result: Result, classes: HiddenClasses) -> str | None:
    """Return a warning if the labels switch between draws for a rate that does not order them.

    That happens if the ordering rate hardly differs between the classes. A rate that does differ
    then has a bimodal difference, and its estimates mix the classes together.
    """
    name = classes.factor.name
    likelihood = result.likelihood
    swappable_pairs: list[tuple[int, int]] = []
    for labelling in likelihood.relabelling.under_priors.orders:
        if labelling.factor == name:
            swappable_pairs += labelling.swaps

    for reader in classes.readers[1:]:
        theta = likelihood.layout.split(result.thinned(_DRAWS))
        class_means = np.asarray(reader.mean(theta))
        for first, second in swappable_pairs:
            difference = class_means[:, second] - class_means[:, first]
            lowest_decile, median = np.quantile(abs(difference), [0.1, 0.5])
            is_bimodal = lowest_decile > _MIN_BIMODAL_RATIO * median
            switched_share = min((difference > 0).mean(), (difference < 0).mean())
            if is_bimodal and switched_share > _MAX_SWITCHED_SHARE:
                ordering_rate = classes.readers[0].rate.name
                better_rate = reader.rate.name
                return (
                    f"The levels of {name} are labelled by {ordering_rate}, which "
                    f"tells them apart less well than {better_rate}. So {switched_share:.0%} "
                    "of the draws have them the other way round, and the estimates mix them. Set "
                    f"ordered_by = '{better_rate}' in factors.{name}."
                )
    return None
