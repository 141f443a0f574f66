"""The multistate model with first captures modelled too, so that it can say how many animals there
are.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import Field

from resight.errors import InputError
from resight.families.abundance import countable, late_sites
from resight.families.abundance import newcomer_assumptions as likeness
from resight.families.family import of_parts
from resight.families.multistate_model import MultistateSettings, life_and_record, states_of
from resight.families.resighting_parts import detection, introduction, survival
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.description import Description, SurvivalIs
from resight.model.likelihood import Likelihood
from resight.model.model_settings import FirstCapture
from resight.model.protocols import Newcomers, Part
from resight.parts import capture_checks
from resight.parts.counts.losses import LossesOnCapture
from resight.parts.counts.newcomers import Closed, Kinds, Recruitment, SuperPopulation
from resight.parts.observation.days_seen import DaysSeen
from resight.parts.remark import Remark
from resight.study.tables import Tables

_OPENINGS = {
    "closed": "a model of a closed population, given that each animal was caught at least once (Huggins "
    "1989)",
    "jolly_seber": "a Jolly-Seber model, given that each animal was caught at least once",
    "pradel": "a model of survival and recruitment, given that each animal was caught at least once",
    "kendall": "a robust design, given that each animal was caught in its first season (Kendall et al. "
    "1997)",
}
_CLOSED = SurvivalIs(
    "none",
    "The population is taken to be closed: no animal comes, goes or dies between the visits.",
)
_UNEVEN = (
    "How detection differs among animals is not identified (Link 2003): another form that fits as "
    "well may give another abundance. Set (1 | animal) beside a mixture, and report both."
)
_STOOD_FOR = (
    "The animals never caught were inferred from the chance of catching an animal like each one "
    "that was; in a posterior without covariates, that is a prior of 1 / N on their total."
)
_UNAVAILABLE = (
    "abundance includes the animals that were not available. To count only those present, use "
    "emigration."
)


class AbundanceSettings(MultistateSettings):
    """As `AbundanceModel` documents them."""

    state_variables: ClassVar[tuple[str, ...]] = ("state",)

    form: Literal["jolly_seber", "pradel", "kendall", "closed"] = "jolly_seber"
    entry: RateSettings | None = None
    recruitment: RateSettings | None = None
    away_at_first: bool | None = None
    lost_animals_recruit: bool = False
    # the animals never seen lie far out in the tail
    quadrature: int = Field(default=41, ge=3, le=201)

    @property
    def first_capture(self) -> FirstCapture:
        """Kendall's form leaves newcomers out."""
        return "season_given" if self.form == "kendall" else "modelled"


def abundance(build: BuildContext[AbundanceSettings]) -> list[Part]:
    """Arrive, and then live and be seen as in the multistate model."""
    form, states = _form(build), states_of(build)
    surviving, seen = survival(build, start=0.7), detection(build, build.settings.counts)
    countable.refuse_other_designs(build, seen)
    sentence = (
        f"We fitted {_OPENINGS[form]}, and summed unobserved states out by the forward algorithm."
    )
    newcomers = _newcomers(
        build, form, surviving.yearly.rate, seen.detection, unalike=len(states) > 1
    )
    is_open = form in ("jolly_seber", "pradel")
    away_at_first = (
        is_open
        and build.settings.away_at_first is not False
        and not newcomers[0].omits_first_absentees()
    )
    parts = [
        introduction(build, states, sentence),
        *life_and_record(build, surviving, seen, away_at_first),
        *newcomers,
        *filter(None, [LossesOnCapture.of(build.occasions, seen)]),
    ]
    countable.refuse_what_the_unseen_lack(
        build, form, [rate for part in parts for rate in part.rates()]
    )
    return [
        *parts,
        Remark(
            _about(build, form, seen, {rate.name: rate for part in parts for rate in part.rates()})
        ),
    ]


def _form(build: BuildContext[AbundanceSettings]) -> str:
    """With one season, every form is closed."""
    settings, seasons = build.settings, int(build.occasions.surveyed.sum())
    for rate, its_form in (("entry", "jolly_seber"), ("recruitment", "pradel")):
        if build.given(rate) and settings.form != its_form:
            raise InputError(
                f"{rate} is for form = '{its_form}', not '{settings.form}'. Change one of them."
            )
    if (
        settings.permanent_marks is False
        or settings.tag_loss
        or settings.left_lost
        or settings.initial_tags
    ):
        raise InputError(
            "A model of abundance cannot follow tag loss. For survival with it, use "
            "MultistateModel."
        )
    if settings.form == "closed" and seasons > 1:
        raise InputError(
            f"A closed population has one season, and this study has {seasons}. If they are the "
            "visits of one, read it with visits = \"all\". Otherwise use form = 'jolly_seber', or "
            "'kendall'."
        )
    return "closed" if seasons == 1 else settings.form


def _newcomers(
    build: BuildContext[AbundanceSettings],
    form: str,
    survival: Rate,
    detection: Rate,
    unalike: bool,
) -> list[Newcomers]:
    """Animals are `unalike` if they have several states."""
    kinds = Kinds.of(build.occasions, survival, detection)
    match form:
        case "closed":
            return [Closed(build.occasions)]
        case "jolly_seber":
            return [SuperPopulation.of(build, kinds, build.settings.away_at_first)]
        case "pradel":
            factors = {*build.settings.factors, "previous_state", *(["state"] if unalike else [])}
            return [
                Recruitment.of(build, survival, factors, kinds, build.settings.lost_animals_recruit)
            ]
    return []


def _about(
    build: BuildContext[AbundanceSettings], form: str, seen: DaysSeen, rates: Mapping[str, Rate]
) -> Description:
    hidden = {name for name, factor in build.settings.factors.items() if not factor.recorded}
    states = states_of(build)
    notes = (
        [_UNEVEN]
        if seen.detection.individual or seen.shape or seen.detection.roots & hidden
        else []
    )
    if seen.availability:
        notes.append(_UNAVAILABLE)
    doubts, checks = countable.doubts(build.occasions), capture_checks.of_frequencies(seen)
    if form in ("jolly_seber", "pradel"):
        notes += likeness.notes(build, rates, len(states) > 1)
        checks |= capture_checks.of_kinds(
            likeness.columns_that_matter(build, rates), len(states) > 1
        )
    refusals = (
        [*countable.lost_marks(build), *late_sites.refusals(build.occasions, seen.detection)]
        if form != "closed"
        else []
    )
    if form == "kendall":
        notes += [
            *countable.nothing_to_scale_up(build, states),
            *likeness.alike_at_entry(build, rates, len(states) > 1),
        ]
        refusals += likeness.shy_newcomers(rates, hidden)
    return Description(
        facts={"form": form},
        methods=[_STOOD_FOR],
        notes=[*notes, *countable.notes(build.occasions)],
        doubts=doubts,
        refusals=refusals,
        checks=checks,
    )


def _build(study: Tables, settings: AbundanceSettings) -> Likelihood:
    if "animals" not in study:
        raise InputError(
            "Abundance needs each animal's history: an m-array or a count does not say which are "
            "new."
        )
    likelihood = _OF_PARTS.build(study, settings)
    is_closed = likelihood.description.facts["form"] == "closed" and "deaths" not in study
    return replace(likelihood, survival_is=_CLOSED) if is_closed else likelihood


_OF_PARTS = of_parts("abundance", AbundanceSettings, abundance)
ABUNDANCE = replace(_OF_PARTS, build=_build)
