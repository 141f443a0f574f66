"""Staying alive, and in the study area, from one season to the next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, exp, log, scatter
from resight.formula.predictor import Theta
from resight.formula.rates.rate import Prominence, Rate, RateInfo
from resight.model.description import Description
from resight.model.encounters.clocks import Stretches, over_interval
from resight.model.encounters.occasions import Occasions
from resight.model.model_settings import RunsInTime
from resight.model.protocols import Lifespan, Mortality

SURVIVAL = RateInfo(prominence=Prominence.MAIN)
_CLOCKS: tuple[RunsInTime, ...] = ("age", "since_marking")
_DECIMALS = 12
_ALIKE = 0.25  # the share by which intervals may differ and count as equal


@dataclass(frozen=True)
class Survival(Mortality):
    """A `yearly` chance, raised to the power of each interval between the seasons, in years."""

    yearly: Lifespan
    occasions: Occasions

    def rates(self) -> Sequence[Rate]:
        """Survival, and that of the first year if it stands apart."""
        return (
            [self.yearly.rate, self.yearly.first_year]
            if self.yearly.first_year
            else [self.yearly.rate]
        )

    def survive(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Over each cell's own interval.

        An animal that has birthdays within it has each age's survival in turn.
        """
        time = cells["season"].array.codes
        years = self.occasions.intervals[time]
        clocks = [
            name
            for name in _CLOCKS
            if name in self.yearly.rate.roots and self.occasions.runs_in_time(name)
        ]
        if not clocks or (self.occasions.intervals == 1).all():
            return over_interval(self.yearly.rate(theta, cells), years)

        rise = np.min([self.occasions.years_ahead(name)[time] for name in clocks], axis=0)
        stretches = Stretches.of([cells[name].to_numpy(float) for name in clocks], rise)
        is_used = stretches.length > 0
        own, _ = np.nonzero(is_used)
        later = cells.iloc[own].reset_index(drop=True)
        for name in clocks:
            later[name] = (later[name] + stretches.start[is_used] * rise[own]).round(_DECIMALS)
        log_survival = log(self.yearly.rate(theta, later)) * (
            stretches.length[is_used] * years[own]
        )
        return exp(scatter(is_used, log_survival).sum(-1))

    def lifespan(self) -> Lifespan:
        """Over a year."""
        return self.yearly

    def describe(self) -> Description:
        """A caution, if lost tags pass for deaths; and a refusal, if a loss at marking would be
        spread over time.
        """
        notes = []
        if self.yearly.includes_tag_loss:
            notes.append(
                "Mortality here includes the loss of all tags, so true survival is higher."
            )
        return Description(notes=notes, refusals=self._transients_over_time())

    def _transients_over_time(self) -> list[str]:
        """Transients leave at once.

        A yearly rate can stand for that only if it acts for as long on every cohort.
        """
        if "since_marking==0" not in self.yearly.rate.text.replace(" ", ""):
            return []
        first_years = np.minimum(self.occasions.years_ahead("since_marking")[:-1], 1)
        if np.ptp(first_years) < _ALIKE * first_years.max():
            return []
        return [
            "since_marking == 0 would lower a yearly survival for as long as each first interval "
            "lasts, and those differ, whereas transients leave at once. For transients, give "
            "survival a hidden factor with the levels transient and resident. For a lower "
            "survival in the first year, write since_marking < 1."
        ]
