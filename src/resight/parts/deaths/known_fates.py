"""Survival over a whole study in which every death is known, beside the Kaplan-Meier estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, stack
from resight.errors import listing
from resight.formula.priors.distributions import UNIT
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate, distinct_cells
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.descriptions.description import Derived, Description
from resight.model.descriptions.figure_kinds import KaplanMeier, SurvivalCurve
from resight.model.encounters.covariates import variable_values
from resight.model.encounters.occasions import Occasions
from resight.model.predict.rate_set import RateSet
from resight.model.protocols.part import Part
from resight.parts.deaths.death_reports import DeathReports

_MAX_GROUPS = 6
_STUDY_SURVIVAL_INFO = RateInfo(
    noun="survival over the whole study", prominence=Prominence.SUPPORTING
)


@dataclass(frozen=True)
class _Group:
    """A group of animals, with the cells in which they were at risk.

    Attributes
    ----------
    kaplan_meier : (seasons,)
        The share alive at the start, and after each interval.
    cells
        The distinct cells of survival. There are none if the model can give the group no curve.
    weights : (intervals, cells)
        The share of the animals at risk in each interval that were in each cell.
    """

    kaplan_meier: np.ndarray
    cells: pd.DataFrame
    weights: np.ndarray


@dataclass(frozen=True)
class KnownFates(Part):
    """A part that only derives quantities from `survival`.

    As in the Kaplan-Meier estimate, each interval counts with the mean survival of the animals then
    at risk.
    """

    survival: Rate
    states: Sequence[str]
    occasions: Occasions
    user_factors: Sequence[str]

    def derived(self, rates: RateSet) -> dict[str, Derived]:
        """Return each group's survival over the whole study, and that of all to each season."""
        groups = {label: group for label, group in self._groups.items() if not group.cells.empty}
        if not groups:
            return {}

        def study_survival(theta: Theta) -> Array:
            curves = [self._share_alive(group, theta) for group in groups.values()]
            return concatenate([curve[..., -1:] for curve in curves])

        by_group = Derived(
            study_survival, UNIT, self._group_title, list(groups), _STUDY_SURVIVAL_INFO
        )
        curve_of_all = partial(self._share_alive, self._all_animals)
        by_season = Derived(curve_of_all, None, "season", self.occasions.seasons.tolist())
        return {"study_survival": by_group, "cumulative_survival": by_season}

    def describe(self) -> Description:
        """Return the figure, and say why it has no curve from the model if it has none."""
        curves = {}
        for label, group in self._groups.items():
            expected = None if group.cells.empty else partial(self._share_alive, group)
            name = f"{self._group_title} {label}".strip()
            curves[name] = SurvivalCurve(group.kaplan_meier, expected)
        figures = {"kaplan_meier": KaplanMeier(self.occasions.seasons, curves)}
        if self._unknown_variables:
            note = (
                f"study_survival cannot carry {listing(self._unknown_variables)}, and is left out."
            )
            return Description(notes=[note], figures=figures)
        method = (
            "Survival over the whole study is the product of each interval's mean among the "
            "animals then at risk."
        )
        return Description(methods=[method], figures=figures)

    @cached_property
    def _unknown_variables(self) -> list[str]:
        """The variables of survival that are not known for each animal at risk."""
        nobody = np.zeros(0, int)
        unknown = []
        for name in sorted(self.survival.base_variables):
            if name == "state" and len(self.states) == 1:
                continue
            is_in_study = variable_values(self.occasions, name, nobody, nobody) is not None
            if name in self.user_factors or not is_in_study:
                unknown.append(name)
        if self.survival.has_animal_effect:
            unknown.append("(1 | animal)")
        return unknown

    @cached_property
    def _grouping_columns(self) -> list[str]:
        """The factors in `animals` that survival depends on, unless they make too many groups."""
        factors = self.occasions.animals.select_dtypes(exclude="number")
        names = [name for name in factors if name in self.survival.base_variables]
        group_count = len(factors[names].drop_duplicates())
        return names if group_count <= _MAX_GROUPS else []

    @property
    def _group_title(self) -> str:
        return ", ".join(self._grouping_columns)

    @cached_property
    def _groups(self) -> dict[str, _Group]:
        if not self._grouping_columns:
            return {"": self._all_animals}
        columns = self.occasions.animals[self._grouping_columns]
        labels = columns.astype(str).agg(", ".join, axis=1).to_numpy()
        return {label: self._make_group(labels == label) for label in sorted(set(labels))}

    @cached_property
    def _all_animals(self) -> _Group:
        return self._make_group(np.ones(self.occasions.animal_count, bool))

    def _make_group(self, is_member: np.ndarray) -> _Group:
        dies, is_at_risk = _deaths_and_risk(self.occasions)
        is_at_risk &= is_member[:, None]
        hazard = (dies & is_at_risk).sum(0) / np.maximum(is_at_risk.sum(0), 1)
        kaplan_meier = np.append(1, np.cumprod(1 - hazard))
        if self._unknown_variables or not is_at_risk.any():
            return _Group(kaplan_meier, pd.DataFrame(), np.zeros(0))

        # An interval with nobody at risk borrows the animals of the nearest that has any.
        interval_count = is_at_risk.shape[1]
        occupied = np.flatnonzero(is_at_risk.any(0))
        distance = abs(np.arange(interval_count)[:, None] - occupied)
        nearest = occupied[distance.argmin(1)]
        animal, time = np.nonzero(is_at_risk[:, nearest])

        cells = pd.DataFrame()
        for name in self.survival.base_variables - {"state"}:
            cells[name] = variable_values(self.occasions, name, animal, nearest[time])
        cells["season"] = variable_values(self.occasions, "season", animal, time)
        cells["state"] = pd.Categorical.from_codes(np.zeros_like(animal), self.states)
        cell_number, example = distinct_cells(cells, list(cells))
        counts = np.zeros((interval_count, len(example)))
        np.add.at(counts, (time, cell_number), 1)
        return _Group(kaplan_meier, cells.iloc[example], counts / counts.sum(1, keepdims=True))

    def _share_alive(self, group: _Group, theta: Theta) -> Array:
        """Return the share alive at the start and after each interval, of shape (..., seasons)."""
        years = self.occasions.intervals[group.cells["season"].array.codes]
        survival = self.survival.link.over_interval(self.survival(theta, group.cells), years)
        alive = [survival[..., 0] * 0.0 + 1]
        for weights in group.weights:
            at_risk = np.flatnonzero(weights)
            mean_survival = (survival[..., at_risk] * weights[at_risk]).sum(-1)
            alive.append(alive[-1] * mean_survival)
        return stack(alive)


def _deaths_and_risk(occasions: Occasions) -> tuple[np.ndarray, np.ndarray]:
    """Return masks (animals, intervals) of where each animal dies, and of where it is at risk."""
    reports = DeathReports.in_study(occasions)
    dies = np.zeros(occasions.shape, bool)
    dies[reports.animal, reports.earliest] = True
    has_died_before = dies.cumsum(1) > dies

    # After an interval with no search for deaths, only a sighting shows that an animal lived.
    is_unsought = ~occasions.deaths_sought
    unsought_before = np.cumsum(is_unsought) - is_unsought
    time = np.arange(len(occasions.seasons))
    last_seen = np.where(occasions.caught, time, 0).max(1)
    is_accounted_for = unsought_before <= unsought_before[last_seen, None]

    is_watched = occasions.followed_to_next & occasions.deaths_sought & ~occasions.interval_left_out
    is_at_risk = is_watched & is_accounted_for & ~has_died_before
    return dies[:, :-1], is_at_risk[:, :-1]
