"""The two ways from a model to its estimates: `fit` and `maximize`."""

import secrets
from typing import Self

import numpy as np

from resight.api.fit import Fit, as_fit
from resight.api.maximum import Maximum, as_maximum
from resight.api.model import Model, plain_spec_of, refuse_lost_additions
from resight.api.result import Estimates, assessment_of, with_conflicts
from resight.errors import InputError, warn
from resight.inference.mle import maximising


class Estimable(Model):
    """A model that can be fitted and maximised.

    This class is apart from `Model` to avoid a circle of imports, since a result holds a `Model`.
    """

    def fit(
        self,
        seed: int | None = None,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        cores: int | None = None,
        target_accept: float | None = None,
        progress: bool = True,
    ) -> Fit[Self]:
        """Sample the posterior with NUTS.

        An argument that is left out comes from the model's `sampler` settings.

        Parameters
        ----------
        seed : int, optional
            The same seed gives the same draws, on any number of cores. Without one here or in the
            model's settings, the fit records the seed that it drew.
        draws, tune : int, optional
            The draws kept in each chain, and those of its warm-up.
        chains, cores : int, optional
            The number of chains, and of cores to use. Each chain runs on one core.
        target_accept : float, optional
            Raise it towards 1 against divergences.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        Fit

        Warns
        -----
        ResightWarning
            If the chains did not converge, or the data cannot tell some rates apart.
        """
        from resight.inference.mcmc import sampling

        refuse_lost_additions(self)
        settings = self._spec.sampler.changed(
            draws=draws, tune=tune, chains=chains, target_accept=target_accept
        )
        if seed is None:
            seed = self._spec.settings.sampler.seed
        seed = checked_seed(seed, cores)
        posterior = sampling.fit(self._spec, settings, seed, cores, progress, self._extension)
        fit = as_fit(self, posterior)
        issue_warnings(fit)
        return fit

    def maximize(self) -> Maximum[Self]:
        """Find the maximum of the likelihood.

        Priors are left out, and a random effect or a spline is refused.

        Returns
        -------
        Maximum

        Warns
        -----
        ResightWarning
            If the search did not settle, or the data cannot tell some rates apart.
        """
        optimum = maximising.maximize(plain_spec_of(self, "maximize"))
        maximum = as_maximum(self, optimum)
        issue_warnings(maximum)
        return maximum


def checked_seed(seed: int | None, cores: int | None) -> int:
    """Return the user's seed, or else a fresh one. Refuse a bad seed or number of cores."""
    if seed is None:
        seed = secrets.randbelow(2**31)
    is_valid_seed = isinstance(seed, int | np.integer) and 0 <= seed < 2**63
    if not is_valid_seed or (cores is not None and cores < 1):
        raise InputError("seed must be a whole number from 0, and cores one from 1.")
    return int(seed)


def issue_warnings(estimates: Estimates, prefix: str = "") -> None:
    """Warn of all that is wrong with a new result, including any conflict between its sources."""
    assessment = with_conflicts(assessment_of(estimates))
    for message in assessment.warnings():
        warn(prefix + message)
