"""Parameters, which are named vectors of unknowns, and their transforms to the real line."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, cast

import numpy as np
from scipy import special

from resight.engine.expression import Array, exp, expit, log
from resight.engine.tape import Numbers
from resight.errors import InputError
from resight.formula.priors.conditional import CentredPrior
from resight.formula.priors.distributions import REAL, Bounds
from resight.formula.priors.multivariate import CorrelatedNormal, DirichletLogits, PartiallyPooled
from resight.formula.priors.prior import NamedPrior, Prior

# What a parameter's elements are: the cells' own values on the link scale, differences from a
# reference level, slopes, standard deviations, random effects, or the shape of a curve.
type Role = Literal["cell", "contrast", "slope", "sd", "effect", "shape"]

_NARROW_SD = 0.9  # on the logit scale: half the standard deviation of a uniform probability
_PRIOR_DRAWS = 2000


@dataclass(frozen=True)
class Parameter:
    """A named vector of unknowns, with an element for each label.

    Attributes
    ----------
    bounds
        The values between which the likelihood is defined.
    start
        Where a search for a mode begins.
    scale
        The size of a change that matters.
    term
        The term of the formula that it belongs to, as users see it.
    """

    name: str
    labels: list[str]
    prior: Prior
    role: Role
    bounds: Bounds = REAL
    start: Numbers = 0.0
    scale: Numbers = 1.0
    term: str = field(default="", compare=False)

    @property
    def size(self) -> int:
        """The number of elements."""
        return len(self.labels)

    @property
    def dim(self) -> str:
        """The name of the parameter's dimension in labelled results."""
        return f"{self.name}_level"

    def __post_init__(self) -> None:
        low, high = self.bounds
        prior_low, prior_high = self.prior.support
        if prior_low < low or prior_high > high:
            raise InputError(
                f"{self.name} lies between {low:g} and {high:g}, but its prior {self.prior} "
                "reaches beyond. Choose one inside."
            )
        if isinstance(self.prior, NamedPrior):
            for argument in self.prior.arguments:
                if np.ndim(argument) and np.size(argument) != self.size:
                    raise InputError(
                        f"The prior of {self.name} lists {np.size(argument)} numbers, for "
                        f"{self.size} coefficients. Give one number, or one for each."
                    )


def is_informative(parameter: Parameter) -> np.ndarray:
    """Return which of a rate's levels have a prior so narrow that it must be outside knowledge."""
    is_a_level = parameter.role in ("cell", "contrast")
    if not is_a_level or not isinstance(parameter.prior, NamedPrior | DirichletLogits):
        return np.zeros(parameter.size, bool)
    rng = np.random.default_rng(0)
    draws = parameter.prior.draw(rng, (_PRIOR_DRAWS, parameter.size), {})
    return draws.std(0) < _NARROW_SD * parameter.scale


def shares_a_mean(parameter: Parameter) -> bool:
    """Return whether a parameter has the default prior under which a rate's cells share a mean."""
    prior = parameter.prior
    if isinstance(prior, CentredPrior):
        prior = prior.prior
    return isinstance(prior, CorrelatedNormal | PartiallyPooled)


def parents_first(parameters: Sequence[Parameter]) -> list[Parameter]:
    """Return the parameters, each after those that its prior is conditional on."""
    by_name = {parameter.name: parameter for parameter in parameters}
    ordered: dict[str, Parameter] = {}

    def add(parameter: Parameter) -> None:
        for name in parameter.prior.parents:
            if name not in ordered:
                add(by_name[name])
        ordered.setdefault(parameter.name, parameter)

    for parameter in parameters:
        add(parameter)
    return list(ordered.values())


def constrain[A: Array](x: A, support: Bounds) -> tuple[A, A]:
    """Map real numbers into a support. Return the values, and the log Jacobian up to a constant."""
    low, high = support
    if support == REAL:
        return x, cast(A, x * 0.0)
    if high == np.inf:
        return cast(A, exp(x) + low), x
    share = expit(x)
    value = share * (high - low) + low
    log_jacobian = log(share) * 2 - x
    return cast(A, value), cast(A, log_jacobian)


def unconstrain(value: np.ndarray, support: Bounds) -> np.ndarray:
    """Map values within a support to the real line. One on or beyond an edge is moved inside."""
    low, high = support
    if support == REAL:
        return value
    if high == np.inf:
        excess = np.where(value > low, value - low, 0.1)
        return np.log(excess)
    share = (value - low) / (high - low)
    is_inside = (share > 0) & (share < 1)
    share = np.where(is_inside, share, np.clip(share, 0.1, 0.9))
    return special.logit(share)
