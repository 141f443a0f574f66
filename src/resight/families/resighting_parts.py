"""What the breeding and multistate families share: days seen, and a recorded status."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np

from resight.errors import InputError, listing
from resight.families.death_parts import DeathSettings
from resight.families.distribution_settings import one_of, with_rates_of
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Condition
from resight.model.build_context import BuildContext
from resight.model.description import Description, Meaning
from resight.model.protocols import Entry, Lifespan, Part
from resight.parts.observation.count_distributions import DAYS_SEEN
from resight.parts.observation.days_seen import SEEN_OR_NOT, DaysSeen, kinds_of_counts
from resight.parts.observation.status import Status
from resight.parts.observation.visits_seen import VisitsSeen
from resight.parts.process.survival import SURVIVAL, Survival
from resight.parts.remark import Remark
from resight.study import vocabulary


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


def opening(build: BuildContext, states: Sequence[str]) -> Remark:
    """The model's name in the literature, and a refusal of any deaths among the sightings."""
    if len(states) > 1:
        model = f"a multi-state mark-recapture model (states: {', '.join(states)})"
    elif "deaths" not in build.study:
        model = "a Cormack-Jolly-Seber model"
    elif build.is_always("detection", 0):
        model = "a dead-recovery model"
    else:
        model = (
            "a known-fate model"
            if build.is_always("reporting", 1)
            else "a joint model of resightings and recoveries"
        )
    sentence = (
        f"We fitted {model}, conditional on first capture, and summed unobserved states out by "
        "the forward algorithm."
    )
    return introduction(build, states, sentence)


def introduction(build: BuildContext, states: Sequence[str], sentence: str) -> Remark:
    """The same, with a first sentence of the family's own."""
    return Remark(
        Description(
            {"states": ", ".join(states)}, [sentence], refusals=_deaths_taken_for_sightings(build)
        )
    )


def _deaths_taken_for_sightings(build: BuildContext) -> list[str]:
    """The reader moves deaths to their own table, but a study made from data frames may hold them."""
    status = build.study.sightings.reindex(columns=["status"])["status"]
    listed = getattr(build.settings, "states", None) or ()
    dead = [
        code for code in status.dropna().unique() if vocabulary.means_dead(code) and code not in listed
    ]
    if not dead:
        return []
    return [
        f"{status.isin(dead).sum()} sightings have the status {listing(dead)}, and would be "
        "fitted as live sightings. If they are deaths, move those rows to the table deaths. If "
        "not, list it in the model's states."
    ]


def survival(build: BuildContext, start: float) -> Survival:
    """With the user's formula, or else a rate for each state."""
    rate = build.rate("survival", "0 + state", "interval", start=start, info=SURVIVAL)
    return Survival(Lifespan(rate), build.occasions)


def detection(build: BuildContext, counts: str) -> DaysSeen:
    """By visit, if the study has visits and the user has not set them aside."""
    if "visits" in build.study and counts != SEEN_OR_NOT:
        return VisitsSeen.from_captures(build, counts)
    return DaysSeen.of(build, counts)


def recorded_state(
    build: BuildContext,
    states: Sequence[str],
    codes: np.ndarray,
    possible: Condition | None = None,
    meaning: Meaning | None = None,
    young: np.ndarray | bool = False,
) -> list[Part]:
    """The state at entry, and the status that shows it.

    `codes` gives each sighting's place in `states`, or −1.

    `young` marks the animals that cannot be breeders at entry.
    """
    if len(states) > 1:
        status = Status.of(build, states, codes, meaning or Meaning())
        return [status.entry(build, possible, young), status]
    for name in ("assignment", "misclassification"):
        if build.given(name):
            raise InputError(
                f"{name} needs two or more states, recorded in the status column of sightings."
            )
    return [Entry("state", np.zeros(len(build.occasions.names), int))]
