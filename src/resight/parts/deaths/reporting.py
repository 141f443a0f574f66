"""The chance that a death is found and reported, in Seber's form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, rows_where
from resight.formula.effects.effect import PredictionTheta
from resight.formula.priors.parameters import is_informative
from resight.formula.priors.prior import Theta
from resight.formula.rates.compound import CompoundRate
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description, Meaning, SurvivalIs
from resight.model.descriptions.figure_kinds import DeathsBySeason
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, DIED, Columns, Record
from resight.model.protocols.intervals import (
    AllowedStates,
    CausesOfDeath,
    IntervalObservation,
    IntervalSampler,
)
from resight.parts.deaths import unclear_timing
from resight.parts.deaths.causes import CURE_FOR_CONFOUNDING, Causes
from resight.parts.deaths.death_checks import death_checks
from resight.parts.deaths.death_reports import CAUSE, DeathReports, ReportSampler
from resight.parts.tags.marks import is_marked
from resight.study.deaths import seasons_as_sought

_MEANING = Meaning(if_one_lacks_it="only one of them models the deaths")
_REPORTED_ALIKE = (
    "The model takes deaths of every cause to be reported equally often, so its shares are those "
    "of the deaths found. The data cannot test that, since shares and reporting by cause are "
    f"confounded. Let reporting go by cause. {CURE_FOR_CONFOUNDING}"
)
_REPORTING_INFO = RateInfo(
    title="Deaths reported",
    noun="the share of deaths that are reported",
    prominence=Prominence.SUPPORTING,
    plain_variables=(CAUSE,),
)


@dataclass(frozen=True)
class Reporting(IntervalObservation):
    """The `reporting` of deaths, by any of the `causes`. Mortality and recovery follow from it."""

    reporting: Rate
    causes: Causes | None
    mortality: CompoundRate
    recovery: CompoundRate
    occasions: Occasions
    kind_of_survival: SurvivalIs

    @classmethod
    def make(
        cls,
        build: BuildContext,
        survival: Rate,
        causes: Causes | None,
        kind_of_survival: SurvivalIs,
        is_ringing: bool,
    ) -> Reporting:
        """Make the part with the user's formula, or else with one chance for all deaths.

        In a study of ringing, summaries list Brownie's recovery rate too.
        """

        def can_be_reported(cells: pd.DataFrame) -> np.ndarray:
            can_be_found = _can_be_found(cells, build.occasions)
            if causes is None or CAUSE not in cells:
                return can_be_found
            return can_be_found & ~cells[CAUSE].isin([causes.never_reported]).to_numpy()

        maker = build.with_variables([CAUSE]) if causes else build
        reporting = maker.rate(
            "reporting", "1", "interval", applies=can_be_reported, start=0.2, info=_REPORTING_INFO
        )
        mortality = build.bind(_mortality(survival, causes))
        recovery = build.bind(_recovery(mortality, reporting, is_tabulated=is_ringing))
        return cls(reporting, causes, mortality, recovery, build.occasions, kind_of_survival)

    @property
    def cause_names(self) -> Sequence[str]:
        """The causes, in the order of their dead states."""
        return self.causes.names if self.causes else ()

    def rates(self) -> Sequence[Rate]:
        """Return reporting, and the two rates that follow from it."""
        return [self.reporting, self.mortality, self.recovery]

    def recorded_columns(self) -> Columns:
        """Return who was found dead, when, and of what."""
        reports = DeathReports.in_study(self.occasions, self.cause_names)
        return reports.as_columns(self.occasions.shape)

    def as_tables(self, record: Record, names: np.ndarray) -> Mapping[str, pd.DataFrame | None]:
        """Return the table `deaths`, and `seasons` with the search for them made explicit."""
        reports = DeathReports.in_record(record)
        return {
            "deaths": reports.as_table(names, self.occasions.seasons, self.cause_names),
            "seasons": seasons_as_sought(self.occasions.study.frames),
        }

    def fate_count(self) -> int:
        """Return the number of causes. A study that records none has one fate: found dead."""
        return max(len(self.cause_names), 1)

    def fate_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return each cause's share times its reporting, and then the chance of no report."""
        can_be_found = _can_be_found(cells, self.occasions)
        findable = cells[can_be_found]
        findable_by_cause = self._for_each_cause(findable)
        self.mortality.note_cells(theta, self._for_each_cause(cells))
        self.recovery.note_cells(theta, findable_by_cause)

        shares = self.causes.shares(theta, findable) if self.causes else np.ones((len(findable), 1))
        reporting = self.reporting(theta, findable_by_cause).reshape(shares.shape)
        # This is a sum, and not 1 less the rest, so that a known fate leaves an exact zero.
        unreported = (shares * (1 - reporting)).sum(1)[:, None]
        fates = concatenate([shares * reporting, unreported])
        never_reported = np.eye(self.fate_count() + 1)[-1]
        return rows_where(can_be_found, fates, rest=never_reported)

    def allowed_states(self, rows: Record) -> AllowedStates:
        """Allow a reported death only where one may have happened, and only of its cause."""
        cause = rows[CAUSE][:, None]
        fits_cause = (cause == BLANK) | (cause == np.arange(self.fate_count()))
        may_have_died = rows[DIED][:, None] != 0
        return AllowedStates(
            living=~rows.known_dead, fates=may_have_died & fits_cause, unreported=~rows.known_dead
        )

    def sampler(self, real_record: Record, real_time: np.ndarray) -> IntervalSampler:
        """Return a writer of reports that are as vague as the real ones."""
        return ReportSampler.copy_real(real_record, self.causes is not None, real_time)

    def labelled_columns(self, record: Record) -> Columns:
        """Return the causes by name."""
        names_then_blank = np.array([*self.cause_names, ""])
        return {CAUSE: names_then_blank[record[CAUSE]]}

    def describe_row(self, row: Record) -> str:
        """Say so if the row reports a death."""
        return "found dead since the season before" if row.known_dead[0] else ""

    def advice_if_unseen_is_impossible(self) -> str:
        """Say what a known fate needs."""
        return (
            "A known fate needs a sighting, a death or a row of unsearched in every season up to "
            "last_season."
        )

    def effort_rate(self) -> Rate:
        """Return reporting."""
        return self.reporting

    def survival_is(self) -> SurvivalIs:
        """Return whether survival is true survival, as the family judged."""
        return self.kind_of_survival

    def causes_of_death(self) -> CausesOfDeath | None:
        """Return the shares of the causes. The formula "1" asserts that all are reported alike."""
        if self.causes is None:
            return None
        is_asserted = self.reporting.settings.formula == "1"
        are_of_deaths_found = self._takes_reporting_for_alike() and not is_asserted
        return CausesOfDeath(self.causes.shares, are_of_deaths_found)

    def describe(self) -> Description:
        """Return the deaths' sentence, checks and figure, and what the estimates take for granted."""
        occasions = self.occasions
        until = "until a season after" if occasions.sought_after_last else "up to"
        sentence = (
            f"Of the animals, {len(occasions.study['deaths']):,} were found dead. A death was "
            "reported with a chance of its own (Seber 1970), if the animal still bore a mark, "
            f"{until} the last season."
        )
        doubts = []
        assumed = []
        if self.causes and self._takes_reporting_for_alike():
            doubts.append(_REPORTED_ALIKE)
            if not self.reporting.settings.formula:
                assumed.append(self.causes.shares)
        return Description(
            facts={
                "survival": self.kind_of_survival.kind,
                "deaths sought after the last season": "yes"
                if occasions.sought_after_last
                else "no",
            },
            methods=[sentence],
            doubts=doubts + unclear_timing.doubts(occasions),
            refusals=unclear_timing.refusals(occasions),
            assumed=assumed,
            checks=death_checks(),
            figures={"deaths": DeathsBySeason(self.cause_names, _times_and_causes)},
            meanings={DIED: _MEANING, CAUSE: _MEANING},
            data={"seasons in which deaths were sought": occasions.deaths_sought},
        )

    def _for_each_cause(self, cells: pd.DataFrame) -> pd.DataFrame:
        return self.causes.for_each_cause(cells) if self.causes else cells

    def _takes_reporting_for_alike(self) -> bool:
        """Return whether only the equal reporting of all causes makes their shares estimable."""
        if self.causes is None or self.causes.never_reported:
            return False
        if CAUSE in self.reporting.base_variables:
            return False
        if not self.reporting.parameters or not self.causes.shares.parameters:
            return False
        parameters = self.reporting.parameters + self.causes.shares.parameters
        return not any(is_informative(parameter).any() for parameter in parameters)


