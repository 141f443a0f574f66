"""Survival: staying alive, and in the study area, from one season to the next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, scatter
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.descriptions.description import Description
from resight.model.encounters.occasions import Occasions
from resight.model.model_settings import RunsInTime
from resight.model.protocols.processes import Mortality, YearlySurvival

SURVIVAL_INFO = RateInfo(prominence=Prominence.MAIN)

_CLOCKS: tuple[RunsInTime, ...] = ("age", "since_marking")
_DECIMALS = 12
_INSTANT = 1e-3  # of a year
_ALIKE = 0.25  # the share by which intervals may differ and count as equal


@dataclass(frozen=True)
class Survival(Mortality):
    """A `yearly` chance of survival, which acts for the length of each interval."""

    yearly: YearlySurvival
    occasions: Occasions

    def rates(self) -> Sequence[Rate]:
        """Return survival, and that of the first year if it is a rate of its own."""
        if self.yearly.first_year:
            return [self.yearly.rate, self.yearly.first_year]
        return [self.yearly.rate]

    def survival_probability(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chance of surviving each cell's own interval."""
        rate = self.yearly.rate
        occasions = self.occasions
        clocks = [name for name in _CLOCKS if name in rate.base_variables]
        clocks = [name for name in clocks if occasions.runs_in_time(name)]
        if clocks and (occasions.intervals != 1).any():
            return self._through_birthdays(theta, cells, clocks)
        years = occasions.intervals[cells["season"].array.codes]
        return rate.link.over_interval(rate(theta, cells), years)

    def _through_birthdays(
        self, theta: Theta | None, cells: pd.DataFrame, clocks: list[RunsInTime]
    ) -> Array:
        """Return the survival of animals that age within an interval, at each age in turn."""
        time = cells["season"].array.codes
        ageing = np.min([self.occasions.years_ahead(name)[time] for name in clocks], axis=0)
        ages = [cells[name].to_numpy(float) for name in clocks]
        start, length = _cut_at_birthdays(ages, ageing)

        is_used = length > 0
        cell, _ = np.nonzero(is_used)
        stretches = cells.iloc[cell].reset_index(drop=True)
        for name in clocks:
            stretches[name] = (stretches[name] + start[is_used] * ageing[cell]).round(_DECIMALS)
        years = length[is_used] * self.occasions.intervals[time][cell]
        rate = self.yearly.rate
        by_stretch = scatter(is_used, rate.link.over_interval(rate(theta, stretches), years), 1.0)

        survival = by_stretch[..., 0]
        for stretch in range(1, is_used.shape[1]):
            survival = survival * by_stretch[..., stretch]
        return survival

    def yearly_survival(self) -> YearlySurvival:
        """Return the yearly rates."""
        return self.yearly

    def describe(self) -> Description:
        """Return a note if lost tags pass for deaths, and a refusal if transients would be mistimed."""
        notes = []
        if self.yearly.includes_tag_loss:
            notes.append(
                "Mortality here includes the loss of all tags, so true survival is higher."
            )
        return Description(notes=notes, refusals=self._refuse_transients_over_time())

    def _refuse_transients_over_time(self) -> list[str]:
        """Refuse a yearly rate for transients, who leave at once, if first intervals are unequal."""
        if "since_marking==0" not in self.yearly.rate.text.replace(" ", ""):
            return []
        first_intervals = self.occasions.years_ahead("since_marking")[:-1]
        first_years = np.minimum(first_intervals, 1)
        if np.ptp(first_years) < _ALIKE * first_years.max():
            return []
        return [
            "since_marking == 0 would lower a yearly survival for as long as each first interval "
            "lasts, and those differ, whereas transients leave at once. For transients, give "
            "survival a hidden factor with the levels transient and resident. For a lower survival "
            "in the first year, write since_marking < 1."
        ]


def _cut_at_birthdays(
    ages: Sequence[np.ndarray], ageing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Cut intervals, over which some ages rise by `ageing` years, into stretches between birthdays.

    Return the start and the length of each stretch as shares of its interval, both of shape
    (intervals, stretches). An unused stretch has no length.
    """
    whole_years = np.arange(np.ceil(ageing.max()))
    birthdays = []
    for age in ages:
        to_next_birthday = np.floor(age + _INSTANT) + 1 - age
        birthdays.append(to_next_birthday[:, None] + whole_years)
    years_to_cut = np.hstack(birthdays)
    span = ageing[:, None]
    cuts = np.where(years_to_cut < span - _INSTANT, years_to_cut / span, 1.0)
    edges = np.pad(np.sort(cuts), [(0, 0), (1, 1)], constant_values=(0, 1))
    return edges[:, :-1], np.diff(edges)
