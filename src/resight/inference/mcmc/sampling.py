"""NUTS, by nutpie.

A fit compiles nothing. Only a model that its user has extended through `model.pymc` goes through
PyTensor.
"""

import json
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import nutpie
import xarray as xr
from loky import cpu_count
from threadpoolctl import threadpool_limits

from resight.families.family import ModelSpec
from resight.formula.priors.parameters import constrain, unconstrain
from resight.inference.mcmc.coordinates import Coordinates, coordinates
from resight.inference.mcmc.leaps import Draws, after_leaps
from resight.inference.mcmc.nuts import MANY, Options, run, sample_in
from resight.inference.mcmc.posterior import DRAWS, Posterior, with_arviz_names
from resight.inference.result import versions, with_enough_points
from resight.model.layout import Layout
from resight.model.likelihood import Density
from resight.model.model_settings import SamplerSettings

_STATISTICS = [
    "diverging",
    "energy",
    "logp",
    "depth",
    "maxdepth_reached",
    "n_steps",
    "step_size",
    "mean_tree_accept",
]
_SHORT_DEPTH, _MANY_DRAWS = 3, 8000
_PILOT_DRAWS = 50
# short trajectories linger in a long tail, and with less its upper limit can be a whole sd out
_AMPLE_ESS = 1000


def fit(
    spec: ModelSpec,
    settings: SamplerSettings,
    seed: int,
    cores: int | None,
    progress: bool,
    graph: object = None,
) -> Posterior:
    """Sample a model, or the PyMC `graph` that a user has made of it, and note how that was done."""
    spec.likelihood.refuse_if_misleading()
    began, sampler = time.perf_counter(), _Sampler(settings, seed, cores or cpu_count(), progress)
    if graph is None:
        posterior = with_enough_points(partial(_of_spec, sampler=sampler), spec)
    else:
        posterior = _of_graph(spec, sampler, graph)
    how = settings.model_dump() | {
        "seed": seed,
        "seconds": time.perf_counter() - began,
        "versions": versions(),
    }
    posterior.idata.attrs["run"] = json.dumps(how)
    return posterior


def estimate(spec: ModelSpec, rng: np.random.Generator) -> Posterior:
    """As a design study refits: on one core, with the model's own settings."""
    return fit(spec, spec.sampler, int(rng.integers(2**31)), cores=1, progress=False)


def sample(
    density: Density, settings: SamplerSettings, seed: int, cores: int, progress: bool = False
) -> xr.DataTree:
    """Draws of the parameters, with their labels in order, and the sampler's statistics."""
    sampler = _Sampler(settings, seed, cores, progress)
    return sampler.draws(density, sampler.coordinates(density))


