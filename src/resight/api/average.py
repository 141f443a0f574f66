"""Model averaging: the public class for estimates that do not rest on one model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.api.result import (
    Estimates,
    assessment_of,
    names_in,
    result_of,
    with_cautions,
    with_conflicts,
)
from resight.errors import InputError, blaming
from resight.files import PathLike
from resight.inference.intervals import MIN_MODEL_WEIGHT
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
        self._results = dict(results)
        self._averaged = averaged
        self._basis = basis  # where the weights came from, in words
        self._tabulator = Tabulator(averaged)

    @property
    def results(self) -> dict[str, Estimates]:
        """The fits or maxima, by name."""
        return dict(self._results)

    @property
    def weights(self) -> pd.Series:
        """The weight of each model."""
        names = pd.Index(self._results, name="model")
        return pd.Series(self._averaged.weights.copy(), index=names, name="weight")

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
        """Find each animal's chance of each state in each season, as a weighted mean over models.

        Parameters
        ----------
        of, draws
            As for `Fit.states`.

        Returns
        -------
        DataArray
            By animal, season and level.
        """
        chances_of_each = []
        for name, estimates in self._results.items():
            with blaming(name):
                chances = estimates.states(of, draws)
            chances_of_each.append(chances.drop_vars("likeliest"))
        level_sets = {frozenset(chances[of].values) for chances in chances_of_each}
        if len(level_sets) > 1:
            raise InputError(
                f"The models do not have the same levels of {of}. Call states on each."
            )

        weighted = []
        for chances, weight in zip(chances_of_each, self._averaged.weights, strict=True):
            weighted.append(chances * weight)
        return sum(weighted[1:], start=weighted[0])

    def abundance(
        self, by: str | Sequence[str] | None = None, *, seed: int | None = 0
    ) -> xr.Dataset:
        """Count the animals in each model, and mix the draws or take the maxima's weighted mean.

        Parameters
        ----------
        by, seed
            As for `Fit.abundance`.

        Returns
        -------
        Dataset
            The numbers that all the models have. Read its attribute `cautions`.
        """
        numbers = self._averaged.numbers(names_in(by), seed)
        cautions = [*self._warnings(), *self._notes()]
        return with_cautions(numbers, cautions, self._tabulator.study.simulated)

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
        growth_of_each = []
        for name, estimates in self._results.items():
            with blaming(name):
                growth_of_each.append(estimates.growth(**self._options_for(estimates, options)))
        if isinstance(self._averaged, MixedDraws):
            return mixed_growth(growth_of_each, self._averaged.counts)
        return mean_growth(growth_of_each, self._averaged.weights)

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
        futures_of_each = []
        for name, count, model_seed in zip(self._results, counts, seeds, strict=True):
            if count == 0:
                continue
            estimates = self._results[name]
            model_options = self._options_for(estimates, options)
            with blaming(name):
                futures = estimates.project(
                    years, females, bycatch, draws=count, seed=model_seed, **model_options
                )
            futures_of_each.append(futures)
        return mixed_futures(futures_of_each)

    def _options_for(self, estimates: Estimates, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options for one model, without the variables that only other models have."""
        all_variables = set()
        for member in self._results.values():
            all_variables |= _variable_names(member)
        foreign = all_variables - _variable_names(estimates)
        return {name: value for name, value in options.items() if name not in foreign}

    def diagnose(self) -> list[str]:
        """List what should not be trusted in any model that has 1% of the weight or more.

        Returns
        -------
        list of str
            An empty list is good.
        """
        messages = self._averaged.doubts()
        for name, estimates in self._weighty().items():
            messages += [f"{name}: {message}" for message in estimates.diagnose()]
        return messages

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
        """Write one self-contained HTML page.

        It has the findings, the averaged estimates, the weights, and each model's file.

        Parameters
        ----------
        path : str or Path
        """
        from resight.report.html.average_page import average_page

        for assessment in self._weighty_assessments().values():
            with_conflicts(assessment)
        findings = self._findings(Assessment.checks)
        average_page(self._tabulator, findings, self._basis).write(path)

    def _findings(
        self, checks_of: Callable[[Assessment], Checks] = Assessment.quick_checks
    ) -> Findings:
        """Return the findings, with a verdict on the checks that `checks_of` gives for a model."""
        from resight.report.text.findings import findings
        from resight.report.text.verdict import verdict_on_several

        subject = f"model with {MIN_MODEL_WEIGHT:.0%} of the weight or more"
        verdict = verdict_on_several(
            self._weighty_assessments(),
            checks_of,
            self._averaged.doubts(),
            f"Every {subject}",
            f"A {subject}",
        )
        return findings(self._tabulator, verdict)

    def _weighty(self) -> dict[str, Estimates]:
        """Return the results whose weight is enough to matter, by name."""
        return dict(self._averaged.weighty(self._results.items()))

    def _weighty_assessments(self) -> dict[str, Assessment]:
        return {name: assessment_of(estimates) for name, estimates in self._weighty().items()}

    def _notes(self) -> list[str]:
        """Return the notes of the models whose weight matters, without repeats."""
        notes: list[str] = []
        for assessment in self._weighty_assessments().values():
            notes += assessment.result.likelihood.description.notes
        return list(dict.fromkeys(notes))

    def _warnings(self) -> list[str]:
        """Return the doubts about the average, and the warnings of the models that matter."""
        messages = self._averaged.doubts()
        for name, assessment in self._weighty_assessments().items():
            messages += [f"{name}: {message}" for message in assessment.warnings()]
        return messages

    def _heading(self) -> list[str]:
        """Return the lines that open every display: what was averaged, and the study."""
        first = next(iter(self._results.values()))
        return [f"Average over {len(self._results)} models, by {self._basis}", repr(first.study)]

    def _weight_lines(self) -> list[str]:
        """Return a line for each model, with the greatest weight first."""
        ranked = self.weights.sort_values(ascending=False)
        return [f"  {weight:.3f}  {name}" for name, weight in ranked.items()]

    def _repr_html_(self) -> str:
        from resight.report.html.listings import combined_table
        from resight.report.html.templating import display

        findings = self._findings()
        tables = {
            "weights": self.weights.to_frame(),
            "estimates": combined_table(self._tabulator, findings.tables),
        }
        return display(self._heading(), tables, (), findings)

    def __str__(self) -> str:
        return "\n".join([*self._heading(), *self._weight_lines(), "", str(self._findings())])

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), *self._weight_lines(), *self._warnings()])


def averaged_of(average: Average) -> MixedDraws | WeightedMaxima:
    """Return the internal average that a public one wraps."""
    return average._averaged


def _variable_names(estimates: Estimates) -> set[str]:
    """Return the names of all the variables that a result's rates know."""
    names: set[str] = set()
    for rate in result_of(estimates).likelihood.rates.values():
        names.update(rate.variables.names)
    return names
