"""The estimates on a page: a section for each quantity, with those of the findings first."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from resight.formula.rates.rate import Rate
from resight.inference.result import Result
from resight.report.html import listings
from resight.report.plots.overview import OVERVIEW, lead_with_own_figure
from resight.report.plots.pictures import Picture
from resight.report.text.findings import Findings
from resight.report.text.names import display_name
from resight.results.tables.tabulator import Tabulator
from resight.results.tables.tidy import Tidy

type PicturesByName = Mapping[str, Sequence[Picture]]  # the name of a quantity, or of a figure


class Section(NamedTuple):
    """A page's section on one quantity. The `folded_tables` are hidden until a reader asks."""

    title: str
    formula: str
    pictures: Sequence[Picture]
    tables: list[pd.DataFrame]
    folded_tables: dict[str, pd.DataFrame]


def split_off_lead(
    tabulator: Tabulator, pictures: Iterable[Picture]
) -> tuple[Picture | None, PicturesByName]:
    """Return the picture that stands beside the findings, and the other pictures by name.

    The lead is the first picture of the first finding if that needs its own, or else the overview.
    """
    by_name: dict[str, list[Picture]] = {}
    for picture in pictures:
        by_name.setdefault(picture.name, []).append(picture)
    for name in (lead_with_own_figure(tabulator), OVERVIEW):
        if name is not None and name in by_name:
            return by_name[name].pop(0), by_name
    return None, by_name


def estimate_sections(
    tabulator: Tabulator, findings: Findings, pictures: PicturesByName
) -> list[Section]:
    """Return a section for each quantity.

    Quantities with one value and nothing more to show share the last section. An average over
    models has no formulas or coefficients.
    """
    result = tabulator.source if isinstance(tabulator.source, Result) else None
    rates: Mapping[str, Rate] = result.likelihood.rates if result else {}
    summary = tabulator.source.summary()
    in_findings = [tidy.name for tidy in findings.tables]

    sections = []
    minor_tables = []
    for name in dict.fromkeys([*in_findings, *tabulator.typical, *rates]):
        tidy = tabulator.typical.get(name)
        rate = rates.get(name)
        tables = []
        if result and rate:
            coefficients = listings.coefficients_table(result, summary, rate)
            if len(coefficients):
                tables.append(coefficients.rename_axis(_coefficients_heading(rate)))

        folded_tables = {}
        if tidy is not None:
            has_more_to_show = tables or name in findings.patterns or name in pictures
            if len(tidy) == 1 and not has_more_to_show:
                minor_tables.append(tidy)
                continue
            tables.insert(0, listings.estimates_table(tabulator, tidy))
            folded_tables = _folded_tables(tabulator, tidy, findings)
        if tables:
            section = Section(
                title=display_name(name),
                formula=rate.text if rate else "",
                pictures=pictures.get(name, []),
                tables=tables,
                folded_tables=folded_tables,
            )
            sections.append(section)

    if minor_tables:
        table = listings.combined_table(tabulator, minor_tables)
        sections.append(
            Section("Other estimates", formula="", pictures=[], tables=[table], folded_tables={})
        )
    return sections


def _coefficients_heading(rate: Rate) -> str:
    return f"On the {rate.link.name} scale" if rate.predictor else "Parameters"


def _folded_tables(tabulator: Tabulator, tidy: Tidy, findings: Findings) -> dict[str, pd.DataFrame]:
    """Return a quantity's tables of differences and of seasons, where it has them, by title."""
    tables = {}
    patterns = findings.patterns.get(tidy.name)
    if patterns:
        tables["Differences and trends"] = listings.patterns_table(tabulator, tidy, patterns)
    if tidy.name in tabulator.seasonal:
        seasonal = tabulator.seasonal[tidy.name]
        tables["Season by season"] = listings.estimates_table(tabulator, seasonal)
    return tables
