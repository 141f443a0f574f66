"""A model as a PyMC graph: its priors, and its data as a variable whose density is the kernel."""

from collections.abc import Mapping, Sequence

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
from resight.engine.tape import Expr, Tape
from resight.families.model_spec import ModelSpec
from resight.formula.priors.conditional import CentredPrior, RandomEffectPrior
from resight.formula.priors.multivariate import CorrelatedNormal
from resight.formula.priors.parameters import Parameter, parents_first
from resight.formula.priors.prior import NamedPrior

OBSERVED = "histories"

# Despite their underscores, PyMC documents these for new distributions.
_DISPATCHERS = (_logprob, _support_point)


def build(spec: ModelSpec) -> pm.Model:
    """Return a PyMC model that stands alone, even if the user has another open."""
    likelihood = spec.likelihood
    parameters = likelihood.layout.parameters
    data = likelihood.data
    observed = data.pack(data.record)
    inner_dims = [f"{OBSERVED}_season", f"{OBSERVED}_column"][: observed.ndim - 1]

    coords: dict[str, Sequence[object]] = {}
    for parameter in parameters:
        coords[parameter.dim] = parameter.labels
    coords[data.unit] = data.units
    for dim, length in zip(inner_dims, observed.shape[1:], strict=True):
        coords[dim] = range(length)

    with pm.Model(coords=coords, model=None) as graph:
        variables: dict[str, TensorVariable] = {}
        sizes = {parameter.name: parameter.size for parameter in parameters}
        for parameter in parents_first(parameters):
            variables[parameter.name] = _add_prior(parameter, variables, sizes)
        x = pt.concatenate([variables[parameter.name] for parameter in parameters])
        _add_observed(spec, x, observed, dims=(data.unit, *inner_dims))
        if len(likelihood.other_terms):
            other_terms = _KernelTerms(likelihood.inputs, likelihood.other_terms)
            pm.Potential("other_data", other_terms(x))
    return graph


def dumps(graph: pm.Model) -> bytes:
    """Pickle a graph, with the densities of its `CustomDist`s, which PyMC keeps outside it."""
    functions = {}
    for variable in graph.basic_RVs:
        kind = type(variable.owner.op)
        if issubclass(kind, CustomDistRV):
            functions[kind] = [dispatcher.dispatch(kind) for dispatcher in _DISPATCHERS]
    return cloudpickle.dumps((graph, functions))


def loads(pickled: bytes) -> pm.Model:
    """Undo `dumps`. This serves Python's pickle and copy alone: no saved file holds a graph."""
    graph, functions = cloudpickle.loads(pickled)
    for kind, of_kind in functions.items():
        for dispatcher, function in zip(_DISPATCHERS, of_kind, strict=True):
            dispatcher.register(kind, function)
    return graph


class _KernelTerms:
    """Terms on a tape, as a function of a PyTensor vector that has a gradient."""

    def __init__(self, inputs: Expr, terms: Expr) -> None:
        self.pointwise = Program(inputs, terms).code
        self.summed = Program(inputs, total(terms)).code

    def __call__(self, x: TensorVariable) -> TensorVariable:
        return pt.as_tensor(Values()(self.pointwise, self.summed, x))


class _NonCentred(Transform):
    """A transform that samples random effects in units of their standard deviations.

    Those are the elements `sd_index` of the variable's last input.
    """

    name = "standardised"

    def __init__(self, sd_index: np.ndarray) -> None:
        self.sd_index = sd_index

    def _sd(self, inputs: Sequence[TensorVariable]) -> TensorVariable:
        return inputs[-1].reshape((-1,))[self.sd_index]

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:  # type: ignore[override]
        return value / self._sd(inputs)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:  # type: ignore[override]
        return value * self._sd(inputs)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:  # type: ignore[override]
        return pt.log(self._sd(inputs)) + pt.zeros_like(value)


