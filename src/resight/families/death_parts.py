"""What any family of marked animals gains from deaths: their reporting and causes, and leaving for
good.
"""

from collections.abc import Sequence

from resight.errors import InputError, listing
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.description import SurvivalIs
from resight.model.model_settings import MarkovSettings
from resight.model.protocols import Part
from resight.parts.deaths.causes import Causes
from resight.parts.deaths.fidelity import Fidelity
from resight.parts.deaths.known_fates import KnownFates
from resight.parts.deaths.reporting import Reporting
from resight.settings import Names

_KNOWN = SurvivalIs(
    "true", "Survival is true survival: every death is known, if lost signals are not deaths."
)
_WHEREVER = SurvivalIs(
    "true", "Survival is true survival, if deaths are reported as often wherever the animals go."
)
_IF_NONE_LEAVES = SurvivalIs(
    "true if no animal leaves",
    "Survival is true survival only if no animal leaves for good. If some do, it is too low, and "
    "nearer to apparent survival. Add fidelity to tell leaving from death.",
)


class DeathSettings(MarkovSettings):
    """As `MultistateModel` documents them."""

    reporting: RateSettings | None = None
    cause: RateSettings | None = None
    fidelity: RateSettings | None = None
    causes: Names | None = None


def deaths[S: DeathSettings](
    build: BuildContext[S], survival: Rate, states: Sequence[str]
) -> list[Part]:
    """The parts for a study's deaths, in a model with this yearly survival.

    There are none if it has no such table.
    """
    settings = build.settings
    if "deaths" not in build.study:
        if given := [
            name for name in ("reporting", "cause", "fidelity", "causes") if getattr(settings, name)
        ]:
            raise InputError(
                f"The study has no deaths, which {listing(given)} cannot do without. Add the "
                "table deaths, or read the histories with layout or dead. To simulate deaths, an "
                "empty table will do."
            )
        return []
    if not build.occasions.deaths_sought.any():
        raise InputError(
            "deaths_sought is 0 for every interval. Correct it, or use study.replace(deaths=None)."
        )

    known, ringing = build.is_always("reporting", 1), build.is_always("detection", 0)
    causes, fidelity = (
        Causes.of(build, settings.causes),
        Fidelity.of(build) if settings.fidelity else None,
    )
    known = known and not (causes and causes.never_reported)
    lets_animals_leave = fidelity is not None and not build.is_always("fidelity", 1)
    survival_is = (
        _KNOWN if known else _WHEREVER if ringing or lets_animals_leave else _IF_NONE_LEAVES
    )

    parts: list[Part] = [fidelity, fidelity.entry(build)] if fidelity else []
    if causes:
        parts.append(causes)
    parts.append(Reporting.of(build, survival, causes, survival_is, ringing))
    if known:
        parts.append(KnownFates(survival, states, build.occasions, [*settings.factors]))
    return parts
