"""The multistate model with first captures modelled too, so that it can count the animals."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import Field

from resight.errors import InputError
from resight.families.abundance import countable, late_sites, newcomer_assumptions
from resight.families.family import MarkovFamily
from resight.families.multistate_model import MultistateSettings, life_and_record_parts, states_of
from resight.families.resighting_parts import introduce, make_detection, make_survival
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description, SurvivalIs
from resight.model.encounters.calendar import surveyed_seasons
from resight.model.encounters.first_captures import (
    FirstCaptures,
    GivenAnyCapture,
    GivenFirstSeason,
)
from resight.model.likelihood import Likelihood
from resight.model.parts_by_kind import rates_of
from resight.model.protocols.part import Part
from resight.model.protocols.processes import Newcomers
from resight.parts.capture_checks import frequency_checks, newcomer_kind_checks
from resight.parts.counts.losses import LossesOnCapture
from resight.parts.counts.newcomer_kinds import NewcomerKinds
from resight.parts.counts.newcomers import ClosedPopulation, Recruitment, SuperPopulation
from resight.parts.observation.days_seen import DaysSeen
from resight.parts.remark import Remark
from resight.study.tables import Tables

type Form = Literal["jolly_seber", "pradel", "kendall", "closed"]

_IF_EVER_CAUGHT = "given that each animal was caught at least once"
_NAMES_IN_METHODS = {
    "closed": f"a model of a closed population, {_IF_EVER_CAUGHT} (Huggins 1989)",
    "jolly_seber": f"a Jolly-Seber model, {_IF_EVER_CAUGHT}",
    "pradel": f"a model of survival and recruitment, {_IF_EVER_CAUGHT}",
    "kendall": (
        "a robust design, given that each animal was caught in its first season (Kendall et al. "
        "1997)"
    ),
}
_NO_SURVIVAL = SurvivalIs(
    "none",
    "The population is taken to be closed: no animal comes, goes or dies between the visits.",
)
_HETEROGENEITY_IS_UNIDENTIFIED = (
    "How detection differs among animals is not identified (Link 2003): another form that fits as "
    "well may give another abundance. Set (1 | animal) beside a mixture, and report both."
)
_HOW_THE_UNCAUGHT_ARE_COUNTED = (
    "The animals never caught were inferred from the chance of catching an animal like each one "
    "that was; in a posterior without covariates, that is a prior of 1 / N on their total."
)
_INCLUDES_THE_UNAVAILABLE = (
    "abundance includes the animals that were not available. To count only those present, use "
    "emigration."
)


class AbundanceSettings(MultistateSettings):
    """The settings that `AbundanceModel` documents."""

    state_variables: ClassVar[tuple[str, ...]] = ("state",)

    form: Form = "jolly_seber"
    entry: RateSettings | None = None
    recruitment: RateSettings | None = None
    away_at_first: bool | None = None
    lost_animals_recruit: bool = False

    # More nodes than usual, since the animals never seen lie far out in the tail.
    quadrature: int = Field(default=41, ge=3, le=201)


def abundance_parts(build: BuildContext[AbundanceSettings]) -> list[Part]:
    """Return the parts by which animals arrive, and then live and are seen as in any states."""
    form = _choose_form(build)
    states = states_of(build)
    survival = make_survival(build, start=0.7)
    detection = make_detection(build, build.settings.counts)
    countable.refuse_other_designs(build, detection)
    newcomers = _make_newcomers(build, form, survival.yearly.rate, detection.detection)
    away_at_first = False
    if newcomers and form in countable.OPEN_FORMS and build.settings.away_at_first is not False:
        away_at_first = not newcomers.omits_first_absentees()

    sentence = (
        f"We fitted {_NAMES_IN_METHODS[form]}, and summed unobserved states out by the forward "
        "algorithm."
    )
    parts: list[Part] = [introduce(build, states, sentence)]
    parts += life_and_record_parts(build, survival, detection, away_at_first)
    if isinstance(newcomers, Recruitment) and build.occasions.runs_in_time("fidelity"):
        newcomers = replace(newcomers, fidelity=rates_of(parts).get("fidelity"))
    if newcomers:
        parts.append(newcomers)
    share_lost = newcomers.share_lost() if newcomers else None
    losses = LossesOnCapture.make(build.occasions, detection, share_lost)
    if losses:
        parts.append(losses)

    rates = rates_of(parts)
    countable.refuse_what_the_uncaught_lack(build, form, rates.values())
    return [*parts, Remark(_describe_count(build, form, detection, rates))]


def _choose_form(build: BuildContext[AbundanceSettings]) -> Form:
    """Return the user's form, after checking the other settings. With one season it is closed."""
    settings = build.settings
    for rate, its_form in [("entry", "jolly_seber"), ("recruitment", "pradel")]:
        if build.given(rate) and settings.form != its_form:
            raise InputError(
                f"{rate} is for form = '{its_form}', not '{settings.form}'. Change one of them."
            )
    if settings.asks_for_tag_loss:
        raise InputError(
            "A model of abundance cannot follow tag loss. For survival with it, use "
            "MultistateModel."
        )
    survey_count = build.occasions.survey_count
    if survey_count == 1:
        return "closed"
    if settings.form == "closed" and survey_count > 1:
        raise InputError(
            f"A closed population has one season, and this study has {survey_count}. If they are "
            "the visits of one, read it with visits = \"all\". Otherwise use form = 'jolly_seber', "
            "or 'kendall'."
        )
    return settings.form


