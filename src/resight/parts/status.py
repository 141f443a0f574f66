"""The state as the crew writes it down, or fails to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from resight.formula.rates import Condition, Rate
from resight.likelihood.about import About, Meaning
from resight.likelihood.protocols import Columns, Entry, Reading, Shown
from resight.likelihood.record import BLANK, Record
from resight.likelihood.scope import Scope


@dataclass(frozen=True)
class StateAtEntry(Entry):
    """The likelihood may have a term for each first status `only_for_errors`, where others take that as given."""

    only_for_errors: bool = False

    def about(self) -> About:
        """A likelihood with that term cannot be ranked against one without."""
        name = "terms for the first status, which is given unless there is misclassification or an initial_state,"
        return About(data={name: [True]} if self.only_for_errors else {})


@dataclass(frozen=True)
class Status(Reading):
    """`recorded` holds each sighting's place in `states`, as (animals, seasons).

    `assignment` is the chance that a status is recorded, where that may depend on the state.
    """

    states: Sequence[str]
    recorded: np.ndarray
    has_blanks: bool
    assignment: Rate | None
    meaning: Meaning

    @classmethod
    def of(cls, scope: Scope, states: Sequence[str], codes: np.ndarray, meaning: Meaning) -> Status:
        """From the code of each row of `sightings`."""
        occasions, assignment = scope.occasions, None
        if scope.given("assignment"):
            maker = scope.with_variables(occasions.own_columns("sightings"))
            assignment = maker.rate("assignment", "0 + state", "season")
        recorded = occasions.grid(codes, BLANK)
        has_blanks = bool((recorded[occasions.has_row | occasions.entry] == BLANK).any())
        return cls(states, recorded, has_blanks, assignment, meaning)

    def entry(self, scope: Scope, possible: Condition | None, young: np.ndarray | bool) -> StateAtEntry:
        """Each animal starts at its first status. If any lacks one, or it may be wrong, the model explains them all.

        An animal marked at birth needs none, if it can be a non-breeder; and one too `young` to breed is not misread.
        `possible` limits the states at entry.
        """
        first = self.recorded[scope.occasions.entry]
        assumed = scope.occasions.newborn & (first == BLANK) & ("nonbreeder" in self.states)
        lacking = explained = bool(((first == BLANK) & ~assumed).any())
        if scope.given("misclassification"):
            assumed |= young
            explained = not assumed.all()
        if scope.occasions.from_arrival:  # where the first status is not that at arrival
            assumed, lacking, explained = np.zeros_like(assumed), True, True
        explained |= scope.occasions.counts_animals and scope.given("initial_state") is not None
        chances = None
        if explained:
            first = np.full_like(first, BLANK)
            formula = scope.occasions.shares_at_entry("state", is_seen=True) if len(self.states) > 1 else "0 + state"
            chances = scope.choice("initial_state", formula, "entry", "state", self.states, applies=possible)
        if assumed.any():
            first[assumed] = self.states.index("nonbreeder")
        return StateAtEntry("state", first, chances, only_for_errors=explained and not lacking)

    def rates(self) -> Sequence[Rate]:
        """The assignment, if any."""
        return [self.assignment] if self.assignment else []

    def record(self) -> Columns:
        """The status."""
        return {"status": self.recorded}

    def shows(self) -> Mapping[str, Shown]:
        """The state itself."""
        return {"status": Shown("state", np.arange(len(self.states)), self.assignment)}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """By the states' names."""
        return {"status": np.array([*self.states, None])[rows["status"]]}

    def about(self) -> About:
        """How blanks are treated."""
        at_random = self.has_blanks and not self.assignment
        return About(
            methods=["Unrecorded states were taken to be missing at random."] if at_random else [],
            meanings={"status": self.meaning},
            data={"treatment of unrecorded states": [bool(self.assignment)]},
        )
