"""A model with its posterior."""

from __future__ import annotations

import json
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.inference import convergence
from resight.inference.redundancy import redundancy
from resight.inference.result import QUANTILES, Result
from resight.inference.summary import quantities
from resight.tower.query import Query

if TYPE_CHECKING:
    from resight.files import PathLike
    from resight.tower.model import Model

DRAWS = ("chain", "draw")
_NO_DATA = 1e-12  # a log-likelihood this near 0 under every draw


class Fit(Result):
    """What `model.fit()` returns. `idata` holds the posterior and the sampler's statistics."""

    _point_name = "Median"

    def __init__(self, model: Model, idata: xr.DataTree) -> None:
        super().__init__(model)
        self.idata = idata

    @cached_property
    def _x(self) -> np.ndarray:
        """All parameters, as (chain, draw, element)."""
        posterior = self.idata["posterior"]
        return self.model._join(
            {p.name: posterior[p.name].sel({p.dim: p.labels}).to_numpy() for p in self.model._parameters}
        )

    @property
    def _run(self) -> dict[str, Any]:
        return json.loads(self.idata.attrs["run"])

    @property
    def _extended(self) -> bool:
        """Whether the user added to `model.pymc`. Those additions are in the posterior, but not in a saved model."""
        return "extended" in self.idata["posterior"].attrs

    def _thinned(self, count: int) -> np.ndarray:
        """At most `count` draws, evenly spread over all chains."""
        draws = self._x.reshape(-1, self._x.shape[-1])
        return draws[np.linspace(0, len(draws) - 1, min(count, len(draws))).astype(int)]

    @cached_property
    def _diagnostics(self) -> tuple[np.ndarray, np.ndarray]:
        return convergence.diagnostics(self._x)

    @cached_property
    def _convergence(self) -> list[str]:
        sampler = self.idata["sample_stats"].to_dataset()
        return convergence.problems(self.model._names, self._x, *self._diagnostics, sampler) + self._quadrature

    @cached_property
    def _confounding(self) -> list[str]:
        found = redundancy(self.model, np.median(self._x[0], axis=0))
        # Cells of detection that are confounded only with each other are integrated out, and harm no estimate.
        harmless = all(name.startswith("detection[") for name in found.quantities)
        return self.model._doubts(self) + ([] if harmless else found.messages)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        labels, values, _ = zip(*quantities(self.model, self.model._split(self._x)), strict=True)
        draws = np.stack(values, axis=-1)
        r_hat, ess = convergence.diagnostics(draws)
        low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=(0, 1))
        columns = {"mean": draws.mean((0, 1)), "sd": draws.std((0, 1)), "q2.5": low, "median": median, "q97.5": high}
        return pd.DataFrame(columns | {"ess_bulk": ess, "r_hat": r_hat}, pd.Index(labels, name="quantity"))

    def summary(self) -> pd.DataFrame:
        """Each rate in a typical season, on its natural scale; and slopes and standard deviations, on the link's."""
        return self._summary.copy()

    def predict(
        self, rate: str, /, *, new_season: bool = False, seed: int | None = 0, **variables: Any
    ) -> xr.DataArray:
        """Draws of a rate, as in `predict("survival", age=9, state="breeder")`.

        A variable that is left out, or given as a list, becomes a dimension. A random effect's is the exception:
        left out, it is zero, as in a typical season. With `new_season` it is drawn afresh.
        """
        query = Query(self.model, rate, variables, new_season)
        own = None if seed is None else [seed, *rate.encode()]  # so that two rates do not share their new effects
        return query.array(self.model._split(self._x), DRAWS, np.random.default_rng(own))

    def derived(self) -> xr.Dataset:
        """Draws of the quantities that follow from the rates, such as the pupping rate over all cows."""
        return self.model._derive(self._x, *DRAWS)

    def _spread(self, vector: Any, bounds: tuple[float, float]) -> np.ndarray:
        """Quantiles of a vector function of the parameters, along a new first axis."""
        return np.quantile(vector(self.model._split(self._x)), QUANTILES, axis=(0, 1))

    def _quantiles(self, rate: str, given: dict[str, Any], new_season: bool) -> xr.DataArray:
        return self.predict(rate, new_season=new_season, **given).quantile(QUANTILES, DRAWS, skipna=False)

    def log_likelihood(self) -> xr.DataArray:
        """Each animal's log-likelihood under each draw."""
        coords = {dim: self.idata["posterior"][dim].to_numpy() for dim in DRAWS} | {self.model._unit: self.model._units}
        return xr.DataArray(self.model._each(self._x), coords, name="log_likelihood")

    def diagnose(self) -> list[str]:
        """What should not be trusted: poor sampling, rival modes, confounded rates, and rates that are only their prior."""
        from resight.checks.learning import prior_only

        return self._convergence + self._confounding + prior_only(self)

    def to_arviz(self, seed: int | None = 0) -> xr.DataTree:
        """`idata` with `log_prior`; and `log_likelihood`, `observed_data` and `posterior_predictive`, over animals.

        The predictive variable is the number of seasons in which an animal is seen again. Animals that hold no
        data, such as those marked in the last season, are left out, since ArviZ's LOO fails on them.
        """
        model, rng, terms = self.model, np.random.default_rng(seed), self.log_likelihood()
        replicated = model._outcomes(self._x.reshape(-1, self._x.shape[-1]), rng)
        by_unit = {
            "log_likelihood": terms,
            "posterior_predictive": terms.copy(data=np.reshape(replicated, terms.shape)),
            "observed_data": terms.isel(chain=0, draw=0, drop=True).copy(data=model._outcome(model._record)),
        }
        informative = {model._unit: np.flatnonzero(abs(terms).max(DRAWS) > _NO_DATA)}
        groups = {
            name: values.isel(informative).to_dataset(name=model._outcome_name) for name, values in by_unit.items()
        }
        theta = model._split(self._x)
        prior = {p.name: p.prior.log_density(theta[p.name], theta) + p.prior.log_constant() for p in model._parameters}
        groups["log_prior"] = model._dataset(model._join(prior), *DRAWS).assign_coords(
            {dim: terms[dim] for dim in DRAWS}
        )
        return self.idata.assign({name: xr.DataTree(group) for name, group in groups.items()})

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, with the study and the model in it. `load_fit` reads it."""
        from resight.inference.storage import save

        save(self, path)

    def __repr__(self) -> str:
        chains, draws, _ = self._x.shape
        title = f"Fit of {self.model._settings.name or type(self.model).__name__}: {chains} chains of {draws} draws"
        return "\n".join(
            [title, repr(self.study), *(self._convergence or ["The sampler converged."]), *self._confounding]
        )