def _add_prior(
    parameter: Parameter, variables: Mapping[str, TensorVariable], sizes: Mapping[str, int]
) -> TensorVariable:
    """Add a parameter as a free variable, with PyMC's own distribution if it has the prior.

    Were a parameter made from other variables, which a fit does not hold, PyMC's posterior
    predictive would draw those from their priors without a word.
    """
    name = parameter.name
    prior = parameter.prior
    if type(prior) is RandomEffectPrior:
        sd = variables[prior.sd][prior.sd_index]
        transform = _NonCentred(np.arange(parameter.size))
        return pm.Normal(name, 0, sd, dims=parameter.dim, default_transform=transform)

    location = {}
    if isinstance(prior, CentredPrior):
        location["mu"] = -prior.offset(variables)  # type: ignore[type-var]  # it works on tensors too
        prior = prior.prior
    if isinstance(prior, NamedPrior):
        return getattr(pm, prior.name)(name, **prior.keywords | location, dims=parameter.dim)
    if isinstance(prior, CorrelatedNormal):
        mean = location.get("mu", np.zeros(parameter.size))
        return pm.MvNormal(name, mean, cov=prior.covariance(), dims=parameter.dim)
    return _add_prior_by_kernel(parameter, variables, sizes)


def _add_prior_by_kernel(
    parameter: Parameter, variables: Mapping[str, TensorVariable], sizes: Mapping[str, int]
) -> TensorVariable:
    """Add a parameter whose prior PyMC lacks. Its one input is all of its parents, end to end."""
    prior = parameter.prior
    parent_count = sum(sizes[name] for name in prior.parents)

    def split[A: (Expr, np.ndarray)](parents: A) -> dict[str, A]:
        by_name = {}
        start = 0
        for name in prior.parents:
            by_name[name] = parents[start : start + sizes[name]]
            start += sizes[name]
        return by_name

    inputs = Tape().inputs(parent_count + parameter.size)
    terms = prior.log_density(inputs[parent_count:], split(inputs)) + prior.log_constant()
    log_density = _KernelTerms(inputs, inputs.tape.lift(terms))

    def logp(value: TensorVariable, parents: TensorVariable) -> TensorVariable:
        return log_density(pt.concatenate([parents.reshape((-1,))[:parent_count], value]))

    def random(parents: np.ndarray, rng: np.random.Generator, size: Sequence[int]) -> np.ndarray:
        return prior.draw(rng, tuple(size), split(parents.ravel()))

    options = {}
    if isinstance(prior, RandomEffectPrior):
        options["default_transform"] = _NonCentred(prior.sd_index)
    parents = [variables[name] for name in prior.parents] or [pt.zeros(1)]
    return pm.CustomDist(
        parameter.name,
        pt.concatenate(parents),
        logp=logp,
        random=random,
        signature="(p)->()",
        dims=parameter.dim,
        **options,
    )


def _add_observed(
    spec: ModelSpec, x: TensorVariable, observed: np.ndarray, dims: tuple[str, ...]
) -> None:
    """Add the data. The real ones have the kernel and its gradient, and others a plain function."""
    of_real_data = _KernelTerms(spec.likelihood.inputs, spec.likelihood.terms)

    # These hold the specification and not the likelihood, so that a pickled graph is small.
    def of_any_data(value: np.ndarray, x: np.ndarray) -> np.ndarray:
        if np.array_equal(value, observed):
            return spec.likelihood.pointwise(x)
        data = spec.likelihood.data
        return data.log_likelihood(x, data.unpack(value))

    def random(x: np.ndarray, rng: np.random.Generator, size: object = None) -> np.ndarray:
        data = spec.likelihood.data
        return data.pack(data.replicate(x.ravel(), rng))

    def logp(value: TensorVariable, x: TensorVariable) -> TensorVariable:
        x = x.reshape((-1,))
        if isinstance(value, Constant) and np.array_equal(value.data, observed):
            return of_real_data(x)
        value_type = pt.tensor(dtype="float64", shape=(None,) * observed.ndim).type
        in_python = wrap_py(itypes=[value_type, pt.dvector], otypes=[pt.dvector])(of_any_data)
        return pt.as_tensor(in_python(value.astype("float64"), x))

    unit_shape = ",".join(map(str, observed.shape[1:]))
    pm.CustomDist(
        OBSERVED,
        x,
        logp=logp,
        random=random,
        signature=f"(p)->({unit_shape})",
        dtype=str(observed.dtype),
        observed=observed,
        dims=dims,
    )
