"""What a fit and a maximum can both do."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.errors import ResightWarning
from resight.inference.states import states

if TYPE_CHECKING:
    from resight.checks.predictive import Check
    from resight.files import PathLike
    from resight.tower.model import Model

_QUADRATURE_ERROR = 0.25  # in the log-likelihood
QUANTILES = [0.025, 0.25, 0.5, 0.75, 0.975]


class Result:
    _point_name: str  # what the middle quantile is called

    def __init__(self, model: Model) -> None:
        self.model, self.study = model, model.study
        self._checked: dict[tuple[int, int | None], dict[str, Check]] = {}

    def _with_warnings(self: Any) -> Any:
        for message in self._convergence + self._confounding:
            warnings.warn(message, ResightWarning, stacklevel=3)
        return self

    def _thinned(self, count: int) -> np.ndarray:
        """At most `count` vectors of parameters."""
        raise NotImplementedError

    @cached_property
    def _centre(self) -> np.ndarray:
        return np.median(self._thinned(1000), axis=0)

    @cached_property
    def _quadrature(self) -> list[str]:
        if not any(rate.individual for rate in self.model._rates.values()):
            return []
        points = min(2 * self.model._settings.quadrature - 1, 201)
        error = abs(
            float(self.model._on(self.study, quadrature=points)._total(self._centre) - self.model._total(self._centre))
        )
        message = f"The integral over (1 | animal) is too coarse: with {points} points the log-likelihood moves by {error:.1f}."
        return [f"{message} Set quadrature = {points} or more."] * (error > _QUADRATURE_ERROR)

    def _checks(self, replicates: int = 300, seed: int | None = 0) -> dict[str, Check]:
        from resight.checks.predictive import run

        if (replicates, seed) not in self._checked or seed is None:
            draws = self._thinned(replicates)
            self._checked[replicates, seed] = run(self.model, draws[np.arange(replicates) % len(draws)], seed)
        return self._checked[replicates, seed]

    def check(self, replicates: int = 300, seed: int | None = 0) -> pd.DataFrame:
        """Predictive checks. A small `p_value` means misfit; under 0.01 a row fails, and `advice` names a cure."""
        from resight.checks.predictive import table

        return table(self._checks(replicates, seed))

    def states(self, of: str = "state", draws: int = 200) -> xr.DataArray:
        """Each animal's chance of each state, or of being dead, in each season that it is followed.

        The coordinate `likeliest` holds its most probable path. `of="tags"` gives the tags borne instead.
        """
        return states(self.model, self._thinned(draws), self._centre, of)

    def growth(
        self: Any,
        *,
        female_share: float = 0.5,
        survival_to_tagging: float = 1.0,
        tag_loss: float | None = None,
        **variables: Any,
    ) -> xr.Dataset:
        """The growth rate, stable structure, elasticities and females per pup, in a typical season.

        Parameters
        ----------
        female_share, survival_to_tagging
            The share of pups that are female, and that live from birth to the age at which pups are tagged.
        tag_loss
            For a pupping model, whose mortality includes it: the yearly chance of losing the last tag.
        **variables
            Values for any other variable that the rates depend on, as in `sex="F"`. Age, states, memory and
            animal effects are followed through each female's life.
        """
        from resight.population.growth import growth
        from resight.population.life import Life

        return growth(Life(self.model, female_share * survival_to_tagging, tag_loss, variables), self._x)

    def project(
        self,
        years: int,
        females: float,
        bycatch: Any = 0,
        *,
        from_age: int = 1,
        decline: float = 0.0,
        draws: int = 2000,
        seed: int | None = 0,
        female_share: float = 0.5,
        survival_to_tagging: float = 1.0,
        tag_loss: float | None = None,
        **variables: Any,
    ) -> xr.Dataset:
        """Project `females` aged 1 and over, with year-to-year variation, to the chance of a decline.

        `bycatch` is one or more numbers of further female deaths a year, shared among those aged `from_age` and over.
        `decline` is the fall that counts as one, as a share. The other arguments are those of `growth`.
        """
        from resight.population.growth import project
        from resight.population.life import Life

        life = Life(self.model, female_share * survival_to_tagging, tag_loss, variables)
        return project(
            life, self._thinned(draws), draws, years, females, bycatch, from_age, decline, np.random.default_rng(seed)
        )

    def plot(self, what: str = "survival", /, **options: Any) -> Any:
        """A matplotlib figure of a rate, or of "checks", "deviance", one check by name, "trace" or "prior".

        Parameters
        ----------
        x : str
            The variable on the horizontal axis, such as "season" or "age".
        by : str or list of str
            The variables that share a panel. Others get panels of their own.
        new_season : bool
            Also show the interval with year-to-year variation.
        ax : Axes, or one for each panel
        **variables
            Values to hold, as in `state="breeder"`.
        """
        from resight.report.figures import plot

        return plot(self, what, **options)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page: verdict, data, estimates, checks and methods."""
        from resight.report.pages import write_report

        write_report(self, path)

    def _repr_html_(self: Any) -> str:
        from resight.report.html import display

        doubts = self._convergence + self._confounding
        return display(
            [line for line in repr(self).splitlines() if line not in doubts], {"estimates": self.summary()}, doubts
        )
