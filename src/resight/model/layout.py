"""Where each named parameter lies in the one vector that a sampler moves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
import xarray as xr

from resight.engine.expression import concatenate
from resight.engine.tape import Expr, Tape
from resight.errors import InputError
from resight.formula.priors.parameters import Parameter, in_order_of_drawing
from resight.formula.rates.rate import Rate

type Numbers = Mapping[str, np.ndarray]  # each parameter's values, as (..., elements)


def element_name(parameter: Parameter, label: str) -> str:
    """What a summary calls one element of a parameter."""
    return parameter.name if label == "all" else f"{parameter.name}[{label}]"


class Unknowns(dict[str, Expr]):
    """Each parameter as inputs of one tape.

    A rate learns its parameters on first use, so they are made on demand.
    """

    def __init__(self, rates: Iterable[Rate]) -> None:
        self.tape, self._rates = Tape(), list(rates)

    def __missing__(self, name: str) -> Expr:
        parameter = next(p for rate in self._rates for p in rate.parameters if p.name == name)
        return self.setdefault(name, self.tape.inputs(len(parameter.labels)))


@dataclass(frozen=True)
class Layout:
    """A model's parameters in order, with the rates that they belong to."""

    rates: tuple[Rate, ...]
    parameters: tuple[Parameter, ...]

    @classmethod
    def of(cls, rates: Iterable[Rate]) -> Layout:
        """For rates that have all been used, and so know their parameters."""
        rates = tuple(rates)
        parameters = tuple(p for rate in rates for p in rate.parameters)
        if not parameters:
            raise InputError(
                "The model has nothing to estimate. It needs animals followed beyond their first "
                "season."
            )
        return cls(rates, parameters)

    @property
    def size(self) -> int:
        """The length of the vector."""
        return sum(len(p.labels) for p in self.parameters)

    @property
    def names(self) -> list[str]:
        """A name for each element of the vector."""
        return [element_name(p, label) for p in self.parameters for label in p.labels]

    def split[A: (Expr, np.ndarray)](self, x: A) -> dict[str, A]:
        """Named parameters, from vectors of shape (..., size)."""
        ends = np.cumsum([len(p.labels) for p in self.parameters])
        return {
            p.name: x[..., end - len(p.labels) : end]
            for p, end in zip(self.parameters, ends, strict=True)
        }

    def join[A: (Expr, np.ndarray)](self, theta: Mapping[str, A]) -> A:
        """The inverse of `split`."""
        return concatenate([theta[p.name] for p in self.parameters])

    def dataset(self, x: np.ndarray, *dims: str) -> xr.Dataset:
        """Labelled parameters, from vectors whose leading axes are `dims`."""
        theta = self.split(x)
        coords = counting_coords(dims, x.shape) | {
            p.dim: np.array(p.labels) for p in self.parameters
        }
        return xr.Dataset(
            {p.name: ((*dims, p.dim), theta[p.name]) for p in self.parameters}, coords
        )

    def from_dataset(self, values: xr.Dataset | xr.DataTree) -> np.ndarray:
        """The inverse of `dataset`."""
        return self.join(
            {p.name: values[p.name].sel({p.dim: p.labels}).to_numpy() for p in self.parameters}
        )

    def start(self) -> np.ndarray:
        """A plausible vector, for a search to begin from."""
        return self.join({p.name: np.broadcast_to(p.start, len(p.labels)) for p in self.parameters})

    def log_prior[A: (Expr, np.ndarray)](self, x: A) -> A:
        """Each element's log prior density, up to a constant."""
        theta = self.split(x)
        return cast(
            A, concatenate([p.prior.log_density(theta[p.name], theta) for p in self.parameters])
        )

    def prior_draws(self, rng: np.random.Generator, *shape: int) -> np.ndarray:
        """Vectors from the prior, as (*shape, size)."""
        theta: dict[str, np.ndarray] = {}
        for p in in_order_of_drawing(self.parameters):
            theta[p.name] = p.prior.draw(rng, (*shape, len(p.labels)), theta)
        return self.join(theta)


def counting_coords(dims: Iterable[str], shape: Iterable[int]) -> dict[str, np.ndarray]:
    """Coordinates 0, 1, 2… for the leading axes of an array, such as chain and draw."""
    return {dim: np.arange(size) for dim, size in zip(dims, shape, strict=False)}
