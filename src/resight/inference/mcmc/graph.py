"""A likelihood as a PyMC graph: its priors, and its observations as a variable whose density is the
kernel.
"""

from collections.abc import Sequence

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.custom import CustomDistRV
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.compile.ops import wrap_py
from pytensor.graph import Constant
from pytensor.tensor import TensorVariable

from resight.engine.like_terms import total
from resight.engine.op import Values
from resight.engine.program import Program
from resight.families.family import ModelSpec
from resight.formula.priors.multivariate import Correlated, Pooled
from resight.formula.priors.parameters import (
    Centred,
    Effects,
    Parameter,
    Shares,
    in_order_of_drawing,
)

OBSERVED = "histories"
# despite their underscores, PyMC documents these for new distributions
_DISPATCHERS = (_logprob, _support_point)


class _NonCentred(Transform):
    """Sample a random effect in units of its standard deviation, which is the last of its inputs."""

    name = "standardised"

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:  # type: ignore[override]
        """Into those units."""
        return value / inputs[-1]

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:  # type: ignore[override]
        """Out of them."""
        return value * inputs[-1]

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:  # type: ignore[override]
        """Of `backward`."""
        return pt.log(inputs[-1]) + pt.zeros_like(value)


def build(spec: ModelSpec) -> pm.Model:
    """A model of its own, never a part of one that the user has open."""
    likelihood = spec.likelihood
    parameters, data = likelihood.layout.parameters, likelihood.data
    observed = data.pack(data.record)
    inner = [f"{OBSERVED}_{name}" for name in ("season", "column")][: observed.ndim - 1]
    coords: dict[str, Sequence[object]] = {p.dim: p.labels for p in parameters}
    coords |= {data.unit: data.units} | {
        dim: range(size) for dim, size in zip(inner, observed.shape[1:], strict=True)
    }
    with pm.Model(coords=coords, model=None) as graph:
        made: dict[str, TensorVariable] = {}
        for p in in_order_of_drawing(parameters):
            made[p.name] = _variable(p, made)
        x = pt.concatenate([made[p.name] for p in parameters])
        _observe(spec, x, observed, (data.unit, *inner))
        if len(likelihood.other_terms):
            each = Program(likelihood.inputs, likelihood.other_terms)
            summed = Program(likelihood.inputs, total(likelihood.other_terms))
            pm.Potential("other_data", Values()(each.code, summed.code, x))
    return graph


def dumps(graph: pm.Model) -> bytes:
    """A graph for another process.

    PyMC keeps the density of a `CustomDist` outside the graph, so that goes along.
    """
    kinds = {type(rv.owner.op) for rv in graph.basic_RVs if isinstance(rv.owner.op, CustomDistRV)}
    return cloudpickle.dumps(
        (graph, {kind: [one.dispatch(kind) for one in _DISPATCHERS] for kind in kinds})
    )


def loads(pickled: bytes) -> pm.Model:
    """The inverse of `dumps`.

    It serves Python's pickle and copy alone: no file of resight's holds a graph.
    """
    graph, functions = cloudpickle.loads(pickled)
    for kind, own in functions.items():
        for dispatcher, function in zip(_DISPATCHERS, own, strict=True):
            dispatcher.register(kind, function)
    return graph


def _variable(p: Parameter, made: dict[str, TensorVariable]) -> TensorVariable:
    """Each parameter is itself a free variable.

    Were it made from others, which a fit does not hold, PyMC's posterior predictive would draw
    those from their priors without a word.
    """
    prior = p.prior
    if isinstance(prior, Effects):
        return pm.Normal(
            p.name, 0, made[prior.sd][prior.index], dims=p.dim, default_transform=_NonCentred()
        )
    if isinstance(prior, Shares):
        together, size = (
            1.0 * (prior.group == prior.group[:, None]),
            np.bincount(prior.group)[prior.group],
        )
        weight, constant = size * prior.weight + prior.reference_weight, prior.log_constant()
        return pm.CustomDist(
            p.name,
            logp=lambda x: (
                x * prior.weight - pt.log1p(pt.exp(x) @ together) * weight / size + constant
            ),
            random=lambda rng, size: prior.draw(rng, tuple(size), {}),
            dims=p.dim,
        )
    if isinstance(prior, Correlated):
        return pm.MvNormal(p.name, np.zeros(len(p.labels)), cov=prior.covariance(), dims=p.dim)
    if isinstance(prior, Pooled):
        return _pooled(p, prior, pt.zeros(len(p.labels)))
    if isinstance(prior, Centred):
        offset = prior.offset(made)  # type: ignore[type-var]  # its arithmetic works on tensors too
        if isinstance(prior.prior, Pooled):
            return _pooled(p, prior.prior, -offset)
        if isinstance(prior.prior, Correlated):
            return pm.MvNormal(p.name, -offset, cov=prior.prior.covariance(), dims=p.dim)
        return getattr(pm, prior.prior.name)(
            p.name, **prior.prior.keywords | {"mu": -offset}, dims=p.dim
        )
    return getattr(pm, prior.name)(p.name, **prior.keywords, dims=p.dim)


def _pooled(p: Parameter, prior: Pooled, mean: TensorVariable) -> TensorVariable:
    """Return a variable that has this prior about a `mean`."""
    return pm.CustomDist(
        p.name,
        mean,
        logp=lambda x, mean: prior.log_density(x - mean, {}) + prior.log_constant(),
        random=lambda mean, rng, size: mean + prior.draw(rng, tuple(size), {}),
        dims=p.dim,
    )


def _observe(
    spec: ModelSpec, x: TensorVariable, observed: np.ndarray, dims: tuple[str, ...]
) -> None:
    """Add the observed variable.

    The real data have the kernel and its gradient, and any others a plain function.
    """
    likelihood = spec.likelihood
    each, summed = likelihood.each.code, likelihood.density_of(likelihood.terms).program.code

    # These hold the recipe and not the likelihood, so that a pickled graph is small.
    def unpooled(value: np.ndarray, x: np.ndarray) -> np.ndarray:
        data = spec.likelihood.data
        if np.array_equal(value, observed):
            return spec.likelihood.each(x)
        return data.log_likelihood(x, data.unpack(value))

    def random(x: np.ndarray, rng: np.random.Generator, size: object = None) -> np.ndarray:
        data = spec.likelihood.data
        return data.pack(data.replicate(x.ravel(), rng))

    def logp(value: TensorVariable, x: TensorVariable) -> TensorVariable:
        x = x.reshape((-1,))
        if isinstance(value, Constant) and np.array_equal(value.data, observed):
            return pt.as_tensor(Values()(each, summed, x))
        kind = pt.tensor(dtype="float64", shape=(None,) * observed.ndim).type
        in_python = wrap_py(itypes=[kind, pt.dvector], otypes=[pt.dvector])(unpooled)
        return pt.as_tensor(in_python(value.astype("float64"), x))

    signature, dtype = f"(p)->({','.join(map(str, observed.shape[1:]))})", str(observed.dtype)
    pm.CustomDist(
        OBSERVED,
        x,
        logp=logp,
        random=random,
        signature=signature,
        dtype=dtype,
        observed=observed,
        dims=dims,
    )
