"""Predicting units from refits that leave them out."""

import os

import numpy as np

from resight.errors import warn
from resight.results.compare.pointwise import log_mean
from resight.errors import InputError
from resight.engine.program import Program
from resight.inference.mcmc.posterior import Posterior
from resight.inference.mcmc.sampling import sample

_MOST_DRAWS = 4000


def held_out(posterior: Posterior, units: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """The log predictive density of each of `units`, from a fit without its fold."""
    if posterior.extended:
        raise InputError("A model extended through model.pymc cannot be refitted here. Use ic='loo' without "
            "refit.")
    likelihood, fold = posterior.likelihood, np.random.default_rng(seed).permutation(len(units)) % folds
    density = np.empty(len(units))
    for k in np.unique(fold):
        # The same parameters, so that a cell which only the held-out animals meet keeps its prior.
        left_out = units[fold == k]
        kept = np.delete(np.arange(len(likelihood.terms)), left_out)
        training = likelihood.density_of(likelihood.terms[kept], likelihood.other_terms)
        refit = Posterior(posterior.spec, sample(training, posterior.sampler, seed + int(k), os.cpu_count() or 1))
        for message in refit.convergence:
            warn(f"In fold {k + 1}: {message}")
        predicted = Program(likelihood.inputs, likelihood.terms[left_out])(refit.thinned(_MOST_DRAWS))
        density[fold == k] = log_mean(predicted.T)
    return density
