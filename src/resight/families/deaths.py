"""What any family of marked animals gains from deaths: their reporting and causes, and leaving for good."""

from collections.abc import Sequence

from resight.errors import InputError, listing
from resight.formula.rates import Rate
from resight.formula.settings import RateSettings
from resight.likelihood.about import SurvivalIs
from resight.likelihood.protocols import Part
from resight.likelihood.scope import Scope
from resight.likelihood.settings import MarkovSettings
from resight.parts.causes import Causes
from resight.parts.fidelity import Fidelity
from resight.parts.known_fates import KnownFates
from resight.parts.reporting import Reporting
from resight.settings import Names

_KNOWN = SurvivalIs("true", "Survival is true survival: every death is known, if lost signals are not deaths.")
_WHEREVER = SurvivalIs("true", "Survival is true survival, if deaths are reported as often wherever the animals go.")
_IF_NONE_LEAVES = SurvivalIs(
    "true if no animal leaves",
    "Survival is true survival only if no animal leaves for good. If some do, it is too low, and nearer to apparent "
    "survival. Add fidelity to tell leaving from death.",
)


class DeathSettings(MarkovSettings):
    """As `MultistateModel` documents them."""

    reporting: RateSettings | None = None
    cause: RateSettings | None = None
    fidelity: RateSettings | None = None
    causes: Names | None = None


def deaths[S: DeathSettings](scope: Scope[S], survival: Rate, states: Sequence[str]) -> list[Part]:
    """The parts for a study's deaths, in a model with this yearly survival. There are none if it has no such table."""
    settings = scope.settings
    if "deaths" not in scope.study:
        if given := [name for name in ("reporting", "cause", "fidelity", "causes") if getattr(settings, name)]:
            raise InputError(
                f"The study has no deaths, which {listing(given)} cannot do without. Add the table deaths, or read "
                "the histories with layout or dead. To simulate deaths, an empty table will do."
            )
        return []
    if not scope.occasions.deaths_sought.any():
        raise InputError("deaths_sought is 0 for every interval. Correct it, or use study.replace(deaths=None).")

    known, ringing = scope.is_always("reporting", 1), scope.is_always("detection", 0)
    causes, fidelity = Causes.of(scope, settings.causes), Fidelity.of(scope) if settings.fidelity else None
    known = known and not (causes and causes.never_reported)
    lets_animals_leave = fidelity is not None and not scope.is_always("fidelity", 1)
    survival_is = _KNOWN if known else _WHEREVER if ringing or lets_animals_leave else _IF_NONE_LEAVES

    parts: list[Part] = [fidelity, fidelity.entry(scope)] if fidelity else []
    if causes:
        parts.append(causes)
    parts.append(Reporting.of(scope, survival, causes, survival_is, ringing))
    if known:
        parts.append(KnownFates(survival, states, scope.occasions, [*settings.factors]))
    return parts
