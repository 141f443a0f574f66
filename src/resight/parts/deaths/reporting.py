"""Whether a death is found and reported, in Seber's form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, rows_where
from resight.errors import listing
from resight.formula.predictor import PredictionTheta, Theta
from resight.formula.priors.parameters import is_informative
from resight.formula.rates.compound import Compound
from resight.formula.rates.rate import Prominence, Rate, RateInfo
from resight.model.build_context import BuildContext
from resight.model.description import DeathsBySeason, Description, Meaning, SurvivalIs
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import CAUSE, DIED
from resight.model.protocols import Columns, Recovery
from resight.model.simulate.death_reports import Found
from resight.parts.deaths import death_checks
from resight.parts.deaths.causes import CURE, Causes
from resight.parts.tags.marks import is_marked
from resight.study.consistency import column

_MEANING = Meaning(if_one_lacks_it="only one of them models the deaths")
_ALIKE = (
    "The model takes deaths of every cause to be reported equally often, so its shares are those "
    "of the deaths found. The data cannot test that, since shares and reporting by cause are "
    f"confounded. Let reporting go by cause. {CURE}"
)
_FEWEST_LATE_DEATHS = 3
_NO_CHANCE = 8  # deaths in the first year of a gap, with none in its other years
_REPORTED = RateInfo(
    title="Deaths reported",
    noun="the share of deaths that are reported",
    prominence=Prominence.SUPPORTING,
    plain_variables=(CAUSE,),
)


@dataclass(frozen=True)
class Reporting(Recovery):
    """The `chance` that a death is reported, by any of the `causes`.

    `mortality` and `recovery` follow from it.
    """

    chance: Rate
    causes: Causes | None
    mortality: Compound
    recovery: Compound
    occasions: Occasions
    survival_is: SurvivalIs

    @classmethod
    def of(
        cls,
        build: BuildContext,
        survival: Rate,
        causes: Causes | None,
        survival_is: SurvivalIs,
        ringing: bool,
    ) -> Reporting:
        """With the user's formula, or else one chance for all.

        For `ringing`, summaries give Brownie's rate too.
        """
        never = [causes.never_reported] if causes else []

        def applies(cells: pd.DataFrame) -> np.ndarray:
            of_a_kind_reported = (
                ~cells[CAUSE].isin(never).to_numpy() if causes and CAUSE in cells else True
            )
            return _can_be_found(cells, build.occasions) & of_a_kind_reported

        maker, traits = build.with_variables([CAUSE] if causes else []), _REPORTED
        chance = maker.rate("reporting", "1", "interval", applies=applies, start=0.2, info=traits)
        mortality = _mortality(survival, causes.shares if causes else None)
        return cls(
            chance,
            causes,
            mortality,
            _recovery(mortality, chance, ringing),
            build.occasions,
            survival_is,
        )

    def rates(self) -> Sequence[Rate]:
        """Reporting, and the two that follow."""
        return [self.chance, self.mortality, self.recovery]

    def shares(self) -> Rate | None:
        """Those of the causes."""
        return self.causes.shares if self.causes else None

    def shares_are_of_the_found(self) -> bool:
        """Whether every cause is taken to be reported alike, though the user did not say so with
        the formula "1".
        """
        return bool(self._reported_alike()) and self.chance.settings.formula != "1"

    def cause_names(self) -> Sequence[str]:
        """In the order of their states."""
        return self.causes.names if self.causes else ()

    def record(self) -> Columns:
        """Who was found dead, when, and of what."""
        return Found.in_study(self.occasions, self.cause_names()).columns(
            self.occasions.active.shape
        )

    def reported(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Each cause's share times its reporting.

        What is left is summed so that a known fate leaves an exact zero.
        """
        findable = _can_be_found(cells, self.occasions)
        options = self.causes.crossed(cells[findable]) if self.causes else cells[findable]
        shares = (
            self.causes.shares(theta, cells[findable])
            if self.causes
            else np.ones((len(options), 1))
        )
        chance = self.chance(theta, options).reshape(shares.shape)
        if theta is not None:
            self.mortality.meet(self.causes.crossed(cells) if self.causes else cells)
            self.recovery.meet(options)
        fates = concatenate([shares * chance, (shares * (1 - chance)).sum(1)[:, None]])
        return rows_where(findable, fates, rest=np.eye(fates.shape[1])[-1])

    def effort(self) -> Rate:
        """Reporting."""
        return self.chance

    def meaning(self) -> SurvivalIs:
        """As its family judged."""
        return self.survival_is

    def describe(self) -> Description:
        """The deaths in the methods, their checks and figure, and what the estimates take for
        granted.
        """
        count, after_last = len(self.occasions.study["deaths"]), self.occasions.sought_after_last
        is_default = not self.chance.settings.formula
        sentence = (
            f"Of the animals, {count:,} were found dead. A death was reported with a chance of "
            "its own (Seber 1970), if the animal still bore a mark, "
            f"{'until a season after' if after_last else 'up to'} the last season."
        )
        return Description(
            facts={
                "survival": self.survival_is.kind,
                "deaths sought after the last season": "yes" if after_last else "no",
            },
            methods=[sentence],
            doubts=[*self._reported_alike(), *self._years_unknown(least=1)],
            refusals=[
                *self._last_search_unknown(),
                *self._last_interval_unknown(),
                *self._years_unknown(_NO_CHANCE),
            ],
            assumed=[self.causes.shares]
            if self.causes and is_default and self._reported_alike()
            else [],
            checks=death_checks.of_deaths(),
            figures={"deaths": DeathsBySeason(self.cause_names())},
            meanings={DIED: _MEANING, CAUSE: _MEANING},
            data={"seasons in which deaths were sought": self.occasions.deaths_sought},
        )

    def _reported_alike(self) -> list[str]:
        if self.causes is None or self.causes.never_reported or CAUSE in self.chance.roots:
            return []
        rates = self.chance, self.causes.shares
        informed = any(
            is_informative(parameter).any() for rate in rates for parameter in rate.parameters
        )
        return [] if informed or not all(rate.parameters for rate in rates) else [_ALIKE]

    def _years_unknown(self, least: int) -> list[str]:
        """Over years with no survey, a hand-made table may give every death the season that opens
        the gap.

        Say so if there are at `least` so many such deaths.
        """
        table, listed = self.occasions.study["deaths"], self.occasions.study.seasons["season"]
        before_a_gap = listed[listed.diff(-1) < -1]
        unclear = table["season"].isin(before_a_gap)
        if (
            "latest_season" in table
            or unclear.sum() < least
            or not table["season"].isin(listed).all()
        ):
            return []
        return [
            f"{unclear.sum()} deaths are taken to fall within a year of "
            f"{listing(table['season'][unclear].unique())}, though the next survey is later, and "
            "none falls in the years between. If their year is unknown, give them a "
            "latest_season: the year before that survey."
        ]

    def _last_interval_unknown(self) -> list[str]:
        if self.occasions.last_interval or not self.occasions.sought_after_last:
            return []
        return [
            "Deaths were sought after the last season, but for how long is not known, since the "
            "other intervals differ. Give it in the unit of midpoint, as in last_interval = 1."
        ]

    def _last_search_unknown(self) -> list[str]:
        """A few deaths after the last season do not show that all of that interval's were sought."""
        study = self.occasions.study
        if (
            not self.occasions.sought_after_last
            or column(study.seasons, "deaths_sought").notna().iloc[-1]
        ):
            return []
        last = study.seasons["season"].max()
        late = (study["deaths"]["season"] == last).sum()
        if late >= max(_FEWEST_LATE_DEATHS, (study["deaths"]["season"] == last - 1).sum() / 2):
            return []
        return [
            f"Only {late} of the deaths came after the last season, {last}, so it is not clear "
            "whether deaths were sought for the whole of that interval. If they were, give "
            "seasons a column deaths_sought that is 1. If not, leave those deaths out. For rows "
            "of sightings, the reader's deaths_after_last does either."
        ]


