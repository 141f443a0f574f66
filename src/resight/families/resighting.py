"""What the breeding and multistate families share: days seen, and a recorded status."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np

from resight.data import words
from resight.errors import InputError, listing
from resight.families.deaths import DeathSettings
from resight.families.options import one_of, with_rates_of
from resight.formula.rates import Condition
from resight.formula.settings import RateSettings
from resight.likelihood.about import About, Meaning
from resight.likelihood.protocols import Entry, Lifespan, Part
from resight.likelihood.scope import Scope
from resight.parts.days_seen import SEEN_OR_NOT, DaysSeen, kinds_of_counts
from resight.parts.distributions import DAYS_SEEN
from resight.parts.remark import Remark
from resight.parts.status import Status
from resight.parts.survival import SURVIVAL, Survival
from resight.parts.visits_seen import VisitsSeen


@with_rates_of(DAYS_SEEN)
class ResightingSettings(DeathSettings):
    """The settings of both families."""

    state_variables: ClassVar[tuple[str, ...]] = ("state", "mark", "two_tags")

    counts: Annotated[str, one_of(kinds_of_counts)] = "binomial"
    survival: RateSettings | None = None
    detection: RateSettings | None = None
    availability: RateSettings | None = None
    overdispersion: RateSettings | None = None
    assignment: RateSettings | None = None
    misclassification: RateSettings | None = None
    initial_state: RateSettings | None = None
    emigration: RateSettings | None = None
    returning: RateSettings | None = None
    tag_loss: RateSettings | None = None
    left_lost: RateSettings | None = None
    initial_tags: RateSettings | None = None


def opening(scope: Scope, states: Sequence[str]) -> Remark:
    """The model's name in the literature, and a refusal of any deaths among the sightings."""
    if len(states) > 1:
        model = f"a multi-state mark-recapture model (states: {', '.join(states)})"
    elif "deaths" not in scope.study:
        model = "a Cormack-Jolly-Seber model"
    elif scope.is_always("detection", 0):
        model = "a dead-recovery model"
    else:
        model = (
            "a known-fate model" if scope.is_always("reporting", 1) else "a joint model of resightings and recoveries"
        )
    sentence = (
        f"We fitted {model}, conditional on first capture, and summed unobserved states out by the forward algorithm."
    )
    return introduction(scope, states, sentence)


def introduction(scope: Scope, states: Sequence[str], sentence: str) -> Remark:
    """The same, with a first sentence of the family's own."""
    return Remark(About({"states": ", ".join(states)}, [sentence], refusals=_deaths_taken_for_sightings(scope)))


def _deaths_taken_for_sightings(scope: Scope) -> list[str]:
    """The reader moves deaths to their own table, but a study made from data frames may hold them."""
    status = scope.study.sightings.reindex(columns=["status"])["status"]
    listed = getattr(scope.settings, "states", None) or ()
    dead = [code for code in status.dropna().unique() if words.means_dead(code) and code not in listed]
    if not dead:
        return []
    return [
        f"{status.isin(dead).sum()} sightings have the status {listing(dead)}, and would be fitted as live "
        "sightings. If they are deaths, move those rows to the table deaths. If not, list it in the model's states."
    ]


def survival(scope: Scope, start: float) -> Survival:
    """With the user's formula, or else a rate for each state."""
    rate = scope.rate("survival", "0 + state", "interval", start=start, traits=SURVIVAL)
    return Survival(Lifespan(rate), scope.occasions)


def detection(scope: Scope, counts: str) -> DaysSeen:
    """By visit, if the study has visits and the user has not set them aside."""
    if "visits" in scope.study and counts != SEEN_OR_NOT:
        return VisitsSeen.from_captures(scope, counts)
    return DaysSeen.of(scope, counts)


def recorded_state(
    scope: Scope,
    states: Sequence[str],
    codes: np.ndarray,
    possible: Condition | None = None,
    meaning: Meaning | None = None,
    young: np.ndarray | bool = False,
) -> list[Part]:
    """The state at entry, and the status that shows it. `codes` gives each sighting's place in `states`, or −1.

    `young` marks the animals that cannot be breeders at entry.
    """
    if len(states) > 1:
        status = Status.of(scope, states, codes, meaning or Meaning())
        return [status.entry(scope, possible, young), status]
    for name in ("assignment", "misclassification"):
        if scope.given(name):
            raise InputError(f"{name} needs two or more states, recorded in the status column of sightings.")
    return [Entry("state", np.zeros(len(scope.occasions.names), int))]
