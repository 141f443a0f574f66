"""Priors as plain data, and the parameters that bear them.

The kinds of prior have the same methods. In them `x` has the shape (..., elements), and `theta`
holds the other parameters, which some priors read.
"""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, cast

import numpy as np
from scipy import special

from resight.engine.expression import Array, exp, expit, linear, log
from resight.engine.tape import Expr, Numbers, Operand
from resight.errors import InputError, unknown
from resight.formula.priors.distributions import (
    DISTRIBUTIONS,
    LOG_ROOT_2_PI,
    POSITIVE_ARGUMENTS,
    REAL,
    Bounds,
    square,
)
from resight.formula.priors.distributions import POSITIVE as POSITIVE
from resight.formula.priors.distributions import UNIT as UNIT
from resight.formula.priors.multivariate import Correlated, Pooled, times

type Theta = Mapping[str, Array]  # each parameter's values, of shape (..., elements)
type NumericTheta = Mapping[str, np.ndarray]  # the same, with none on a tape
type Role = Literal["cell", "contrast", "slope", "sd", "effect", "shape"]

_NARROW = 0.9  # a standard deviation on the link scale: half that of a uniform probability


@dataclass(frozen=True)
class Prior:
    """A distribution for each element of a parameter.

    An argument is one number, or one for each element.
    """

    name: str
    arguments: tuple[Numbers, ...]

    @property
    def support(self) -> Bounds:
        """The least and the greatest value that it allows."""
        if self.name == "Dirichlet":
            raise InputError("A Dirichlet prior is for the coefficients of a multinomial rate.")
        if self.name == "Uniform":
            return cast(Bounds, self.arguments)
        return DISTRIBUTIONS[self.name].support

    @property
    def keywords(self) -> dict[str, Numbers]:
        """The arguments by the names that PyMC gives them."""
        return dict(zip(DISTRIBUTIONS[self.name].arguments, self.arguments, strict=True))

    def log_density(self, x: Array, theta: Theta) -> Array:
        """Of each element, up to a constant."""
        return DISTRIBUTIONS[self.name].log_density(x, *self.arguments)

    def log_constant(self) -> Numbers:
        """What `log_density` leaves out of each element."""
        return DISTRIBUTIONS[self.name].log_constant(*self.arguments)

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Independent values of shape `size`, which is (..., elements)."""
        return DISTRIBUTIONS[self.name].draw(rng, *self.arguments, size)

    def __str__(self) -> str:
        return f"{self.name}({', '.join(map(_span, self.arguments))})"


def _span(argument: Numbers) -> str:
    least, most = f"{np.min(argument):.3g}", f"{np.max(argument):.3g}"
    return least if least == most else f"{least} to {most}"


@dataclass(frozen=True)
class Shares:
    """Logits whose probabilities are Dirichlet, in groups that each have one more share as their
    reference.

    A Beta prior on a probability is the case of groups of one.
    """

    group: np.ndarray  # (elements,)
    weight: Numbers  # one for all; or, in groups of one, one for each
    reference_weight: Numbers
    text: str
    support = REAL

    @property
    def _group_size(self) -> np.ndarray:
        return np.bincount(self.group)[self.group]

    def log_density(self, x: Array, theta: Theta) -> Array:
        """Of the logits, up to a constant.

        The term that a group has in common is shared among its elements.
        """
        member = self.group == np.arange(self.group.max() + 1)[:, None]
        total_odds = linear(member * 1.0, exp(x)) if isinstance(x, Expr) else exp(x) @ member.T
        share_of_weight = self.weight + self.reference_weight / self._group_size
        return x * self.weight - log(1 + total_odds)[..., self.group] * share_of_weight

    def log_constant(self) -> Numbers:
        """Each element's share of what `log_density` leaves out of its group."""
        size = self._group_size
        of_group = special.gammaln(size * self.weight + self.reference_weight) - special.gammaln(
            self.reference_weight
        )
        return of_group / size - special.gammaln(self.weight)

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Logits of shape `size`, as the log ratios of gamma variates to their group's reference."""
        references = rng.gamma(self.reference_weight, size=(*size[:-1], self.group.max() + 1))
        return np.log(rng.gamma(self.weight, size=size) / references[..., self.group])

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Effects:
    """Normal about zero, each element with a standard deviation from another parameter."""

    sd: str  # that parameter's name
    index: np.ndarray  # (elements,) which of its elements each one takes
    support = REAL

    def log_density(self, x: Array, theta: Theta) -> Array:
        """Of each element given its standard deviation, up to a constant."""
        sd = theta[self.sd][..., self.index]
        return square(x / sd) * -0.5 - log(sd)

    def log_constant(self) -> Numbers:
        """What `log_density` leaves out of each element."""
        return -LOG_ROOT_2_PI

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Values of shape `size`. `theta` must already hold the standard deviations."""
        return rng.normal(0, theta[self.sd][..., self.index], size)

    def __str__(self) -> str:
        return f"Normal(0, {self.sd})"


@dataclass(frozen=True)
class Centred:
    """A prior on what coefficients would be if the higher terms were centred: their covariates, or
    their factors.

    Those values are the coefficients, plus `shifts[name] @ theta[name]` for each higher term's
    parameter.
    """

    prior: Prior | Correlated | Pooled
    shifts: dict[str, np.ndarray]  # each of shape (elements, the higher term's elements)
    has_covariates: bool = True
    support = REAL

    def offset[A: Array](self, theta: Mapping[str, A]) -> A:
        """What centring adds to the coefficients, of shape (..., elements)."""
        offset: Operand = 0
        for name, matrix in self.shifts.items():
            offset = offset + times(matrix, theta[name])
        return cast(A, offset)

    def log_density(self, x: Array, theta: Theta) -> Array:
        """Of each element given the higher terms, up to a constant. A shift has no Jacobian."""
        return self.prior.log_density(x + self.offset(theta), theta)

    def log_constant(self) -> Numbers:
        """What `log_density` leaves out of each element."""
        return self.prior.log_constant()

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Uncentred coefficients of shape `size`.

        `theta` must already hold those of the higher terms.
        """
        return self.prior.draw(rng, size, theta) - self.offset(theta)

    def __str__(self) -> str:
        return f"{self.prior} with covariates centred" if self.has_covariates else str(self.prior)


