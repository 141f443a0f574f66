"""A factor of the user's own: hidden or recorded, fixed or changing, exact or with error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.errors import InputError, listing, unknown
from resight.formula.predictor import Theta
from resight.formula.rates.rate import Prominence, Rate, RateInfo
from resight.model.build_context import BuildContext
from resight.model.description import Description
from resight.model.encounters.record import BLANK
from resight.model.factor_settings import FactorSettings, OwnNames
from resight.model.protocols import Entry, Factor, Part, Trait
from resight.parts.factors.factor_seen import FactorSeen
from resight.parts.factors.misclassification import Confusion


@dataclass(frozen=True)
class OwnFactor(Trait):
    """A survivor moves among the `levels` by a `transition`, if there is one."""

    name: str
    settings: FactorSettings
    transition: Rate | None
    # whether the likelihood is conditional on each animal's first record of it
    given_at_entry: bool

    def rates(self) -> Sequence[Rate]:
        """The transition, if any."""
        return [self.transition] if self.transition else []

    def factor(self) -> Factor:
        """As the user named it."""
        return Factor(self.name, self.settings.levels)

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """To each level."""
        if self.transition:
            return self.transition(theta, cells)
        return np.eye(len(self.settings.levels))[cells[self.name].array.codes]

    def change(self) -> Rate | None:
        """The transition."""
        return self.transition

    def ordered_by(self) -> str | None:
        """As the user said."""
        return self.settings.ordered_by

    def describe(self) -> Description:
        """What kind of factor it is."""
        settings = self.settings
        course = "could change from season to season" if self.transition else "was fixed for life"
        record = (
            f"was recorded in {settings.recorded}" if settings.recorded else "was never recorded"
        )
        sentence = (
            f"Each animal had a level of {self.name} ({listing(settings.levels)}), which {course} "
            f"and {record}."
        )
        if start := _one_start(settings):
            sentence += f" Every animal entered as {start}."
        first_record = (
            f"terms for the first {settings.recorded}, which is given unless there is initial or "
            "error,"
        )
        return Description(
            facts={f"factor {self.name}": listing(settings.levels)},
            methods=[sentence],
            data={first_record: [True]} if self.given_at_entry else {},
        )


def own_factors(build: BuildContext) -> list[Part]:
    """The parts for all the factors that the user declared."""
    factors = build.settings.factors
    if factors and build.occasions.are_releases:
        raise InputError(
            "factors need whole histories: an m-array does not say which releases are one animal's."
        )
    columns = [settings.recorded for settings in factors.values() if settings.recorded]
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise InputError(
            f"Two factors are both recorded in {twice[0]}. Give each a column of its own."
        )
    return [part for name, settings in factors.items() for part in _parts(build, name, settings)]


def _parts(build: BuildContext, name: str, settings: FactorSettings) -> list[Part]:
    factor, names = Factor(name, settings.levels), OwnNames.of(name)
    seen = FactorSeen.of(build, name, settings)
    transition = None
    if settings.transition:
        formula = f"0 + {name}:{names.next}"
        traits = RateInfo(
            title="Probability",
            noun=f"the chance of a change in {name}",
            prominence=Prominence.SUPPORTING,
        )
        transition = build.choice(
            names.transition,
            formula,
            "interval",
            names.next,
            factor.levels,
            name,
            settings.transition,
            info=traits,
        )

    first = seen.recorded[build.occasions.entry] if seen else np.array([BLANK])
    given = not (
        settings.initial or settings.error or (first == BLANK).any() or build.occasions.from_arrival
    )
    entry = Entry(name, first) if given else _entry(build, name, settings)
    parts: list[Part] = [OwnFactor(name, settings, transition, given), entry]
    if seen:
        parts.append(seen)
    if seen and settings.error:
        parts.append(Confusion.of(build, factor, seen.column, names.error, settings.error))
    # it may change before it is first seen
    elif seen and not (transition and build.occasions.from_arrival):
        seen.refuse_impossible(
            build.occasions, _one_start(settings), changes=transition is not None
        )
    return parts


def _one_start(settings: FactorSettings) -> str | None:
    """The level at which every animal enters, if the user named one."""
    return (
        settings.initial.formula
        if settings.initial and settings.initial.formula in settings.levels
        else None
    )


def _shares_shift(build: BuildContext, name: str, settings: FactorSettings) -> bool:
    """Whether, in a model that counts, a factor's shares differ between the animals that enter
    early and late.

    They do if animals change level, or if one level lives longer. In Kendall's form the bold are
    also marked first.
    """
    if settings.transition or not build.occasions.from_arrival:
        return True
    return name in build.rate("survival", "1", "interval").roots


def _entry(build: BuildContext, name: str, settings: FactorSettings) -> Entry:
    animals, formula = len(build.occasions.names), settings.initial and settings.initial.formula
    if start := _one_start(settings):
        return Entry(name, np.full(animals, settings.levels.index(start)))
    if formula and formula.isidentifier() and formula not in build.variables.names:
        raise unknown(
            f"level of {name} called", formula, settings.levels, f"factors.{name}.initial"
        )
    rate = OwnNames.of(name).initial
    traits = RateInfo(
        title="Share at entry", noun="the share at entry", prominence=Prominence.SUPPORTING
    )
    usual = (
        build.occasions.shares_at_entry(name)
        if _shares_shift(build, name, settings)
        else f"0 + {name}"
    )
    shares = build.choice(
        rate, usual, "entry", name, settings.levels, None, settings.initial, info=traits
    )
    return Entry(name, np.full(animals, BLANK), shares)
