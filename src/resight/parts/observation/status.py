"""The status: an animal's state as the crew writes it down, or fails to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Condition
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description, Meaning
from resight.model.encounters.record import BLANK, Columns, Record
from resight.model.protocols.observations import Reading, ShownFactor
from resight.model.protocols.processes import UNKNOWN_LEVEL, Entry


@dataclass(frozen=True)
class StateAtEntry(Entry):
    """The state at entry.

    It is `explained_by_choice` if the likelihood has a term for each first status, although the
    data would have let it take those as given.
    """

    explained_by_choice: bool = False

    def describe(self) -> Description:
        """Note any such term, since a likelihood with it cannot be ranked against one without."""
        if not self.explained_by_choice:
            return Description()
        name = (
            "terms for the first status, which is given unless there is misclassification or an "
            "initial_state,"
        )
        return Description(data={name: [True]})


@dataclass(frozen=True)
class Status(Reading):
    """The recorded state.

    Attributes
    ----------
    recorded : (animals, seasons)
        Each sighting's index in `states`, or `BLANK`.
    assignment
        The chance that a status is recorded, where that may depend on the state.
    """

    states: Sequence[str]
    recorded: np.ndarray
    has_blanks: bool
    assignment: Rate | None
    meaning: Meaning

    @classmethod
    def make(
        cls, build: BuildContext, states: Sequence[str], codes: np.ndarray, meaning: Meaning
    ) -> Status:
        """Make the part from the code of each row of `sightings`."""
        occasions = build.occasions
        assignment = None
        if build.given("assignment"):
            maker = build.with_variables(occasions.user_columns("sightings"))
            assignment = maker.rate("assignment", "0 + state", "season")
        recorded = occasions.as_grid(codes, BLANK)
        has_blanks = bool((recorded[occasions.caught] == BLANK).any())
        return cls(states, recorded, has_blanks, assignment, meaning)

    def entry(
        self, build: BuildContext, can_enter: Condition | None, is_too_young: np.ndarray | bool
    ) -> StateAtEntry:
        """Return the state at entry, which is each animal's first status.

        If any animal lacks one, or it may be wrong, the model explains them all. But an animal
        marked at birth is a non-breeder without a status, and one that `is_too_young` to breed is
        not misread. `can_enter` limits the states at entry.
        """
        occasions = build.occasions
        first_status = self.recorded[occasions.entry]
        is_blank = first_status == BLANK
        is_nonbreeder = occasions.marked_at_birth & is_blank & ("nonbreeder" in self.states)
        must_explain = bool((is_blank & ~is_nonbreeder).any())
        explains = must_explain
        if build.given("misclassification"):
            is_nonbreeder |= is_too_young
            explains = not is_nonbreeder.all()
        if build.first_captures.from_arrival:  # where the first status is not that at arrival
            is_nonbreeder[:] = False
            must_explain = explains = True
        if build.first_captures.are_modelled and build.given("initial_state"):
            explains = True

        known_level = first_status
        shares = None
        if explains:
            known_level = np.full_like(first_status, UNKNOWN_LEVEL)
            formula = build.entry_shares_formula("state", is_recorded=True)
            shares = build.multinomial(
                "initial_state", formula, "entry", "state", self.states, applies=can_enter
            )
        if is_nonbreeder.any():
            known_level[is_nonbreeder] = self.states.index("nonbreeder")
        by_choice = explains and not must_explain
        return StateAtEntry("state", known_level, shares, explained_by_choice=by_choice)

    def rates(self) -> Sequence[Rate]:
        """Return the assignment, if there is one."""
        return [self.assignment] if self.assignment else []

    def recorded_columns(self) -> Columns:
        """Return the column `status`."""
        return {"status": self.recorded}

    def shown_factors(self) -> Mapping[str, ShownFactor]:
        """Say that the status shows the state itself."""
        return {"status": ShownFactor("state", np.arange(len(self.states)), self.assignment)}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """Return the status by the states' names."""
        names_then_blank = np.array([*self.states, None])
        return {"status": names_then_blank[rows["status"]]}

    def describe(self) -> Description:
        """Say how blanks are treated."""
        methods = []
        if self.has_blanks and not self.assignment:
            methods.append("Unrecorded states were taken to be missing at random.")
        return Description(
            methods=methods,
            meanings={"status": self.meaning},
            data={"treatment of unrecorded states": [bool(self.assignment)]},
        )
