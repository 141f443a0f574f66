"""The rates that a result gives a population, which may be spared some causes of death."""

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
    """Causes are taken for additive hazards, so survival becomes S^(1 − their share)."""
    vitals, names = (
        result.likelihood.vital_rates,
        list(dict.fromkeys([without] if isinstance(without, str) else without or ())),
    )
    if vitals is None:
        return None
    vitals = replace(vitals, cautions=_confounded_rates(result, vitals))
    if not names:
        return vitals
    shares = vitals.causes.shares if vitals.causes else None
    if not isinstance(shares, MultinomialRate):
        raise InputError(
            "without needs a model of deaths by cause. Give the study a table deaths, with a "
            "column cause."
        )
    for name in names:
        if name not in shares.levels:
            raise unknown("cause", name, shares.levels)
    if len(names) == len(shares.levels):
        raise InputError(
            f"Without {listing(names)} no animal would ever die. Leave at least one cause."
        )
    _refuse_an_unknown_share(result, vitals, shares, names)
    removed = np.isin(np.array(shares.levels), names)

    def spared(survival: Array, by_cause: Array) -> Array:
        return exp(log(survival) * (1 - (by_cause * removed).sum(-1)))

    additive = (
        f"Without {listing(names)}, survival is S^(1 − share). That takes the causes for additive "
        "hazards: if those spared would have died of something else more often than others, the "
        "gain is smaller."
    )
    doubts = result.likelihood.description.doubts
    for doubt in doubts:
        warn(doubt)
    return replace(
        vitals.with_survival(spared, shares),
        causes_removed=names,
        cautions=[*vitals.cautions, additive, *doubts],
    )


def _confounded_rates(result: Result, vitals: VitalRates) -> list[str]:
    """Name those of a posterior, whose draws allow for it.

    The seasons that a maximum cannot estimate are left out.
    """
    if isinstance(result, Optimum):
        return []
    labels = [row.label for row in result.redundancy.rows if row.rate in vitals.sources]
    return [f"This rests on rates that are confounded: {listing(labels, 4)}."] if labels else []


def _refuse_an_unknown_share(
    result: Result, vitals: VitalRates, shares: MultinomialRate, names: list[str]
) -> None:
    """Refuse to take away causes whose share of all deaths the data do not give."""
    if vitals.causes and vitals.causes.are_of_deaths_found:
        raise InputError(
            f"The share of {listing(names)} among all deaths is unknown, since causes may be "
            f"reported unequally. Let reporting go by cause. {shares.info.if_confounded} If all "
            "are reported alike, say so: reporting = '1'."
        )
    query = Query.for_rate(result.likelihood.rates, shares.name, {shares.target: names})
    if result.redundancy.moves(lambda theta: np.asarray(query.values(theta))).any():
        raise InputError(
            f"The share of {listing(names)} is confounded with its reporting, so the data do not "
            f"give this result. {shares.info.if_confounded}"
        )