def _make_newcomers(
    build: BuildContext[AbundanceSettings], form: Form, survival: Rate, detection: Rate
) -> Newcomers | None:
    """Make the part by which animals arrive. Kendall's form has none."""
    settings = build.settings
    kinds = NewcomerKinds.from_rates(build.occasions, [survival, detection])
    match form:
        case "closed":
            return ClosedPopulation(build.occasions)
        case "jolly_seber":
            return SuperPopulation.make(build, kinds, settings.away_at_first)
        case "pradel":
            factors = {*settings.factors, "previous_state"}
            if len(states_of(build)) > 1:
                factors.add("state")
            return Recruitment.make(build, survival, factors, kinds, settings.lost_animals_recruit)
        case "kendall":
            return None


def _describe_count(
    build: BuildContext[AbundanceSettings],
    form: Form,
    detection: DaysSeen,
    rates: Mapping[str, Rate],
) -> Description:
    """Return what the count takes for granted, with its checks and any reasons to refuse it."""
    states = states_of(build)
    has_states = len(states) > 1
    hidden = {name for name, factor in build.settings.factors.items() if not factor.recorded}
    detection_rate = detection.detection
    depends_on_hidden_class = bool(detection_rate.base_variables & hidden)

    notes = []
    refusals = []
    checks = frequency_checks(detection)
    if detection_rate.has_animal_effect or detection.shape_rates or depends_on_hidden_class:
        notes.append(_HETEROGENEITY_IS_UNIDENTIFIED)
    if detection.availability:
        notes.append(_INCLUDES_THE_UNAVAILABLE)
    if form != "closed":
        refusals += countable.refuse_lost_marks(build.occasions, build.settings.permanent_marks)
        refusals += late_sites.refuse_late_sites(build.occasions, detection_rate)
    if form in countable.OPEN_FORMS:
        columns = newcomer_assumptions.columns_that_matter(build, rates)
        checks |= newcomer_kind_checks(columns, has_states)
        notes += newcomer_assumptions.note_kinds_left_out(build, rates)
        notes += newcomer_assumptions.note_same_shares_at_first(build, rates, has_states)
    if form == "kendall":
        notes += countable.note_nothing_to_scale_up(build.occasions, states)
        notes += newcomer_assumptions.note_same_shares_at_first(build, rates, has_states)
        refusals += newcomer_assumptions.refuse_shy_newcomers(rates, hidden)
    notes += countable.note_seasons_without_marking(build.occasions)
    return Description(
        facts={"form": form},
        methods=[_HOW_THE_UNCAUGHT_ARE_COUNTED],
        notes=notes,
        doubts=countable.doubt_marking_at_birth(build.occasions),
        refusals=refusals,
        checks=checks,
    )


class AbundanceFamily(MarkovFamily[AbundanceSettings]):
    """The family of closed, Jolly-Seber, Pradel and robust-design models."""

    def first_captures(self, study: Tables, settings: AbundanceSettings) -> FirstCaptures:
        """Return the form's conditioning. Only Kendall's leaves the season of arrival out."""
        if settings.form == "kendall" and len(surveyed_seasons(study)) != 1:
            return GivenFirstSeason()
        return GivenAnyCapture()

    def build(self, study: Tables, settings: AbundanceSettings) -> Likelihood:
        """Return the likelihood of a study that has each animal's history."""
        if "animals" not in study:
            raise InputError(
                "Abundance needs each animal's history: an m-array or a count does not say which "
                "are new."
            )
        likelihood = super().build(study, settings)
        if likelihood.description.facts["form"] == "closed" and "deaths" not in study:
            return replace(likelihood, survival_is=_NO_SURVIVAL)
        return likelihood


ABUNDANCE = AbundanceFamily("abundance", AbundanceSettings, abundance_parts)
