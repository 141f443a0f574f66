"""The state as the crew writes it down, or fails to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from resight.formula.rates.rate import Condition, Rate
from resight.model.build_context import BuildContext
from resight.model.description import Description, Meaning
from resight.model.encounters.record import BLANK, Record
from resight.model.protocols import Columns, Entry, Reading, Shown


@dataclass(frozen=True)
class StateAtEntry(Entry):
    """The likelihood may have a term for each first status `only_for_errors`, where others take
    that as given.
    """

    only_for_errors: bool = False

    def describe(self) -> Description:
        """A likelihood with that term cannot be ranked against one without."""
        name = (
            "terms for the first status, which is given unless there is misclassification or an "
            "initial_state,"
        )
        return Description(data={name: [True]} if self.only_for_errors else {})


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
    def of(
        cls, build: BuildContext, states: Sequence[str], codes: np.ndarray, meaning: Meaning
    ) -> Status:
        """From the code of each row of `sightings`."""
        occasions, assignment = build.occasions, None
        if build.given("assignment"):
            maker = build.with_variables(occasions.own_columns("sightings"))
            assignment = maker.rate("assignment", "0 + state", "season")
        recorded = occasions.grid(codes, BLANK)
        has_blanks = bool((recorded[occasions.has_row | occasions.entry] == BLANK).any())
        return cls(states, recorded, has_blanks, assignment, meaning)

    def entry(
        self, build: BuildContext, possible: Condition | None, young: np.ndarray | bool
    ) -> StateAtEntry:
        """Each animal starts at its first status.

        If any lacks one, or it may be wrong, the model explains them all.

        An animal marked at birth needs none, if it can be a non-breeder; and one too `young` to
        breed is not misread. `possible` limits the states at entry.
        """
        first = self.recorded[build.occasions.entry]
        assumed = build.occasions.newborn & (first == BLANK) & ("nonbreeder" in self.states)
        lacking = explained = bool(((first == BLANK) & ~assumed).any())
        if build.given("misclassification"):
            assumed |= young
            explained = not assumed.all()
        if build.occasions.from_arrival:  # where the first status is not that at arrival
            assumed, lacking, explained = np.zeros_like(assumed), True, True
        explained |= build.occasions.counts_animals and build.given("initial_state") is not None
        chances = None
        if explained:
            first = np.full_like(first, BLANK)
            formula = (
                build.occasions.shares_at_entry("state", is_seen=True)
                if len(self.states) > 1
                else "0 + state"
            )
            chances = build.choice(
                "initial_state", formula, "entry", "state", self.states, applies=possible
            )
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

    def describe(self) -> Description:
        """How blanks are treated."""
        at_random = self.has_blanks and not self.assignment
        return Description(
            methods=["Unrecorded states were taken to be missing at random."] if at_random else [],
            meanings={"status": self.meaning},
            data={"treatment of unrecorded states": [bool(self.assignment)]},
        )
