"""Draws from a posterior, and what follows from them."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from resight.engine.expression import Array
from resight.families.family import ModelSpec
from resight.formula.predictor import Theta
from resight.formula.priors.parameters import Effects
from resight.inference import population_size as numbers
from resight.inference.mcmc import convergence
from resight.inference.quantiles import quantiles
from resight.inference.redundancy import Redundancy, redundancy
from resight.inference.result import QUANTILES, Result
from resight.inference.summary import Row, rows
from resight.model.layout import Numbers, counting_coords
from resight.model.model_settings import SamplerSettings
from resight.model.predict.query import Query

DRAWS = ("chain", "draw")
_NO_DATA = 1e-12  # a log-likelihood this near 0 under every draw


class Run(TypedDict):
    """How a posterior was sampled. It holds the other settings of the sampler too."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    seed: int
    seconds: float
    versions: dict[str, str]


class Posterior(Result):
    """`idata` holds the draws and the sampler's statistics."""

    point_name = "Median"

    def __init__(self, spec: ModelSpec, idata: xr.DataTree) -> None:
        super().__init__(spec)
        self.idata = idata

    @cached_property
    def x(self) -> np.ndarray:
        """As (chain, draw, element)."""
        return self.likelihood.layout.from_dataset(self.idata["posterior"].to_dataset())

    @property
    def theta(self) -> Numbers:
        """The same by parameter."""
        return self.likelihood.layout.split(self.x)

    @property
    def run(self) -> Run:
        """How it was sampled."""
        return json.loads(self.idata.attrs["run"])

    @property
    def sampler(self) -> SamplerSettings:
        """The settings that it was sampled with."""
        return SamplerSettings.read(
            {key: value for key, value in self.run.items() if key in SamplerSettings.model_fields}
        )

    @property
    def extended(self) -> bool:
        """Whether the user added to `model.pymc`.

        Those additions are in the draws, but not in the likelihood.
        """
        return "extended" in self.idata["posterior"].attrs

    @cached_property
    def _sampled(self) -> tuple[list[str], np.ndarray]:
        """The names and the draws (chain, draw, element) of the parameters, and of whatever the
        user added.
        """
        layout = self.likelihood.layout
        names = list(layout.names)
        columns = [self.x]
        own = {p.name for p in layout.parameters}
        for name, variable in self.idata["posterior"].data_vars.items():
            if (
                name not in own
                and set(DRAWS) <= set(variable.dims)
                and variable.dtype.kind in "fiub"
            ):
                values = variable.transpose(*DRAWS, ...).to_numpy()
                names += [f"{name}{list(place) or ''}" for place in np.ndindex(values.shape[2:])]
                columns.append(values.reshape(*values.shape[:2], -1))
        return names, np.concatenate(columns, axis=-1)

    @cached_property
    def mixing(self) -> convergence.Mixing:
        """The R-hat and bulk ESS of each element that was sampled."""
        _, draws = self._sampled
        return convergence.mixing(draws)

    @cached_property
    def sampling_problems(self) -> list[str]:
        """Poor trajectories, poor mixing, and rival modes."""
        names, draws = self._sampled
        return convergence.problems(
            names, draws, self.mixing, self.idata["sample_stats"].to_dataset()
        )

    @cached_property
    def convergence(self) -> list[str]:
        """Those, and too coarse a quadrature."""
        return self.sampling_problems + self.coarse_quadrature()

    @cached_property
    def redundancy(self) -> Redundancy:
        """At the middle of one chain, since several may sit in different modes."""
        return redundancy(self.likelihood, np.median(self.x[0], axis=0), with_priors=True)

    @property
    def confounding(self) -> list[str]:
        """Unless it is harmless."""
        return [] if self.redundancy.harmless else self.redundancy.messages

    def rows(self) -> list[Row | numbers.Cell]:
        """The draws of each row of the summary."""
        return list(self._rows)

    @cached_property
    def _rows(self) -> list[Row | numbers.Cell]:
        counted = numbers.cells(self._numbers, *DRAWS) if self.likelihood.captured else ()
        return [
            *rows(self.likelihood, self.theta),
            *(cell for cell in counted if not np.isnan(cell.values).any()),
        ]

    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """One count for each draw."""
        return self._numbers.copy(deep=True) if not by and seed == 0 else self._counted(by, seed)

    @cached_property
    def _numbers(self) -> xr.Dataset:
        return self._counted((), 0)

    def _counted(self, by: Sequence[str], seed: int | None) -> xr.Dataset:
        census = self.likelihood.census(by)
        counts = census.drawn(self.x.reshape(-1, self.x.shape[-1]), np.random.default_rng(seed))
        return census.headcount.labelled(counts, counting_coords(DRAWS, self.x.shape))

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Over the draws."""
        return self.numbers(by).quantile(QUANTILES, DRAWS, skipna=False)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        found = self.rows()
        draws = np.stack([row.values for row in found], axis=-1)
        mixed, (low, median, high) = (
            convergence.mixing(draws),
            quantiles(np.concatenate(draws), [0.025, 0.5, 0.975]),
        )
        columns = {
            "mean": draws.mean((0, 1)),
            "sd": draws.std((0, 1)),
            "q2.5": low,
            "median": median,
            "q97.5": high,
        }
        labels = pd.Index([row.label for row in found], name="quantity")
        return pd.DataFrame(columns | {"ess_bulk": mixed.ess, "r_hat": mixed.r_hat}, labels)

    def summary(self) -> pd.DataFrame:
        """Moments, quantiles and mixing."""
        return self._summary.copy()

    def intervals(self) -> pd.DataFrame:
        """The median, and the central interval."""
        return self._summary[["median", "q2.5", "q97.5"]]

    def predict(
        self, rate: str, given: Mapping[str, object], new_season: bool, seed: int | None
    ) -> xr.DataArray:
        """Draws of a rate."""
        query = Query.of(self.likelihood.rates, rate, given, new_season)
        # so that two rates do not share their new effects
        own = None if seed is None else [seed, *rate.encode()]
        return query.array(self.theta, DRAWS, np.random.default_rng(own))

    def spread(self, vector: Callable[[Theta], Array], bounds: tuple[float, float]) -> np.ndarray:
        """Over the draws."""
        return np.quantile(np.asarray(vector(self.theta)), QUANTILES, axis=(0, 1))

    def quantiles(self, rate: str, given: Mapping[str, object], new_season: bool) -> xr.DataArray:
        """Over the draws."""
        drawn = self.predict(rate, given, new_season, seed=0)
        grid = drawn.isel(chain=0, draw=0, drop=True).expand_dims(quantile=list(QUANTILES))
        return grid.copy(data=quantiles(np.concatenate(drawn.to_numpy()), QUANTILES))

    def log_likelihood(self) -> xr.DataArray:
        """Each unit's, under each draw."""
        data = self.likelihood.data
        coords = {dim: self.idata["posterior"][dim].to_numpy() for dim in DRAWS} | {
            data.unit: data.units
        }
        return xr.DataArray(self.likelihood.each(self.x), coords, name="log_likelihood")

    def to_arviz(self, rng: np.random.Generator) -> xr.DataTree:
        """`idata` with the groups that ArviZ's LOO and predictive plots read."""
        data, terms = self.likelihood.data, self.log_likelihood()
        replicated = data.outcomes(self.x.reshape(-1, self.x.shape[-1]), rng)
        by_unit = {
            "log_likelihood": terms,
            "posterior_predictive": terms.copy(data=np.reshape(replicated, terms.shape)),
            "observed_data": terms.isel(chain=0, draw=0, drop=True).copy(
                data=data.outcome(data.record)
            ),
        }
        informative = {data.unit: np.flatnonzero(abs(terms).max(DRAWS) > _NO_DATA)}
        groups = {
            name: values.isel(informative).to_dataset(name=data.outcome_name)
            for name, values in by_unit.items()
        }
        return self.idata.assign({name: xr.DataTree(group) for name, group in groups.items()})

    def log_prior(self) -> xr.Dataset:
        """Return the log density of each top-level prior: of every parameter but the random
        effects.
        """
        layout = self.likelihood.layout
        constants = {
            p.name: np.broadcast_to(p.prior.log_constant(), len(p.labels))
            for p in layout.parameters
        }
        every = layout.dataset(layout.log_prior(self.x) + layout.join(constants), *DRAWS)
        top_level = every[[p.name for p in layout.parameters if not isinstance(p.prior, Effects)]]
        return top_level.assign_coords(
            {dim: self.idata["posterior"][dim].to_numpy() for dim in DRAWS}
        )


_ARVIZ_NAMES = {
    "reached_max_treedepth": "maxdepth_reached",
    "tree_depth": "depth",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
}


def with_arviz_names(statistics: xr.Dataset) -> xr.Dataset:
    """The sampler's statistics under ArviZ's names as well as nutpie's."""
    return statistics.assign(
        {theirs: statistics[ours] for theirs, ours in _ARVIZ_NAMES.items() if ours in statistics}
    )
