"""K-fold cross-validation: units are predicted from refits that leave them out."""

import os

import numpy as np

from resight.engine.program import Program
from resight.errors import InputError, warn
from resight.inference.mcmc.posterior import Posterior
from resight.inference.mcmc.sampling import sample
from resight.results.compare.pointwise import log_mean_exp

_MAX_DRAWS = 4000


def held_out_elpd(posterior: Posterior, units: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """Return the log predictive density of each of the `units`, from a fit without its fold."""
    if posterior.extended:
        raise InputError(
            "A model extended through model.pymc cannot be refitted here. Use ic='loo' without "
            "refit."
        )
    likelihood = posterior.likelihood
    fold_of_unit = np.random.default_rng(seed).permutation(len(units)) % folds
    elpd = np.empty(len(units))
    for fold in np.unique(fold_of_unit):
        is_held_out = fold_of_unit == fold
        held_out = units[is_held_out]
        refit = _refit_without(posterior, held_out, seed + int(fold))
        for message in refit.convergence:
            warn(f"In fold {fold + 1}: {message}")
        program = Program(likelihood.inputs, likelihood.terms[held_out])
        log_likelihood = program(refit.thinned(_MAX_DRAWS))
        elpd[is_held_out] = log_mean_exp(log_likelihood.T)
    return elpd


def _refit_without(posterior: Posterior, held_out: np.ndarray, seed: int) -> Posterior:
    """Sample the model again, without the likelihood's terms for some units.

    The parameters stay the same, so a cell that only the held-out animals meet keeps its prior.
    """
    likelihood = posterior.likelihood
    kept = np.delete(np.arange(len(likelihood.terms)), held_out)
    density = likelihood.density_of(likelihood.terms[kept], likelihood.other_terms)
    idata = sample(density, posterior.sampler, seed, os.cpu_count() or 1)
    return Posterior(posterior.spec, idata)
