"""The levels of the animals that enter a study, and the mean of a rate over those levels.

With hidden classes, such a mean is the population's rate: `mean_survival` beside `survival`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.engine.expression import Array, stack
from resight.errors import listing
from resight.formula.effects.animal_effect import DEVIATE_PREFIX
from resight.formula.effects.effect import PredictionTheta
from resight.formula.rates.compound import CompoundRate
from resight.formula.rates.rate import Rate, distinct_cells
from resight.formula.rates.rate_spec import unique
from resight.model.markov.by_level import with_levels
from resight.model.markov.initial_states import initial_probabilities, order_by_dependence
from resight.model.markov.states import States
from resight.model.markov.structure import Structure
from resight.model.protocols.processes import UNKNOWN_LEVEL, Entry

MAX_KINDS = 12  # a number with more values is a measurement, and does not sort animals into kinds


@dataclass(frozen=True)
class Entrants:
    """The animals that enter a study, counted in the distinct cells in which they do.

    Attributes
    ----------
    states
        The combinations of the factors wanted, and of any that their shares depend on.
    known_level
        Each of those factors' level in each cell, or `UNKNOWN_LEVEL`.
    lifelong_variables
        The variables, such as sex, within which shares are taken.
    """

    entries: Mapping[str, Entry]
    states: States
    cells: pd.DataFrame
    known_level: dict[str, np.ndarray]
    counts: np.ndarray
    lifelong_variables: Sequence[str]

    @classmethod
    def from_structure(
        cls, structure: Structure, factors: Iterable[str], rate: Rate | None = None
    ) -> Entrants:
        """Count the entrants by some factors, and by any lifelong variables that a rate uses."""
        entries = structure.parts.entries
        factor_names = order_by_dependence(entries, factors)
        cells = structure.arrivals.cells.iloc[structure.arrivals.kind[:, 0]]
        cells = cells.filter(regex=f"^(?!{DEVIATE_PREFIX})")  # those of a typical animal
        lifelong = []
        if rate:
            lifelong = _lifelong_variables(rate, structure.occasions.animals)
            cells = rate.variables.add_columns(cells, lifelong)

        relevant = set(lifelong)
        known_level = {}
        for name in factor_names:
            known_level[name] = entries[name].known_level
            shares = entries[name].shares
            if shares:
                relevant |= shares.base_variables
        columns = sorted(relevant.intersection(cells))
        kind, example = distinct_cells(cells, columns, *known_level.values())
        return cls(
            entries=entries,
            states=States.from_factors([structure.states.factors[name] for name in factor_names]),
            cells=cells.iloc[example],
            known_level={name: levels[example] for name, levels in known_level.items()},
            counts=np.bincount(kind),
            lifelong_variables=lifelong,
        )

    def shares(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """Return each state's share of the entrants like each cell, as (..., cells, states).

        Entrants are like a cell if they have its lifelong variables. If none do, all count.
        """
        by_entrant = initial_probabilities(
            self.entries, self.states, self.cells, self.known_level, theta
        )
        names = [name for name in self.lifelong_variables if name in cells]
        kind, example = distinct_cells(cells, names)
        entrants_values = self.cells[names].to_numpy(object)
        by_kind = []
        for values in cells[names].to_numpy(object)[example]:
            is_alike = (entrants_values == values).all(1)
            counts = self.counts * is_alike if is_alike.any() else self.counts
            weights = counts / counts.sum()
            by_kind.append((by_entrant * weights[:, None]).sum(-2))
        return stack(by_kind, -2)[..., kind, :]

    def shares_by_level(self, theta: PredictionTheta | None, factor: str) -> np.ndarray:
        """Return the shares of one factor's levels among all entrants, of shape (..., levels)."""
        everyone = pd.DataFrame(index=[0])
        by_state = np.asarray(self.shares(theta, everyone))[..., 0, :]
        level_count = len(self.states.factors[factor].levels)
        return by_state @ np.eye(level_count)[self.states.codes[factor]]


def mean_over_entrants(structure: Structure, rate: Rate) -> Rate | None:
    """Return a rate's mean over the user's factors among the entrants, or None if it needs none.

    It needs one if it depends on any such factor in which animals enter unalike, and is not that
    factor's own rate. If it also depends on sex, the mean for each sex is over the animals of that
    sex.
    """
    factors = _factors_to_average(structure, rate)
    if not factors:
        return None
    entrants = Entrants.from_structure(structure, factors, rate)

    def mean(theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        by_state = []
        for state in range(entrants.states.living):
            levels = entrants.states.variables(np.full(len(cells), state))
            at_state = with_levels(rate, cells, {name: levels[name] for name in factors})
            by_state.append(rate.at(theta, at_state))
        return (stack(by_state) * entrants.shares(theta, cells)).sum(-1)

    words = rate.name.replace("_", " ")
    info = replace(
        rate.info,
        title=f"Mean {(rate.info.title or words).lower()}",
        noun=f"{rate.info.noun or words} averaged over {listing(factors)}",
    )
    text = f"the mean of {rate.name} over {listing(factors)}, among the animals entering"
    compound = CompoundRate.from_rates(
        f"mean_{rate.name}", text, [rate], mean, link=rate.link, info=info
    )
    all_variables = _without_factors(rate, compound.all_variables, factors)
    return replace(
        compound,
        supplied_variables=frozenset(factors),
        fixed_variables=_without_factors(rate, compound.fixed_variables, factors),
        all_variables=all_variables,
        base_variables=compound.variables.base_of(all_variables),
    )


def _factors_to_average(structure: Structure, rate: Rate) -> list[str]:
    """Return the user's factors that a rate depends on, and in which animals differ at entry."""
    user_factors = structure.parts.user_factors
    is_compound = rate not in rate.sources
    is_a_factors_own = rate.timing == "entry" or rate.origin in user_factors
    if is_compound or is_a_factors_own or rate.cells.empty:
        return []
    factors = []
    for name in user_factors:
        levels = structure.parts.entries[name].known_level
        enter_alike = np.ptp(levels) == 0 and levels[0] != UNKNOWN_LEVEL
        if name in rate.base_variables and not enter_alike:
            factors.append(name)
    return factors


def _without_factors(rate: Rate, names: Sequence[str], factors: Sequence[str]) -> list[str]:
    """Return a rate's origin and some variables, less the factors and what is defined from them."""
    variables = rate.variables
    expanded = [rate.origin] if rate.origin else []
    for name in names:
        if variables.base_of([name]).isdisjoint(factors):
            expanded.append(name)
        else:
            expanded += variables.expand_definitions([name])
    return unique(name for name in expanded if name not in factors)


def _lifelong_variables(rate: Rate, animals: pd.DataFrame) -> list[str]:
    """Return the variables of a rate that come from the table `animals`, and have few values."""
    names = []
    for name in sorted({*rate.base_variables, *rate.all_variables}):
        is_lifelong = rate.variables.base_of([name]) <= {*animals, "cohort"}
        if is_lifelong and not rate.is_continuous(name, MAX_KINDS):
            names.append(name)
    return names
