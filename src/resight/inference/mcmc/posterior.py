"""Draws from a posterior, and the summaries, predictions and diagnostics that follow from them."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from resight.engine.expression import Array
from resight.families.model_spec import ModelSpec
from resight.formula.priors.conditional import RandomEffectPrior
from resight.formula.priors.prior import NumericTheta, Theta
from resight.inference import population_size
from resight.inference.mcmc import convergence
from resight.inference.population_size import Cell
from resight.inference.redundancy import Redundancy, find_redundancy
from resight.inference.result import QUANTILES, Result
from resight.inference.summary import Row, rows
from resight.model.layout import counting_coords
from resight.model.model_settings import SamplerSettings
from resight.model.predict.query import Query

DRAWS = ("chain", "draw")

# A unit whose log-likelihood is this near 0 under every draw holds no data.
_NEGLIGIBLE_LOG_LIKELIHOOD = 1e-12

# From ArviZ's name for each of the sampler's statistics to nutpie's.
_NUTPIE_NAMES = {
    "reached_max_treedepth": "maxdepth_reached",
    "tree_depth": "depth",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
}


class Run(TypedDict):
    """The record of how a posterior was sampled, which holds the other sampler settings too."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    seed: int
    seconds: float
    versions: dict[str, str]


class Posterior(Result):
    """A model's posterior, whose draws and sampler statistics are in `idata`."""

    point_name = "Median"

    def __init__(self, spec: ModelSpec, idata: xr.DataTree) -> None:
        super().__init__(spec)
        self.idata = idata

    def __reduce__(self) -> tuple[type["Posterior"], tuple[object, ...]]:
        """Pickle the posterior without its caches, which hold rates and so functions."""
        return type(self), (self.spec, self.idata)

    @cached_property
    def x(self) -> np.ndarray:
        """The draws of the parameter vector, as (chain, draw, element)."""
        return self.likelihood.layout.from_dataset(self.idata["posterior"].to_dataset())

    @property
    def theta(self) -> NumericTheta:
        """The draws of each parameter by name, as (chain, draw, level)."""
        return self.likelihood.layout.split(self.x)

    @property
    def run(self) -> Run:
        """The record of how the posterior was sampled."""
        return json.loads(self.idata.attrs["run"])

    @property
    def sampler(self) -> SamplerSettings:
        """The settings that the posterior was sampled with."""
        fields = SamplerSettings.model_fields
        settings = {key: value for key, value in self.run.items() if key in fields}
        return SamplerSettings.read(settings)

    @property
    def extended(self) -> bool:
        """Whether the user added to `model.pymc`.

        Those additions are in the draws, but not in the likelihood.
        """
        return "extended" in self.idata["posterior"].attrs

    @property
    def _draw_coords(self) -> dict[str, np.ndarray]:
        """The labels of the chains and of the draws."""
        return {dim: self.idata["posterior"][dim].to_numpy() for dim in DRAWS}

    @property
    def _pooled_draws(self) -> np.ndarray:
        """The draws of all chains end to end, as (draw, element)."""
        return self.x.reshape(-1, self.x.shape[-1])

    @cached_property
    def _sampled_elements(self) -> tuple[list[str], np.ndarray]:
        """The names and draws (chain, draw, element) of the parameters and the user's additions."""
        layout = self.likelihood.layout
        parameter_names = {parameter.name for parameter in layout.parameters}
        names = list(layout.names)
        columns = [self.x]
        for name, variable in self.idata["posterior"].data_vars.items():
            has_draws = set(DRAWS) <= set(variable.dims)
            is_numeric = variable.dtype.kind in "fiub"
            if name in parameter_names or not has_draws or not is_numeric:
                continue
            values = variable.transpose(*DRAWS, ...).to_numpy()
            for index in np.ndindex(values.shape[2:]):
                names.append(f"{name}{list(index)}" if index else str(name))
            columns.append(values.reshape(*values.shape[:2], -1))
        return names, np.concatenate(columns, axis=-1)

    @cached_property
    def mixing(self) -> convergence.Mixing:
        """The R-hat and bulk ESS of each element that was sampled."""
        _, draws = self._sampled_elements
        return convergence.mixing(draws)

    @cached_property
    def sampling_problems(self) -> list[str]:
        """Warnings of poor trajectories, poor mixing and rival modes."""
        names, draws = self._sampled_elements
        sample_stats = self.idata["sample_stats"].to_dataset()
        return convergence.problems(names, draws, self.mixing, sample_stats)

    @cached_property
    def convergence(self) -> list[str]:
        """Warnings of problems in sampling, and of too coarse a quadrature."""
        return self.sampling_problems + self.coarse_quadrature()

    @cached_property
    def redundancy(self) -> Redundancy:
        """The parameter redundancy near one chain's median, since chains may differ in mode."""
        median = np.median(self.x[0], axis=0)
        return find_redundancy(self.likelihood, median, with_priors=True)

    @property
    def confounding(self) -> list[str]:
        """Warnings of parameter redundancy, unless it is harmless."""
        return [] if self.redundancy.harmless else self.redundancy.messages

    def rows(self) -> list[Row | Cell]:
        """Return the rows of the summary, each with its draws."""
        return list(self._rows)

    @cached_property
    def _rows(self) -> list[Row | Cell]:
        """The rows for rates and parameters, and then any for numbers of animals."""
        summary_rows: list[Row | Cell] = list(rows(self.likelihood, self.theta))
        if self.likelihood.abundance_hmm:
            for cell in population_size.cells(self._default_numbers, *DRAWS):
                if not np.isnan(cell.values).any():
                    summary_rows.append(cell)
        return summary_rows

    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """Return the numbers of animals, drawn once for each draw of the parameters."""
        if not by and seed == 0:
            return self._default_numbers.copy(deep=True)
        return self._draw_numbers(by, seed)

    @cached_property
    def _default_numbers(self) -> xr.Dataset:
        """The numbers of animals that the summary lists."""
        return self._draw_numbers(by=(), seed=0)

    def _draw_numbers(self, by: Sequence[str], seed: int | None) -> xr.Dataset:
        """Draw the numbers of animals at each level of the variables `by`."""
        census = self.likelihood.census(by)
        counts = census.draw(self._pooled_draws, np.random.default_rng(seed))
        return census.headcount.labelled(counts, counting_coords(DRAWS, self.x.shape))

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Return the posterior `QUANTILES` of the numbers of animals."""
        return self.numbers(by).quantile(QUANTILES, DRAWS, skipna=False)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        """The table of which `summary` hands out copies."""
        draws = np.stack([row.values for row in self._rows], axis=-1)
        diagnostics = convergence.mixing(draws)
        lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=(0, 1))
        columns = {
            "mean": draws.mean(axis=(0, 1)),
            "sd": draws.std(axis=(0, 1)),
            "q2.5": lower,
            "median": median,
            "q97.5": upper,
            "ess_bulk": diagnostics.ess,
            "r_hat": diagnostics.r_hat,
        }
        labels = [row.label for row in self._rows]
        return pd.DataFrame(columns, index=pd.Index(labels, name="quantity"))

    def summary(self) -> pd.DataFrame:
        """Return each quantity's moments, quantiles, bulk ESS and R-hat."""
        return self._summary.copy()

    def intervals(self) -> pd.DataFrame:
        """Return each quantity's median and central 95% interval."""
        return self._summary[["median", "q2.5", "q97.5"]]

    def predict(
        self, rate: str, given: Mapping[str, object], new_season: bool, seed: int | None
    ) -> xr.DataArray:
        """Return draws of a rate, at the `given` values of its variables."""
        query = Query.for_rate(self.likelihood.rates, rate, given, new_season)
        # The rate's name joins the seed, so that two rates do not share their new random effects.
        rate_seed = None if seed is None else [seed, *rate.encode()]
        return query.array(self.theta, DRAWS, np.random.default_rng(rate_seed))

    def spread(self, vector: Callable[[Theta], Array], bounds: tuple[float, float]) -> np.ndarray:
        """Return the posterior `QUANTILES` of a function of the parameters, along a first axis."""
        draws = np.asarray(vector(self.theta))
        return np.quantile(draws, QUANTILES, axis=(0, 1))

    def quantiles(self, rate: str, given: Mapping[str, object], new_season: bool) -> xr.DataArray:
        """Return the posterior `QUANTILES` of a rate, over the grid of a prediction."""
        draws = self.predict(rate, given, new_season, seed=0)
        grid = draws.isel(chain=0, draw=0, drop=True)
        template = grid.expand_dims(quantile=list(QUANTILES))
        pooled = np.concatenate(draws.to_numpy())
        return template.copy(data=np.quantile(pooled, QUANTILES, axis=0))

    def log_likelihood(self) -> xr.DataArray:
        """Return the pointwise log-likelihood, as (chain, draw, unit)."""
        data = self.likelihood.data
        coords = self._draw_coords | {data.unit: data.units}
        return xr.DataArray(self.likelihood.pointwise(self.x), coords, name="log_likelihood")

    def to_arviz(self, rng: np.random.Generator) -> xr.DataTree:
        """Return `idata` with the groups that ArviZ's LOO and posterior predictive plots read."""
        data = self.likelihood.data
        pointwise = self.log_likelihood()
        replicates = np.reshape(data.outcomes(self._pooled_draws, rng), pointwise.shape)
        one_draw = pointwise.isel(chain=0, draw=0, drop=True)
        arrays = {
            "log_likelihood": pointwise,
            "posterior_predictive": pointwise.copy(data=replicates),
            "observed_data": one_draw.copy(data=data.outcome(data.record)),
        }
        has_data = abs(pointwise).max(DRAWS) > _NEGLIGIBLE_LOG_LIKELIHOOD
        groups = {}
        for name, array in arrays.items():
            informative = array.isel({data.unit: np.flatnonzero(has_data)})
            groups[name] = xr.DataTree(informative.to_dataset(name=data.outcome_name))
        return self.idata.assign(groups)

    def log_prior(self) -> xr.Dataset:
        """Return the log prior density of every parameter but the random effects."""
        layout = self.likelihood.layout
        constants = {}
        top_level = []
        for parameter in layout.parameters:
            constant = parameter.prior.log_constant()
            constants[parameter.name] = np.broadcast_to(constant, len(parameter.labels))
            if not isinstance(parameter.prior, RandomEffectPrior):
                top_level.append(parameter.name)
        normalised = layout.log_prior(self.x) + layout.join(constants)
        log_priors = layout.dataset(normalised, *DRAWS)
        return log_priors[top_level].assign_coords(self._draw_coords)


def with_arviz_names(statistics: xr.Dataset) -> xr.Dataset:
    """Return the sampler's statistics under ArviZ's names as well as nutpie's."""
    aliases = {}
    for arviz_name, nutpie_name in _NUTPIE_NAMES.items():
        if nutpie_name in statistics:
            aliases[arviz_name] = statistics[nutpie_name]
    return statistics.assign(aliases)