class _Sampler(NamedTuple):
    settings: SamplerSettings
    seed: int
    cores: int
    progress: bool

    @property
    def options(self) -> Options:
        options = self.settings.model_dump() | {"seed": self.seed, "progress_bar": self.progress}
        options["maxdepth"] = options.pop("max_depth")
        del options["min_depth"]  # see `long_enough`
        return options | {"cores": min(self.cores, self.settings.chains)}

    def coordinates(self, density: Density) -> Coordinates:
        with threadpool_limits(1):  # the matrices are small, and idle threads would spin
            return coordinates(density, self.settings.chains, np.random.default_rng(self.seed))

    def draws(self, density: Density, space: Coordinates) -> xr.DataTree:
        """By whole trajectories."""
        trace = self.long_enough(partial(self._trace, space))
        points = trace["posterior"]["z"].to_numpy()
        return _tree(_labelled(density, space.parameters(points)), _statistics(trace))

    def long_enough(self, run_with: Callable[[Options], xr.DataTree]) -> xr.DataTree:
        """Run NUTS; or, if a pilot's trajectories turn before `min_depth`, run trajectories of
        exactly that depth.

        Both leave the posterior as it is. nutpie's `mindepth` alone does not: it looks for a U-turn
        in the later subtrees and not in the first, so a trajectory would not be the same from each
        of its points.
        """
        depth = min(self.settings.min_depth, self.settings.max_depth)
        if depth <= 1:  # which every trajectory reaches
            return run_with(self.options)
        pilot = run_with(
            self.options | {"draws": _PILOT_DRAWS, "seed": self.seed + 1, "progress_bar": False}
        )
        if np.median(pilot["sample_stats"]["depth"]) >= depth:
            return run_with(self.options)
        trace = run_with(self.options | {"mindepth": depth, "maxdepth": depth})
        statistics = trace["sample_stats"].to_dataset()
        # since that is about the user's `max_depth`
        never = xr.zeros_like(statistics["maxdepth_reached"])
        trace["sample_stats"] = xr.DataTree(statistics.assign(maxdepth_reached=never))
        return trace

    def short_draws(self, density: Density, space: Coordinates) -> xr.DataTree:
        """They end where we mean them to, and so never count as having reached the user's
        `max_depth`.
        """
        trace = self._trace(space, self.options | {"maxdepth": _SHORT_DEPTH})
        points = trace["posterior"]["z"].to_numpy()
        statistics = _statistics(trace)
        before, rng = (
            Draws(points, statistics["logp"].to_numpy()),
            np.random.default_rng([self.seed, 1]),
        )
        points, heights = after_leaps(before, space.log_density, rng, self.cores)
        statistics["logp"] = statistics["logp"].copy(data=heights)
        statistics["maxdepth_reached"] = xr.zeros_like(statistics["maxdepth_reached"])
        statistics.attrs["most_steps"] = 2**_SHORT_DEPTH - 1
        return _tree(_labelled(density, space.parameters(points)), statistics)

    def _trace(self, space: Coordinates, options: Options) -> xr.DataTree:
        return sample_in(space, options)

    def may_go_short(self, size: int) -> bool:
        """With many parameters a whole trajectory takes 15 steps or more.

        With many draws, half that may be enough.
        """
        settings = self.settings
        is_cautious = (
            settings.min_depth > 0 or settings.target_accept > SamplerSettings().target_accept
        )
        is_shorter = settings.max_depth > _SHORT_DEPTH
        return (
            is_shorter
            and not is_cautious
            and size >= MANY
            and settings.chains * settings.draws >= _MANY_DRAWS
        )


def _of_spec(spec: ModelSpec, sampler: _Sampler) -> Posterior:
    """By short trajectories, if those meet every target with room to spare; and otherwise afresh,
    by whole ones.
    """
    density = spec.likelihood.density
    space = sampler.coordinates(density)
    if sampler.may_go_short(space.log_density.size):
        posterior = Posterior(spec, sampler.short_draws(density, space))
        if not posterior.sampling_problems and np.nanmin(posterior.mixing.ess) >= _AMPLE_ESS:
            return posterior
    return Posterior(spec, sampler.draws(density, space))


def _of_graph(spec: ModelSpec, sampler: _Sampler, graph: object) -> Posterior:
    compiled = nutpie.compile_pymc_model(
        graph, initial_points=_starting_values(spec.likelihood.layout)
    )
    trace = sampler.long_enough(partial(run, compiled))
    return Posterior(
        spec, _tree(trace["posterior"].to_dataset().assign_attrs(extended=1), _statistics(trace))
    )


def _labelled(density: Density, draws: np.ndarray) -> xr.Dataset:
    return density.layout.dataset(density.labels.under_priors.ordered(draws), *DRAWS)


def _statistics(trace: xr.DataTree) -> xr.Dataset:
    return trace["sample_stats"].to_dataset()[_STATISTICS].drop_attrs()


def _tree(posterior: xr.Dataset, statistics: xr.Dataset) -> xr.DataTree:
    return xr.DataTree.from_dict(
        {"posterior": posterior, "sample_stats": with_arviz_names(statistics)}
    )


def _starting_values(layout: Layout) -> dict[str, np.ndarray]:
    """Each parameter's start, moved inside its prior's support."""
    starts, supports = (
        layout.split(layout.start()),
        {p.name: p.prior.support for p in layout.parameters},
    )
    return {
        name: constrain(unconstrain(starts[name], support), support)[0]
        for name, support in supports.items()
    }
