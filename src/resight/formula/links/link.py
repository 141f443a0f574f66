"""The definition of a link function, and the table from which a user chooses one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from resight.engine.expression import Array, exp, log, where
from resight.engine.tape import Numbers
from resight.errors import unknown
from resight.formula.priors.distributions import Bounds
from resight.formula.priors.prior import NamedPrior


def power_of_years(yearly: Array, years: np.ndarray) -> Array:
    """Return the chance of lasting through intervals of some years, from that of lasting one."""
    return where(years == 1, yearly, exp(log(yearly) * years))


@dataclass(frozen=True)
class Link:
    """The function that joins a rate to its linear predictor.

    Attributes
    ----------
    name
        What a user writes for the setting `link`.
    bounds
        The range of the rate.
    inverse
        Gives the rate from the predictor. It must compute with `engine.expression`, so that it
        runs on a tape too.
    forward
        Gives the predictor from the rate, on numbers.
    default_prior
        Gives the prior of an intercept or a level's coefficient, whose column changes by the given
        amount where it applies. For a factor that amount is 1.
    scale
        The change in the predictor that means about as much as one logit. Default priors of slopes,
        and of cells that share a mean, are widened by it.
    over_interval
        Gives the chance of lasting through intervals of some years, from the yearly rate.
    """

    name: str
    bounds: Bounds
    inverse: Callable[[Array], Array]
    forward: Callable[[np.ndarray], np.ndarray]
    default_prior: Callable[[Numbers], NamedPrior]
    scale: float = 1.0
    over_interval: Callable[[Array, np.ndarray], Array] = power_of_years


LINKS: dict[str, Link] = {}


def register_link(link: Link) -> Link:
    """Let users choose a link by its name, and return it."""
    LINKS[link.name] = link
    return link


def choose_link(name: str | None, usual: Link) -> Link:
    """Return the link that a user named for a rate. It must have the range of the `usual` one."""
    if name is None or name == usual.name:
        return usual
    suitable = {usual.name: usual}
    for link in LINKS.values():
        if link.bounds == usual.bounds:
            suitable.setdefault(link.name, link)
    if name not in suitable:
        raise unknown("link for this rate called", name, suitable)
    return suitable[name]
