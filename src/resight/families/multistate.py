"""The Arnason-Schwarz model, with uncertain states. With one state it is Cormack-Jolly-Seber."""

import re
from dataclasses import replace

import pandas as pd

from resight.data.releases import is_m_array_alone
from resight.data.tables import Tables
from resight.errors import InputError, listing
from resight.families import releases
from resight.families.deaths import deaths
from resight.families.family import of_parts
from resight.families.resighting import ResightingSettings, detection, opening, recorded_state, survival
from resight.formula.settings import RateSettings
from resight.likelihood.about import About
from resight.likelihood.factor_settings import OwnNames
from resight.likelihood.likelihood import Likelihood
from resight.likelihood.protocols import Factor, Part
from resight.likelihood.scope import Scope
from resight.parts.confusion import Confusion
from resight.parts.days_seen import DaysSeen
from resight.parts.emigration import emigration
from resight.parts.factors import own_factors
from resight.parts.marks import Marks
from resight.parts.movement import Movement
from resight.parts.remark import Remark
from resight.parts.survival import Survival
from resight.parts.tags_seen import records_tags
from resight.settings import Names

_TAGS_IGNORED = "The study counts tags, but this model takes marks for permanent: survival may be too low."


class MultistateSettings(ResightingSettings):
    """As `MultistateModel` documents them."""

    states: Names | None = None
    pool_states: bool = False
    transition: RateSettings | None = None


def multistate(scope: Scope[MultistateSettings]) -> list[Part]:
    """Survive, move among the study's own states, and be seen."""
    first, surviving = opening(scope, states_of(scope)), survival(scope, start=0.7)
    return [
        first,
        *life_and_record(scope, surviving, detection(scope, scope.settings.counts)),
        Marks(follows_tags=False),
    ]


def life_and_record[S: MultistateSettings](scope: Scope[S], surviving: Survival, seen: DaysSeen) -> list[Part]:
    """The parts that a model of abundance has too."""
    sightings, states = scope.study.sightings, states_of(scope)
    status, movement = sightings.reindex(columns=["status"])["status"], Movement.of(scope, states)
    _refuse_a_factors_transition(scope.settings)
    return [
        surviving,
        movement,
        *own_factors(scope),
        *emigration(scope),
        seen,
        *recorded_state(scope, states, pd.Index(states).get_indexer(status)),
        *_misclassification(scope, movement.factor()),
        *deaths(scope, surviving.yearly.rate, states),
        Remark(About(notes=[_TAGS_IGNORED] if records_tags(sightings) else [])),
    ]


def _refuse_a_factors_transition(settings: MultistateSettings) -> None:
    """With one state, `transition` is passed over, so that one model file suits any study."""
    words = re.findall(r"\w+", (settings.transition and settings.transition.formula) or "")
    for name in settings.factors:
        if OwnNames.of(name).next in words:
            raise InputError(f"transition is for the main state. That of {name} goes under [factors.{name}].")


def _misclassification[S: MultistateSettings](scope: Scope[S], state: Factor) -> list[Part]:
    settings = scope.settings.misclassification
    return [Confusion.of(scope, state, "status", "misclassification", settings)] if settings else []


def states_of[S: MultistateSettings](scope: Scope[S]) -> list[str]:
    """Those that the user listed, or else those that the study records."""
    status, settings = scope.study.sightings.reindex(columns=["status"])["status"], scope.settings

    def numbers_by_size(name: str) -> tuple[int, str]:
        return len(name) if name.isdigit() else 0, name

    recorded = [] if settings.pool_states else sorted(status.dropna().unique(), key=numbers_by_size)
    if settings.states and (others := sorted(set(recorded) - set(settings.states))):
        raise InputError(
            f"status holds {listing(others)}, which states does not list. Add them, or correct them; the reader's own "
            "setting states turns codes into names."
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
