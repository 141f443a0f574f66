"""What every model is: a study, settings, rates, and a log-likelihood in named parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import cloudpickle
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from resight.data.study import Study
from resight.errors import InputError, listing, unknown
from resight.formula.priors import Parameter, in_order_of_drawing
from resight.formula.rates import Rate
from resight.formula.values import resolve
from resight.hmm.expression import Array, Expr, Tape, concatenate, total
from resight.hmm.program import Program
from resight.settings import Settings

if TYPE_CHECKING:
    import pymc

    from resight.inference.fit import Fit
    from resight.inference.maximum import Maximum


class SamplerSettings(Settings):
    draws: int = Field(default=2000, ge=1)
    tune: int = Field(default=500, ge=1)
    chains: int = Field(default=4, ge=1)
    min_depth: int = Field(default=0, ge=0, le=9)  # longer trajectories, for a posterior with a long tail
    max_depth: int = Field(default=10, ge=1, le=20)
    target_accept: float = Field(default=0.9, gt=0, lt=1)


class ModelSettings(Settings):
    name: str = ""
    description: str = ""
    sampler: SamplerSettings = SamplerSettings()
    conventions: Literal[1, 2] = 2  # 1 gives a fit of that format the parameters and priors that it was made with


class Derived(NamedTuple):
    """A function of the parameters, with a value for each of `levels`. Without `bounds`, no summary lists it."""

    vector: Callable[[Any], Array]
    bounds: tuple[float, float] | None
    dim: str = ""
    levels: Sequence[Any] = (None,)


class _Inputs(dict[str, Expr]):
    """Each parameter as inputs of a tape, made when its rate first asks for it."""

    def __init__(self, rates: Mapping[str, Rate]) -> None:
        self.tape, self.rates = Tape(), rates

    def __missing__(self, name: str) -> Expr:
        parameter = next(p for rate in self.rates.values() for p in rate.parameters if p.name == name)
        return self.setdefault(name, self.tape.inputs(len(parameter.labels)))


class Model:
    """A family supplies `_declare`, `_log_likelihood`, `_replicate` and `_as_study`; the rest is shared."""

    _family: ClassVar[str]
    _Settings: ClassVar[type[ModelSettings]]
    _unit: ClassVar[str]  # what the log-likelihood is a sum over
    _outcome_name: ClassVar[str]

    _units: list[str]
    _record: Any  # the observations, in the form that `_replicate` returns
    _held: Mapping[tuple[str, str], float] = {}  # by rate and covariate: where a summary holds it, if not at its mean
    _graph: pymc.Model | None = None
    _as_built: int | None = None  # how many variables the graph had before the user saw it

    def __init__(self, study: Study, **settings: Any) -> None:
        if not isinstance(study, Study):
            raise InputError(f"A model needs a Study, not {type(study).__name__}. Make one with read_study or Study.")
        self.study: Any = study
        self._settings: Any = self._Settings.read(settings)
        self._notes: list[str] = []  # what a reader of the results should know
        self._rates = {rate.name: rate for rate in self._declare()}
        for rate in self._rates.values():
            rate.centred = self._settings.conventions > 1
        self._theta = _Inputs(self._rates)
        self._terms = self._log_likelihood(self._theta)
        self._other_terms = self._other_log_likelihood(self._theta)
        self._parameters: list[Parameter] = [p for rate in self._rates.values() for p in rate.parameters]
        if not self._parameters:
            raise InputError("The model has nothing to estimate. It needs animals followed beyond their first season.")
        self._x = concatenate([self._theta[p.name] for p in self._parameters])

    def _declare(self) -> list[Rate]:
        raise NotImplementedError

    def _log_likelihood(self, theta: _Inputs) -> Expr:
        """One term for each of `_units`."""
        raise NotImplementedError

    def _terms_for(self, record: Any) -> Expr:
        """The terms for other observations, under the same parameters."""
        raise NotImplementedError

    def _doubts(self, result: Any) -> list[str]:
        """Warnings that only this family knows to give."""
        return []

    def _other_log_likelihood(self, theta: _Inputs) -> Array:
        """Terms for any data that belong to no unit."""
        return np.zeros(0)

    def _replicate(self, x: np.ndarray, rng: np.random.Generator) -> Any:
        raise NotImplementedError

    def _replicate_for_checks(self, x: np.ndarray, rng: np.random.Generator) -> Any:
        """A replicate that keeps what the model conditions on, to be set beside the real data."""
        return self._replicate(x, rng)

    def _outcome(self, record: Any) -> np.ndarray:
        """One number for each unit, for ArviZ's predictive plots."""
        raise NotImplementedError

    def _outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.array([self._outcome(self._replicate_for_checks(x, rng)) for x in draws])

    def _as_study(self, record: Any) -> Study:
        raise NotImplementedError

    def _log_likelihood_of(self, x: np.ndarray, record: Any) -> np.ndarray:
        """Each unit's log-likelihood for observations other than the study's own."""
        raise NotImplementedError

    def _pack(self, record: Any) -> np.ndarray:
        """Observations as one array, with a first axis over the units."""
        raise NotImplementedError

    def _unpack(self, array: np.ndarray) -> Any:
        raise NotImplementedError

    def _data(self) -> dict[str, Any]:
        """What the likelihood is a probability of, by name. Fits can be ranked only if these are equal."""
        raise NotImplementedError

    def _sample_size(self) -> int:
        return len(self._units)

    def _possible(self, cells: pd.DataFrame) -> np.ndarray:
        """Which combinations of variables can occur, as far as those present tell."""
        if "age" in cells and "since_marking" in cells:
            return ~(cells["since_marking"] > cells["age"]).to_numpy()
        return np.ones(len(cells), bool)

    def _mean_of(self, name: str, rate: Rate) -> float:
        """A covariate's mean. That of the seasons is over those in which the rate applies, each counted once."""
        return float(rate.variables.add(rate.cells, [name]).drop_duplicates("season")[name].mean())

    def _derived(self) -> dict[str, Derived]:
        return {}

    def _derive(self, x: np.ndarray, *dims: str) -> xr.Dataset:
        found = xr.Dataset(coords={dim: np.arange(size) for dim, size in zip(dims, x.shape, strict=False)})
        for name, (vector, _, dim, levels) in self._derived().items():
            values = np.broadcast_to(vector(self._split(x)), (*x.shape[:-1], len(levels)))
            found[name] = xr.DataArray(values, {dim: list(levels)}, (*dims, dim)) if dim else (dims, values[..., 0])
        return found

    def _rate(self, name: str) -> Rate:
        if name not in self._rates:
            raise unknown("rate", name, self._rates)
        return self._rates[name]

    @cached_property
    def _sum(self) -> Expr:
        return total(concatenate([self._terms, self._other_terms]))

    @cached_property
    def _each(self) -> Program:
        return Program(self._x, self._terms)

    @cached_property
    def _total(self) -> Program:
        return Program(self._x, self._sum)

    @property
    def _names(self) -> list[str]:
        return [p.name + f"[{level}]" * (level != "all") for p in self._parameters for level in p.labels]

    def _split(self, x: Array) -> dict[str, Array]:
        """Named parameters from vectors of shape (..., all elements)."""
        ends = np.cumsum([len(p.labels) for p in self._parameters])
        return {p.name: x[..., end - len(p.labels) : end] for p, end in zip(self._parameters, ends, strict=True)}

    def _join(self, theta: Mapping[str, Array]) -> Array:
        return concatenate([theta[p.name] for p in self._parameters])

    def _dataset(self, x: np.ndarray, *dims: str) -> xr.Dataset:
        theta, coords = self._split(x), {dim: np.arange(size) for dim, size in zip(dims, x.shape, strict=False)}
        coords |= {p.dim: np.array(p.labels) for p in self._parameters}
        return xr.Dataset({p.name: ((*dims, p.dim), theta[p.name]) for p in self._parameters}, coords)

    def _prior_draws(self, rng: np.random.Generator, *shape: int) -> np.ndarray:
        theta: dict[str, np.ndarray] = {}
        for p in in_order_of_drawing(self._parameters):
            theta[p.name] = p.prior.draw(rng, (*shape, len(p.labels)), theta)
        return self._join(theta)

    @property
    def parameters(self) -> pd.DataFrame:
        """Every unknown, with its term and prior."""
        rows = [(p.name, label, p.term, str(p.prior)) for p in self._parameters for label in p.labels]
        return pd.DataFrame(rows, columns=["parameter", "level", "term", "prior"])

    @property
    def pymc(self) -> pymc.Model:
        """The same model in PyMC. Whatever you add to it takes part in `fit`.

        PyMC's `observe` and `do` return a new graph. Put it back, as in `model.pymc = pm.observe(model.pymc, ...)`.
        """
        if self._graph is None:
            from resight.tower.graph import build

            self._graph = build(self._without_graph())
            self._as_built = len(self._graph.named_vars)
        return self._graph

    @pymc.setter
    def pymc(self, graph: pymc.Model) -> None:
        free = {variable.name for variable in getattr(graph, "free_RVs", ())}
        if absent := [p.name for p in self._parameters if p.name not in free]:
            raise InputError(
                f"model.pymc must keep {listing(absent, 5)} as free variables. To hold a rate at a value, give it fixed cells."
            )
        if graph is not self._graph:
            self._graph, self._as_built = graph, None

    @property
    def _extended(self) -> bool:
        """Whether the user has added anything to `pymc`, or put another graph in its place."""
        return self._graph is not None and len(self._graph.named_vars) != self._as_built

    def _refuse_if_extended(self, what: str) -> None:
        if self._extended:
            raise InputError(f"{what} cannot include what was added to model.pymc. Use fit(), or make the model again.")

    def _without_graph(self) -> Self:
        """A twin that shares everything but `pymc`."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _graph=None)
        return twin

    def log_likelihood(self, parameters: Any) -> xr.DataArray:
        """Each animal's log-likelihood. `parameters` is as for `simulate`."""
        values = self._each(self._join(resolve(self._rates, parameters)))
        return xr.DataArray(values, {self._unit: self._units}, name="log_likelihood")

    def derived(self, parameters: Any) -> xr.Dataset:
        """The quantities that follow from the rates, such as the pupping rate over all cows."""
        return self._derive(self._join(resolve(self._rates, parameters)))

    def simulate(self, parameters: Any, seed: Any = None) -> Study:
        """A simulated study, with the same entries and effort.

        `parameters` is one draw of a posterior, a maximum's `parameters`, or a dict. Its keys are the names in
        `model.parameters`, or rates. A rate takes one value, a dict by level, or a function of a table of
        cells: `{"survival": {"nonbreeder": 0.9, "breeder": 0.95}, "detection": 0.4}`. Random effects that are
        left out are drawn, given their standard deviations.
        """
        rng = np.random.default_rng(seed)
        return self._as_study(self._replicate(self._join(resolve(self._rates, parameters, rng)), rng))

    def fit(
        self,
        seed: int | None = None,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        cores: int | None = None,
        target_accept: float | None = None,
        progress: bool = True,
    ) -> Fit:
        """Sample the posterior with NUTS. What is left out comes from the model's `sampler` settings."""
        from resight.inference.sampling import fit

        given = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        chosen = self._settings.sampler.model_dump() | {key: value for key, value in given.items() if value is not None}
        return fit(self, SamplerSettings.read(chosen), seed, cores, progress)._with_warnings()

    def maximize(self) -> Maximum:
        """Find the maximum of the likelihood. Priors are left out."""
        self._refuse_if_extended("maximize")
        return self._maximum()._with_warnings()

    def _maximum(self) -> Maximum:
        from resight.inference.maximum import Maximum, find_maximum

        return Maximum(self, *find_maximum(self))

    def _given(self) -> dict[str, Any]:
        """The settings as the user gave them."""
        return self._settings.model_dump(exclude_unset=True)

    def _on(self, study: Study, **changes: Any) -> Any:
        """The same model for another study."""
        return type(self)(study, **(self._given() | changes))

    def _with_terms(self, *terms: Array) -> Model:
        """A twin to sample from: the same parameters and priors, with the sum of `terms` as its log-likelihood."""
        twin = self._without_graph()
        vars(twin).pop("_total", None)
        twin._sum = total(concatenate(terms))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is made anew from the study and settings. What the user added to `pymc` goes with it."""
        graph = cloudpickle.dumps(self._graph) if self._extended else None
        return partial(type(self), **self._given()), (self.study,), graph

    def __setstate__(self, graph: bytes) -> None:
        self.pymc = cloudpickle.loads(graph)

    def _facts(self) -> dict[str, str]:
        """Structural settings, for the printed model."""
        return {}

    def _methods(self) -> list[str]:
        """Sentences on the model's structure, for a report."""
        return []

    def _repr_html_(self) -> str:
        from resight.report.html import display

        rows = [
            (rate.name, rate.text, p.name, len(p.labels), str(p.prior))
            for rate in self._rates.values()
            for p in rate.parameters
        ]
        terms = pd.DataFrame(rows, columns=["rate", "formula", "parameter", "size", "prior"]).set_index("rate")
        return display(repr(self).split("\n\n")[0].splitlines(), {"terms and priors": terms}, self._notes)

    def __repr__(self) -> str:
        title = " ".join(filter(None, [type(self).__name__, self._settings.name]))
        lines = [f"{title}, with {len(self._x)} parameters", repr(self.study)]
        lines += [f"{key}: {value}" for key, value in self._facts().items()]
        for rate in self._rates.values():
            lines += ["", f"{rate.name} ~ {rate.text}"]
            lines += [f"  {p.name} [{len(p.labels)}] for {p.term} ~ {p.prior}" for p in rate.parameters]
            lines += [f"  fixed: {cell}" for cell in rate.settings.fixed]
        return "\n".join(lines + [""] * bool(self._notes) + self._notes)
