"""Estimates that do not rest on one model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.api.result import Estimates, assessment_of, names_in, with_cautions, with_conflicts
from resight.errors import InputError, blaming
from resight.files import PathLike
from resight.inference.intervals import MATTERS
from resight.projection.averaged import mean_growth, mixed_futures, mixed_growth
from resight.results.assessment import Assessment
from resight.results.compare.mixed_draws import MixedDraws, apportion
from resight.results.compare.weighted_maxima import WeightedMaxima
from resight.results.tables.tabulator import Tabulator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from resight.report.text.findings import Findings
    from resight.report.text.verdict import Checks


class Average:
    """Fits, or maxima, averaged over their models, as `average` returns them.

    Parameters
    ----------
    results, averaged, basis
        Leave these to `average`.

    Attributes
    ----------
    weights : Series
        By model, in the order given. They add up to 1.
    results : dict
        The fits or maxima. Check, simulate and calibrate those one by one.
    """

    def __init__(
        self, results: Mapping[str, Estimates], averaged: MixedDraws | WeightedMaxima, basis: str
    ) -> None:
        self._results, self._averaged, self._basis = dict(results), averaged, basis
        self._tabulator = Tabulator(averaged)

    @property
    def results(self) -> dict[str, Estimates]:
        """The fits or maxima, by name."""
        return dict(self._results)

    @property
    def weights(self) -> pd.Series:
        """Each model's weight."""
        return pd.Series(
            self._averaged.weights.copy(), pd.Index(self._results, name="model"), name="weight"
        )

    def summary(self) -> pd.DataFrame:
        """Summarise the rates and derived quantities that all the models have.

        Returns
        -------
        DataFrame
            As for one fit or maximum, but without coefficients, which mean something else in each
            model.
        """
        return self._averaged.summary()

    def table(
        self, rate: str | None = None, /, *, typical: bool = False, **variables: object
    ) -> pd.DataFrame:
        """Give tidy estimates: a column for each variable, and a row for each cell and season.

        Parameters
        ----------
        rate, typical, **variables
            As for `Fit.table`.

        Returns
        -------
        DataFrame
        """
        return self._tabulator.table(rate, typical, variables)

    def predict(
        self, rate: str, /, *, new_season: bool = False, seed: int | None = 0, **variables: object
    ) -> xr.DataArray:
        """Give the mixed draws of a rate; or for maxima, its weighted mean.

        Parameters
        ----------
        rate : str
        new_season, seed, **variables
            As for `Fit.predict`. A variable that one model lacks is constant in it. Where models
            divide one up differently, as into classes of age, the dimension is that variable
            itself.

        Returns
        -------
        DataArray
        """
        return self._averaged.predict(rate, variables, new_season, seed)

    def states(self, of: str = "state", draws: int = 200) -> xr.DataArray:
        """Find each animal's chance of each state in each season, as the weighted mean of the
        models' own.

        Parameters
        ----------
        of, draws
            As for `Fit.states`.

        Returns
        -------
        DataArray
            By animal, season and level.
        """
        each = []
        for name, one in self._results.items():
            with blaming(name):
                each.append(one.states(of, draws).drop_vars("likeliest"))
        if len({frozenset(one[of].values) for one in each}) > 1:
            raise InputError(
                f"The models do not have the same levels of {of}. Call states on each."
            )
        first, *others = (
            one * weight for one, weight in zip(each, self._averaged.weights, strict=True)
        )
        return sum(others, first)

    def abundance(
        self, by: str | Sequence[str] | None = None, *, seed: int | None = 0
    ) -> xr.Dataset:
        """Count the animals in each model, and mix the draws; or for maxima, give the weighted
        mean.

        Parameters
        ----------
        by, seed
            As for `Fit.abundance`.

        Returns
        -------
        Dataset
            The numbers that all the models have. Read its attribute `cautions`.
        """
        simulated = self._averaged.members[0].spec.study.simulated
        return with_cautions(
            self._averaged.numbers(names_in(by), seed),
            [*self._warnings(), *self._notes()],
            simulated,
        )

    def growth(self, **options: Any) -> xr.Dataset:
        """Find the growth rate in each model, and average it.

        Parameters
        ----------
        **options
            Those of `Fit.growth`.

        Returns
        -------
        Dataset
            `growth_rate`, `typical_growth_rate` and `females_per_pup`. Read its attribute
            `cautions`.
        """
        each = []
        for name, one in self._results.items():
            with blaming(name):
                each.append(one.growth(**self._options_for(one, options)))
        if isinstance(self._averaged, MixedDraws):
            return mixed_growth(each, self._averaged.counts)
        return mean_growth(each, self._averaged.weights)

    def project(
        self,
        years: int,
        females: float,
        bycatch: float | Sequence[float] = 0,
        *,
        draws: int = 2000,
        seed: int | None = 0,
        **options: Any,
    ) -> xr.Dataset:
        """Project a population, with each model giving its share of the futures.

        Parameters
        ----------
        years, females, bycatch, draws, seed, **options
            As for `Fit.project`.

        Returns
        -------
        Dataset
        """
        counts = apportion(draws, self._averaged.weights)
        seeds = np.random.SeedSequence(seed).generate_state(len(counts))
        each = []
        for (name, one), count, own in zip(self._results.items(), counts, seeds, strict=True):
            if count:
                with blaming(name):
                    each.append(
                        one.project(
                            years,
                            females,
                            bycatch,
                            draws=count,
                            seed=own,
                            **self._options_for(one, options),
                        )
                    )
        return mixed_futures(each)

    def _options_for(self, one: Estimates, options: Mapping[str, Any]) -> dict[str, Any]:
        """Without the variables that only other models have."""

        def names(estimates: Estimates) -> set[str]:
            rates = assessment_of(estimates).result.likelihood.rates
            return {name for rate in rates.values() for name in rate.variables.names}

        of_others = set().union(*map(names, self._results.values())) - names(one)
        return {name: value for name, value in options.items() if name not in of_others}

    def diagnose(self) -> list[str]:
        """List what should not be trusted in any model that has 1% of the weight or more.

        Returns
        -------
        list of str
            An empty list is good.
        """
        found = [
            f"{name}: {line}" for name, one in self._weighty().items() for line in one.diagnose()
        ]
        return [*self._averaged.doubts(), *found]

    def plot(self, what: str = "survival", /, **options: object) -> Figure:
        """Draw a rate, or "abundance".

        Parameters
        ----------
        what : str
        **options
            Those of `Fit.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from resight.report.plots.figures import plot_rates

        return plot_rates({"": self._averaged}, what, **options)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page: the findings, the averaged estimates, the weights,
        and each model's file.

        Parameters
        ----------
        path : str or Path
        """
        from resight.report.html.average_page import average_page

        for one in self._weighty().values():
            with_conflicts(assessment_of(one))
        average_page(self._tabulator, self._findings(Assessment.checks), self._basis).write(path)

    def _findings(
        self, checks_of: Callable[[Assessment], Checks] = Assessment.quick_checks
    ) -> Findings:
        from resight.report.text.findings import findings
        from resight.report.text.verdict import verdict_on_several

        assessed = {name: assessment_of(one) for name, one in self._weighty().items()}
        subjects = (
            f"{some} model with {MATTERS:.0%} of the weight or more" for some in ("Every", "A")
        )
        return findings(
            self._tabulator,
            verdict_on_several(assessed, checks_of, self._averaged.doubts(), *subjects),
        )

    def _weighty(self) -> dict[str, Estimates]:
        return {name: one for name, one in self._results.items() if self.weights[name] >= MATTERS}

    def _notes(self) -> list[str]:
        each = (
            assessment_of(one).result.likelihood.description.notes
            for one in self._weighty().values()
        )
        return list(dict.fromkeys(note for notes in each for note in notes))

    def _heading(self) -> list[str]:
        return [
            f"Average over {len(self._results)} models, by {self._basis}",
            repr(next(iter(self._results.values())).study),
        ]

    def _warnings(self) -> list[str]:
        found = [
            f"{name}: {line}"
            for name, one in self._weighty().items()
            for line in assessment_of(one).warnings()
        ]
        return [*self._averaged.doubts(), *found]

    def _repr_html_(self) -> str:
        from resight.report.html.listings import combined_table
        from resight.report.html.templating import display

        found = self._findings()
        tables = {
            "weights": self.weights.to_frame(),
            "estimates": combined_table(self._tabulator, found.tables),
        }
        return display(self._heading(), tables, (), found)

    def _ranked(self) -> list[str]:
        return [
            f"  {weight:.3f}  {name}"
            for name, weight in self.weights.sort_values(ascending=False).items()
        ]

    def __str__(self) -> str:
        return "\n".join([*self._heading(), *self._ranked(), "", str(self._findings())])

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), *self._ranked(), *self._warnings()])


def averaged_of(average: Average) -> MixedDraws | WeightedMaxima:
    """What an average holds, for the floors below."""
    return average._averaged
