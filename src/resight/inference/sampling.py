"""NUTS, by nutpie.

A fit compiles nothing. Only a model that its user has extended through `model.pymc` goes through PyTensor.
"""

import json
import time

import numpy as np
import nutpie
import xarray as xr
from threadpoolctl import threadpool_limits

from resight.cores import usable_cores
from resight.families.family import Recipe
from resight.formula.priors import constrain, unconstrain
from resight.inference.coordinates import coordinates
from resight.inference.migration import with_arviz_names
from resight.inference.nuts import Options, run, sample_in
from resight.inference.posterior import DRAWS, Posterior
from resight.inference.storage import versions
from resight.likelihood.layout import Layout
from resight.likelihood.likelihood import Density
from resight.likelihood.settings import SamplerSettings

_STATISTICS = ["diverging", "energy", "logp", "depth", "maxdepth_reached", "n_steps", "step_size", "mean_tree_accept"]


def fit(
    recipe: Recipe, settings: SamplerSettings, seed: int, cores: int | None, progress: bool, graph: object = None
) -> Posterior:
    """Sample a model, or the PyMC `graph` that a user has made of it, and note how that was done."""
    began, cores = time.perf_counter(), cores or usable_cores()
    if graph is None:
        idata = sample(recipe.likelihood.density, settings, seed, cores, progress)
    else:
        compiled = nutpie.compile_pymc_model(graph, initial_points=_starting_values(recipe.likelihood.layout))
        trace = run(compiled, _options(settings, seed, cores, progress))
        idata = _tree(trace["posterior"].to_dataset().assign_attrs(extended=1), trace)
    how = settings.model_dump() | {"seed": seed, "seconds": time.perf_counter() - began, "versions": versions()}
    idata.attrs["run"] = json.dumps(how)
    return Posterior(recipe, idata)


def estimate(recipe: Recipe, rng: np.random.Generator) -> Posterior:
    """As a design study refits: on one core, with the model's own settings."""
    return fit(recipe, recipe.sampler, int(rng.integers(2**31)), cores=1, progress=False)


def sample(density: Density, settings: SamplerSettings, seed: int, cores: int, progress: bool = False) -> xr.DataTree:
    """Draws of the parameters, with their labels in order, and the sampler's statistics."""
    with threadpool_limits(1):  # the matrices are small, and idle threads would spin
        space = coordinates(density, settings.chains, np.random.default_rng(seed), cores)
    trace = sample_in(space, _options(settings, seed, cores, progress), each=max(cores // settings.chains, 1))
    draws = density.labels.under_priors.ordered(space.parameters(trace["posterior"]["z"].to_numpy()))
    return _tree(density.layout.dataset(draws, *DRAWS), trace)


def _options(settings: SamplerSettings, seed: int, cores: int, progress: bool) -> Options:
    options = settings.model_dump() | {"seed": seed, "cores": min(cores, settings.chains), "progress_bar": progress}
    options["mindepth"], options["maxdepth"] = options.pop("min_depth"), options.pop("max_depth")
    return options


def _tree(posterior: xr.Dataset, trace: xr.DataTree) -> xr.DataTree:
    statistics = with_arviz_names(trace["sample_stats"].to_dataset()[_STATISTICS].drop_attrs())
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})


def _starting_values(layout: Layout) -> dict[str, np.ndarray]:
    """Each parameter's start, moved inside its prior's support."""
    starts, supports = layout.split(layout.start()), {p.name: p.prior.support for p in layout.parameters}
    return {name: constrain(unconstrain(starts[name], support), support)[0] for name, support in supports.items()}
