"""The vital rates that a result gives a population, which may be spared some causes of death.

Causes are taken to be additive hazards. If those that are removed make up a share c of all deaths,
survival rises from S to S^(1 − c).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from resight.engine.expression import Array, exp, log
from resight.errors import InputError, listing, unknown, warn
from resight.formula.rates.multinomial import MultinomialRate
from resight.inference.mle.optimum import Optimum
from resight.inference.result import Result
from resight.model.demography.vital_rates import VitalRates
from resight.model.predict.query import Query


def vitals_without(result: Result, without: str | Sequence[str] | None) -> VitalRates | None:
    """Return the vital rates without some causes of death, or None if the model has no breeding."""
    vitals = result.likelihood.vital_rates
    if vitals is None:
        return None
    vitals = replace(vitals, cautions=_confounding_cautions(result, vitals))
    if isinstance(without, str):
        without = [without]
    if without is None or not len(without):
        return vitals

    causes = list(dict.fromkeys(without))
    cause_shares = _checked_cause_shares(vitals, causes)
    _refuse_an_unknown_share(result, vitals, cause_shares, causes)
    is_removed = np.isin(np.array(cause_shares.levels), causes)

    def raised_survival(survival: Array, share_by_cause: Array) -> Array:
        log_survival = log(survival)
        share_removed = (share_by_cause * is_removed).sum(-1)
        return exp(log_survival * (1 - share_removed))

    caution = (
        f"Without {listing(causes)}, survival is S^(1 − share). That takes the causes for additive "
        "hazards: if those spared would have died of something else more often than others, the "
        "gain is smaller."
    )
    doubts = result.likelihood.description.doubts
    for doubt in doubts:
        warn(doubt)
    return replace(
        vitals.with_survival(raised_survival, cause_shares),
        causes_removed=causes,
        cautions=[*vitals.cautions, caution, *doubts],
    )


def _confounding_cautions(result: Result, vitals: VitalRates) -> list[str]:
    """Return a caution that names a posterior's confounded vital rates, if it has any.

    A posterior's draws allow for them. A maximum needs no caution, since the seasons that it cannot
    estimate are left out.
    """
    if isinstance(result, Optimum):
        return []
    labels = [row.label for row in result.redundancy.rows if row.rate in vitals.sources]
    if not labels:
        return []
    return [f"This rests on rates that are confounded: {listing(labels, 4)}."]


def _checked_cause_shares(vitals: VitalRates, causes: list[str]) -> MultinomialRate:
    """Return the rate that shares deaths among causes, which must have these and one more."""
    cause_shares = vitals.causes.shares if vitals.causes else None
    if not isinstance(cause_shares, MultinomialRate):
        raise InputError(
            "without needs a model of deaths by cause. Give the study a table deaths, with a "
            "column cause."
        )
    for cause in causes:
        if cause not in cause_shares.levels:
            raise unknown("cause", cause, cause_shares.levels)
    if len(causes) == len(cause_shares.levels):
        raise InputError(
            f"Without {listing(causes)} no animal would ever die. Leave at least one cause."
        )
    return cause_shares


def _refuse_an_unknown_share(
    result: Result, vitals: VitalRates, cause_shares: MultinomialRate, causes: list[str]
) -> None:
    """Refuse to take away causes whose share of all deaths the data do not give."""
    cure = cause_shares.info.if_confounded
    if vitals.causes and vitals.causes.are_of_deaths_found:
        raise InputError(
            f"The share of {listing(causes)} among all deaths is unknown, since causes may be "
            f"reported unequally. Let reporting go by cause. {cure} If all "
            "are reported alike, say so: reporting = '1'."
        )
    query = Query.for_rate(
        result.likelihood.rates, cause_shares.name, {cause_shares.target: causes}
    )
    is_confounded = result.redundancy.moves(lambda theta: np.asarray(query.values(theta)))
    if is_confounded.any():
        raise InputError(
            f"The share of {listing(causes)} is confounded with its reporting, so the data do not "
            f"give this result. {cure}"
        )
