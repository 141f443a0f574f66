"""The Arnason-Schwarz model, with uncertain states. With one state it is Cormack-Jolly-Seber."""

import re
from dataclasses import replace

import pandas as pd

from resight.errors import InputError, listing
from resight.families import m_array_model as releases
from resight.families.death_parts import deaths
from resight.families.family import of_parts
from resight.families.resighting_parts import (
    ResightingSettings,
    detection,
    opening,
    recorded_state,
    survival,
)
from resight.families.tag_parts import has_permanent_mark, loses_marks, tag_parts
from resight.formula.rate_settings import RateSettings
from resight.model.build_context import BuildContext
from resight.model.description import Description
from resight.model.factor_settings import OwnNames
from resight.model.likelihood import Likelihood
from resight.model.protocols import Factor, Part
from resight.parts.factors.misclassification import Confusion
from resight.parts.factors.user_factor import own_factors
from resight.parts.observation.days_seen import DaysSeen
from resight.parts.process.emigration import emigration
from resight.parts.process.movement import Movement
from resight.parts.process.survival import Survival
from resight.parts.remark import Remark
from resight.parts.tags.marks import Marks
from resight.parts.tags.tags_seen import records_tags
from resight.settings import Names
from resight.study.releases import is_m_array_alone
from resight.study.tables import Tables

_TAGS_IGNORED = (
    "The study shows tags being lost, but permanent_marks takes their loss for death: survival is "
    "too low."
)
_OF_TAGS = ("tag_loss", "left_lost", "initial_tags")


class MultistateSettings(ResightingSettings):
    """As `MultistateModel` documents them."""

    states: Names | None = None
    pool_states: bool = False
    transition: RateSettings | None = None
    permanent_marks: bool | None = None
    independent_tags: bool | None = None


def multistate(build: BuildContext[MultistateSettings]) -> list[Part]:
    """Survive, move among the study's own states, and be seen."""
    first, surviving = opening(build, states_of(build)), survival(build, start=0.7)
    tags = _tags(build)
    return [
        first,
        *life_and_record(build, surviving, detection(build, build.settings.counts)),
        *tags,
        Marks(follows_tags=bool(tags)),
    ]


def _tags(build: BuildContext[MultistateSettings]) -> list[Part]:
    """Return the parts for tag loss, if the study shows any or the user asks.

    Known fates lose no animal to it.
    """
    settings = build.settings
    asked = settings.permanent_marks is False or any(build.given(name) for name in _OF_TAGS)
    if asked and (settings.permanent_marks or not records_tags(build.study.sightings)):
        raise InputError(
            "Tag loss needs a count of tags in sightings, and permanent_marks left out."
        )
    is_shown = loses_marks(build.occasions) and not build.is_always("detection", 1)
    if settings.permanent_marks or not (asked or is_shown):
        return []
    # Only an animal with a brand or a chip can show the loss of every tag.
    independent = settings.independent_tags
    if independent is None:
        independent = not has_permanent_mark(build.occasions).any()
    settled = Description(settled={"permanent_marks": False, "independent_tags": independent})
    return [*tag_parts(build, independent), Remark(settled)]


def life_and_record[S: MultistateSettings](
    build: BuildContext[S], surviving: Survival, seen: DaysSeen, away_at_first: bool = False
) -> list[Part]:
    """The parts that a model of abundance has too.

    In that, some of the first animals may be `away_at_first`.
    """
    sightings, states = build.study.sightings, states_of(build)
    status, movement = sightings.reindex(columns=["status"])["status"], Movement.of(build, states)
    _refuse_a_factors_transition(build.settings)
    return [
        surviving,
        movement,
        *own_factors(build),
        *emigration(build, away_at_first),
        seen,
        *recorded_state(build, states, pd.Index(states).get_indexer(status)),
        *_misclassification(build, movement.factor()),
        *deaths(build, surviving.yearly.rate, states),
        Remark(
            Description(
                notes=[_TAGS_IGNORED]
                if build.settings.permanent_marks and loses_marks(build.occasions)
                else []
            )
        ),
    ]


def _refuse_a_factors_transition(settings: MultistateSettings) -> None:
    """With one state, `transition` is passed over, so that one model file suits any study."""
    words = re.findall(r"\w+", (settings.transition and settings.transition.formula) or "")
    for name in settings.factors:
        if OwnNames.of(name).next in words:
            raise InputError(
                f"transition is for the main state. That of {name} goes under [factors.{name}]."
            )


def _misclassification[S: MultistateSettings](build: BuildContext[S], state: Factor) -> list[Part]:
    settings = build.settings.misclassification
    return [Confusion.of(build, state, "status", "misclassification", settings)] if settings else []


def states_of[S: MultistateSettings](build: BuildContext[S]) -> list[str]:
    """Those that the user listed, or else those that the study records."""
    status, settings = build.study.sightings.reindex(columns=["status"])["status"], build.settings

    def numbers_by_size(name: str) -> tuple[int, str]:
        return len(name) if name.isdigit() else 0, name

    recorded = [] if settings.pool_states else sorted(status.dropna().unique(), key=numbers_by_size)
    if settings.states and (others := sorted(set(recorded) - set(settings.states))):
        raise InputError(
            f"status holds {listing(others)}, which states does not list. Add them, or correct "
            "them; the reader's own setting states turns codes into names."
        )
    return list(dict.fromkeys(settings.states or recorded or ["alive"]))


def _build(study: Tables, settings: MultistateSettings) -> Likelihood:
    if not is_m_array_alone(study):
        return _OF_ANIMALS.build(study, settings)
    if len(settings.states or ()) > 1:
        raise InputError("An m-array alone has one state. Leave out states.")
    return releases.build(multistate, study, settings)


_OF_ANIMALS = of_parts("multistate", MultistateSettings, multistate)
MULTISTATE = replace(_OF_ANIMALS, build=_build)
