"""The parts that the breeding and multistate families share: days seen, and a recorded status."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.families.death_parts import DeathSettings
from resight.families.distribution_settings import one_of, with_shape_rates_of
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate_spec import Condition
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description, Meaning
from resight.model.protocols.part import Part
from resight.model.protocols.processes import Entry, YearlySurvival
from resight.parts.observation.count_distributions import DAYS_SEEN
from resight.parts.observation.days_seen import SEEN_OR_NOT, DaysSeen, kinds_of_counts
from resight.parts.observation.status import Status
from resight.parts.observation.visits_seen import VisitsSeen
from resight.parts.process.survival import SURVIVAL_INFO, Survival
from resight.parts.remark import Remark
from resight.study import vocabulary
from resight.study.tables import Tables


@with_shape_rates_of(DAYS_SEEN)
class ResightingSettings(DeathSettings):
    """The settings that the breeding and multistate families share."""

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


def status_column(study: Tables) -> pd.Series:
    """Return the status of each sighting, which is empty throughout if the study records none."""
    return study.sightings.reindex(columns=["status"])["status"]


def name_the_model(build: BuildContext, states: Sequence[str]) -> Remark:
    """Return the introduction to a model that is conditional on first capture."""
    if len(states) > 1:
        model = f"a multi-state mark-recapture model (states: {', '.join(states)})"
    elif "deaths" not in build.study:
        model = "a Cormack-Jolly-Seber model"
    elif build.is_always("detection", 0):
        model = "a dead-recovery model"
    elif build.is_always("reporting", 1):
        model = "a known-fate model"
    else:
        model = "a joint model of resightings and recoveries"
    sentence = (
        f"We fitted {model}, conditional on first capture, and summed unobserved states out by "
        "the forward algorithm."
    )
    return introduce(build, states, sentence)


def introduce(build: BuildContext, states: Sequence[str], sentence: str) -> Remark:
    """Return a model's states and first sentence, with a refusal of any state that means dead."""
    facts = {"states": ", ".join(states)}
    refusals = _refuse_deaths_among_sightings(build)
    return Remark(Description(facts, methods=[sentence], refusals=refusals))


def make_survival(build: BuildContext, start: float) -> Survival:
    """Make survival with the user's formula, or else with a rate for each state."""
    rate = build.rate("survival", "0 + state", "interval", start=start, info=SURVIVAL_INFO)
    return Survival(YearlySurvival(rate), build.occasions)


def make_detection(build: BuildContext, counts: str) -> DaysSeen:
    """Make detection. It is modelled by visit if the study has visits, and the user counts them."""
    if "visits" in build.study and counts != SEEN_OR_NOT:
        return VisitsSeen.from_captures(build, counts)
    return DaysSeen.make(build, counts)


def state_parts(
    build: BuildContext,
    states: Sequence[str],
    status: np.ndarray,
    can_enter: Condition | None = None,
    meaning: Meaning | None = None,
    is_too_young: np.ndarray | bool = False,
) -> list[Part]:
    """Return the parts for the state at entry, and for the status that shows the state.

    Parameters
    ----------
    status
        Each sighting's index in `states`, or −1.
    can_enter
        Says in which cells an animal can enter the study.
    is_too_young
        Marks the animals that cannot be breeders at entry.
    """
    if len(states) > 1:
        reading = Status.make(build, states, status, meaning or Meaning())
        return [reading.entry(build, can_enter, is_too_young), reading]
    for name in ("assignment", "misclassification"):
        if build.given(name):
            raise InputError(
                f"{name} needs two or more states, recorded in the status column of sightings."
            )
    return [Entry("state", np.zeros(build.occasions.animal_count, int))]


def _refuse_deaths_among_sightings(build: BuildContext) -> list[str]:
    """Refuse a status that means dead, which a study that is made from data frames may hold."""
    status = status_column(build.study)
    listed = getattr(build.settings, "states", None) or ()
    unlisted = [code for code in status.dropna().unique() if code not in listed]
    dead = [code for code in unlisted if vocabulary.means_dead(code)]
    if not dead:
        return []
    return [
        f"{status.isin(dead).sum()} sightings have the status {listing(dead)}, and would be "
        "fitted as live sightings. If they are deaths, move those rows to the table deaths. If "
        "not, list it in the model's states."
    ]
