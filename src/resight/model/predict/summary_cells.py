"""The cells of each rate that a summary lists."""

from collections.abc import Mapping, Sized

import numpy as np

from resight.formula.rates.rate import Rate
from resight.model.predict.grid import occurring
from resight.model.predict.query import Query, held_at_means
from resight.model.predict.rate_set import Rates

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


def tabulated(rates: Rates) -> dict[str, Query]:
    """For each rate that has any, by its name."""
    listed = (rate for rate in rates.values() if rate.tabulated and not rate.cells.empty)
    return {rate.name: summary_query(rates, rate, held_at_means(rates, rate)) for rate in listed}


def summary_query(rates: Rates, rate: Rate, held: Mapping[str, Sized]) -> Query:
    """Every cell of a typical season that an animal can be in, with some variables `held` at a list
    of values.
    """
    query = Query.of(rates, rate.name, held)
    listed = [
        name
        for name in query.coords
        if name not in held or len(held[name]) > 2 or not rate.is_graded(name, 2)
    ]
    for names in _tied(rate, listed):
        if len(names) > 1:
            query = query.keeping(occurring(rate, query.cells, names))
    if (
        rate.predictor
        and not rate.target
        and not (real := occurring(rate, query.cells, listed)).all()
    ):
        # Of the cells that no animal happens to be in, one that no coefficient reaches has no
        # estimate.
        telltale = {p.name: np.ones(len(p.labels)) / np.pi for p in rate.parameters}
        query = query.keeping(
            real | (np.asarray(query.values(telltale)) != rate.from_link(np.zeros(1)))
        )
    return query


def _tied(rate: Rate, names: list[str]) -> list[list[str]]:
    """Sets of variables that limit each other, as age limits state.

    Any season may go with any age or sex.
    """
    kinds = {
        name: {"life"} if name == rate.target else {*map(_kind, rate.variables.roots([name]))}
        for name in names
    }
    if rate.info.after_state:
        kinds.pop("state", None)
    every = set().union(*kinds.values())
    if any(len(own) > 1 for own in kinds.values()) or every >= {"season", "cohort", "life"}:
        return [list(kinds)]
    return [[name for name in kinds if kind in kinds[name]] for kind in every]


def _kind(root: str) -> str:
    if root in _LIFE_COURSE:
        return "life"
    return root if root in ("season", "cohort", "brand", "chip") else "covariate"