def _traits(title: str) -> RateInfo:
    return RateInfo(title=title, plain_variables=(CAUSE,))


def _mortality(survival: Rate, shares: Rate | None) -> Compound:
    """Without causes it only repeats survival, so no summary lists it."""

    def dies(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        return (1 - survival(theta, cells)) * (shares.at(theta, cells) if shares else 1.0)

    if shares is None:
        return Compound(
            "mortality",
            "1 − survival",
            [survival],
            dies,
            info=_traits("Mortality"),
            tabulated=False,
        )
    return Compound(
        "mortality", "(1 − survival) × cause", [survival, shares], dies, info=_traits("Mortality")
    )


def _recovery(mortality: Rate, reporting: Rate, tabulated: bool) -> Compound:
    """Brownie's f."""

    def is_recovered(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        return mortality(theta, cells) * reporting(theta, cells)

    sources, traits = [mortality, reporting], _traits("Recovery rate")
    return Compound(
        "recovery", "mortality × reporting", sources, is_recovered, info=traits, tabulated=tabulated
    )


def _can_be_found(cells: pd.DataFrame, occasions: Occasions) -> np.ndarray:
    """Where an animal bears a mark at the start of an interval in which deaths were sought."""
    if "season" not in cells:
        return is_marked(cells)
    unsought = occasions.seasons[:-1][~occasions.deaths_sought[:-1]]
    return is_marked(cells) & ~cells["season"].isin(unsought).to_numpy()
