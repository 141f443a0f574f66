"""The report on one result, and the comparison of several, each as one self-contained page."""

import hashlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from resight.checks import predictive
from resight.checks.assessment import Assessment
from resight.data.tables import Tables
from resight.families.family import Recipe
from resight.files import PathLike, replacing
from resight.formula.rates import Rate
from resight.inference.posterior import Posterior
from resight.inference.result import Result
from resight.inference.storage import versions
from resight.report import records
from resight.report.diagnostics import plot_comparison
from resight.report.html import Captioned, captioned, render
from resight.report.methods import methods
from resight.report.model_file import model_file
from resight.report.names import words
from resight.report.numbers import TITLES, plot_numbers
from resight.report.rate_values import Plotted
from resight.report.verdict import verdict
from resight.report.wanted import Drawn, Wanted, by_name, draw_each, of_rate

_NUMBERS = {
    "abundance": ("abundance", "abundance_by_state", "alive", "super_population"),
    "recruits_and_growth": ("recruits", "growth_rate", "seniority"),
}
_OF_CHECKS, _OF_SAMPLING = ("checks", "deviance"), ("trace", "prior")


class Section(NamedTuple):
    """The estimates of one rate, or the derived quantities."""

    name: str
    formula: str
    table: pd.DataFrame
    figures: list[Captioned]


def study_figures(study: Tables) -> list[Captioned]:
    """Those of the records, which need no fit."""
    return [captioned(words(kind), records.plot_study(study, kind)) for kind in records.figures(study)]


def write_report(
    assessed: Assessment,
    title: str,
    path: PathLike,
    of_study: Callable[[], list[Captioned]] | None = None,
    draw: Callable[[Assessment, Sequence[Wanted]], list[Drawn]] = draw_each,
) -> None:
    """Verdict, data, estimates, checks, methods, and how to repeat the run. `of_study` gives the `study_figures`."""
    result, study = assessed.result, assessed.result.recipe.study
    run, wanted = result.run if isinstance(result, Posterior) else None, _wanted(result)
    assessed.diagnosis()  # while another process may still be making the checks
    drawn = [(one.name, figure) for one, figure in zip(wanted, draw(assessed, wanted), strict=True) if figure]

    def figures(*names: str) -> list[Captioned]:
        return [figure for name in names for own, figure in drawn if own == name]

    page = render(
        "report.html",
        title=title,
        description=result.recipe.settings.description,
        study=study,
        verdict=verdict(assessed),
        data_figures=of_study() if of_study else study_figures(study),
        rates=list(_sections(result, figures)),
        own_figures=figures(*result.likelihood.about.figures),
        checks=predictive.table(assessed.checks()).drop(columns="advice"),
        check_figures=figures(*_OF_CHECKS, *_OF_SAMPLING),
        methods=methods(assessed),
        model_file=model_file(result.recipe),
        run=run,
        versions=run["versions"] if run else versions(),
        digest=hashlib.sha256("".join(study.as_csv()).encode()).hexdigest()[:16],
    )
    write_page(page, path)


def write_comparison(table: pd.DataFrame, recipes: Mapping[str, Recipe], doubts: list[str], path: PathLike) -> None:
    """A table from `compare`, with its figure and the file of each model."""
    others = table.iloc[1:]
    page = render(
        "comparison.html",
        title="Comparison of models",
        study=next(iter(recipes.values())).study,
        table=table,
        level=others.index[others["elpd_diff"] > -2 * others["dse"]].tolist(),
        doubts=doubts,
        figure=captioned("Predictive performance", plot_comparison(table)),
        files={name: model_file(recipe) for name, recipe in recipes.items()},
    )
    write_page(page, path)


def write_page(page: str, path: PathLike) -> None:
    """Whole, or not at all."""
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def rows_of(summary: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Those of some rates, parameters or derived quantities."""
    return summary[[label.split("[")[0] in names for label in summary.index]]


def number_sections(result: Plotted, summary: pd.DataFrame) -> Iterator[Section]:
    """How many animals there are, and then how that changed, if the model can say."""
    for title, names in _NUMBERS.items():
        if result.members[0].likelihood.captured and len(rows := rows_of(summary, names)):
            shown = (name for name in TITLES if len(rows_of(rows, [name])))
            yield Section(title, "", rows, [captioned(words(name), plot_numbers({"": result}, name)) for name in shown])


def _rate_tables(result: Result) -> dict[Rate, pd.DataFrame]:
    summary, rates = result.summary(), result.likelihood.rates.values()
    tables = {rate: rows_of(summary, {rate.name, *(p.name for p in rate.parameters)}) for rate in rates}
    return {rate: table for rate, table in tables.items() if len(table)}


def _wanted(result: Result) -> list[Wanted]:
    """The slowest to draw come first, and last those that must wait for the checks."""
    likelihood = result.likelihood
    found = by_name(*_OF_SAMPLING) if isinstance(result, Posterior) else []
    for rate, table in sorted(_rate_tables(result).items(), key=lambda pair: -len(pair[1])):
        found += of_rate(likelihood.rates, rate, len(table))
    return found + by_name(*likelihood.about.figures, *_OF_CHECKS)


def _sections(result: Result, figures: Callable[[str], list[Captioned]]) -> Iterator[Section]:
    yield from number_sections(result, result.summary())
    for rate, table in _rate_tables(result).items():
        yield Section(rate.name, rate.text, table, figures(rate.name))
    if len(rows := rows_of(result.summary(), result.likelihood.derived)):
        yield Section("derived_quantities", "", rows, [])
