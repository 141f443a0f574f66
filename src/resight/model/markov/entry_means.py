"""The levels of the animals that enter a study, and the mean of a rate over them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.engine.expression import Array, stack
from resight.errors import listing
from resight.formula.predictor import PredictionTheta
from resight.formula.rates.compound import Compound
from resight.formula.rates.rate import Rate, distinct_cells
from resight.model.markov.by_level import with_levels
from resight.model.markov.initial_states import at_entry, in_turn
from resight.model.markov.structure import States, Structure

MOST_KINDS = 12  # values of a number that sorts animals into kinds


@dataclass(frozen=True)
class Entrants:
    """The `counts` of animals that enter in each of some `cells`, with each factor's level `known`
    there, or −1.

    `states` are those of the factors wanted, and of any that their shares go by. `traits` are the
    animals' own.
    """

    structure: Structure
    states: States
    cells: pd.DataFrame
    known: dict[str, np.ndarray]
    counts: np.ndarray
    traits: Sequence[str]

    @classmethod
    def of(cls, structure: Structure, factors: Iterable[str], rate: Rate | None = None) -> Entrants:
        """Those of a study, told apart by these factors, and by the traits for life that a `rate`
        goes by.
        """
        entries, arrivals = structure.roles.entries, structure.arrivals
        names = in_turn(entries, factors)
        kind = arrivals.kind[:, 0]
        cells = arrivals.cells.iloc[kind].filter(regex="^(?!_z_)")  # a typical animal's
        traits = _traits_for_life(rate, structure.occasions.animals) if rate else []
        cells = rate.variables.add(cells, traits) if rate else cells
        roots = {
            root for name in names if (shares := entries[name].chances) for root in shares.roots
        }
        known = {name: entries[name].known for name in names}
        alike, first = distinct_cells(cells, sorted({*roots, *traits} & {*cells}), *known.values())
        states = States.of([structure.states.factors[name] for name in names], dead=0)
        known = {name: levels[first] for name, levels in known.items()}
        return cls(structure, states, cells.iloc[first], known, np.bincount(alike), traits)

    def shares(self, theta: PredictionTheta | None, like: pd.DataFrame) -> Array:
        """Of each of `states`, as (..., rows, states), among the animals with the traits of each
        row of `like`.
        """
        each = at_entry(self.structure.roles.entries, self.states, self.cells, self.known, theta)
        traits = [name for name in self.traits if name in like]
        number, first = distinct_cells(like, traits)
        found = []
        for row in like[traits].to_numpy(object)[first]:
            agree = (self.cells[traits].to_numpy(object) == row).all(1)
            weights = self.counts * agree if agree.any() else self.counts
            found.append((each * (weights / weights.sum())[:, None]).sum(-2))
        return stack(found, -2)[..., number, :]

    def by_level(self, theta: PredictionTheta | None, factor: str) -> np.ndarray:
        """The shares of one factor's levels among all animals, as (..., levels)."""
        shares = np.asarray(self.shares(theta, pd.DataFrame(index=[0])))[..., 0, :]
        return shares @ np.eye(len(self.states.factors[factor].levels))[self.states.codes[factor]]


def _traits_for_life(rate: Rate, animals: pd.DataFrame) -> list[str]:
    """The columns of animals with few values, and the variables made of columns, that a rate goes
    by.
    """
    lifelong = (
        name
        for name in {*rate.roots, *rate.needs}
        if rate.variables.roots([name]) <= {*animals, "cohort"}
    )
    return sorted(name for name in lifelong if not rate.is_graded(name, MOST_KINDS))


class EntryMean(Compound):
    """A rate, averaged over the levels that some `factors` have among the animals that enter.

    Where the rate goes by sex, or another trait for life, the mean for each sex is over the animals
    of that sex.
    """

    def __init__(self, rate: Rate, factors: Sequence[str], structure: Structure) -> None:
        variables = rate.variables
        self._rate, self._factors, self._entrants = (
            rate,
            factors,
            Entrants.of(structure, factors, rate),
        )
        text = f"the mean of {rate.name} over {listing(factors)}, among the animals entering"
        title = f"Mean {(rate.info.title or rate.name.replace('_', ' ')).lower()}"
        noun = f"{rate.info.noun or rate.name.replace('_', ' ')} averaged over {listing(factors)}"
        traits = replace(rate.info, title=title, noun=noun)
        super().__init__(f"mean_{rate.name}", text, [rate], self._mean, info=traits)
        self.link, self.bounds = rate.link, rate.bounds

        def without_factors(names: Sequence[str]) -> list[str]:
            opened = (
                variables.sources([name]) if variables.roots([name]) & {*factors} else [name]
                for name in names
            )
            return list(
                dict.fromkeys(name for each in opened for name in each if name not in factors)
            )

        origin = [rate.origin] if rate.origin else []
        self.supplied = frozenset(factors)
        self.fixed_needs = without_factors([*origin, *self.fixed_needs])
        self.needs = without_factors([*origin, *self.needs])
        self.roots = self.variables.roots(self.needs)

    def _mean(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        states, by_state = self._entrants.states, []
        for state in range(states.living):
            levels = states.variables(np.full(len(cells), state))
            at_levels = with_levels(
                self._rate, cells, {name: levels[name] for name in self._factors}
            )
            by_state.append(self._rate.at(theta, at_levels))
        return (stack(by_state) * self._entrants.shares(theta, cells)).sum(-1)


def entry_mean(structure: Structure, rate: Rate) -> EntryMean | None:
    """For a rate that goes by any of the user's factors in which animals enter unalike; but not for
    their own rates.
    """
    roles = structure.roles
    if (
        rate not in rate.sources
        or rate.cells.empty
        or rate.timing == "entry"
        or rate.origin in roles.traits
    ):
        return None
    known = {name: roles.entries[name].known for name in roles.traits if name in rate.roots}
    factors = [name for name, levels in known.items() if np.ptp(levels) or levels[0] < 0]
    return EntryMean(rate, factors, structure) if factors else None
