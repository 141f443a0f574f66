"""The factors that a model does not see for certain, and the order that their levels are given."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from resight.engine.expression import Array, stack
from resight.engine.program import Program
from resight.errors import listing, unknown
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.model.descriptions.description import Description
from resight.model.label_switching.relabelling import FactorOrder, Relabelling
from resight.model.label_switching.swaps import find_swaps
from resight.model.layout import Layout
from resight.model.markov.by_level import RateByLevel, sample_cells
from resight.model.markov.entry_means import Entrants
from resight.model.markov.structure import Structure
from resight.model.protocols.processes import Factor

_LOW_AND_HIGH = [("low", "high"), ("frail", "robust"), ("poor", "good"), ("weak", "strong")]


@dataclass(frozen=True)
class HiddenClasses:
    """A factor of the user's that is never recorded, as in a finite mixture.

    `readers` are the rates that depend on it, beginning with the one that orders its levels.
    """

    factor: Factor
    readers: Sequence[RateByLevel]
    entrants: Entrants
    transition: Rate | None

    def inflow(self, theta: Theta) -> np.ndarray:
        """Return the greater of each level's share at entry and its mean chance of being moved into."""
        shares = self.entrants.shares_by_level(theta, self.factor.name)
        if self.transition is None or self.transition.cells.empty:
            return shares
        moves = np.asarray(_mean_by_origin_and_target(self.transition, {self.factor.name}, theta))
        is_a_move = 1 - np.eye(shares.shape[-1])
        return np.maximum(shares, (moves * is_a_move).max(-2))

    def is_idle(self, rates: Iterable[Rate]) -> bool:
        """Return whether none of a model's rates depends on the factor, but for its own."""
        name = self.factor.name
        for rate in rates:
            if name in rate.base_variables and name not in (rate.origin, rate.target):
                return False
        return True


def find_hidden_classes(structure: Structure, rates: Sequence[Rate]) -> list[HiddenClasses]:
    """Return each of the user's factors that no column of the record shows."""
    parts = structure.parts
    recorded = {shown.factor for shown in parts.shown_factors.values()}
    classes = []
    for name, process in parts.user_factors.items():
        factor = process.factor()
        own_rates = (process.transition_rate(), parts.entries[name].shares)
        readers = {}
        for rate in rates:
            if name in rate.base_variables and rate.parameters and rate not in own_rates:
                by_level = RateByLevel.from_rate(rate, factor, set(parts.user_factors))
                if by_level:
                    readers[rate.name] = by_level
        if factor.ordered_by and factor.ordered_by not in parts.rates:
            raise unknown("rate", factor.ordered_by, readers, f"factors.{name}.ordered_by")
        if name not in recorded:
            in_turn = sorted(readers.values(), key=_precedence)
            entrants = Entrants.from_structure(structure, [name])
            classes.append(HiddenClasses(factor, in_turn, entrants, process.transition_rate()))
    return classes


def find_relabelling(
    structure: Structure,
    classes: Sequence[HiddenClasses],
    layout: Layout,
    log_likelihood_terms: Program,
) -> Relabelling:
    """Return the order of every factor whose labels can switch.

    Hidden classes rise in the first rate that reads them. A misclassified level is the one that is
    most often recorded as it.
    """
    parts = structure.parts
    factors = structure.states.factors
    merits = {}
    for hidden in classes:
        if hidden.readers:
            merits[hidden.factor.name] = partial(_merit_of_rising, hidden.readers[0])
    for column, misreading in parts.misreadings.items():
        confusion = misreading.confusion_rate()
        if confusion and confusion.parameters:
            factor = parts.shown_factors[column].factor
            merits[factor] = partial(_mean_by_origin_and_target, confusion, set(factors))

    orders = []
    for name, merit in merits.items():
        swaps = find_swaps(layout, log_likelihood_terms, factors[name])
        if swaps:
            orders.append(FactorOrder(name, swaps, merit))
    return Relabelling(layout, orders, is_multimodal=bool(classes or parts.misreadings))


def describe_labels(
    classes: Sequence[HiddenClasses], relabelling: Relabelling, rates: Mapping[str, Rate]
) -> Description:
    """Say how each factor's levels got their names, and which hidden factors no rate reads."""
    hidden_by_name = {hidden.factor.name: hidden for hidden in classes}
    doubts = []
    for name, hidden in hidden_by_name.items():
        if hidden.is_idle(rates.values()):
            doubts.append(
                f"No rate goes by {name} and no column records it, so it changes nothing. Name it "
                f"in a formula, as in detection = '0 + {name}', or leave it out."
            )

    relabelled_in_posterior = {order.factor for order in relabelling.under_priors.orders}
    methods = []
    notes = []
    for order in relabelling.orders:
        name = order.factor
        priors_label_them = name not in relabelled_in_posterior
        rule = "so that each is the one most often recorded as it"
        if name in hidden_by_name:
            hidden = hidden_by_name[name]
            swappable = sorted(set().union(*order.swaps))
            levels = listing(hidden.factor.levels[level] for level in swappable)
            rule = f"so that {hidden.readers[0].rate.name} rises through {levels}"
            note = f"No record tells the levels of {name} apart, so they are labelled {rule}."
            if priors_label_them:
                note += " That is at a maximum: in a posterior, their priors label them."
            notes.append(note)
            doubts += _misleading_names(hidden)
        if priors_label_them:
            when = "at a maximum, and by their priors in a posterior"
        else:
            when = "in each draw, or at the maximum"
        methods.append(f"The levels of {name} were labelled {rule}, {when}.")
    return Description(methods=methods, notes=notes, doubts=doubts)


def _precedence(reader: RateByLevel) -> tuple[bool, bool]:
    """Return a key that sorts the user's choice of ordering rate first, and shares at entry last."""
    is_users_choice = reader.rate.name == reader.factor.ordered_by
    return not is_users_choice, reader.rate.timing == "entry"


def _merit_of_rising(reader: RateByLevel, theta: Theta) -> Array:
    """Return a merit whose total is greatest when a rate rises through the labels."""
    by_level = reader.mean(theta)
    return by_level[..., None] * np.arange(by_level.shape[-1])


def _mean_by_origin_and_target(rate: Rate, factors: set[str], theta: Theta) -> Array:
    """Return a multinomial rate's mean over its other variables, of shape (..., origin, target)."""
    cells = sample_cells(rate, factors)
    origin = cells[rate.origin].array
    target = cells[rate.target].array
    level_count = len(origin.categories)
    pair = origin.codes.astype(int) * level_count + target.codes
    values = rate.at(theta, cells)
    by_pair = []
    for code in range(level_count**2):
        members = np.flatnonzero(pair == code)
        by_pair.append(values[..., members].sum(-1) / max(len(members), 1))
    means = stack(by_pair)
    return means.reshape(*means.shape[:-1], level_count, level_count)


def _misleading_names(hidden: HiddenClasses) -> list[str]:
    """Return a doubt if a level such as "high" is listed first, and so gets the lower rate."""
    levels = [str(level).lower() for level in hidden.factor.levels]
    for low, high in _LOW_AND_HIGH:
        if low in levels and high in levels[: levels.index(low)]:
            return [
                f"{high} is listed before {low} in factors.{hidden.factor.name}, so it has the "
                f"lower {hidden.readers[0].rate.name}. List {low} first."
            ]
    return []
