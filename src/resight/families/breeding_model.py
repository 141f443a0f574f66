"""MacKenzie's model: survive, breed, lose tags, and be seen on some of the field days."""

from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from resight.families.death_parts import deaths
from resight.families.family import of_parts
from resight.families.resighting_parts import (
    ResightingSettings,
    detection,
    opening,
    recorded_state,
    survival,
)
from resight.families.tag_parts import tag_parts
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.demography.vital_rates import BREEDING_STATES
from resight.model.description import Description, Meaning
from resight.model.encounters.record import BLANK
from resight.model.protocols import Part
from resight.parts.factors.user_factor import own_factors
from resight.parts.observation.missed_pups import MissedPups, counts_looks, status_by_looks
from resight.parts.process.breeding import Breeding
from resight.parts.process.emigration import emigration
from resight.parts.process.movement import Movement
from resight.parts.remark import Remark
from resight.parts.tags.marks import Marks
from resight.parts.tags.tags_seen import records_tags
from resight.study.faults import Faults, unnumbered

_BY_LOOKS = "any look with a pup"
_HARDLY_EVER = 0.05
_BY_CHANCE = 0.001


class BreedingSettings(ResightingSettings):
    """As `BreedingModel` documents them."""

    breeder: Literal["strict", "liberal"] = "strict"
    first_breeding_age: int = Field(default=0, ge=0)
    breeding: RateSettings | None = None
    independent_tags: bool = False


def breeding[S: BreedingSettings](build: BuildContext[S]) -> list[Part]:
    """A study that records no status has one state, and one that records no tags loses none."""
    settings, status = build.settings, _status(build)
    breeds = bool((status != BLANK).any())
    states = BREEDING_STATES if breeds else ["alive"]
    process = Breeding.of(build, settings.first_breeding_age) if breeds else Movement(states)
    tags = (
        tag_parts(build, settings.independent_tags) if records_tags(build.study.sightings) else []
    )
    surviving = survival(build, start=0.8)
    breeder = (
        _BY_LOOKS
        if settings.misclassification and counts_looks(build.study.sightings)
        else settings.breeder
    )
    parts = [
        opening(build, states),
        surviving,
        process,
        Remark(_definitions(settings, breeder, breeds), variables=["age"]),
        *own_factors(build),
        *tags,
        Marks(follows_tags=bool(tags)),
        *emigration(build),
        detection(build, settings.counts),
        *recorded_state(
            build,
            states,
            status,
            process.possible,
            Meaning("a breeder", breeder),
            _young(build, status),
        ),
        *([MissedPups.of(build, status)] if settings.misclassification else []),
        *deaths(build, surviving.yearly.rate, states),
    ]
    rates = {rate.name: rate for part in parts for rate in part.rates()}
    if "assignment" in rates:
        parts.append(
            Remark(Description(refusals=_young_known_by_age(build, status, rates["assignment"])))
        )
    return parts


def _young_known_by_age[S: BreedingSettings](
    build: BuildContext[S], status: np.ndarray, assignment: Rate
) -> list[str]:
    """Refuse to learn how often non-breeders go unrecorded from the young, whose status follows
    from their age.
    """
    first_age = build.settings.first_breeding_age
    is_young = build.occasions.age_in(build.study.sightings) < first_age
    if "age" in assignment.roots or not is_young.any() or is_young.all():
        return []
    is_blank = status == BLANK
    as_few_by_chance = scipy.stats.binom.cdf(
        is_blank[is_young].sum(), is_young.sum(), is_blank[~is_young].mean()
    )
    if is_blank[is_young].mean() > _HARDLY_EVER or as_few_by_chance > _BY_CHANCE:
        return []
    return [
        "Animals too young to breed nearly always have a status, and older ones often have none. "
        "So assignment would take older non-breeders to be recorded as surely as the young, and "
        "every blank for a breeder. If the young are written down by their age, add I(age < "
        f"{first_age}) to assignment, or leave assignment out."
    ]


def _young[S: BreedingSettings](build: BuildContext[S], status: np.ndarray) -> np.ndarray:
    """Which animals enter too young to breed.

    One marked at birth does, unless it is recorded as a breeder.
    """
    occasions = build.occasions
    first = occasions.grid(status, BLANK)[occasions.entry]
    return (occasions.entry_age < build.settings.first_breeding_age) | (
        occasions.newborn & (first != 1)
    )


def _status[S: BreedingSettings](build: BuildContext[S]) -> np.ndarray:
    """Each sighting's place in the states, or `BLANK`."""
    rows = unnumbered(
        build.study.sightings.reindex(columns=["animal", "season", "status"]), "sightings"
    )
    probable, first_age = (
        int(build.settings.breeder == "liberal"),
        build.settings.first_breeding_age,
    )
    meanings = {"nonbreeder": 0, "breeder": 1, "probable": probable, "probablebreeder": probable}
    words = rows["status"].astype("str").str.lower().str.replace(r"[\s_-]", "", regex=True)
    status = words.map(meanings).fillna(BLANK).to_numpy(int)
    age = build.occasions.age_in(rows)
    faults = Faults()
    faults.flag(
        "Unknown status",
        rows,
        ~words.isin(meanings) & rows["status"].notna(),
        lambda row: f"animal {row['animal']} in {row['season']} has status '{row['status']}'",
        "Recode it as nonbreeder, breeder or probable, by the reader's states or codes, or leave "
        "it empty. Other states need MultistateModel.",
    )
    if build.settings.misclassification:
        status = status_by_looks(
            build.study.sightings, status, words.str.startswith("probable").to_numpy(bool), faults
        )
    faults.flag(
        "Breeder too young",
        rows.assign(age=age),
        (status == 1) & (age < first_age),
        lambda row: f"animal {row['animal']} in {row['season']} is a breeder aged {row['age']:g}",
        f"Correct its status or birth_season, or lower first_breeding_age from {first_age}.",
    )
    faults.raise_any()
    return status


def _definitions(settings: BreedingSettings, breeder: str, breeds: bool) -> Description:
    facts = {"breeder": breeder, "first breeding age": str(settings.first_breeding_age)}
    if not breeds:
        return Description(
            facts,
            notes=["The study records no status, so the model has one state and no breeding."],
        )
    sentence = (
        "Any probable breeders counted as "
        f"{'breeders' if settings.breeder == 'liberal' else 'non-breeders'}"
    )
    if breeder == _BY_LOOKS:
        sentence = "An animal was recorded as a breeder if any look showed her with a pup"
    if settings.first_breeding_age > 0:
        sentence += f", and no animal bred before age {settings.first_breeding_age}"
    return Description(facts, methods=[f"{sentence}."])


BREEDING = of_parts("breeding", BreedingSettings, breeding)
