"""A factor of the user's own: hidden or recorded, fixed or changing, exact or with error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.errors import InputError, listing, unknown
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.encounters.record import BLANK
from resight.model.factor_settings import FactorNames, FactorSettings
from resight.model.protocols.part import Part
from resight.model.protocols.processes import UNKNOWN_LEVEL, Entry, Factor, Process
from resight.parts.factors.factor_seen import FactorSeen
from resight.parts.factors.misclassification import Misclassification

_SHARES_INFO = RateInfo(
    title="Share at entry", noun="the share at entry", prominence=Prominence.SUPPORTING
)


@dataclass(frozen=True)
class UserFactor(Process):
    """A factor among whose levels a survivor moves by a `transition`, if there is one.

    If it `is_given_at_entry`, the likelihood is conditional on each animal's first record of it.
    """

    name: str
    settings: FactorSettings
    transition: Rate | None
    is_given_at_entry: bool

    def rates(self) -> Sequence[Rate]:
        """Return the transition, if there is one."""
        return [self.transition] if self.transition else []

    def factor(self) -> Factor:
        """Return the factor as the user declared it."""
        settings = self.settings
        return Factor(self.name, settings.levels, is_users=True, ordered_by=settings.ordered_by)

    def transition_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chance of each level next season."""
        if self.transition:
            return self.transition(theta, cells)
        return self.factor().stay(cells)

    def transition_rate(self) -> Rate | None:
        """Return the transition, if there is one."""
        return self.transition

    def describe(self) -> Description:
        """Say what kind of factor it is."""
        levels = listing(self.settings.levels)
        column = self.settings.recorded
        course = "could change from season to season" if self.transition else "was fixed for life"
        record = f"was recorded in {column}" if column else "was never recorded"
        sentence = (
            f"Each animal had a level of {self.name} ({levels}), which {course} and {record}."
        )
        entry_level = _entry_level_of_all(self.settings)
        if entry_level:
            sentence += f" Every animal entered as {entry_level}."
        data = {}
        if self.is_given_at_entry:
            terms = (
                f"terms for the first {column}, which is given unless there is initial or error,"
            )
            data[terms] = [True]
        return Description(facts={f"factor {self.name}": levels}, methods=[sentence], data=data)


def user_factor_parts(build: BuildContext) -> list[Part]:
    """Return the parts for all the factors that the user declared."""
    factors = build.settings.factors
    if factors and build.first_captures.are_releases:
        raise InputError(
            "factors need whole histories: an m-array does not say which releases are one animal's."
        )
    columns = [settings.recorded for settings in factors.values() if settings.recorded]
    for column in columns:
        if columns.count(column) > 1:
            raise InputError(
                f"Two factors are both recorded in {column}. Give each a column of its own."
            )
    parts = []
    for name, settings in factors.items():
        parts += _parts_of_factor(build, name, settings)
    return parts


def _parts_of_factor(build: BuildContext, name: str, settings: FactorSettings) -> list[Part]:
    occasions = build.occasions
    from_arrival = build.first_captures.from_arrival
    seen = FactorSeen.make(occasions, name, settings)
    transition = _make_transition(build, name, settings)

    first_record = seen.recorded[occasions.entry] if seen else np.array([BLANK])
    is_modelled = bool(settings.initial or settings.error or from_arrival)
    is_given_at_entry = not is_modelled and (first_record != BLANK).all()
    process = UserFactor(name, settings, transition, bool(is_given_at_entry))
    entry = Entry(name, first_record) if is_given_at_entry else _make_entry(build, name, settings)
    if seen is None:
        return [process, entry]

    if settings.error:
        rate_name = FactorNames.for_factor(name).error
        error = Misclassification.make(
            build, process.factor(), seen.column, rate_name, settings.error
        )
        return [process, entry, seen, error]
    may_change_before_capture = transition is not None and from_arrival
    if not may_change_before_capture:
        entry_level = _entry_level_of_all(settings)
        seen.refuse_impossible_records(occasions, entry_level, can_change=transition is not None)
    return [process, entry, seen]


def _make_transition(build: BuildContext, name: str, settings: FactorSettings) -> Rate | None:
    """Return the chance of each change of level, if the user lets the factor change."""
    if not settings.transition:
        return None
    names = FactorNames.for_factor(name)
    info = RateInfo(
        title="Probability",
        noun=f"the chance of a change in {name}",
        prominence=Prominence.SUPPORTING,
    )
    return build.multinomial(
        names.transition,
        f"0 + {name}:{names.next_level}",
        "interval",
        target=names.next_level,
        levels=settings.levels,
        origin=name,
        settings=settings.transition,
        info=info,
    )


def _make_entry(build: BuildContext, name: str, settings: FactorSettings) -> Entry:
    """Return an entry at the one level that the user named, or else by shares."""
    animal_count = build.occasions.animal_count
    entry_level = _entry_level_of_all(settings)
    if entry_level:
        return Entry(name, np.full(animal_count, settings.levels.index(entry_level)))

    formula = settings.initial.formula if settings.initial else None
    if formula and formula.isidentifier() and formula not in build.variables.names:
        setting = f"factors.{name}.initial"
        raise unknown(f"level of {name} called", formula, settings.levels, setting)

    default_formula = f"0 + {name}"
    if _shares_may_shift(build, name, settings):
        default_formula = build.entry_shares_formula(name)
    shares = build.multinomial(
        FactorNames.for_factor(name).initial,
        default_formula,
        "entry",
        target=name,
        levels=settings.levels,
        settings=settings.initial,
        info=_SHARES_INFO,
    )
    return Entry(name, np.full(animal_count, UNKNOWN_LEVEL), shares)


def _entry_level_of_all(settings: FactorSettings) -> str | None:
    """Return the level at which every animal enters, if the user named one."""
    if settings.initial and settings.initial.formula in settings.levels:
        return settings.initial.formula
    return None


def _shares_may_shift(build: BuildContext, name: str, settings: FactorSettings) -> bool:
    """Return whether a factor's shares may differ between animals that enter early and late.

    They do if animals change level, or if one level lives longer. Where entry is a first capture
    and not an arrival, the bold are also marked first.
    """
    if settings.transition or not build.first_captures.from_arrival:
        return True
    return name in build.spec("survival", "1", "interval").base_variables
