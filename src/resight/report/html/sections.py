"""The estimates on a page: a section for each quantity, with the findings' own first."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from resight.formula.rates.rate import Rate
from resight.inference.result import Result
from resight.report.html import listings
from resight.report.plots.overview import OVERVIEW, lead_with_own_figure
from resight.report.plots.pictures import Picture
from resight.report.text.findings import Findings
from resight.report.text.names import words
from resight.results.tables.tidy import Tabulator, Tidy

type Drawings = Mapping[str, Sequence[Picture]]  # by the name of a quantity, or of a figure


class Section(NamedTuple):
    """The `further` tables, by their titles, are folded away until a reader asks for them."""

    title: str
    formula: str
    pictures: Sequence[Picture]
    tables: list[pd.DataFrame]
    further: dict[str, pd.DataFrame]


def key_and_rest(tabulator: Tabulator, drawings: Drawings) -> tuple[Picture | None, Drawings]:
    """The picture that stands beside the findings, and the others."""
    name = lead_with_own_figure(tabulator)
    key = next(iter(drawings.get(name or OVERVIEW) or drawings.get(OVERVIEW, ())), None)
    return key, {name: [one for one in own if one is not key] for name, own in drawings.items()}


def sections(tabulator: Tabulator, found: Findings, drawings: Drawings) -> Iterator[Section]:
    """Quantities of one value that are no main finding share the last.

    An average has no formulas or coefficients.
    """
    result = tabulator.source if isinstance(tabulator.source, Result) else None
    rates: Mapping[str, Rate] = result.likelihood.rates if result else {}
    summary, others = tabulator.source.summary(), list[Tidy]()
    for name in dict.fromkeys([*(one.name for one in found.tables), *tabulator.typical, *rates]):
        tidy, rate = tabulator.typical.get(name), rates.get(name)
        tables = [] if tidy is None else [listings.of_estimates(tabulator, tidy)]
        if result and rate and len(coefficients := listings.of_parameters(result, summary, rate)):
            tables.append(coefficients.rename_axis(_scale(rate)))
        if (
            tidy is not None
            and len(tidy) == len(tables) == 1
            and name not in (*found.patterns, *drawings)
        ):
            others.append(tidy)
        elif tables:
            further = {} if tidy is None else _further(tabulator, tidy, found)
            yield Section(
                words(name), rate.text if rate else "", drawings.get(name, []), tables, further
            )
    if others:
        yield Section("Other estimates", "", [], [listings.of_several(tabulator, others)], {})


def _scale(rate: Rate) -> str:
    return f"On the {rate.link} scale" if rate.predictor else "Parameters"


def _further(tabulator: Tabulator, tidy: Tidy, found: Findings) -> dict[str, pd.DataFrame]:
    tables = {}
    if patterns := found.patterns.get(tidy.name):
        tables["Differences and trends"] = listings.of_patterns(tabulator, tidy, patterns)
    if tidy.name in tabulator.seasonal:
        tables["Season by season"] = listings.of_estimates(tabulator, tabulator.seasonal[tidy.name])
    return tables
