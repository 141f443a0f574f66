"""The factors that a model does not see for certain: which rates read each, and the order of its
levels.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from resight.engine.program import Program
from resight.errors import listing, unknown
from resight.formula.priors.parameters import Theta
from resight.formula.rates.rate import Rate
from resight.model.description import Description
from resight.model.label_switching.relabelling import Labelling, Labels
from resight.model.label_switching.swaps import swaps
from resight.model.layout import Layout, Numbers
from resight.model.markov.by_level import ByLevel, some_cells
from resight.model.markov.entry_means import Entrants
from resight.model.markov.structure import Structure
from resight.model.protocols import Factor

_OPPOSITES = [("low", "high"), ("frail", "robust"), ("poor", "good"), ("weak", "strong")]


@dataclass(frozen=True)
class Classes:
    """A `factor` that is never recorded.

    Its `readers` begin with the rate that orders its levels.
    """

    factor: Factor
    readers: Sequence[ByLevel]
    entrants: Entrants
    change: Rate | None

    def inflow(self, theta: Theta) -> np.ndarray:
        """As (..., levels), the greater of each level's share at entry and its mean chance of being
        moved into.
        """
        shares = self.entrants.by_level(theta, self.factor.name)
        if self.change is None or self.change.cells.empty:
            return shares
        moves = _by_origin_and_target(self.change, {self.factor.name}, theta)
        return np.maximum(shares, (moves * (1 - np.eye(shares.shape[-1]))).max(-2))


def hidden_classes(structure: Structure, rates: Sequence[Rate]) -> list[Classes]:
    """One for each of the user's factors that no column shows."""
    roles, found = structure.roles, []
    for name, trait in roles.traits.items():
        own = (trait.change(), roles.entries[name].chances)
        others = [
            rate for rate in rates if name in rate.roots and rate.parameters and rate not in own
        ]
        readers = {
            rate.name: one
            for rate in others
            if (one := ByLevel.of(rate, trait.factor(), {*roles.traits}))
        }
        if (first := trait.ordered_by()) and all(rate.name != first for rate in rates):
            raise unknown("rate", first, readers, f"factors.{name}.ordered_by")
        if all(shown.factor != name for shown in roles.shown.values()):
            in_turn = sorted(
                readers.values(),
                key=lambda one: (one.rate.name != first, one.rate.timing == "entry"),
            )
            found.append(
                Classes(trait.factor(), in_turn, Entrants.of(structure, [name]), trait.change())
            )
    return found


def labels(
    structure: Structure, classes: Sequence[Classes], layout: Layout, terms: Program
) -> Labels:
    """Hidden classes rise in the first rate that reads them.

    A misread level is the one most often recorded as it.
    """
    roles, factors = structure.roles, structure.states.factors
    merits = {one.factor.name: partial(_rising, one.readers[0]) for one in classes if one.readers}
    for column, part in roles.misreadings.items():
        if (error := part.confusion()) and error.parameters:
            merits[roles.shown[column].factor] = partial(_by_origin_and_target, error, {*factors})
    found = [
        Labelling(name, swaps(layout, terms, factors[name]), merit)
        for name, merit in merits.items()
    ]
    return Labels(
        layout, [one for one in found if one.swaps], rugged=bool(classes or roles.misreadings)
    )


def _rising(reader: ByLevel, theta: Numbers) -> np.ndarray:
    by_level = reader.mean(theta)
    return by_level[..., None] * np.arange(by_level.shape[-1])


def _by_origin_and_target(choice: Rate, factors: set[str], theta: Theta) -> np.ndarray:
    """A multinomial rate's mean over its other variables, as (..., origin, target)."""
    cells = some_cells(choice, factors)
    origin, target = (cells[name].array for name in (choice.origin, choice.target))
    size = len(origin.categories)
    member = np.eye(size * size)[origin.codes.astype(int) * size + target.codes]
    means = np.asarray(choice.at(theta, cells)) @ (member / np.maximum(member.sum(0), 1))
    return means.reshape(*means.shape[:-1], size, size)


def about_labels(
    classes: Sequence[Classes], found: Labels, rates: Mapping[str, Rate]
) -> Description:
    """How each factor's levels got their names, and which factors no rate reads."""
    ordering = {one.factor.name: one for one in classes}
    methods, notes = [], []
    for labelling in found.labellings:
        name = labelling.factor
        rule = "so that each is the one most often recorded as it"
        if hidden := ordering.get(name):
            levels = listing(
                hidden.factor.levels[k]
                for k in sorted({k for pair in labelling.swaps for k in pair})
            )
            rule = f"so that {hidden.readers[0].rate.name} rises through {levels}"
            notes.append(
                f"No record tells the levels of {name} apart, so they are labelled {rule}."
            )
        by_priors = all(one.factor != name for one in found.under_priors.labellings)
        where = (
            "at a maximum, and by their priors in a posterior"
            if by_priors
            else "in each draw, or at the maximum"
        )
        methods.append(f"The levels of {name} were labelled {rule}, {where}.")
        if hidden and by_priors:
            notes[-1] += " That is at a maximum: in a posterior, their priors label them."
    doubts = [
        f"No rate goes by {one.factor.name} and no column records it, so it changes nothing. Name "
        f"it in a formula, as in detection = '0 + {one.factor.name}', or leave it out."
        for one in classes
        if is_idle(one, rates.values())
    ]
    doubts += filter(
        None,
        (_misnamed(ordering[one.factor]) for one in found.labellings if one.factor in ordering),
    )
    return Description(methods=methods, notes=notes, doubts=doubts)


def _misnamed(classes: Classes) -> str:
    levels = [str(level).lower() for level in classes.factor.levels]
    for low, high in _OPPOSITES:
        if low in levels and high in levels[: levels.index(low)]:
            name, rate = classes.factor.name, classes.readers[0].rate.name
            return (
                f"{high} is listed before {low} in factors.{name}, so it has the lower {rate}. "
                f"List {low} first."
            )
    return ""


def is_idle(classes: Classes, rates: Iterable[Rate]) -> bool:
    """Whether no rate reads a hidden factor, but for its own."""
    name = classes.factor.name
    return not any(name in rate.roots and name not in (rate.origin, rate.target) for rate in rates)
