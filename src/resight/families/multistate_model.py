"""The Arnason-Schwarz model, with uncertain states. With one state it is Cormack-Jolly-Seber."""

import re

import pandas as pd

from resight.errors import InputError, listing
from resight.families.death_parts import death_parts
from resight.families.family import MarkovFamily
from resight.families.m_array_model import build_from_m_array
from resight.families.resighting_parts import (
    ResightingSettings,
    make_detection,
    make_survival,
    name_the_model,
    state_parts,
    status_column,
)
from resight.families.tag_parts import has_permanent_mark, loses_marks, tag_parts
from resight.formula.rate_settings import RateSettings
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.factor_settings import FactorNames
from resight.model.likelihood import Likelihood
from resight.model.protocols.part import Part
from resight.parts.factors.misclassification import Misclassification
from resight.parts.factors.user_factor import user_factor_parts
from resight.parts.observation.days_seen import DaysSeen
from resight.parts.process.emigration import emigration_parts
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


class MultistateSettings(ResightingSettings):
    """The settings that `MultistateModel` documents."""

    states: Names | None = None
    pool_states: bool = False
    transition: RateSettings | None = None
    permanent_marks: bool | None = None
    independent_tags: bool | None = None

    @property
    def asks_for_tag_loss(self) -> bool:
        """Whether the user said that marks are lost, or gave any rate of tag loss."""
        has_a_rate = any([self.tag_loss, self.left_lost, self.initial_tags])
        return has_a_rate or self.permanent_marks is False


def multistate_parts(build: BuildContext[MultistateSettings]) -> list[Part]:
    """Return the parts by which animals survive, move among the study's states, and are seen."""
    introduction = name_the_model(build, states_of(build))
    survival = make_survival(build, start=0.7)
    tags = _tag_parts_if_needed(build)
    detection = make_detection(build, build.settings.counts)
    life_and_record = life_and_record_parts(build, survival, detection)
    return [introduction, *life_and_record, *tags, Marks(follows_tags=bool(tags))]


def life_and_record_parts[S: MultistateSettings](
    build: BuildContext[S], survival: Survival, detection: DaysSeen, away_at_first: bool = False
) -> list[Part]:
    """Return the parts that the multistate model shares with the models of abundance.

    In those, some animals may be `away_at_first`, as temporary emigrants.
    """
    settings = build.settings
    states = states_of(build)
    movement = Movement.make(build, states)
    _refuse_transition_of_a_factor(settings)
    status = pd.Index(states).get_indexer(status_column(build.study))

    parts: list[Part] = [survival, movement]
    parts += user_factor_parts(build)
    parts += emigration_parts(build, away_at_first)
    parts.append(detection)
    parts += state_parts(build, states, status)
    if settings.misclassification:
        misclassification = Misclassification.make(
            build, movement.factor(), "status", "misclassification", settings.misclassification
        )
        parts.append(misclassification)
    parts += death_parts(build, survival.yearly.rate, states)
    if settings.permanent_marks and loses_marks(build.occasions):
        parts.append(Remark(Description(notes=[_TAGS_IGNORED])))
    return parts


def states_of[S: MultistateSettings](build: BuildContext[S]) -> list[str]:
    """Return the states that the user listed, or else those that the study records."""
    settings = build.settings
    recorded = []
    if not settings.pool_states:
        recorded = sorted(status_column(build.study).dropna().unique(), key=_numbers_by_size)
    if not settings.states:
        return recorded or ["alive"]
    unlisted = sorted(set(recorded) - set(settings.states))
    if unlisted:
        raise InputError(
            f"status holds {listing(unlisted)}, which states does not list. Add them, or correct "
            "them; the reader's own setting states turns codes into names."
        )
    return list(dict.fromkeys(settings.states))


def _numbers_by_size(name: str) -> tuple[int, str]:
    """Return a key that sorts names alphabetically, and then whole numbers by their size."""
    digit_count = len(name) if name.isdigit() else 0
    return digit_count, name


def _tag_parts_if_needed(build: BuildContext[MultistateSettings]) -> list[Part]:
    """Return the parts for tag loss, if the user asks for them or the study shows any."""
    settings = build.settings
    if settings.asks_for_tag_loss:
        if settings.permanent_marks or not records_tags(build.study.sightings):
            raise InputError(
                "Tag loss needs a count of tags in sightings, and permanent_marks left out."
            )
    else:
        is_never_missed = build.is_always("detection", 1)  # so no animal is lost with its tags
        if settings.permanent_marks or is_never_missed or not loses_marks(build.occasions):
            return []

    # Only an animal with a brand or a chip can show the loss of every tag.
    independent = settings.independent_tags
    if independent is None:
        independent = not has_permanent_mark(build.occasions).any()
    settled = {"permanent_marks": False, "independent_tags": independent}
    return [*tag_parts(build, independent), Remark(Description(settled=settled))]


def _refuse_transition_of_a_factor(settings: MultistateSettings) -> None:
    """Refuse a `transition` that was meant for one of the user's factors.

    With one state it would be passed over, so that one model file suits any study.
    """
    formula = settings.transition.formula if settings.transition else None
    words = re.findall(r"\w+", formula or "")
    for name in settings.factors:
        if FactorNames.for_factor(name).next_level in words:
            raise InputError(
                f"transition is for the main state. That of {name} goes under [factors.{name}]."
            )


class MultistateFamily(MarkovFamily[MultistateSettings]):
    """The multistate family, which can also fit an m-array that comes without histories."""

    def build(self, study: Tables, settings: MultistateSettings) -> Likelihood:
        """Return the likelihood of the animals' histories, or else of the m-array's releases."""
        if not is_m_array_alone(study):
            return super().build(study, settings)
        if len(settings.states or ()) > 1:
            raise InputError("An m-array alone has one state. Leave out states.")
        return build_from_m_array(self.make_parts, study, settings)


MULTISTATE = MultistateFamily("multistate", MultistateSettings, multistate_parts)
