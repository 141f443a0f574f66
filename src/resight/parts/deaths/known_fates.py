"""Where every death is known: survival over the whole study, and the Kaplan-Meier estimate to set
beside it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, exp, log, stack
from resight.errors import listing
from resight.formula.predictor import Theta
from resight.formula.priors.parameters import UNIT
from resight.formula.rates.rate import Prominence, Rate, RateInfo, distinct_cells
from resight.model.description import Derived, Description, KaplanMeier, SurvivalCurve
from resight.model.encounters.occasions import Occasions
from resight.model.predict.rate_set import Rates
from resight.model.protocols import Part
from resight.model.simulate.death_reports import Found

_MOST_GROUPS = 6


@dataclass(frozen=True)
class _Group:
    """Some animals.

    `cells` are those in which they were at risk; `weights` (intervals, cells) averages over them.
    """

    observed: np.ndarray  # the Kaplan-Meier estimate at the start, and after each interval
    cells: pd.DataFrame
    weights: np.ndarray


@dataclass(frozen=True)
class KnownFates(Part):
    """It only derives quantities from `survival`, for animals that are always in one `state`.

    As in the Kaplan-Meier estimate, each interval counts with the mean survival of the animals then
    at risk.
    """

    survival: Rate
    states: Sequence[str]
    occasions: Occasions
    own_factors: Sequence[str]

    @property
    def _beyond_reach(self) -> list[str]:
        """What survival goes by that is not known of each animal at risk."""
        nobody = np.zeros(0, int)
        hidden = {
            name
            for name in self.survival.roots
            if self.occasions.values(name, nobody, nobody) is None
        }
        hidden |= self.survival.roots.intersection(self.own_factors)
        found = sorted(name for name in hidden if name != "state" or len(self.states) > 1)
        return [*found, "(1 | animal)"] if self.survival.individual else found

    @cached_property
    def _factors(self) -> list[str]:
        """The animals' own factors that survival goes by, unless they make too many groups."""
        factors = self.occasions.animals.select_dtypes(exclude="number")
        names = [name for name in factors if name in self.survival.roots]
        return names if len(factors[names].drop_duplicates()) <= _MOST_GROUPS else []

    @cached_property
    def _groups(self) -> dict[str, _Group]:
        animals = self.occasions.animals
        if not self._factors:
            return {"": self._everyone}
        labels = animals[self._factors].astype(str).agg(", ".join, axis=1)
        return {
            label: self._group((labels == label).to_numpy()) for label in sorted(labels.unique())
        }

    @cached_property
    def _everyone(self) -> _Group:
        return self._group(np.ones(len(self.occasions.names), bool))

    def _group(self, members: np.ndarray) -> _Group:
        occasions, found = self.occasions, Found.in_study(self.occasions, ())
        died = np.zeros(occasions.active.shape, bool)
        died[found.animal, found.earliest] = True
        # After an interval in which no death could be reported, only a sighting shows that an
        # animal lived.
        unsought = np.cumsum(~occasions.deaths_sought) - ~occasions.deaths_sought
        last_seen = np.where(occasions.has_row | occasions.entry, np.arange(len(unsought)), 0).max(
            1
        )
        alive = (died.cumsum(1) - died == 0) & (unsought <= unsought[last_seen, None])
        at_risk = (
            occasions.going_on
            & alive
            & ~occasions.left_out
            & occasions.deaths_sought
            & members[:, None]
        )[:, :-1]
        hazard = (died[:, :-1] & at_risk).sum(0) / np.maximum(at_risk.sum(0), 1)
        observed = np.append(1, np.cumprod(1 - hazard))
        if self._beyond_reach or not at_risk.any():
            return _Group(observed, pd.DataFrame(), np.zeros(0))

        # An interval with nobody at risk borrows the animals of the nearest that has any.
        watched, time = np.flatnonzero(at_risk.any(0)), np.arange(at_risk.shape[1])
        nearest = watched[abs(time[:, None] - watched).argmin(1)]
        i, t = np.nonzero(at_risk[:, nearest])
        own = {
            name: occasions.values(name, i, nearest[t]) for name in self.survival.roots - {"state"}
        }
        cells = pd.DataFrame(own | {"season": occasions.values("season", i, t)})
        cells["state"] = pd.Categorical.from_codes(np.zeros_like(i), self.states)
        number, first = distinct_cells(cells, list(cells))
        counts = np.zeros((len(time), len(first)))
        np.add.at(counts, (t, number), 1)
        return _Group(observed, cells.iloc[first], counts / counts.sum(1, keepdims=True))

    def _surviving(self, group: _Group, theta: Theta) -> Array:
        """The share alive at the start and after each interval, as (..., seasons)."""
        season = group.cells["season"].array.codes
        survival = exp(log(self.survival(theta, group.cells)) * self.occasions.intervals[season])
        alive = [survival[..., 0] * 0.0 + 1]
        for weights in group.weights:
            at_risk = np.flatnonzero(weights)
            alive.append(alive[-1] * (survival[..., at_risk] * weights[at_risk]).sum(-1))
        return stack(alive)

    def derived(self, rates: Rates) -> dict[str, Derived]:
        """Survival from the first season to the end, in each group; and that of all animals to each
        season.
        """
        groups = {label: group for label, group in self._groups.items() if not group.cells.empty}
        if not groups:
            return {}

        def whole_study(theta: Theta) -> Array:
            return concatenate(
                [self._surviving(group, theta)[..., -1:] for group in groups.values()]
            )

        seasons = self.occasions.seasons.tolist()
        traits = RateInfo(noun="survival over the whole study", prominence=Prominence.SUPPORTING)
        return {
            "study_survival": Derived(
                whole_study, UNIT, ", ".join(self._factors), list(groups), traits
            ),
            "cumulative_survival": Derived(
                partial(self._surviving, self._everyone), None, "season", seasons
            ),
        }

    def describe(self) -> Description:
        """The figure; and why there is no model's curve in it, if there is none."""
        curves = {
            f"{', '.join(self._factors)} {label}".strip(): SurvivalCurve(
                group.observed, None if group.cells.empty else partial(self._surviving, group)
            )
            for label, group in self._groups.items()
        }
        figures = {"kaplan_meier": KaplanMeier(self.occasions.seasons, curves)}
        if beyond := self._beyond_reach:
            return Description(
                notes=[f"study_survival cannot carry {listing(beyond)}, and is left out."],
                figures=figures,
            )
        method = (
            "Survival over the whole study is the product of each interval's mean among the "
            "animals then at risk."
        )
        return Description(methods=[method], figures=figures)
