"""MacKenzie's model, in which animals survive, breed, lose tags, and are seen on some field days."""

from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from resight.families.death_parts import death_parts
from resight.families.family import MarkovFamily
from resight.families.resighting_parts import (
    ResightingSettings,
    make_detection,
    make_survival,
    name_the_model,
    state_parts,
)
from resight.families.tag_parts import tag_parts
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.demography.vital_rates import BREEDING_STATES
from resight.model.descriptions.description import Description, Meaning
from resight.model.encounters.record import BLANK
from resight.model.parts_by_kind import rates_of
from resight.model.protocols.part import Part
from resight.model.protocols.processes import Process
from resight.parts.factors.user_factor import user_factor_parts
from resight.parts.observation.missed_pups import MissedPups, counts_looks, status_by_looks
from resight.parts.process.breeding import Breeding
from resight.parts.process.emigration import emigration_parts
from resight.parts.process.movement import Movement
from resight.parts.remark import Remark
from resight.parts.tags.marks import Marks
from resight.parts.tags.tags_seen import records_tags
from resight.study.faults import Faults, unnumbered

_NONBREEDER = BREEDING_STATES.index("nonbreeder")
_BREEDER = BREEDING_STATES.index("breeder")
_BY_LOOKS = "any look with a pup"
_HARDLY_EVER = 0.05
_BY_CHANCE = 0.001


class BreedingSettings(ResightingSettings):
    """The settings that `BreedingModel` documents."""

    breeder: Literal["strict", "liberal"] = "strict"
    first_breeding_age: int = Field(default=0, ge=0)
    breeding: RateSettings | None = None
    independent_tags: bool = False


def breeding_parts[S: BreedingSettings](build: BuildContext[S]) -> list[Part]:
    """Return the parts of the breeding model.

    A study that records no status has one state, and one that records no tags loses none.
    """
    settings = build.settings
    sightings = build.study.sightings
    status = _read_status(build)
    has_status = bool((status != BLANK).any())
    states = BREEDING_STATES if has_status else ["alive"]
    breeder_is: str = settings.breeder
    if settings.misclassification and counts_looks(sightings):
        breeder_is = _BY_LOOKS

    process: Process = Movement(states)
    if has_status:
        process = Breeding.make(build, settings.first_breeding_age)
    tags = tag_parts(build, settings.independent_tags) if records_tags(sightings) else []
    survival = make_survival(build, start=0.8)

    parts: list[Part] = [name_the_model(build, states), survival, process]
    parts.append(Remark(_define_a_breeder(settings, breeder_is, has_status), variables=["age"]))
    parts += user_factor_parts(build)
    parts += tags
    parts.append(Marks(follows_tags=bool(tags)))
    parts += emigration_parts(build)
    parts.append(make_detection(build, settings.counts))
    parts += state_parts(
        build,
        states,
        status,
        can_enter=process.can_occur,
        meaning=Meaning("a breeder", breeder_is),
        is_too_young=_enters_too_young(build, status),
    )
    if settings.misclassification:
        parts.append(MissedPups.make(build, status))
    parts += death_parts(build, survival.yearly.rate, states)

    assignment = rates_of(parts).get("assignment")
    if assignment:
        refusals = _refuse_status_known_by_age(build, status, assignment)
        parts.append(Remark(Description(refusals=refusals)))
    return parts


def _read_status[S: BreedingSettings](build: BuildContext[S]) -> np.ndarray:
    """Return each sighting's index in the states, or `BLANK`. An impossible status is refused."""
    settings = build.settings
    sightings = build.study.sightings
    rows = unnumbered(sightings.reindex(columns=["animal", "season", "status"]), "sightings")
    rows["age"] = build.occasions.age_in(rows)
    words = rows["status"].astype("str").str.lower().str.replace(r"[\s_-]", "", regex=True)
    probable = _BREEDER if settings.breeder == "liberal" else _NONBREEDER
    state_by_word = {
        "nonbreeder": _NONBREEDER,
        "breeder": _BREEDER,
        "probable": probable,
        "probablebreeder": probable,
    }
    status = words.map(state_by_word).fillna(BLANK).to_numpy(int)

    faults = Faults()
    faults.flag(
        "Unknown status",
        rows,
        ~words.isin(state_by_word) & rows["status"].notna(),
        lambda row: f"animal {row['animal']} in {row['season']} has status '{row['status']}'",
        "Recode it as nonbreeder, breeder or probable, by the reader's states or codes, or leave "
        "it empty. Other states need MultistateModel.",
    )
    if settings.misclassification:
        is_probable = words.str.startswith("probable").to_numpy(bool)
        status = status_by_looks(sightings, status, is_probable, faults)
    faults.flag(
        "Breeder too young",
        rows,
        (status == _BREEDER) & (rows["age"] < settings.first_breeding_age),
        lambda row: f"animal {row['animal']} in {row['season']} is a breeder aged {row['age']:g}",
        "Correct its status or birth_season, or lower first_breeding_age from "
        f"{settings.first_breeding_age}.",
    )
    faults.raise_any()
    return status


def _enters_too_young[S: BreedingSettings](
    build: BuildContext[S], status: np.ndarray
) -> np.ndarray:
    """Return which animals enter too young to breed.

    One that is marked at birth does, unless it is recorded as a breeder.
    """
    occasions = build.occasions
    first_status = occasions.as_grid(status, BLANK)[occasions.entry]
    is_pup = occasions.marked_at_birth & (first_status != _BREEDER)
    return is_pup | (occasions.entry_age < build.settings.first_breeding_age)


def _refuse_status_known_by_age[S: BreedingSettings](
    build: BuildContext[S], status: np.ndarray, assignment: Rate
) -> list[str]:
    """Refuse to learn how often non-breeders are recorded from the young, who need no looking at."""
    first_age = build.settings.first_breeding_age
    is_young = build.occasions.age_in(build.study.sightings) < first_age
    if "age" in assignment.base_variables or not is_young.any() or is_young.all():
        return []
    young_blanks = status[is_young] == BLANK
    blank_share_of_older = (status[~is_young] == BLANK).mean()
    p_value = scipy.stats.binom.cdf(young_blanks.sum(), len(young_blanks), blank_share_of_older)
    if young_blanks.mean() > _HARDLY_EVER or p_value > _BY_CHANCE:
        return []
    return [
        "Animals too young to breed nearly always have a status, and older ones often have none. "
        "So assignment would take older non-breeders to be recorded as surely as the young, and "
        "every blank for a breeder. If the young are written down by their age, add "
        f"I(age < {first_age}) to assignment, or leave assignment out."
    ]


def _define_a_breeder(settings: BreedingSettings, breeder_is: str, has_status: bool) -> Description:
    facts = {"breeder": breeder_is, "first breeding age": str(settings.first_breeding_age)}
    if not has_status:
        note = "The study records no status, so the model has one state and no breeding."
        return Description(facts, notes=[note])
    if breeder_is == _BY_LOOKS:
        sentence = "An animal was recorded as a breeder if any look showed her with a pup"
    elif breeder_is == "liberal":
        sentence = "Any probable breeders counted as breeders"
    else:
        sentence = "Any probable breeders counted as non-breeders"
    if settings.first_breeding_age > 0:
        sentence += f", and no animal bred before age {settings.first_breeding_age}"
    return Description(facts, methods=[f"{sentence}."])


BREEDING = MarkovFamily("breeding", BreedingSettings, breeding_parts)
