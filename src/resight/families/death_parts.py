"""The parts that any family of marked animals gains from a table of deaths."""

from collections.abc import Sequence

from resight.errors import InputError, listing
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import SurvivalIs
from resight.model.model_settings import MarkovSettings
from resight.model.protocols.part import Part
from resight.parts.deaths.causes import Causes
from resight.parts.deaths.fidelity import fidelity_parts
from resight.parts.deaths.known_fates import KnownFates
from resight.parts.deaths.reporting import Reporting
from resight.settings import Names

_TRUE_BY_KNOWN_FATES = SurvivalIs(
    "true", "Survival is true survival: every death is known, if lost signals are not deaths."
)
_TRUE_WHEREVER_ANIMALS_GO = SurvivalIs(
    "true", "Survival is true survival, if deaths are reported as often wherever the animals go."
)
_TRUE_IF_NONE_LEAVES = SurvivalIs(
    "true if no animal leaves",
    "Survival is true survival only if no animal leaves for good. If some do, it is too low, and "
    "nearer to apparent survival. Add fidelity to tell leaving from death.",
)


class DeathSettings(MarkovSettings):
    """The settings for deaths, which `MultistateModel` documents."""

    reporting: RateSettings | None = None
    cause: RateSettings | None = None
    fidelity: RateSettings | None = None
    causes: Names | None = None


def death_parts[S: DeathSettings](
    build: BuildContext[S], survival: Rate, states: Sequence[str]
) -> list[Part]:
    """Return the parts for the reporting of deaths, their causes, and leaving for good.

    There are none if the study has no table of deaths.
    """
    settings = build.settings
    if "deaths" not in build.study:
        _refuse_settings_for_deaths(settings)
        return []
    if not build.occasions.deaths_sought.any():
        raise InputError(
            "deaths_sought is 0 for every interval. Correct it, or use study.replace(deaths=None)."
        )

    causes = Causes.make(build, settings.causes)
    some_are_never_reported = causes is not None and causes.never_reported is not None
    fates_are_known = build.is_always("reporting", 1) and not some_are_never_reported
    is_ringing = build.is_always("detection", 0)
    lets_animals_leave = settings.fidelity is not None and not build.is_always("fidelity", 1)
    if fates_are_known:
        survival_is = _TRUE_BY_KNOWN_FATES
    elif is_ringing or lets_animals_leave:
        survival_is = _TRUE_WHEREVER_ANIMALS_GO
    else:
        survival_is = _TRUE_IF_NONE_LEAVES

    parts = fidelity_parts(build)
    if causes:
        parts.append(causes)
    parts.append(Reporting.make(build, survival, causes, survival_is, is_ringing))
    if fates_are_known:
        parts.append(KnownFates(survival, states, build.occasions, list(settings.factors)))
    return parts


def _refuse_settings_for_deaths(settings: DeathSettings) -> None:
    names = ("reporting", "cause", "fidelity", "causes")
    given = [name for name in names if getattr(settings, name)]
    if given:
        raise InputError(
            f"The study has no deaths, which {listing(given)} cannot do without. Add the table "
            "deaths, or read the histories with layout or dead. To simulate deaths, an empty table "
            "will do."
        )
