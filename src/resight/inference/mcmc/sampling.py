"""Sampling a model's posterior with the no-U-turn sampler (NUTS) of nutpie.

A fit compiles nothing. Only a model that its user has extended through `model.pymc` goes through
PyTensor.
"""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import nutpie
import xarray as xr
from loky import cpu_count
from threadpoolctl import threadpool_limits

from resight.families.model_spec import ModelSpec
from resight.formula.priors.parameters import constrain, unconstrain
from resight.inference.mcmc import nuts
from resight.inference.mcmc.coordinates import find_coordinates
from resight.inference.mcmc.posterior import DRAWS, Posterior, with_arviz_names
from resight.inference.result import versions, with_enough_points
from resight.model.layout import Layout
from resight.model.likelihood import Density
from resight.model.model_settings import SamplerSettings

_KEPT_STATISTICS = [
    "diverging",
    "energy",
    "logp",
    "depth",
    "maxdepth_reached",
    "n_steps",
    "step_size",
    "mean_tree_accept",
]
_PILOT_DRAWS = 50


def fit(
    spec: ModelSpec,
    settings: SamplerSettings,
    seed: int,
    cores: int | None,
    progress: bool,
    graph: object = None,
) -> Posterior:
    """Sample a model, or the PyMC `graph` that a user has made of it, and record the run."""
    spec.likelihood.refuse_if_misleading()
    start_time = time.perf_counter()
    sampler = _Sampler(settings, seed, cores or cpu_count(), progress)
    if graph is None:
        posterior = with_enough_points(sampler.sample_model, spec)
    else:
        posterior = sampler.sample_graph(spec, graph)
    run = settings.model_dump()
    run["seed"] = seed
    run["seconds"] = time.perf_counter() - start_time
    run["versions"] = versions()
    posterior.idata.attrs["run"] = json.dumps(run)
    return posterior


def estimate(spec: ModelSpec, rng: np.random.Generator) -> Posterior:
    """Refit a model for a design study: on one core, with the model's own sampler settings."""
    seed = int(rng.integers(2**31))
    return fit(spec, spec.sampler, seed, cores=1, progress=False)


def sample(
    density: Density, settings: SamplerSettings, seed: int, cores: int, progress: bool = False
) -> xr.DataTree:
    """Return draws of a density's parameters, with label switching undone, and their statistics."""
    return _Sampler(settings, seed, cores, progress).sample_density(density)


@dataclass(frozen=True)
class _Sampler:
    """Everything that decides how NUTS runs, apart from the model."""

    settings: SamplerSettings
    seed: int
    cores: int
    progress: bool

    def sample_model(self, spec: ModelSpec) -> Posterior:
        """Return the posterior of a model that its user has not extended."""
        return Posterior(spec, self.sample_density(spec.likelihood.density))

    def sample_density(self, density: Density) -> xr.DataTree:
        """Return the groups `posterior` and `sample_stats` for a density."""
        rng = np.random.default_rng(self.seed)
        with threadpool_limits(1):  # The matrices are small, and idle threads would spin.
            coordinates = find_coordinates(
                density, self.settings.chains, rng, self.settings.reparameterize
            )
        trace = self._run_to_min_depth(partial(nuts.sample_coordinates, coordinates))
        draws = coordinates.parameters(trace["posterior"]["z"].to_numpy())
        relabelled = density.relabelling.under_priors.ordered(draws)
        return _inference_data(density.layout.dataset(relabelled, *DRAWS), trace)

    def sample_graph(self, spec: ModelSpec, graph: object) -> Posterior:
        """Return the posterior of a PyMC model that extends `spec`."""
        initial_points = _starting_values(spec.likelihood.layout)
        compiled = nutpie.compile_pymc_model(graph, initial_points=initial_points)
        trace = self._run_to_min_depth(partial(nuts.run, compiled))
        draws = trace["posterior"].to_dataset().assign_attrs(extended=1)
        return Posterior(spec, _inference_data(draws, trace))

    def _nutpie_options(self) -> nuts.Options:
        """Return the settings under the names that `nutpie.sample` has for them."""
        settings = self.settings
        return {
            "draws": settings.draws,
            "tune": settings.tune,
            "chains": settings.chains,
            "target_accept": settings.target_accept,
            "maxdepth": settings.max_depth,
            "seed": self.seed,
            "progress_bar": self.progress,
            "cores": min(self.cores, settings.chains),
        }

    def _run_to_min_depth(self, run: Callable[[nuts.Options], xr.DataTree]) -> xr.DataTree:
        """Run NUTS, or trajectories of exactly `min_depth` if a pilot run's turn back sooner.

        Both leave the posterior as it is. nutpie's `mindepth` alone does not: it looks for a U-turn
        in the later subtrees and not in the first, so a trajectory would not be the same from each
        of its points.
        """
        options = self._nutpie_options()
        depth = min(self.settings.min_depth, self.settings.max_depth)
        if depth <= 1:  # Every trajectory reaches this depth.
            return run(options)

        pilot_options = {"draws": _PILOT_DRAWS, "seed": self.seed + 1, "progress_bar": False}
        pilot = run(options | pilot_options)
        if np.median(pilot["sample_stats"]["depth"]) >= depth:
            return run(options)

        trace = run(options | {"mindepth": depth, "maxdepth": depth})
        statistics = trace["sample_stats"].to_dataset()
        # This statistic is about the user's `max_depth`, which cut no trajectory short.
        statistics["maxdepth_reached"] = xr.zeros_like(statistics["maxdepth_reached"])
        trace["sample_stats"] = xr.DataTree(statistics)
        return trace


def _inference_data(draws: xr.Dataset, trace: xr.DataTree) -> xr.DataTree:
    """Return the draws and the statistics of nutpie's trace, in the groups that ArviZ reads."""
    statistics = trace["sample_stats"].to_dataset()[_KEPT_STATISTICS].drop_attrs()
    return xr.DataTree.from_dict({"posterior": draws, "sample_stats": with_arviz_names(statistics)})


def _starting_values(layout: Layout) -> dict[str, np.ndarray]:
    """Return each parameter's starting value, moved inside its prior's support."""
    starts = layout.split(layout.start())
    inside = {}
    for parameter in layout.parameters:
        support = parameter.prior.support
        unconstrained = unconstrain(starts[parameter.name], support)
        inside[parameter.name], _ = constrain(unconstrained, support)
    return inside
