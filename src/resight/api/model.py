"""The base class of models, which describe themselves, give their likelihood, and simulate.

A model's *graph* is its `pm.Model`. A graph to which the user has added, or which the user has
replaced, is an *extension*. The functions at the end open a model to the rest of the package.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, ClassVar, NamedTuple, cast

# On import, arviz_base searches every loaded module for each frame of its importer. So it is
# imported early, while those modules are few.
import arviz_base  # noqa: F401
import numpy as np
import pandas as pd
import xarray as xr

from resight.api.study import Study, as_study, tables_of
from resight.errors import InputError, listing
from resight.families.family import Family
from resight.families.model_spec import ModelSpec
from resight.formula.rates.values import HasParameters, NamedValues, RateValues, resolve_parameters
from resight.model.likelihood import Likelihood

if TYPE_CHECKING:
    import pymc as pm

type Parameters = NamedValues | HasParameters
type Seed = int | np.random.Generator | None


class _Pickled(NamedTuple):
    """A model's state in a pickle or a copy: its attributes, and any extension as bytes."""

    attributes: dict[str, object]
    graph: bytes | None


class Model:
    """A model of one study. Each family's class names its `_family`, and documents its settings.

    Attributes
    ----------
    study : Study
        The records that it models.
    """

    _family: ClassVar[Family]
    _graph: pm.Model | None = None
    _variables_as_built: int | None = None  # in the graph, before the user saw it
    # Whether the model was loaded with an extended fit, whose file cannot hold the additions.
    _lacks_additions = False

    def __init__(self, study: Study, **settings: object) -> None:
        self.study = study
        self._spec = ModelSpec.read(self._family, settings, tables_of(study))
        _ = self._likelihood  # built now, so that a mistake is reported where it was made

    @property
    def _likelihood(self) -> Likelihood:
        return self._spec.likelihood

    @property
    def parameters(self) -> pd.DataFrame:
        """A table of every unknown, with its term and prior."""
        rows = []
        for parameter in self._likelihood.layout.parameters:
            for label in parameter.labels:
                rows.append((parameter.name, label, parameter.term, str(parameter.prior)))
        return pd.DataFrame(rows, columns=["parameter", "level", "term", "prior"])

    @property
    def pymc(self) -> pm.Model:
        """The same model in PyMC. Whatever you add to it takes part in `fit`.

        PyMC's `observe` and `do` return a new graph. Put it back, as in
        `model.pymc = pm.observe(model.pymc, ...)`.
        """
        if self._graph is None:
            from resight.inference.mcmc.graph import build

            self._graph = build(self._spec)
            self._variables_as_built = len(self._graph.named_vars)
        return self._graph

    @pymc.setter
    def pymc(self, graph: pm.Model) -> None:
        free_names = {variable.name for variable in getattr(graph, "free_RVs", ())}
        needed_names = [parameter.name for parameter in self._likelihood.layout.parameters]
        absent = [name for name in needed_names if name not in free_names]
        if absent:
            raise InputError(
                f"model.pymc must keep {listing(absent, 5)} as free variables. "
                "To hold a rate at a value, give it fixed cells."
            )
        if graph is not self._graph:
            self._graph = graph
            self._variables_as_built = None

    @property
    def _extension(self) -> pm.Model | None:
        """The graph, if the user has added anything to it or put another in its place."""
        if self._graph is None or len(self._graph.named_vars) == self._variables_as_built:
            return None
        return self._graph

    def log_likelihood(self, parameters: Parameters) -> xr.DataArray:
        """Compute each animal's log-likelihood.

        Parameters
        ----------
        parameters
            As for `simulate`, but with every random effect given.

        Returns
        -------
        DataArray
            By animal; or, for a model of counts, by observation.

        Examples
        --------
        >>> study = rs.read_study(pd.DataFrame({"ch": ["11", "10"]}))
        >>> values = rs.MultistateModel(study).log_likelihood({"survival": 0.8, "detection": 0.5})
        >>> np.exp(values).round(2).values.tolist()
        [0.4, 0.6]
        """
        values = self._likelihood.pointwise(self._vector(parameters))
        data = self._likelihood.data
        return xr.DataArray(values, coords={data.unit: data.units}, name="log_likelihood")

    def derived(self, parameters: Parameters) -> xr.Dataset:
        """Compute what follows from the rates, such as the pupping rate over all cows.

        Parameters
        ----------
        parameters
            As for `log_likelihood`.

        Returns
        -------
        Dataset
        """
        return self._likelihood.derived_at(self._vector(parameters))

    def simulate(self, parameters: Parameters, seed: Seed = None) -> Study:
        """Simulate a study with the same entries and effort.

        Parameters
        ----------
        parameters : dict, Dataset or Maximum
            One draw of a posterior, a maximum, or a dict. Its keys are the names in
            `model.parameters`, or rates. A rate takes one value, a dict by level, or a function of
            a table of cells. Random effects that are left out are drawn, given their standard
            deviations.
        seed : int or Generator, optional

        Returns
        -------
        Study
            It is marked as simulated.

        Examples
        --------
        >>> model = rs.MultistateModel(rs.read_study(pd.DataFrame({"ch": ["110", "101", "010"]})))
        >>> study = model.simulate({"survival": 0.9, "detection": 0.4}, seed=1)
        >>> study.simulated, len(study.animals)
        (True, 3)
        """
        rng = np.random.default_rng(seed)
        theta = resolve_parameters(self._likelihood.rates, parameters, rng)
        return as_study(self._likelihood.simulate(theta, rng))

    def _vector(self, parameters: Parameters) -> np.ndarray:
        """Return a user's parameters as the flat vector that the likelihood takes."""
        theta = resolve_parameters(self._likelihood.rates, parameters)
        return self._likelihood.layout.join(theta)

    def __getstate__(self) -> _Pickled:
        """Return the state for a copy, with whatever the user added to `pymc`.

        A graph without additions is built again when asked for.
        """
        attributes = vars(self) | {"_graph": None}
        if self._extension is None:
            return _Pickled(attributes, None)
        from resight.inference.mcmc.graph import dumps

        return _Pickled(attributes, dumps(self._extension))

    def __setstate__(self, state: _Pickled) -> None:
        vars(self).update(state.attributes)
        if state.graph:
            from resight.inference.mcmc.graph import loads

            self.pymc = loads(state.graph)

    def _heading(self) -> list[str]:
        """Return the lines that open every display: the model's name, its study and its facts."""
        likelihood = self._likelihood
        title = f"{type(self).__name__} {self._spec.settings.name}".strip()
        lines = [f"{title}, with {likelihood.layout.size} parameters", repr(self.study)]
        for name, value in likelihood.description.facts.items():
            lines.append(f"{name}: {value}")
        return lines

    def _repr_html_(self) -> str:
        from resight.report.html.templating import display

        rows = []
        for rate in self._likelihood.rates.values():
            for parameter in rate.parameters:
                size = len(parameter.labels)
                rows.append((rate.name, rate.text, parameter.name, size, str(parameter.prior)))
        terms = pd.DataFrame(rows, columns=["rate", "formula", "parameter", "size", "prior"])
        tables = {"terms and priors": terms.set_index("rate")}
        return display(self._heading(), tables, self._likelihood.description.notes)

    def __repr__(self) -> str:
        lines = self._heading()
        for rate in self._likelihood.rates.values():
            lines += ["", f"{rate.name} ~ {rate.text}"]
            for parameter in rate.parameters:
                size = len(parameter.labels)
                lines.append(
                    f"  {parameter.name} [{size}] for {parameter.term} ~ {parameter.prior}"
                )
            for cell in rate.settings.fixed:
                lines.append(f"  fixed: {cell}")
        notes = self._likelihood.description.notes
        if notes:
            lines += ["", *notes]
        return "\n".join(lines)


