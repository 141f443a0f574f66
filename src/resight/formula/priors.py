"""Priors as plain data, and the parameters that bear them."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from resight.errors import InputError, unknown
from resight.hmm.expression import Array, Expr, exp, expit, linear, log

REAL, POSITIVE, UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)


class _Family(NamedTuple):
    arguments: tuple[str, ...]  # as PyMC names them
    support: tuple[float, float]
    log_density: Callable[..., Array]  # up to a constant
    draw: Callable[..., np.ndarray]


def _square(x: Array) -> Array:
    return x * x


_FAMILIES = {
    "Normal": _Family(
        ("mu", "sigma"), REAL, lambda x, m, s: _square(x - m) * (-0.5 / s**2), np.random.Generator.normal
    ),
    "Logistic": _Family(
        ("mu", "s"), REAL, lambda x, m, s: log(expit((x - m) / s)) * 2 - x / s, np.random.Generator.logistic
    ),
    "StudentT": _Family(
        ("nu", "mu", "sigma"),
        REAL,
        lambda x, n, m, s: log(1 + _square((x - m) / s) / n) * (-(n + 1) / 2),
        lambda rng, n, m, s, size: m + s * rng.standard_t(n, size),
    ),
    "Uniform": _Family(("lower", "upper"), REAL, lambda x, a, b: x * 0.0, np.random.Generator.uniform),
    "HalfNormal": _Family(
        ("sigma",), POSITIVE, lambda x, s: _square(x) * (-0.5 / s**2), lambda rng, s, size: abs(rng.normal(0, s, size))
    ),
    "Exponential": _Family(("lam",), POSITIVE, lambda x, r: x * -r, lambda rng, r, size: rng.exponential(1 / r, size)),
    "Gamma": _Family(
        ("alpha", "beta"),
        POSITIVE,
        lambda x, a, b: log(x) * (a - 1) - x * b,
        lambda rng, a, b, size: rng.gamma(a, 1 / b, size),
    ),
    "LogNormal": _Family(
        ("mu", "sigma"),
        POSITIVE,
        lambda x, m, s: _square(log(x) - m) * (-0.5 / s**2) - log(x),
        np.random.Generator.lognormal,
    ),
    "Beta": _Family(
        ("alpha", "beta"), UNIT, lambda x, a, b: log(x) * (a - 1) + log(1 - x) * (b - 1), np.random.Generator.beta
    ),
}
_LOG_ROOT_2_PI = np.log(2 * np.pi) / 2
_LOG_CONSTANTS: dict[str, Callable[..., Array]] = {  # what each log density leaves out
    "Normal": lambda m, s: -np.log(s) - _LOG_ROOT_2_PI,
    "Logistic": lambda m, s: m / s - np.log(s),
    "StudentT": lambda n, m, s: -special.betaln(n / 2, 0.5) - np.log(s * np.sqrt(n)),
    "Uniform": lambda a, b: -np.log(b - a),
    "HalfNormal": lambda s: np.log(2 / s) - _LOG_ROOT_2_PI,
    "Exponential": np.log,
    "Gamma": lambda a, b: a * np.log(b) - special.gammaln(a),
    "LogNormal": lambda m, s: -np.log(s) - _LOG_ROOT_2_PI,
    "Beta": lambda a, b: -special.betaln(a, b),
}
_POSITIVE_ARGUMENTS = {"sigma", "s", "nu", "lam", "alpha", "beta"}


@dataclass(frozen=True)
class Prior:
    """A distribution for each element of a parameter. An argument is one number, or one for each element."""

    name: str
    arguments: tuple[Any, ...]

    @property
    def support(self) -> tuple[float, float]:
        if self.name == "Dirichlet":
            raise InputError("A Dirichlet prior is for the coefficients of a multinomial rate.")
        return self.arguments if self.name == "Uniform" else _FAMILIES[self.name].support

    @property
    def keywords(self) -> dict[str, Any]:
        return dict(zip(_FAMILIES[self.name].arguments, self.arguments, strict=True))

    def log_density(self, x: Array, _: Any) -> Array:
        return _FAMILIES[self.name].log_density(x, *self.arguments)

    def log_constant(self) -> Array:
        return _LOG_CONSTANTS[self.name](*self.arguments)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], _: Any) -> np.ndarray:
        return _FAMILIES[self.name].draw(rng, *self.arguments, size)

    def __str__(self) -> str:
        spans = [dict.fromkeys(f"{end:.3g}" for end in (np.min(a), np.max(a))) for a in self.arguments]
        return f"{self.name}({', '.join(' to '.join(span) for span in spans)})"


@dataclass(frozen=True)
class Shares:
    """Logits whose probabilities are Dirichlet, in groups that each have one more share as their reference.

    A Beta prior on a probability is the case of groups of one.
    """

    group: np.ndarray
    weight: float
    reference_weight: float
    text: str
    support = REAL

    def log_density(self, x: Array, _: Any) -> Array:
        member = self.group == np.arange(self.group.max() + 1)[:, None]
        count = member.sum(1)[self.group]
        totals = linear(member * 1.0, exp(x)) if isinstance(x, Expr) else exp(x) @ member.T
        return x * self.weight - log(1 + totals)[..., self.group] * (self.weight + self.reference_weight / count)

    def log_constant(self) -> Array:
        count = np.bincount(self.group)[self.group]
        whole = special.gammaln(count * self.weight + self.reference_weight) - special.gammaln(self.reference_weight)
        return whole / count - special.gammaln(self.weight)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], _: Any) -> np.ndarray:
        references = rng.gamma(self.reference_weight, size=(*size[:-1], self.group.max() + 1))
        return np.log(rng.gamma(self.weight, size=size) / references[..., self.group])

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Effects:
    """Normal about zero, each element with a standard deviation from another parameter."""

    sd: str
    index: np.ndarray
    support = REAL

    def log_density(self, x: Array, theta: Any) -> Array:
        sd = theta[self.sd][..., self.index]
        return _square(x / sd) * -0.5 - log(sd)

    def log_constant(self) -> Array:
        return -_LOG_ROOT_2_PI

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], theta: Any) -> np.ndarray:
        return rng.normal(0, theta[self.sd][..., self.index], size)

    def __str__(self) -> str:
        return f"Normal(0, {self.sd})"


@dataclass(frozen=True)
class Centred:
    """A prior on what coefficients would be if the covariates of the higher terms were centred.

    Those values are the coefficients, plus `shifts[name] @ theta[name]` for each higher term's parameter.
    """

    prior: Prior
    shifts: dict[str, np.ndarray]
    support = REAL

    def offset(self, theta: Any) -> Array:
        return sum((theta[name][..., None, :] * matrix).sum(-1) for name, matrix in self.shifts.items())

    def log_density(self, x: Array, theta: Any) -> Array:
        return self.prior.log_density(x + self.offset(theta), theta)

    def log_constant(self) -> Array:
        return self.prior.log_constant()

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], theta: Any) -> np.ndarray:
        return self.prior.draw(rng, size, theta) - self.offset(theta)

    def __str__(self) -> str:
        return f"{self.prior} with covariates centred"


@dataclass(frozen=True)
class Parameter:
    """A named vector of unknowns. `role` is cell, contrast, slope, sd, effect or shape."""

    name: str
    labels: list[str]
    prior: Prior | Shares | Effects | Centred
    role: str
    bounds: tuple[float, float] = REAL  # where the likelihood is defined
    start: Any = 0.0
    scale: Any = 1.0  # the size of a change that matters
    term: str = field(default="", compare=False)

    @property
    def dim(self) -> str:
        return f"{self.name}_level"

    def __post_init__(self) -> None:
        low, high = self.prior.support
        if low < self.bounds[0] or high > self.bounds[1]:
            span = f"between {self.bounds[0]:g} and {self.bounds[1]:g}"
            raise InputError(f"{self.name} lies {span}, but its prior {self.prior} reaches beyond. Choose one inside.")


def in_order_of_drawing(parameters: Sequence[Parameter]) -> list[Parameter]:
    """Each parameter after those that its prior reads."""
    named = {p.name: p for p in parameters}
    ordered: dict[str, Parameter] = {}

    def add(parameter: Parameter) -> None:
        for name in parameter.prior.shifts if isinstance(parameter.prior, Centred) else ():
            if name not in ordered:
                add(named[name])
        ordered.setdefault(parameter.name, parameter)

    for parameter in parameters:
        add(parameter)
    return list(ordered.values())


def parse_prior(text: str) -> Prior:
    """Read `Normal(0, 1.5)`. The second argument of a Normal is a standard deviation, not BUGS's precision."""
    try:
        call: Any = ast.parse(text.strip(), mode="eval").body
        name, arguments = call.func.id, tuple(float(ast.literal_eval(argument)) for argument in call.args)
    except (SyntaxError, AttributeError, ValueError, TypeError):
        raise InputError(f"The prior '{text}' cannot be read. Write it like Normal(0, 1.5).") from None
    if name not in (*_FAMILIES, "Dirichlet"):
        raise unknown("prior", name, [*_FAMILIES, "Dirichlet"])
    expected = ("alpha",) if name == "Dirichlet" else _FAMILIES[name].arguments
    if call.keywords or len(arguments) != len(expected) or not np.isfinite(arguments).all():
        raise InputError(f"The prior '{text}' should be {name}({', '.join(expected)}), with plain numbers.")
    positive = all(value > 0 for key, value in zip(expected, arguments, strict=True) if key in _POSITIVE_ARGUMENTS)
    if not positive or (name == "Uniform" and arguments[0] >= arguments[1]):
        raise InputError(
            f"The prior '{text}' is no distribution: check the signs and order of ({', '.join(expected)})."
        )
    return Prior(name, arguments)


def constrain(x: Array, support: tuple[float, float]) -> tuple[Array, Array]:
    """The value within `support` that the real number `x` stands for, and the log of the derivative."""
    low, high = support
    if support == REAL:
        return x, x * 0.0
    if high == np.inf:
        return exp(x) + low, x
    share = expit(x)
    return share * (high - low) + low, log(share) * 2 - x


def unconstrain(value: np.ndarray, support: tuple[float, float]) -> np.ndarray:
    """The inverse of `constrain`. A value on or beyond an edge is moved inside."""
    low, high = support
    if support == REAL:
        return value
    if high == np.inf:
        return np.log(np.where(value > low, value - low, 0.1))
    share = (value - low) / (high - low)
    return special.logit(np.where((share > 0) & (share < 1), share, np.clip(share, 0.1, 0.9)))
