"""A model with its posterior."""

import numpy as np
import pandas as pd
import xarray as xr

from resight.api.model import Model, extension_of, spec_of, title_of, with_spec
from resight.api.result import Estimates
from resight.errors import warn
from resight.files import PathLike
from resight.inference.mcmc.posterior import DRAWS, Posterior
from resight.results.assessment import Assessment
from resight.storage import fit_file


class Fit[M: Model](Estimates[M, Posterior]):
    """A model with its posterior, as `model.fit()` and `load_fit` return it.

    Parameters
    ----------
    model
        The model that was sampled. It is kept as `model`, and its study as `study`.
    idata : DataTree
        The groups `posterior` and `sample_stats`.

    Examples
    --------
    >>> fit = rs.load_model("cjs", rs.example("sea_lions")).fit(seed=1, progress=False)
    >>> fit.summary().columns.tolist()
    ['mean', 'sd', 'q2.5', 'median', 'q97.5', 'ess_bulk', 'r_hat']
    >>> fit.predict("survival", season=2005).dims
    ('chain', 'draw')
    """

    def __init__(self, model: M, idata: xr.DataTree) -> None:
        super().__init__(model, Posterior(spec_of(model), idata))

    @property
    def idata(self) -> xr.DataTree:
        """The posterior and the sampler's statistics.

        Put other draws here, and every method uses those.
        """
        return self._result.idata

    @idata.setter
    def idata(self, idata: xr.DataTree) -> None:
        self._result = Posterior(self._result.spec, idata)
        self._assessment = Assessment(self._result, self._assessment.conflicts)

    def summary(self) -> pd.DataFrame:
        """Summarise the posterior.

        Returns
        -------
        DataFrame
            Each rate in a typical season, on its natural scale; slopes and standard deviations, on
            the link's; and the derived quantities.
        """
        return self._result.summary()

    def predict(
        self, rate: str, /, *, new_season: bool = False, seed: int | None = 0, **variables: object
    ) -> xr.DataArray:
        """Give the draws of a rate, as in `predict("survival", age=9, state="breeder")`.

        Parameters
        ----------
        rate : str
        new_season : bool
            Draw the year effects afresh, for a season that is yet to come.
        seed : int, optional
            For those new effects.
        **variables
            A variable that is left out, or given as a list, becomes a dimension. A random effect's
            is the exception: left out, it is zero, as in a typical season.

        Returns
        -------
        DataArray
            By chain, draw and those dimensions. A cell that cannot occur is NaN.
        """
        return self._result.predict(rate, variables, new_season, seed)

    def derived(self) -> xr.Dataset:
        """Give the draws of what follows from the rates, such as the pupping rate over all cows.

        Returns
        -------
        Dataset
        """
        return self._result.likelihood.derived_at(self._result.x, *DRAWS)

    def log_likelihood(self) -> xr.DataArray:
        """Compute each animal's log-likelihood under each draw.

        Returns
        -------
        DataArray
            By chain, draw and animal.
        """
        return self._result.log_likelihood()

    def to_arviz(self, seed: int | None = 0) -> xr.DataTree:
        """Add the groups that ArviZ's LOO, predictive plots and sensitivity checks read.

        The posterior predictive variable is the number of seasons in which an animal is seen again.
        Animals that hold no data, such as those marked in the last season, are left out, since
        ArviZ's LOO fails on them.

        `log_prior` holds the top-level priors, which are those to power-scale. A random effect's
        own density is part of the model, and is left out.

        Parameters
        ----------
        seed : int, optional
            For the replicates.

        Returns
        -------
        DataTree
            `idata` with `log_prior`; and with `log_likelihood`, `observed_data` and
            `posterior_predictive`, by animal.
        """
        tree = self._result.to_arviz(np.random.default_rng(seed))
        graph = extension_of(self.model)
        if not self._result.extended:
            log_prior = self._result.log_prior()
        elif graph is not None:
            from resight.inference.mcmc.added_priors import top_level_log_prior

            log_prior = top_level_log_prior(graph, self._result)
        else:
            warn(
                "log_prior is left out, since a saved fit cannot hold the priors that were added "
                "to model.pymc."
            )
            return tree
        return tree.assign(log_prior=xr.DataTree(log_prior))

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, with the study and the model in it. `load_fit` reads it.

        Parameters
        ----------
        path : str or Path
        """
        fit_file.save(self._result, self._assessment.conflicts, path)

    def _heading(self) -> list[str]:
        chains, draws, _ = self._result.x.shape
        return [
            f"Fit of {title_of(self.model)}: {chains} chains of {draws} draws",
            repr(self.study),
        ]

    def __repr__(self) -> str:
        lines = self._heading()
        if not self._result.convergence:
            lines.append("The sampler converged.")
        lines += self._assessment.warnings()
        return "\n".join(lines)


def as_fit[M: Model](model: M, posterior: Posterior) -> Fit[M]:
    """Wrap a posterior in its public class, keeping all that has been worked out about it."""
    model = with_spec(model, posterior.spec)
    fit = Fit(model, posterior.idata)
    # The public constructor made a new Posterior, which has nothing cached. Put this one back.
    Estimates.__init__(fit, model, posterior)
    return fit
