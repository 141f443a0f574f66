"""The base class of `Fit` and `Maximum`, with the methods that they share.

The functions at the end open a result to the rest of the package.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
import xarray as xr

from resight.api.model import Model, title_of
from resight.api.splitting import for_groups
from resight.files import PathLike
from resight.inference.decoding import states
from resight.inference.result import Result
from resight.model.demography.life_cycle import LifeCycle
from resight.projection.bycatch import Outlook, project
from resight.projection.growth import growth
from resight.projection.removal import vitals_without
from resight.results.assessment import Assessment
from resight.results.checks import predictive

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from resight.report.text.findings import Findings


class Estimates[M: Model, R: Result]:
    """The result of estimating a model.

    Attributes
    ----------
    model : Model
        The model that was estimated.
    study : Study
        The records that it was estimated from.
    """

    def __init__(self, model: M, result: R) -> None:
        self.model = model
        self.study = model.study
        self._result = result
        self._assessment = Assessment(result)

    def table(
        self, rate: str | None = None, /, *, typical: bool = False, **variables: object
    ) -> pd.DataFrame:
        """Give tidy estimates: a column for each variable, and a row for each cell and season.

        Parameters
        ----------
        rate : str, optional
            A rate, a derived quantity or a number of animals. Without it, all are given, named in
            the column `quantity`; and a row with no season is then for a typical one.
        typical : bool
            Give the rate in a typical season instead, as `summary` does.
        **variables
            One value or a list, as in `weight=[70, 80]`. A continuous covariate is otherwise held
            at its mean.

        Returns
        -------
        DataFrame
            After the variables come `median` and `sd`, or for a maximum `estimate` and `se`; the
            95% interval, from `lower` to `upper`; and a `note` on any value that is fixed,
            confounded, on a boundary or mostly prior.
        """
        return self._assessment.tabulator.table(rate, typical, variables)

    def diagnose(self) -> list[str]:
        """List what should not be trusted.

        That is poor sampling or a search that did not settle, rival modes, confounded rates,
        sources of data that disagree, and rates that are only their prior (prior-posterior
        overlap).

        Returns
        -------
        list of str
            Each names its cure. An empty list is good.
        """
        return with_conflicts(self._assessment).diagnosis()

    def check(self, replicates: int = 300, seed: int | None = 0) -> pd.DataFrame:
        """Make posterior predictive checks, which set the data against replicates from the model.

        Parameters
        ----------
        replicates : int
            At least 100. A check whose p-value is near 0.01 gets more, until its verdict is sure.
        seed : int, optional

        Returns
        -------
        DataFrame
            A row for each statistic. A small `p_value` means misfit: under 0.01 the row fails, and
            `advice` names a cure.
        """
        return predictive.table(self._assessment.checks(replicates, seed))

    def states(self, of: str = "state", draws: int = 200) -> xr.DataArray:
        """Find each animal's chance of each state, or of being dead, in each season followed.

        Parameters
        ----------
        of : str
            The part of the state: "state", "tags" for the tags borne, "presence" with `fidelity`,
            "attendance" with `emigration`, or one of `factors`.
        draws : int
            How many draws of a posterior to average over.

        Returns
        -------
        DataArray
            By animal, season and level. The coordinate `likeliest` holds each animal's most
            probable path.
        """
        result = self._result
        return states(result.likelihood.hmm, result.thinned(draws), result.centre, of)

    def abundance(
        self, by: str | Sequence[str] | None = None, *, seed: int | None = 0
    ) -> xr.Dataset:
        """Count the animals, caught or not. It needs an `AbundanceModel`.

        Parameters
        ----------
        by : str or list of str, optional
            Columns of `animals`, or `factors`, to split every number by, as in `by="sex"`. If the
            default `entry` or `recruitment` does not depend on those columns, the model is
            estimated again with one that does.
        seed : int, optional
            For a fit's draws of the animals that were missed.

        Returns
        -------
        Dataset
            By season: `abundance` (alive and present), any `abundance_by_state`, and `alive`
            (present or away); and over the interval that the season opens, `recruits`, and the
            yearly `growth_rate` and `seniority`. Then the `super_population`. Kendall's form has
            only those present. A fit gives draws. A maximum gives estimates, and for each its
            `_se`, `_lower` and `_upper`; a confounded one is NaN. Read the attribute `cautions`.
        """
        columns = names_in(by)
        assessment = for_groups(self._assessment, columns)
        numbers = assessment.result.numbers(columns, seed)
        cautions = [*assessment.warnings(), *assessment.result.likelihood.description.notes]
        if assessment is not self._assessment:
            cautions.append(
                "These numbers are from the model estimated again, with newcomers by group."
            )
        return with_cautions(numbers, cautions, self.study.simulated)

    def growth(
        self,
        *,
        female_share: float = 0.5,
        survival_to_tagging: float = 1.0,
        pup_survival: float | None = None,
        tag_loss: float | None = None,
        without: str | Sequence[str] | None = None,
        **variables: object,
    ) -> xr.Dataset:
        """Find the long-run growth rate of a population that lives by these rates.

        Parameters
        ----------
        female_share, survival_to_tagging : float
            The share of pups that are female, and that live from birth to the age at which pups are
            tagged.
        pup_survival : float, optional
            The survival of tagged pups through their first year, in the place of the model's. It is
            needed if few pups or none were marked, and is taken as exact.
        tag_loss : float, optional
            For a pupping model, whose mortality includes it: the yearly chance of losing the last
            tag.
        without : str or list of str, optional
            Causes of death to take away, such as "bycatch". As additive hazards, they leave
            survival S^(1 − share).
        **variables
            Values for any other variable that the rates depend on, as in `sex="F"`. Age, states,
            memory, `factors` and animal effects are followed through each female's life. A factor
            that is fixed for life may be given instead.

        Returns
        -------
        Dataset
            The `growth_rate`, which allows for any year-to-year variation. Then, if every season
            were a typical one: the `typical_growth_rate`, stable structure, elasticities and
            females per pup. Read the attribute `cautions`.
        """
        life = self._life_cycle(
            female_share, survival_to_tagging, pup_survival, tag_loss, without, variables
        )
        return growth(life, self._result, self._assessment.fails)

    def project(
        self,
        years: int,
        females: float,
        bycatch: float | Sequence[float] = 0,
        *,
        from_age: int = 1,
        decline: float = 0.0,
        draws: int = 2000,
        seed: int | None = 0,
        female_share: float = 0.5,
        survival_to_tagging: float = 1.0,
        pup_survival: float | None = None,
        tag_loss: float | None = None,
        without: str | Sequence[str] | None = None,
        **variables: object,
    ) -> xr.Dataset:
        """Project a population, with year-to-year variation, to the chance of a decline.

        Each future has its own parameters: a draw of the posterior, or of a maximum's normal
        approximation.

        Parameters
        ----------
        years : int
            How far ahead.
        females : float
            The number aged 1 and over at the start.
        bycatch : float or list of float
            Further deaths of females a year. Each number is projected with the same futures.
        from_age : int
            Those deaths are shared among the females of this age and over.
        decline : float
            The fall that counts as a decline, as a share.
        draws : int
            How many futures.
        seed : int, optional
        female_share, survival_to_tagging, pup_survival, tag_loss, without, **variables
            As for `growth`.

        Returns
        -------
        Dataset
            `females` by bycatch, draw and year; and `chance_of_decline`. `resight.plot` draws it.
        """
        life = self._life_cycle(
            female_share, survival_to_tagging, pup_survival, tag_loss, without, variables
        )
        bycatch_levels = np.atleast_1d(np.asarray(bycatch, float))
        outlook = Outlook(years, females, bycatch_levels, from_age, decline)
        rng = np.random.default_rng(seed)
        return project(life, self._result, outlook, draws, rng, self._assessment.fails)

    def _life_cycle(
        self,
        female_share: float,
        survival_to_tagging: float,
        pup_survival: float | None,
        tag_loss: float | None,
        without: str | Sequence[str] | None,
        variables: Mapping[str, object],
    ) -> LifeCycle:
        """Return the life cycle of a female, from the arguments of `growth` or `project`."""
        vitals = vitals_without(self._result, without)
        daughters_per_pup = female_share * survival_to_tagging
        return LifeCycle.checked(
            vitals, daughters_per_pup, tag_loss, variables, pup_survival=pup_survival
        )

    def plot(self, what: str = "survival", /, **options: object) -> Figure:
        """Draw a rate, the checks, or how the sampler went.

        Parameters
        ----------
        what : str
            A rate; "overview", for the main estimates together; "checks", "deviance" or one check
            by name; "trace" or "prior"; or a figure of the family's own, such as "abundance",
            "recruits" or "growth_rate".
        x : str, optional
            The variable on the horizontal axis, such as "season" or "age".
        by : str or list of str, optional
            The variables that share a panel. Others get panels of their own.
        new_season : bool, optional
            Also show the interval with year-to-year variation.
        ax : Axes, or one for each panel, optional
            Where to draw, if not in a new figure.
        **variables
            Values to hold, as in `state="breeder"`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from resight.report.plots.abundance_plots import ABUNDANCE_TITLES
        from resight.report.plots.figures import plot

        assessment = self._assessment
        if (
            what in ABUNDANCE_TITLES
        ):  # a figure of numbers of animals, which may need a refit to split them
            by = cast("str | Sequence[str] | None", options.get("by"))
            assessment = for_groups(assessment, names_in(by))
        return plot({"": assessment}, what or "survival", **options)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page: findings, estimates, checks, data and methods.

        Parameters
        ----------
        path : str or Path
        """
        from resight.report.html.pages import report_page

        page = report_page(with_conflicts(self._assessment), title_of(self.model))
        page.write(path)

    def _heading(self) -> list[str]:
        """Return the lines that open every display."""
        return [repr(self.study)]

    def _findings(self) -> Findings:
        """Return the findings for a display, which must run nothing that takes long."""
        from resight.report.text.findings import findings
        from resight.report.text.verdict import verdict_on

        assessment = self._assessment
        verdict = verdict_on(assessment, assessment.quick_checks())
        return findings(assessment.tabulator, verdict)

    def _repr_html_(self) -> str:
        from resight.report.html.listings import combined_table
        from resight.report.html.templating import display

        findings = self._findings()
        estimates = combined_table(self._assessment.tabulator, findings.tables)
        return display(self._heading(), {"estimates": estimates}, (), findings)

    def __str__(self) -> str:
        return "\n".join([*self._heading(), "", str(self._findings())])

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), *self._assessment.warnings()])


def names_in(by: str | Sequence[str] | None) -> list[str]:
    """Return an argument that is None, one name or several as a list of names."""
    if isinstance(by, str):
        return [by]
    return list(by or ())


def with_cautions(numbers: xr.Dataset, cautions: Sequence[str], simulated: bool) -> xr.Dataset:
    """Return numbers of animals with attributes that should go wherever the numbers do."""
    data = "simulated" if simulated else "observed"
    return numbers.assign_attrs(cautions=" ".join(cautions), data=data)


def assessment_of(estimates: Estimates) -> Assessment:
    """Return the assessment that a public fit or maximum wraps."""
    return estimates._assessment


def result_of(estimates: Estimates) -> Result:
    """Return the posterior or the optimum that a public fit or maximum wraps."""
    return assessment_of(estimates).result


def with_conflicts(assessment: Assessment) -> Assessment:
    """Return an assessment, after looking for conflict between its sources of data if nobody has.

    That takes a short fit.
    """
    if assessment.lacks_conflicts:
        from resight.results.checks.conflict import conflicts

        assessment.conflicts = conflicts(assessment.result.likelihood)
    return assessment
