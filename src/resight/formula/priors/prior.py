"""The methods that every prior has, and the priors that a user writes by name."""

import ast
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from resight.engine.expression import Array
from resight.engine.tape import Numbers
from resight.errors import InputError, unknown
from resight.formula.priors.distributions import DISTRIBUTIONS, POSITIVE_ARGUMENTS, REAL, Bounds

type Theta = Mapping[str, Array]  # each parameter's values, of shape (..., elements)
type NumericTheta = Mapping[str, np.ndarray]  # the same, with none on a tape


class Prior(ABC):
    """The prior of one parameter, which is a vector.

    In its methods `x` holds that parameter's values, of shape (..., elements). `theta` holds the
    other parameters, of which it may read its `parents`.
    """

    @property
    def support(self) -> Bounds:
        """The least and the greatest value that the prior allows."""
        return REAL

    @property
    def parents(self) -> Sequence[str]:
        """The names of the other parameters that the prior is conditional on."""
        return ()

    @abstractmethod
    def log_density(self, x: Array, theta: Theta) -> Array:
        """Return a term for each element. They add up to the log density, up to a constant."""

    @abstractmethod
    def log_constant(self) -> Numbers:
        """Return what `log_density` leaves out of each element's term."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Draw values of shape `size`, which is (..., elements)."""


@dataclass(frozen=True)
class NamedPrior(Prior):
    """A named distribution, such as Normal(0, 1.5), for each element independently.

    An argument is one number, or one for each element.
    """

    name: str
    arguments: tuple[Numbers, ...]

    @property
    def support(self) -> Bounds:
        """The least and the greatest value that the prior allows."""
        if self.name == "Dirichlet":
            raise InputError("A Dirichlet prior is for the coefficients of a multinomial rate.")
        if self.name == "Uniform":
            return cast(Bounds, self.arguments)
        return DISTRIBUTIONS[self.name].support

    @property
    def keywords(self) -> dict[str, Numbers]:
        """The arguments, by the names that PyMC gives them."""
        names = DISTRIBUTIONS[self.name].arguments
        return dict(zip(names, self.arguments, strict=True))

    def log_density(self, x: Array, theta: Theta) -> Array:
        """Return the log density of each element, up to a constant."""
        return DISTRIBUTIONS[self.name].log_density(x, *self.arguments)

    def log_constant(self) -> Numbers:
        """Return what `log_density` leaves out of each element's term."""
        return DISTRIBUTIONS[self.name].log_constant(*self.arguments)

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Draw independent values of shape `size`, which is (..., elements)."""
        return DISTRIBUTIONS[self.name].draw(rng, *self.arguments, size)

    def __str__(self) -> str:
        arguments = ", ".join(map(_format_argument, self.arguments))
        return f"{self.name}({arguments})"


def parse_prior(text: str) -> NamedPrior:
    """Read a prior such as `Normal(0, 1.5)`.

    The second argument of a Normal is a standard deviation, and not BUGS's precision. An argument
    of a Normal or a Logistic may be a list, with a number for each coefficient.
    """
    name, arguments, has_keywords = _parse_call(text)
    if name == "Dirichlet":
        argument_names: tuple[str, ...] = ("alpha",)
    elif name in DISTRIBUTIONS:
        argument_names = DISTRIBUTIONS[name].arguments
    else:
        raise unknown("prior", name, [*DISTRIBUTIONS, "Dirichlet"])

    signature = ", ".join(argument_names)
    max_axes = 1 if name in ("Normal", "Logistic") else 0
    are_plain = all(np.isfinite(value).all() and np.ndim(value) <= max_axes for value in arguments)
    if has_keywords or len(arguments) != len(argument_names) or not are_plain:
        raise InputError(f"The prior '{text}' should be {name}({signature}), with plain numbers.")

    is_valid = name != "Uniform" or arguments[0] < arguments[1]
    for argument_name, value in zip(argument_names, arguments, strict=True):
        if argument_name in POSITIVE_ARGUMENTS and np.any(value <= 0):
            is_valid = False
    if not is_valid:
        raise InputError(
            f"The prior '{text}' is no distribution: check the signs and order of ({signature})."
        )
    return NamedPrior(name, arguments)


def _parse_call(text: str) -> tuple[str, tuple[Numbers, ...], bool]:
    """Return a prior's name, its positional arguments, and whether it has any others."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise SyntaxError("not a call of a name")
        arguments = tuple(_parse_argument(argument) for argument in call.args)
    except (SyntaxError, AttributeError, ValueError, TypeError):
        raise InputError(
            f"The prior '{text}' cannot be read. Write it like Normal(0, 1.5)."
        ) from None
    return call.func.id, arguments, bool(call.keywords)


def _parse_argument(node: ast.expr) -> Numbers:
    """Return an argument of a prior as a float, or a list as an array."""
    value = ast.literal_eval(node)
    if isinstance(value, list):
        return np.array(value, float)
    return float(value)


def _format_argument(argument: Numbers) -> str:
    """Return an argument to three figures, or its range if it varies among the elements."""
    lowest = f"{np.min(argument):.3g}"
    highest = f"{np.max(argument):.3g}"
    if lowest == highest:
        return lowest
    return f"{lowest} to {highest}"
