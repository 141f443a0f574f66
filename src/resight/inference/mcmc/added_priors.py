"""The log prior of a model that its user has extended in PyMC."""

import pymc as pm
import xarray as xr
from pytensor.graph import ancestors

from resight.inference.mcmc.posterior import Posterior


def top_level_log_prior(graph: pm.Model, posterior: Posterior) -> xr.Dataset:
    """Return the log density of the model's own top-level priors, and of each added one that has no
    random parent.
    """
    own = {p.name for p in posterior.likelihood.layout.parameters}
    names = [str(name) for name in posterior.log_prior().data_vars]
    for variable in graph.free_RVs:
        has_parent = not set(ancestors(variable.owner.inputs)).isdisjoint(graph.free_RVs)
        if (
            variable.name not in own
            and variable.name in posterior.idata["posterior"]
            and not has_parent
        ):
            names.append(variable.name)
    found = pm.stats.compute_log_prior(
        posterior.idata, var_names=names, model=graph, extend_inferencedata=False, progressbar=False
    )
    return xr.Dataset(found.data_vars)
