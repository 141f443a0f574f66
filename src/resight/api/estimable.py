"""The two ways from a model to its estimates."""

import secrets
from typing import Self

import numpy as np

from resight.api.fit import Fit, fit_of
from resight.api.maximum import Maximum, PenguinMaximum
from resight.api.model import Model, like, plain_spec_of, refuse_lost_additions
from resight.api.result import Estimates, assessment_of, with_conflicts
from resight.errors import InputError, warn
from resight.inference.mle import maximising
from resight.inference.mle.optimum import Optimum


class Estimable(Model):
    """A model that can be fitted and maximised.

    It stands apart from `Model` because its results hold one of those.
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
        """Sample the posterior with NUTS. What is left out comes from the model's `sampler`
        settings.

        Parameters
        ----------
        seed : int, optional
            The same seed gives the same draws, on any number of cores. Without one here or in the
            model's settings, the fit records that which it drew.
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
        seed = checked_seed(self._spec.settings.sampler.seed if seed is None else seed, cores)
        posterior = sampling.fit(self._spec, settings, seed, cores, progress, self._extension)
        return _after_warnings(fit_of(self, posterior))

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
        found = maximising.maximize(plain_spec_of(self, "maximize"))
        return _after_warnings(as_maximum(self, found))


def checked_seed(seed: int | None, cores: int | None) -> int:
    """The user's, or else a fresh one."""
    seed = secrets.randbelow(2**31) if seed is None else seed
    if (
        not isinstance(seed, int | np.integer)
        or not 0 <= seed < 2**63
        or (cores is not None and cores < 1)
    ):
        raise InputError("seed must be a whole number from 0, and cores one from 1.")
    return int(seed)


def as_maximum[M: Model](model: M, found: Optimum) -> Maximum[M]:
    """What a search found, as the user holds it."""
    model = like(model, found.spec)
    if found.weighting:
        return PenguinMaximum(model, found.space, found.peak, found.weighting)
    return Maximum(model, found.space, found.peak.point, found.peak.curvature, found.peak.settled)


def _after_warnings[E: Estimates](estimates: E) -> E:
    for message in with_conflicts(assessment_of(estimates)).warnings():
        warn(message)
    return estimates
