"""Choosing the cells of each rate that a summary lists."""

from collections.abc import Mapping, Sized

import numpy as np

from resight.formula.rates.rate import Rate
from resight.model.predict.grid import occurs_in_study
from resight.model.predict.query import Query, held_at_means
from resight.model.predict.rate_set import RateSet

# These variables change through an animal's life, and limit each other.
_LIFE_COURSE = (
    "age",
    "since_marking",
    "seen_before",
    "state",
    "previous_state",
    "mark",
    "two_tags",
    "tags",
    "side",
)


def summary_queries(rates: RateSet) -> dict[str, Query]:
    """Return the query for each rate that a summary lists, by the rate's name."""
    queries = {}
    for rate in rates.values():
        if rate.is_tabulated and not rate.cells.empty:
            queries[rate.name] = summary_query(rates, rate, held_at_means(rates, rate))
    return queries


def summary_query(rates: RateSet, rate: Rate, held: Mapping[str, Sized]) -> Query:
    """Return the query for every cell of a typical season that an animal can be in.

    Some variables are `held` at a list of values.
    """
    query = Query.for_rate(rates, rate.name, held)
    listed = []
    for name in query.coords:
        is_at_one_or_two_values = name in held and len(held[name]) <= 2
        if not (is_at_one_or_two_values and rate.is_continuous(name, 2)):
            listed.append(name)
    for names in _sets_that_limit_each_other(rate, listed):
        if len(names) > 1:
            query = query.keeping(occurs_in_study(rate, query.cells, names))
    if not rate.predictor or rate.target:
        return query

    occurs = occurs_in_study(rate, query.cells, listed)
    if occurs.all():
        return query
    # Of the cells that no animal happens to be in, one that no coefficient reaches has no estimate.
    # Under these arbitrary coefficients, only such a cell has a predictor of exactly 0.
    arbitrary = {parameter.name: np.ones(parameter.size) / np.pi for parameter in rate.parameters}
    is_reached = np.asarray(query.values(arbitrary)) != rate.link.inverse(np.zeros(1))
    return query.keeping(occurs | is_reached)


def _sets_that_limit_each_other(rate: Rate, names: list[str]) -> list[list[str]]:
    """Group variables that limit each other, as age limits state. Any season goes with any sex."""
    kinds_by_name = {}
    for name in names:
        if name == rate.target:
            kinds_by_name[name] = {"life"}
        else:
            kinds_by_name[name] = set(map(_kind_of, rate.variables.base_of([name])))
    if rate.info.depends_on_previous_state:
        kinds_by_name.pop("state", None)

    all_kinds = set().union(*kinds_by_name.values())
    has_mixed_variable = any(len(kinds) > 1 for kinds in kinds_by_name.values())
    if has_mixed_variable or all_kinds >= {"season", "cohort", "life"}:
        return [list(kinds_by_name)]
    sets = []
    for kind in all_kinds:
        sets.append([name for name, kinds in kinds_by_name.items() if kind in kinds])
    return sets


def _kind_of(base_variable: str) -> str:
    if base_variable in _LIFE_COURSE:
        return "life"
    if base_variable in ("season", "cohort", "brand", "chip"):
        return base_variable
    return "covariate"
