"""The place of each named parameter in the one vector that a sampler moves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
import xarray as xr

from resight.engine.expression import concatenate
from resight.engine.tape import Expr, Tape
from resight.errors import InputError
from resight.formula.priors.parameters import Parameter, parents_first
from resight.formula.rates.rate import Rate


@dataclass(frozen=True)
class Layout:
    """A model's parameters in order, with the rates that they belong to."""

    rates: tuple[Rate, ...]
    parameters: tuple[Parameter, ...]

    @classmethod
    def from_rates(cls, rates: Iterable[Rate]) -> Layout:
        """Lay out the parameters of some rates, which must be bound to a study."""
        rates = tuple(rates)
        parameters: list[Parameter] = []
        for rate in rates:
            parameters += rate.parameters
        if not parameters and any(rate.settings.fixed for rate in rates):
            raise InputError(
                "The model has nothing to estimate: each rate is fixed, or applies to no animal. "
                "Check the fixed cells, since a rate of 0 can put the others out of reach."
            )
        if not parameters:
            raise InputError(
                "The model has nothing to estimate. It needs animals followed beyond their first "
                "season."
            )
        return cls(rates, tuple(parameters))

    @property
    def size(self) -> int:
        """The length of the vector."""
        return sum(parameter.size for parameter in self.parameters)

    @property
    def names(self) -> list[str]:
        """A name for each element of the vector."""
        names = []
        for parameter in self.parameters:
            names += [element_name(parameter, label) for label in parameter.labels]
        return names

    def new_inputs(self) -> Expr:
        """Return the vector as the inputs of a new tape."""
        return Tape().inputs(self.size)

    def split[A: (Expr, np.ndarray)](self, x: A) -> dict[str, A]:
        """Return the parameters by name, from vectors of shape (..., size)."""
        theta = {}
        start = 0
        for parameter in self.parameters:
            stop = start + parameter.size
            theta[parameter.name] = x[..., start:stop]
            start = stop
        return theta

    def join[A: (Expr, np.ndarray)](self, theta: Mapping[str, A]) -> A:
        """Return vectors of shape (..., size), from the parameters by name."""
        return concatenate([theta[parameter.name] for parameter in self.parameters])

    def dataset(self, x: np.ndarray, *dims: str) -> xr.Dataset:
        """Return labelled parameters, from vectors whose leading axes are `dims`."""
        theta = self.split(x)
        coords = counting_coords(dims, x.shape)
        variables = {}
        for parameter in self.parameters:
            coords[parameter.dim] = np.array(parameter.labels)
            variables[parameter.name] = ((*dims, parameter.dim), theta[parameter.name])
        return xr.Dataset(variables, coords)

    def from_dataset(self, values: xr.Dataset | xr.DataTree) -> np.ndarray:
        """Return vectors of shape (..., size), from labelled parameters."""
        theta = {}
        for parameter in self.parameters:
            in_order = values[parameter.name].sel({parameter.dim: parameter.labels})
            theta[parameter.name] = in_order.to_numpy()
        return self.join(theta)

    def start(self) -> np.ndarray:
        """Return a plausible vector, for a search to begin from."""
        starts = [np.broadcast_to(parameter.start, parameter.size) for parameter in self.parameters]
        return np.concatenate(starts)

    def log_prior[A: (Expr, np.ndarray)](self, x: A) -> A:
        """Return a term for each element. They add up to the log prior, up to a constant."""
        theta = self.split(x)
        terms = []
        for parameter in self.parameters:
            terms.append(parameter.prior.log_density(theta[parameter.name], theta))
        return cast(A, concatenate(terms))

    def prior_draws(self, rng: np.random.Generator, *shape: int) -> np.ndarray:
        """Draw vectors from the prior, of shape (*shape, size)."""
        theta: dict[str, np.ndarray] = {}
        for parameter in parents_first(self.parameters):
            theta[parameter.name] = parameter.prior.draw(rng, (*shape, parameter.size), theta)
        return self.join(theta)


def element_name(parameter: Parameter, label: str) -> str:
    """Return what a summary calls one element of a parameter."""
    if label == "all":
        return parameter.name
    return f"{parameter.name}[{label}]"


def counting_coords(dims: Iterable[str], shape: Iterable[int]) -> dict[str, np.ndarray]:
    """Return the coordinates 0, 1, 2… for the leading axes of an array, such as chain and draw."""
    return {dim: np.arange(size) for dim, size in zip(dims, shape, strict=False)}