def by_name(parameters: Parameters) -> dict[str, RateValues]:
    """Return parameters as a new dict, from a dict, a Dataset or a maximum."""
    values = getattr(parameters, "parameters", parameters)
    return dict(cast(Mapping[str, RateValues], values))


def spec_of(model: Model) -> ModelSpec:
    """Return the specification that a public model wraps."""
    return model._spec


def plain_spec_of(model: Model, caller: str) -> ModelSpec:
    """Return a model's specification, for a `caller` that must refuse an extended model."""
    if not isinstance(model, Model):
        raise InputError(
            f"{caller} needs a model, not {type(model).__name__}. A result's model is its `.model`."
        )
    if model._extension is not None:
        raise InputError(
            f"{caller} cannot include what was added to model.pymc. Use fit(), or make the model "
            "again."
        )
    refuse_lost_additions(model)
    return spec_of(model)


def with_spec[M: Model](model: M, spec: ModelSpec) -> M:
    """Return a copy of a model with another specification, or the model if that is its own."""
    if spec is model._spec:
        return model
    changed = copy(model)
    changed._spec = spec
    return changed


def title_of(model: Model) -> str:
    """Return the name that the user gave to a model, or else that of its class."""
    return spec_of(model).settings.name or type(model).__name__


def extension_of(model: Model) -> pm.Model | None:
    """Return a model's graph if the user has added to it, and otherwise None."""
    return model._extension


def note_lost_additions(model: Model) -> None:
    """Record that a model was once extended, and has been loaded without the additions."""
    model._lacks_additions = True


def refuse_lost_additions(model: Model) -> None:
    """Refuse to estimate a loaded model until what was added to it has been added again."""
    if model._lacks_additions and model._extension is None:
        raise InputError(
            "This model was extended through model.pymc, and a saved fit cannot hold the "
            "additions. Add them to model.pymc again, and use fit(). To do without them, make the "
            "model again."
        )
