"""Being away for a season or more, and coming back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, scatter, stack, where
from resight.errors import InputError
from resight.formula.predictor import PredictionTheta, Theta
from resight.formula.rates.compound import Compound
from resight.formula.rates.rate import Prominence, Rate, RateInfo, only
from resight.model.build_context import BuildContext
from resight.model.description import Description
from resight.model.encounters.record import BLANK
from resight.model.protocols import Entry, Factor, Part, Process
from resight.parts.remark import Remark

_ATTENDANCE = Factor("attendance", ["present", "away"], out_of_sight=["away"])
_TINY = 1e-300
_CURE = "Only repeated visits within a season tell an animal that is away from one that is missed."
_AWAY = RateInfo(
    title="Away next season",
    noun="the chance of being away next season",
    prominence=Prominence.SUPPORTING,
    if_confounded=_CURE,
)
_BACK = RateInfo(
    title="Back next season", noun="the chance of coming back", prominence=Prominence.SUPPORTING
)


@dataclass(frozen=True)
class Emigration(Process):
    """A survivor that is present `leaves` with this chance, and one that is away `returns` with
    that.

    Without the second, where an animal is next season does not depend on where it is now.
    """

    leaves: Rate
    returns: Rate | None

    def rates(self) -> Sequence[Rate]:
        """Emigration, and any returning."""
        return [self.leaves, self.returns] if self.returns else [self.leaves]

    def factor(self) -> Factor:
        """Whether the animal is present this season."""
        return _ATTENDANCE

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """To be present, or away."""
        away = self.leaves(theta, cells)
        if self.returns:
            away = where(
                (cells[_ATTENDANCE.name] == "away").to_numpy(), 1 - self.returns(theta, cells), away
            )
        return stack([1 - away, away])

    def describe(self) -> Description:
        """Which kind it is."""
        kind = "Markovian" if self.returns else "random"
        sentence = (
            f"Temporary emigration was {kind} (Kendall et al. 1997): a survivor could be away for "
            "a whole season, when it was not seen, but survived and changed state like the others."
        )
        return Description({"temporary emigration": kind}, [sentence])


def emigration(build: BuildContext, away_at_first: bool = False) -> list[Part]:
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
    name = _ATTENDANCE.name
    if name in build.variables.names:
        raise InputError(
            f"emigration needs the name {name} for itself. Rename that column or variable."
        )
    returns = None
    if build.given("returning"):
        returns = build.rate(
            "returning", "1", "interval", applies=only(name, "away"), start=0.6, info=_BACK
        )
    applies = only(name, "present") if returns else None
    leaves = build.rate("emigration", "1", "interval", applies=applies, start=0.2, info=_AWAY)
    process = Emigration(leaves, returns)
    animals = len(build.occasions.names)
    if not away_at_first:
        return [process, Entry(name, np.zeros(animals, int))]
    sentence = (
        "In the first season the long-run share of the animals was away, and later newcomers "
        "arrived present."
    )
    chances = _attendance_at_entry(process, build.occasions.seasons[0])
    return [
        process,
        Entry(name, np.full(animals, BLANK), chances),
        Remark(Description(methods=[sentence])),
    ]


def _attendance_at_entry(process: Emigration, first_season: int) -> Rate:
    """Return the chance of entering present, or away.

    A standing population has been coming and going for long.
    """
    name = _ATTENDANCE.name

    def long_run_share_away(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        present, away = (_ATTENDANCE.at(np.full(len(cells), level)) for level in (0, 1))
        leaves = process.leaves(theta, cells.assign(**{name: present}))
        if process.returns is None:
            return leaves
        return leaves / (leaves + process.returns(theta, cells.assign(**{name: away})) + _TINY)

    def chance(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        is_first = (cells["season"] == first_season).to_numpy()
        away = scatter(is_first, long_run_share_away(theta, cells[is_first]))
        return where((cells[name] == "away").to_numpy(), away, 1 - away)

    text = "away in the long-run share at first, and present for a later newcomer"
    rate = Compound(f"initial_{name}", text, process.rates(), chance, tabulated=False)
    rate.target = name
    return rate
