"""Temporary emigration: being away for a season or more, and coming back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.engine.expression import Array, scatter, stack, where
from resight.errors import InputError
from resight.formula.effects.effect import PredictionTheta
from resight.formula.priors.prior import Theta
from resight.formula.rates.compound import CompoundRate
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo, only_where
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.protocols.part import Part
from resight.model.protocols.processes import UNKNOWN_LEVEL, Entry, Factor, Process
from resight.parts.remark import Remark

_NAME = "attendance"
_ATTENDANCE = Factor(_NAME, ["present", "away"], out_of_sight=["away"])
_TINY = 1e-300
_LEAVING_INFO = RateInfo(
    title="Away next season",
    noun="the chance of being away next season",
    prominence=Prominence.SUPPORTING,
    if_confounded=(
        "Only repeated visits within a season tell an animal that is away from one that is missed."
    ),
)
_RETURNING_INFO = RateInfo(
    title="Back next season", noun="the chance of coming back", prominence=Prominence.SUPPORTING
)


@dataclass(frozen=True)
class Emigration(Process):
    """The chance that a survivor which is present `leaves`, and that one which is away `returns`.

    Without the second, emigration is random: where an animal is next season does not depend on
    where it is now.
    """

    leaves: Rate
    returns: Rate | None

    def rates(self) -> Sequence[Rate]:
        """Return the chance of leaving, and any of returning."""
        return [self.leaves, self.returns] if self.returns else [self.leaves]

    def factor(self) -> Factor:
        """Return the factor that says whether an animal is present this season."""
        return _ATTENDANCE

    def transition_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chances of being present and of being away next season."""
        away_next = self.leaves(theta, cells)
        if self.returns:
            away_next = where(_is_away(cells), 1 - self.returns(theta, cells), away_next)
        return stack([1 - away_next, away_next])

    def long_run_share_away(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """Return the share of animals that are away, once they have long been coming and going."""
        leaves = self.leaves(theta, _at_level(cells, "present"))
        if self.returns is None:
            return leaves
        returns = self.returns(theta, _at_level(cells, "away"))
        return leaves / (leaves + returns + _TINY)

    def describe(self) -> Description:
        """Say whether emigration is random or Markovian."""
        kind = "Markovian" if self.returns else "random"
        sentence = (
            f"Temporary emigration was {kind} (Kendall et al. 1997): a survivor could be away for "
            "a whole season, when it was not seen, but survived and changed state like the others."
        )
        return Description(facts={"temporary emigration": kind}, methods=[sentence])


def emigration_parts(build: BuildContext, away_at_first: bool = False) -> list[Part]:
    """Return the parts for temporary emigration, if the user asked for it.

    Every animal is present when it enters, unless those of the first season are `away_at_first` in
    the long-run share.
    """
    if not build.given("emigration"):
        if build.given("returning"):
            raise InputError(
                "returning is for animals that are away. Give emigration too, or leave it out."
            )
        return []
    if _NAME in build.variables.names:
        raise InputError(
            f"emigration needs the name {_NAME} for itself. Rename that column or variable."
        )

    returns = None
    if build.given("returning"):
        if_away = only_where(_NAME, "away")
        returns = build.rate(
            "returning", "1", "interval", applies=if_away, start=0.6, info=_RETURNING_INFO
        )
    can_leave = only_where(_NAME, "present") if returns else None
    leaves = build.rate(
        "emigration", "1", "interval", applies=can_leave, start=0.2, info=_LEAVING_INFO
    )
    process = Emigration(leaves, returns)

    animal_count = build.occasions.animal_count
    if not away_at_first:
        return [process, Entry(_NAME, np.zeros(animal_count, int))]
    shares = _attendance_at_entry(process, first_season=build.occasions.seasons[0])
    entry = Entry(_NAME, np.full(animal_count, UNKNOWN_LEVEL), shares)
    sentence = (
        "In the first season the long-run share of the animals was away, and later newcomers "
        "arrived present."
    )
    return [process, entry, Remark(Description(methods=[sentence]))]


def _attendance_at_entry(process: Emigration, first_season: int) -> Rate:
    """Return the chance of entering present, or away. Only the first season's animals can be away."""

    def chance(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        is_first_season = (cells["season"] == first_season).to_numpy()
        share_away = process.long_run_share_away(theta, cells[is_first_season])
        away = scatter(is_first_season, share_away)
        return where(_is_away(cells), away, 1 - away)

    text = "away in the long-run share at first, and present for a later newcomer"
    rate = CompoundRate.from_rates(
        f"initial_{_NAME}", text, process.rates(), chance, is_tabulated=False
    )
    return replace(rate, target=_NAME)


def _is_away(cells: pd.DataFrame) -> np.ndarray:
    return (cells[_NAME] == "away").to_numpy()


def _at_level(cells: pd.DataFrame, level: str) -> pd.DataFrame:
    """Return the cells as they would be with every animal present, or away."""
    codes = np.full(len(cells), _ATTENDANCE.levels.index(level))
    return cells.assign(**{_NAME: _ATTENDANCE.variable(codes)})
