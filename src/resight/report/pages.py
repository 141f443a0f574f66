"""The report on one result, and the comparison of several, each as one self-contained page."""

import hashlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from resight.checks import predictive
from resight.checks.assessment import Assessment
from resight.data.tables import Tables
from resight.families.family import Recipe
from resight.files import PathLike, replacing
from resight.formula.rates import Rate
from resight.inference.posterior import Posterior
from resight.inference.storage import versions
from resight.likelihood.rates import Rates
from resight.report import records
from resight.report.canvas import Undrawable
from resight.report.diagnostics import plot_comparison
from resight.report.figures import plot
from resight.report.html import Captioned, captioned, render
from resight.report.methods import methods
from resight.report.model_file import model_file
from resight.report.names import words
from resight.report.numbers import TITLES, plot_numbers
from resight.report.rate_values import MOST_CATEGORIES, Plotted, default_axis
from resight.report.verdict import verdict

_NUMBERS = {
    "abundance": ("abundance", "abundance_by_state", "alive", "super_population"),
    "recruits_and_growth": ("recruits", "growth_rate", "seniority"),
}

type Later = Callable[[], list[Captioned]]  # figures that another process may still be drawing


class Section(NamedTuple):
    """The estimates of one rate, or the derived quantities."""

    name: str
    formula: str
    table: pd.DataFrame
    figures: list[Captioned]


def study_figures(study: Tables) -> list[Captioned]:
    """Those of the records, which need no fit."""
    return [captioned(words(kind), records.plot_study(study, kind)) for kind in records.figures(study)]


def check_figures(assessed: Assessment) -> list[Captioned]:
    """Those of the predictive checks."""
    return _drawn(assessed, "checks", "deviance")


def _drawn(assessed: Assessment, *names: str) -> list[Captioned]:
    return [captioned(words(name), plot({"": assessed}, name)) for name in names]


def write_report(
    assessed: Assessment, title: str, path: PathLike, of_study: Later | None = None, of_checks: Later | None = None
) -> None:
    """Verdict, data, estimates, checks, methods, and how to repeat the run."""
    result, study = assessed.result, assessed.result.recipe.study
    run = result.run if isinstance(result, Posterior) else None
    # First all that needs no checks, which another process may still be making.
    rates, of_sampling = list(_sections(assessed)), _drawn(assessed, "trace", "prior") if run else []
    own_figures = _drawn(assessed, *result.likelihood.about.figures)
    assessed.diagnosis()
    page = render(
        "report.html",
        title=title,
        description=result.recipe.settings.description,
        study=study,
        verdict=verdict(assessed),
        data_figures=of_study() if of_study else study_figures(study),
        rates=rates,
        own_figures=own_figures,
        checks=predictive.table(assessed.checks()).drop(columns="advice"),
        check_figures=(of_checks() if of_checks else check_figures(assessed)) + of_sampling,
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


def _sections(assessed: Assessment) -> Iterator[Section]:
    likelihood, summary = assessed.result.likelihood, assessed.result.summary()
    yield from number_sections(assessed.result, summary)
    for name, rate in likelihood.rates.items():
        if len(rows := rows_of(summary, {name, *(p.name for p in rate.parameters)})):
            yield Section(name, rate.text, rows, list(_rate_figures(assessed, rate, len(rows))))
    if len(rows := rows_of(summary, likelihood.derived)):
        yield Section("derived_quantities", "", rows, [])


def _rate_figures(assessed: Assessment, rate: Rate, rows: int) -> Iterator[Captioned]:
    has_year_effects = any(p.role == "effect" and "season" in p.term for _, p in rate.terms)
    for x in _axes_worth_showing(assessed.result.likelihood.rates, rate):
        if x == "state" and rows == 1:
            continue
        caption, given = f"{words(rate.name)} by {words(x).lower()}", {}
        if x == rate.name:
            caption = rate.traits.title
        if x == "season" and "age" in rate.needs:
            given["age"] = int(rate.cells["age"].median())
            caption += f", at age {given['age']}"
        try:
            figure = plot({"": assessed}, rate.name, x=x, new_season=has_year_effects and x != "season", **given)
        except Undrawable:
            continue  # the table holds it all
        yield captioned(caption, figure)


def _axes_worth_showing(rates: Rates, rate: Rate) -> list[str]:
    """The rate's default axis, then age and season, then its continuous covariates."""
    sources = rate.variables.sources(name for name in rate.fixed_needs if rate.is_graded(name, MOST_CATEGORIES))
    axes = [default_axis(rates, rate.name), *(name for name in ("age", "season") if name in rate.roots)]
    axes += [name for name in sources if rate.is_graded(name, MOST_CATEGORIES) and name != "trend"]
    by_age_itself = "age" in [*rate.needs, *sources]  # and not only by classes of age
    return [x for x in dict.fromkeys(axes) if x and (x != "age" or by_age_itself)]