def _mortality(survival: Rate, causes: Causes | None) -> CompoundRate:
    """Return the chance of dying of each cause. With no causes, no summary lists it."""
    info = RateInfo(title="Mortality", plain_variables=(CAUSE,))

    def mortality(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        share = causes.shares.at(theta, cells) if causes else 1.0
        return (1 - survival(theta, cells)) * share

    if causes is None:
        return CompoundRate.from_rates(
            "mortality", "1 − survival", [survival], mortality, info=info, is_tabulated=False
        )
    components = [survival, causes.shares]
    text = "(1 − survival) × cause"
    return CompoundRate.from_rates("mortality", text, components, mortality, info=info)


def _recovery(mortality: Rate, reporting: Rate, is_tabulated: bool) -> CompoundRate:
    """Return Brownie's f: the chance of dying and being reported."""

    def recovery(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        return mortality(theta, cells) * reporting(theta, cells)

    return CompoundRate.from_rates(
        "recovery",
        "mortality × reporting",
        [mortality, reporting],
        recovery,
        info=RateInfo(title="Recovery rate", plain_variables=(CAUSE,)),
        is_tabulated=is_tabulated,
    )


def _can_be_found(cells: pd.DataFrame, occasions: Occasions) -> np.ndarray:
    """Return where an animal bears a mark at the start of an interval with a search for deaths."""
    if "season" not in cells:
        return is_marked(cells)
    opens_an_interval = occasions.seasons[:-1]
    unsought = opens_an_interval[~occasions.deaths_sought[:-1]]
    return is_marked(cells) & ~cells["season"].isin(unsought).to_numpy()


def _times_and_causes(record: Record) -> tuple[np.ndarray, np.ndarray]:
    reports = DeathReports.in_record(record)
    return reports.earliest, reports.cause
