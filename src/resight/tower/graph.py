"""A model as a PyMC graph: its priors, and its observations as a variable whose density is the kernel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.compile.ops import wrap_py
from pytensor.graph import Constant

from resight.formula.priors import Centred, Effects, Parameter, Shares, constrain, in_order_of_drawing, unconstrain
from resight.hmm.expression import total
from resight.hmm.op import Values
from resight.hmm.program import Program

if TYPE_CHECKING:
    from resight.tower.model import Model

OBSERVED = "histories"


class _NonCentred(Transform):
    """Sample a random effect in units of its standard deviation."""

    name = "standardised"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / inputs[-1]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * inputs[-1]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-1]) + pt.zeros_like(value)


def _variable(p: Parameter, made: dict[str, Any]) -> Any:
    """Each parameter is itself a free variable. Were it made from others, which a fit does not hold, PyMC's
    posterior predictive would draw those from their priors without a word."""
    prior = p.prior
    if isinstance(prior, Effects):
        return pm.Normal(p.name, 0, made[prior.sd][prior.index], dims=p.dim, default_transform=_NonCentred())
    if isinstance(prior, Shares):
        together, size = 1.0 * (prior.group == prior.group[:, None]), np.bincount(prior.group)[prior.group]
        weight = size * prior.weight + prior.reference_weight
        constant = prior.log_constant()
        return pm.CustomDist(
            p.name,
            logp=lambda x: x * prior.weight - pt.log1p(pt.exp(x) @ together) * weight / size + constant,
            random=lambda rng, size: prior.draw(rng, tuple(size), {}),
            dims=p.dim,
        )
    if isinstance(prior, Centred):
        return getattr(pm, prior.prior.name)(p.name, **prior.prior.keywords | {"mu": -prior.offset(made)}, dims=p.dim)
    return getattr(pm, prior.name)(p.name, **prior.keywords, dims=p.dim)


def starting_values(model: Model) -> dict[str, np.ndarray]:
    return {
        p.name: constrain(unconstrain(np.broadcast_to(p.start, len(p.labels)), p.prior.support), p.prior.support)[0]
        for p in model._parameters
    }


def build(model: Model) -> pm.Model:
    data = model._pack(model._record)
    inner = [f"{OBSERVED}_{name}" for name in ("season", "column")][: data.ndim - 1]
    coords: dict[str, Any] = {p.dim: p.labels for p in model._parameters} | {model._unit: model._units}
    coords |= {dim: range(size) for dim, size in zip(inner, data.shape[1:], strict=True)}
    each, summed = model._each.code, Program(model._x, total(model._terms)).code

    def unpooled(value: np.ndarray, x: np.ndarray) -> np.ndarray:
        return model._each(x) if np.array_equal(value, data) else model._log_likelihood_of(x, model._unpack(value))

    def logp(value: Any, x: Any) -> Any:
        x = x.reshape((-1,))
        if isinstance(value, Constant) and np.array_equal(value.data, data):
            return Values()(each, summed, x)
        observed = pt.tensor(dtype="float64", shape=(None,) * data.ndim).type
        return wrap_py(itypes=[observed, pt.dvector], otypes=[pt.dvector])(unpooled)(value.astype("float64"), x)

    def random(x: np.ndarray, rng: np.random.Generator, size: Any = None) -> np.ndarray:
        return model._pack(model._replicate(x.ravel(), rng))

    with pm.Model(coords=coords, model=None) as graph:  # never a part of a model that the user has open
        made: dict[str, Any] = {}
        for p in in_order_of_drawing(model._parameters):
            made[p.name] = _variable(p, made)
        x = pt.concatenate([made[p.name] for p in model._parameters])
        signature = f"(p)->({','.join(map(str, data.shape[1:]))})"
        dims = (model._unit, *inner)
        pm.CustomDist(
            OBSERVED, x, logp=logp, random=random, signature=signature, dtype=str(data.dtype), observed=data, dims=dims
        )
        if len(model._other_terms):
            other = Program(model._x, model._other_terms).code
            pm.Potential("other_data", Values()(other, Program(model._x, total(model._other_terms)).code, x))
    return graph