@dataclass(frozen=True)
class Parameter:
    """A named vector of unknowns, one for each label."""

    name: str
    labels: list[str]
    prior: Prior | Shares | Effects | Correlated | Pooled | Centred
    role: Role
    bounds: Bounds = REAL  # where the likelihood is defined
    start: Numbers = 0.0  # for a search
    scale: Numbers = 1.0  # the size of a change that matters
    term: str = field(default="", compare=False)

    @property
    def dim(self) -> str:
        """The name of its axis in labelled results."""
        return f"{self.name}_level"

    def __post_init__(self) -> None:
        low, high = self.prior.support
        if low < self.bounds[0] or high > self.bounds[1]:
            span = f"between {self.bounds[0]:g} and {self.bounds[1]:g}"
            raise InputError(
                f"{self.name} lies {span}, but its prior {self.prior} reaches beyond. Choose one "
                "inside."
            )


def is_informative(parameter: Parameter) -> np.ndarray:
    """Which of a rate's levels have a prior so narrow that it must stand for knowledge from
    elsewhere.
    """
    prior, size = parameter.prior, len(parameter.labels)
    if parameter.role not in ("cell", "contrast") or not isinstance(prior, Prior | Shares):
        return np.zeros(size, bool)
    return prior.draw(np.random.default_rng(0), (2000, size), {}).std(0) < _NARROW * parameter.scale


def shares_a_mean(parameter: Parameter) -> bool:
    """Whether a parameter has the default prior under which a rate's cells share a mean."""
    prior = parameter.prior
    return isinstance(prior.prior if isinstance(prior, Centred) else prior, Correlated | Pooled)


def in_order_of_drawing(parameters: Sequence[Parameter]) -> list[Parameter]:
    """Each parameter after those that its prior reads."""
    named = {parameter.name: parameter for parameter in parameters}
    ordered: dict[str, Parameter] = {}

    def _add(parameter: Parameter) -> None:
        # A standard deviation needs no moving: it is declared before its effects.
        if isinstance(parameter.prior, Centred):
            for name in parameter.prior.shifts:
                if name not in ordered:
                    _add(named[name])
        ordered.setdefault(parameter.name, parameter)

    for parameter in parameters:
        _add(parameter)
    return list(ordered.values())


def parse_prior(text: str) -> Prior:
    """Read `Normal(0, 1.5)`.

    The second argument of a Normal is a standard deviation, not BUGS's precision.
    """
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise SyntaxError("not a call of a name")
        name, arguments = (
            call.func.id,
            tuple(float(ast.literal_eval(argument)) for argument in call.args),
        )
    except (SyntaxError, AttributeError, ValueError, TypeError):
        raise InputError(
            f"The prior '{text}' cannot be read. Write it like Normal(0, 1.5)."
        ) from None
    names = [*DISTRIBUTIONS, "Dirichlet"]
    if name not in names:
        raise unknown("prior", name, names)
    expected = ("alpha",) if name == "Dirichlet" else DISTRIBUTIONS[name].arguments
    if call.keywords or len(arguments) != len(expected) or not np.isfinite(arguments).all():
        raise InputError(
            f"The prior '{text}' should be {name}({', '.join(expected)}), with plain numbers."
        )
    positive = all(
        value > 0
        for key, value in zip(expected, arguments, strict=True)
        if key in POSITIVE_ARGUMENTS
    )
    if not positive or (name == "Uniform" and arguments[0] >= arguments[1]):
        raise InputError(
            f"The prior '{text}' is no distribution: check the signs and order of "
            f"({', '.join(expected)})."
        )
    return Prior(name, arguments)


def constrain[A: Array](x: A, support: Bounds) -> tuple[A, A]:
    """The value within `support` that the real number `x` stands for, and the log derivative, up to
    a constant.
    """
    low, high = support
    if support == REAL:
        value, log_slope = x, x * 0.0
    elif high == np.inf:
        value, log_slope = cast(A, exp(x) + low), x
    else:
        share = expit(x)
        value, log_slope = cast(A, share * (high - low) + low), log(share) * 2 - x
    return value, cast(A, log_slope)


def unconstrain(value: np.ndarray, support: Bounds) -> np.ndarray:
    """The inverse of `constrain`. A value on or beyond an edge is moved inside."""
    low, high = support
    if support == REAL:
        return value
    if high == np.inf:
        return np.log(np.where(value > low, value - low, 0.1))
    share = (value - low) / (high - low)
    inside = (share > 0) & (share < 1)
    return special.logit(np.where(inside, share, np.clip(share, 0.1, 0.9)))
