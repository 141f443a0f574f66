"""The log prior of a model that its user has extended in PyMC."""

import pymc as pm
import xarray as xr
from pytensor.graph import ancestors

from resight.inference.mcmc.posterior import Posterior


def top_level_log_prior(graph: pm.Model, posterior: Posterior) -> xr.Dataset:
    """Return the log density of each top-level prior, the model's own or added by the user.

    An added prior is top-level if it has no random parent.
    """
    built_in = {parameter.name for parameter in posterior.likelihood.layout.parameters}
    names = [str(name) for name in posterior.log_prior().data_vars]
    for variable in graph.free_RVs:
        is_added = variable.name not in built_in
        was_sampled = variable.name in posterior.idata["posterior"]
        random_parents = set(ancestors(variable.owner.inputs)).intersection(graph.free_RVs)
        if is_added and was_sampled and not random_parents:
            names.append(variable.name)
    log_priors = pm.stats.compute_log_prior(
        posterior.idata, var_names=names, model=graph, extend_inferencedata=False, progressbar=False
    )
    return xr.Dataset(log_priors.data_vars)
